import gzip
import io
import json
import random
import re
import resource
import subprocess
import sys
import zipfile
from contextlib import suppress

import pytest

from adapter.archive import enveloped
from adapter.core.values.calendar import Interval
from adapter.core.values.faults import Refusal
from adapter.documents.context import Context
from adapter.documents.convert.files import convert
from adapter.documents.formats.mapping import CIM, CSV, XLSX, Format
from adapter.documents.limits import MAX_TRADER_BYTES, MEBIBYTE
from adapter.documents.review.local_table import view_of
from adapter.documents.review.offline_rules import check
from adapter.documents.xml.write import Unwritable
from tests.support.desk import CODEC, as_bytes
from tests.support.examples import (
    CONTEXT,
    FILES,
    as_csv,
    as_ods,
    as_xls,
    bid_rows,
    changed,
    ess,
    read,
    schedule_rows,
    zipped,
)
from tests.support.market import TUESDAY, A, X, bids, capacity, line, nomination
from tests.support.releases import read_as_before

SHEET, STRINGS = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml"
WORKBOOK = CODEC.write(nomination(A, line("s", A, X, "CAI", 5)), XLSX)
TOKENS = [
    "", " ", "0", "-1", "1e99", "1e-99", "NaN", "9" * 30, "999999", "1,5", "24:00", "25:61", "02:00+99",
    "9999-12-31T23:00Z", "0001-01-01", "2199-12-31", "1990-01-01 to 2199-01-01", "P1Y", "P99Y", "PT1S", "-PT60M",
    "PT1M", "A03", "Total", "Whole period", "CAI", "Auction", "Day", "Period", "Version", "Created", "EUR", "\u0663", "\u00b2",
    "\U0001f600", "&x;", "<", '"', "x" * 200, "HU-HR-Y-21990101", "3B",
]  # fmt: skip


def repacked(change, source=WORKBOOK):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(source)) as old, zipfile.ZipFile(out, "w", 8, True, 1) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return out.getvalue()


def mutated(data, rng):
    start = rng.randrange(len(data))
    end = start + rng.choice([1, 3, 40, 400])
    words = list(re.finditer(rb'(?<=[>",\n])[^<>",\n]+', data))
    if words and rng.random() < 0.7:
        start, end = rng.choice(words).span()
        return data[:start] + rng.choice(TOKENS).encode() + data[end:]
    middle = rng.choice([b"", data[start:end] * 2, rng.randbytes(2)])
    return data[:start] + middle + (data[end:] if rng.random() < 0.9 else b"")


def mutated_workbook(rng):
    part = rng.choice([SHEET, SHEET, STRINGS, "xl/workbook.xml", "xl/styles.xml"])
    return repacked(lambda name, data: mutated(data, rng) if name == part else data)


def read_cleanly(data):
    """Whether it was read. Anything but a refusal in words fails the test."""
    reading = CODEC.read(data, CONTEXT)
    faults = check(reading).faults
    assert all(fault.code and fault.text for fault in faults)
    if reading.refusal:
        assert faults
        return False
    for target in CIM, CSV:
        with suppress(Unwritable):
            convert(CODEC, reading.document, target)
    with suppress(Refusal):
        view_of(reading.document)
    return True


SEEDS = {
    "cim schedule": as_bytes(nomination(A, line("s", A, X, "CAI", 5))),
    "cim bids": as_bytes(bids(A, (10, 7))),
    "ess": ess().encode(),
    "gzip": gzip.compress(ess().encode(), mtime=0),
    "csv schedule": as_csv(schedule_rows()),
    "csv bids": CODEC.write(bids(A, (10, 7)), CSV),
    "xlsx": CODEC.write(bids(A, (10, 7)), XLSX),
    "xls": as_xls(bid_rows()),
    "ods": as_ods(bid_rows()),
    "zip": zipped(bids=as_bytes(bids(A, (10, 7)))),
    "hours across": (FILES / "15-one-row-a-series.csv").read_bytes(),
    "a list": (FILES / "15b-one-row-a-bid-hour.csv").read_bytes(),
    "soap": (FILES / "16-in-soap.xml").read_bytes(),
}


@pytest.mark.parametrize("seed", [*SEEDS, "xlsx parts"])
def test_a_damaged_file_is_read_or_cleanly_refused_and_changes_no_later_reading(seed):
    rng = random.Random(seed)
    damage = (lambda: mutated(SEEDS[seed], rng)) if seed in SEEDS else lambda: mutated_workbook(rng)
    before, outcomes = {name: read(data) for name, data in SEEDS.items()}, []
    for _ in range(80):
        outcomes.append(read_cleanly(damage()))
        later = rng.choice(list(SEEDS))
        assert CODEC.read(SEEDS[later], CONTEXT).document == before[later]
    assert outcomes.count(False) > 10


@pytest.mark.parametrize("way", ["document", "workbook", "signature"])
@pytest.mark.slow
def test_ever_new_element_names_leave_nothing_behind(way):
    """libxml2 keeps 100 MB of names for a thread, and then fails on every name that is new."""
    for document in range(30):
        names = b"".join(b"<n%d_%040000d/>" % (document, n) for n in range(250))
        junk = b'<a xmlns:d="http://www.w3.org/2000/09/xmldsig#">%s<d:Signature/></a>' % names
        if way == "signature":
            assert enveloped.has_signature(junk)
        elif way == "workbook":
            stuffed = repacked(lambda name, data, junk=junk: junk if name == "docProps/app.xml" else data)  # fmt: skip
            assert CODEC.read(stuffed).refusal is None
        else:
            assert "The root element is a" in str(CODEC.read(junk).refusal)


def test_a_very_large_document_is_read_up_to_its_first_faults_and_names_their_lines():
    lines = (line(str(n), A, X, "CAI", [n % 7] * 95 + [1000 + n]) for n in range(700))
    xml = CODEC.write(nomination(A, *lines))
    number = xml[: xml.index(b">1400<")].count(b"\n") + 1
    faulty = xml.replace(b">1400<", b">14,00<").replace(b">1699<", b">16,99<")
    text = str(CODEC.read(faulty).refusal)
    assert f"Line {number}: " in text and "later faults" in text and "16,99" not in text
    assert "16,99" in str(read_as_before("first-faults", faulty).refusal)


def test_a_day_of_500_quarter_hourly_series_is_within_a_traders_limits():
    document = nomination(A, *(line(str(n), A, X, "CAI", [n] * 96) for n in range(500)))
    for format_ in CIM, Format("ess", "3.3"), CSV, XLSX:
        reading = CODEC.read(CODEC.write(document, format_), Context(max_bytes=MAX_TRADER_BYTES))
        assert reading.document == document, reading.refusal


def test_a_large_file_is_validated_to_its_very_end():
    xml = CODEC.write(bids(A, ([8, 7] * 4380, 5), period=Interval.of_year(TUESDAY)))
    head, _, tail = xml.rpartition(b">7<")
    number = head.count(b"\n") + 1
    assert f"Line {number}: " in str(CODEC.read(head + b">7,5<" + tail).refusal)
    stray = xml.replace(b"</Bid_M", b"<extra/></Bid_M")
    assert "extra" in str(CODEC.read(stray).refusal)
    assert CODEC.read(xml.replace(b"Z</created", b"Z\n</created")).refusal is None


def in_sheet(old, new):
    return repacked(lambda name, data: data.replace(old, new) if name == SHEET else data)


def excesses():
    offer = as_bytes(capacity([1] * 24)).decode()
    series = re.search("(?s)<TimeSeries>.*</TimeSeries>", offer)[0]
    one_point = re.sub("(?s)(</Point>).*</Point>", r"\1", series).replace(
        ">A01</curve", ">A03</curve"
    )
    minutes = one_point.replace("PT60M", "PT1M").replace("2027-01-12T", "2029-12-12T")
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    far = b'<row r="39000"><c r="XFD39000"><v>1</v></c></row></sheetData>'
    many = "".join('<row><c t="s"><v>0</v></c></row>' for _ in range(5000)).encode()
    long_text = repacked(
        lambda name, data: data.replace(b"<t>", b"<t>" + b"x" * MEBIBYTE, 1) if name == STRINGS else data,
        in_sheet(b"</sheetData>", many + b"</sheetData>"),
    )  # fmt: skip
    return {
        "bytes, the limit": b" " * (64 * MEBIBYTE + 1),
        "bytes once it is unpacked": gzip.compress(bytes(MEBIBYTE)) * 2000,
        "packed twice": gzip.compress(gzip.compress(b"<a/>")),
        "entities": f'<!DOCTYPE a [<!ENTITY e0 "ha">{laughs}]><a v="&e12;">&e12;</a>'.encode(),
        "deep, the limit": b"<a>" * 100_000,
        "tags and attributes": gzip.compress(b"<a>" + b"<b/>" * 6_000_000, 1),
        "10,000 series": offer.replace(series, "<TimeSeries/>" * 20_000).encode(),
        "values once its periods are filled in": offer.replace(series, minutes * 50).encode(),
        "longer than 1098 days": offer.replace(series, minutes.replace("2029", "2129")).encode(),
        "Line 55: ": ess().replace("</Period>", '<Interval><Pos v="x"/><Qty v="y"/></Interval>' * 80_000 + "</Period>").encode(),
        "32 attributes on one element": offer.replace("<mRID>", f"<mRID {' '.join(f'a{n}={chr(34) * 2}' for n in range(9000))}>", 1).encode(),
        "32 namespaces in scope": offer.replace("<mRID>", f"<mRID {' '.join(f'xmlns:a{n}={chr(34)}x{chr(34)}' for n in range(9000))}>", 1).encode(),
        "40,000 lines": b"1,2\n" * 50_000,
        "1,000,000 cells": b"CAI,1" + b"," * 30_000 + b"\n" * 30_000,
        "40,000 time steps": as_csv(changed(bid_rows(), A1="Period", B1="1990-01-01 to 2190-01-01")),
        "counting the empty ones": in_sheet(b"</sheetData>", far),
        "40,000 rows": as_ods(bid_rows(), '<t:table-row t:number-rows-repeated="999999999"><t:table-cell t:number-columns-repeated="9999"><x:p>1</x:p></t:table-cell></t:table-row>'),
        "holds 2 files": zipped(a=b"<a/>", b=b"<b/>"),
        "characters in its cells": long_text,
        "67,108,864 bytes once it is unpacked": in_sheet(b"</sheetData>", b" " * 65 * MEBIBYTE),
    }  # fmt: skip


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (512 * MEBIBYTE,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))


@pytest.mark.slow
def test_input_past_a_limit_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    cases = excesses()
    paths = [tmp_path / str(number) for number in range(len(cases))]
    for path, data in zip(paths, cases.values(), strict=True):
        path.write_bytes(data)
    command = [sys.executable, "-m", "adapter", "validate", "--json", *paths]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=capped)
    assert (done.returncode, done.stderr) == (1, "")
    for words, report in zip(cases, json.loads(done.stdout), strict=True):
        assert words in " ".join(fault["text"] for fault in report["faults"])


def test_sizes_that_a_workbook_claims_reserve_no_memory():
    claim = rb'uniqueCount="99999999999999"'
    boastful = repacked(lambda _, data: re.sub(rb'uniqueCount="\d+"', claim, data))
    assert CODEC.read(boastful).document == nomination(A, line("s", A, X, "CAI", 5))
