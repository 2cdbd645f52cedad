import gzip
import re
from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.values.calendar import Interval
from adapter.core.values.series import whole_mw
from adapter.documents.review.offline_rules import check
from tests.support.desk import CODEC, as_bytes
from tests.support.examples import FIRST, SPRING, ess, read, refusal, values
from tests.support.market import TUESDAY, A, X, capacity, line, nomination

DOCUMENT = nomination(A, line("Győr", A, X, "CAI-1", FIRST))
CIM, ESS = as_bytes(DOCUMENT).decode(), ess()
SIGNATURE = '<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo/></Signature>'
XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="urn:x x.xsd"'


def declared(xml, encoding):
    return xml.replace("UTF-8", encoding).encode(encoding)


def body(xml):
    return xml[xml.index("<Schedule") :]


def prefixed(xml):
    xml = body(xml).replace("<ScheduleMessage", '<ScheduleMessage xmlns="urn:any:ess"')
    return re.sub(r"<(/?)(\w)", r"<\1ns0:\2", xml).replace("xmlns=", "xmlns:ns0=")


FORMS = {
    "as it is": lambda xml: xml,
    "BOM": lambda xml: xml.encode("utf-8-sig"),
    "BOM and a blank line": lambda xml: f"\r\n{xml}".encode("utf-8-sig"),
    "UTF-16": lambda xml: declared(xml, "UTF-16"),
    "UTF-16 without a mark": lambda xml: declared(xml, "UTF-16BE"),
    "UTF-16 declared as UTF-8": lambda xml: xml.encode("utf-16"),
    "UTF-8 declared as UTF-16": lambda xml: xml.replace("UTF-8", "utf-16"),
    "UTF-32": lambda xml: declared(xml, "UTF-32"),
    "windows-1250": lambda xml: declared(xml, "windows-1250"),
    "ISO-8859-2 after a blank line": lambda xml: b"\n" + declared(xml, "ISO-8859-2"),
    "CRLF": lambda xml: xml.replace("\n", "\r\n"),
    "no declaration": lambda xml: xml.partition("\n")[2],
    "comments": lambda xml: xml.replace(">\n", "><!-- <a> &x; --><?note?>\n").replace(">12<", ">1<!---->2<"),
    "a prefix": prefixed,
    "schemaLocation": lambda xml: re.sub(r"(<Schedule\w+) ", rf"\1 {XSI} ", xml, count=1),
    "gzip": lambda xml: gzip.compress(xml.encode("utf-16")),
    "spaces": lambda xml: re.sub(r' v="([^"]*)"', r' v=" \1 "', re.sub(r">([^<\n]+)</", r">\n  \1 </", xml)),
    "45.000": lambda xml: re.sub(r'(<quantity>|Qty v=")(\d+)', r"\1\2.000", xml),
    "positions with zeros": lambda xml: re.sub(r'(<position>|Pos v=")', r"\g<1>00", xml),
    "PT1H": lambda xml: xml.replace("PT60M", "PT1H"),
    "seconds and offsets": lambda xml: xml.replace("2027-01-11T23:00Z", "2027-01-12T00:00:00+01:00"),
    "a signature": lambda xml: re.sub(r"(</Schedule\w+>\n)$", rf"{SIGNATURE}\1", xml),
    "an envelope": lambda xml: f'<m:RequestMessage xmlns:m="http://iec.ch/TC57/2011/schema/message"><m:Header/><m:Payload>{body(xml)}</m:Payload></m:RequestMessage>',
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_like_a_clean_one(form):
    assert read(FORMS[form](CIM)) == DOCUMENT
    assert read(FORMS[form](ESS)) == replace(DOCUMENT, domain="")


@pytest.mark.parametrize(
    ("root", "version"),
    [
        ('ScheduleMessage DtdVersion="2" DtdRelease="3"', "ess-2.3"),
        ('ScheduleMessage DtdVersion="3" DtdRelease="1"', "ess-3.3"),
        ('ScheduleMessage xmlns="urn:entsoe.eu:wgedi:ess:schedulemessage:3:3"', "ess-3.3"),
        ("ScheduleMessage", "ess-3.3"),
        ('ScheduleDocument xmlns="urn:entsoe.eu:wgedi:ess:scheduledocument:4:1"', "ess-4.1"),
        ("ScheduleDocument", "ess-4.1"),
    ],
)
def test_a_legacy_version_is_known_with_or_without_a_namespace(root, version):
    xml = re.sub("<ScheduleMessage[^>]*>", f"<{root}>", body(ESS))
    reading = CODEC.read(xml.replace("</ScheduleMessage", f"</{root.split()[0]}").encode())
    assert (str(reading.format), reading.document) == (version, replace(DOCUMENT, domain=""))


def test_legacy_names_order_and_empty_options_may_vary():
    xml = ESS.replace("<Message", "<Document").replace('Version v="1"', 'Version v="001"')
    xml = re.sub(r"(<InArea.*\n)(<OutArea.*\n)", r"\2\1", xml)
    xml = xml.replace("<InParty", '<MeteringPointIdentification v="" codingScheme="A01"/><InParty')
    assert read(xml) == replace(DOCUMENT, domain="")


def period(start, end, resolution, points):
    inner = "".join(
        f"<Point><position>{n}</position><quantity>{mw}</quantity></Point>" for n, mw in points
    )
    span = f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
    return f"<Period>{span}<resolution>{resolution}</resolution>{inner}</Period>"


def with_periods(xml, *periods, curve="A01"):
    xml = xml.replace("<curveType>A01", f"<curveType>{curve}")
    return re.sub("(?s)<Period>.*</Period>", "".join(periods), xml)


START, NOON, END = "2027-01-11T23:00Z", "2027-01-12T11:00Z", "2027-01-12T23:00Z"


def test_periods_may_differ_in_resolution_and_come_in_any_order():
    morning = period(START, NOON, "PT1H", enumerate(range(12), 1))
    evening = period(NOON, END, "PT15M", enumerate(range(48), 1))
    (series,) = read(with_periods(CIM, evening, morning)).series
    expected = [hour for hour in range(12) for _ in range(4)] + list(range(48))
    assert list(whole_mw(series, Interval.of_day(TUESDAY))) == expected


def test_a_value_of_curve_type_a03_holds_until_the_next_or_the_very_end():
    changes = period(START, END, "PT60M", [(7, 20), (1, 5)])
    assert values(with_periods(CIM, changes, curve="A03")) == [[5] * 6 + [20] * 18]
    assert "position 2 (2027-01-12 01:00-02:00 CET)" in refusal(with_periods(CIM, changes))
    late = period(START, END, "PT60M", [(7, 20)])
    assert "position 1 " in refusal(with_periods(CIM, late, curve="A03"))


def test_days_keep_their_length_across_a_clock_change():
    days = Interval(
        Interval.of_day(date(2027, 3, 27)).start, Interval.of_day(date(2027, 3, 29)).end
    )
    daily = period("2027-03-26T23:00Z", "2027-03-29T22:00Z", "P1D", [(1, 1), (2, 2), (3, 3)])
    (series,) = read(with_periods(as_bytes(capacity(5, days)).decode(), daily)).series
    assert list(whole_mw(series, days)) == [1] * 24 + [2] * 23 + [3] * 24


def test_overlapping_periods_are_refused():
    whole = period(START, END, "PT12H", [(1, 1), (2, 2)])
    assert "overlaps" in refusal(with_periods(CIM, whole, period(NOON, END, "PT12H", [(1, 3)])))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('<Qty v="12"', '<Qty v="12,5"', "Line 33: ScheduleTimeSeries/Period/Interval/Qty is '12,5'; expected a number"),
        ('<Qty v="12"', '<Qty v=""', "Line 33: ScheduleTimeSeries/Period/Interval/Qty is ''"),
        ('<Qty v="12"/>', "<Qty>12</Qty>", "Line 33"),
        ('<Qty v="12"', '<Qty v="1&two;2"', "entities"),
        ('<Pos v="3"', '<Pos v="4"', "line 28 has position 4 more than once"),
        ('<Interval><Pos v="3"/><Qty v="12"/></Interval>', "", "position 3 (2027-01-12 02:00-03:00 CET)"),
        ('<SenderRole v="A08"/>', "", "expected SenderRole"),
        ('<Product', '<Colour v="red"/><Product', "Line 19: ScheduleTimeSeries/Colour is not expected here"),
        ('v="NOM"', f'v="{"N" * 36}"', "at most 35 characters"),
        ('v="Győr"', 'v=" "', "gives it no id"),
        ('Z/2027', 'Z 2027', "Line 14, ScheduleTimeInterval"),
        ('.dtd">', '.dtd" [<!ENTITY a "b">]>', "entities"),
        ('.dtd">', '.dtd" [<!ENTITY % a SYSTEM "absent.dtd"> %a;]>', "entities"),
        ("UTF-8", "UTF-7", "save the file as UTF-8"),
        ("UTF-8", "runes", "encoding"),
    ],
)  # fmt: skip
def test_a_faulty_legacy_file_is_refused_with_its_line_and_cause(old, new, words):
    assert words in refusal(ESS.replace(old, new, 1))


def test_a_blank_line_before_the_declaration_counts_as_a_line():
    assert "Line 35:" in refusal("\n\n" + ESS.replace('<Qty v="12"', '<Qty v="x"'))


def test_an_undeclared_code_page_is_not_guessed():
    assert "windows-1250" in refusal(ESS.encode("windows-1250"))


def test_a_named_dtd_is_never_loaded(tmp_path):
    dtd = tmp_path / "schedule.dtd"
    dtd.write_text("not a DTD <!")
    assert values(ESS.replace("../scheduleV2r3/dtd/schedule-xml.dtd", dtd.as_uri())) == [FIRST]


def test_a_23_hour_day_takes_no_24_points():
    short = str(Interval.of_day(SPRING))
    assert "24 points up to position 24, but 2027-03-28 has 23 steps" in refusal(ess(span=short))
    assert values(ess(FIRST[:23], short)) == [FIRST[:23]]


def test_all_faults_are_listed_at_once():
    wrong = A[:-1] + ("0" if A[-1] != "0" else "1")
    xml = ess(span="2027-01-12T00:00Z/2027-01-13T00:00Z").replace('<Pos v="3"', '<Pos v="4"')
    faults = check(
        CODEC.read(xml.replace(f'OutParty v="{A}', f'OutParty v="{wrong}').encode())
    ).faults
    assert [(fault.code, fault.series, fault.line) for fault in faults] == [
        ("A49", "Győr", 28),
        ("A22", "Győr", None),
        ("A04", "", None),
    ]
    assert f"expected {A[-1]}" in faults[1].text
    assert "expected 2027-01-11T23:00Z/2027-01-12T23:00Z" in faults[2].text


def test_an_id_is_never_longer_than_its_schema_allows():
    assert read(CIM.replace("Győr", "a" + " " * 100 + "b")).series[0].id == "a b"
