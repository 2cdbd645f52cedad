"""A large document is read in slices. That must never differ from reading it whole."""

import gzip
import random
import re

import pytest

from adapter.core.engine.amendments import FEW_PARTS
from adapter.documents.context import Context
from adapter.documents.formats.mapping import Format
from adapter.documents.limits import MAX_SERIES, Extent
from adapter.documents.xml import slices as slicing
from tests.support.desk import CODEC
from tests.support.examples import FIRST
from tests.support.market import A, X, line, nomination
from tests.support.releases import read_as_before

DOCUMENT = nomination(A, *(line(f"S{n}", A, X, "CAI-1", [n, *FIRST[1:]]) for n in range(12)))
XML = CODEC.write(DOCUMENT).decode()
SERIES = re.findall(r"<TimeSeries>.*?</TimeSeries>", XML, re.DOTALL)
SIGNED = '<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><Object>{}</Object></Signature>'
INSERTS = [
    "<TimeSeries>",
    "</TimeSeries>",
    "<TimeSeries/>",
    "<!--",
    "-->",
    f"<!-- {SERIES[0]} -->",
    f"<![CDATA[{SERIES[0]}]]>",
    f"<?note {SERIES[0]} ?>",
    SIGNED.format(SERIES[0]),
    SERIES[0].replace("<TimeSeries>", "<TimeSeries >"),
    SERIES[0].replace("</TimeSeries>", "</TimeSeries >"),
    SERIES[0],
    "<matching_Time_Period.timeInterval><start>2027-01-11T23:00Z</start><end>2027-01-12T23:00Z</end></matching_Time_Period.timeInterval>",
    "text",
]


def outcome(data):
    reading = CODEC.read(data)
    return reading.document, reading.format, str(reading.refusal), reading.salvaged


@pytest.fixture
def both_ways(monkeypatch):
    def read(data):
        whole = outcome(data)
        with monkeypatch.context() as small:
            small.setattr(slicing, "SLICE_BYTES", 2000)
            return whole, outcome(data), len(list(slicing.slices(data)))

    return read


@pytest.mark.parametrize("name", ["cim", "ess-3.3", "ess-4.1"])
def test_the_slices_hold_every_series_once_and_in_order(both_ways, name):
    data = re.sub(rb"<!DOCTYPE.*\n", b"", CODEC.write(DOCUMENT, Format.named(name)))
    whole, sliced, count = both_ways(data)
    assert count > 4
    assert sliced == whole
    assert [series.periods[0].kw[0] for series in sliced[0].series] == [1000 * n for n in range(12)]


@pytest.mark.slow
def test_markup_that_only_looks_like_a_series_changes_nothing(both_ways):
    dice, sound = random.Random(1), 0
    for _ in range(120):
        xml = XML
        for _ in range(dice.randint(1, 2)):
            place = dice.choice(list(re.finditer(r"</?TimeSeries>", xml))).span()[dice.randrange(2)]
            xml = xml[:place] + dice.choice(INSERTS) + xml[place:]
        whole, sliced, _ = both_ways(xml.encode())
        assert sliced == whole
        sound += whole[2] == "None"
    assert 10 < sound < 110


@pytest.mark.slow
def test_the_limits_hold_for_the_slices_together():
    head, tail = XML[: XML.index("<TimeSeries>")], XML[XML.rindex("</TimeSeries>") + 13 :]
    one_point = re.sub(r"(</Point>).*</Point>", r"\1", SERIES[0], flags=re.DOTALL)
    changes = one_point.replace("<curveType>A01", "<curveType>A03")
    year = changes.replace("<end>2027", "<end>2028")
    assert "10,000 series" in outcome((head + changes * (MAX_SERIES + 1) + tail).encode())[2]
    # 8,784 hours in each of 2,000 series, and about 300 series in a slice.
    assert "4,000,000 values" in outcome(gzip.compress((head + year * 2000 + tail).encode()))[2]


@pytest.mark.parametrize(("reasons", "refused"), [(84, False), (85, True)])
def test_a_traders_periods_and_reasons_are_counted_over_all_slices(monkeypatch, reasons, refused):
    # 12 series allow 96, and each has one period.
    data = XML.replace("</quantity>", "</quantity><Reason><code>A95</code></Reason>", reasons)
    limited = Context(extent=Extent(12, "limits.trader_series"))
    for size in slicing.SLICE_BYTES, 2000:
        monkeypatch.setattr(slicing, "SLICE_BYTES", size)
        refusal = str(CODEC.read(data.encode(), limited).refusal)
        assert ("96 periods, reasons and disordered points, the limit by" in refusal) == refused
    assert read_as_before(FEW_PARTS.name, data.encode(), limited).refusal is None


def test_points_are_read_alike_however_they_are_spelled_and_ordered():
    ess = CODEC.write(DOCUMENT, Format.named("ess-3.3")).decode()
    first, second = re.findall(r"<Point>.*?</Point>", XML)[:2]
    for odd in (
        XML.replace("<position>", "<position>0"),
        XML.replace(first, "@", 1).replace(second, first, 1).replace("@", second),
        re.sub(r'(<Pos v="\d+"/>)(<Qty v="\d+"/>)', r"\2\1", ess),
    ):
        assert odd not in (XML, ess)
        read = CODEC.read(odd.encode()).document
        assert [series.periods for series in read.series] == [
            series.periods for series in DOCUMENT.series
        ]
    limited = Context(extent=Extent(12, "limits.trader_series"))
    assert CODEC.read(ess.encode(), limited).refusal is None
    assert "disordered points" in str(CODEC.read(odd.encode(), limited).refusal)
