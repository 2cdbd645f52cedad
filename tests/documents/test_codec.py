import re
from datetime import date
from decimal import Decimal

import pytest
from msgspec.structs import replace

from adapter.core.values.calendar import Interval
from adapter.core.values.series import whole_mw
from tests.support.desk import CODEC, as_bytes
from tests.support.market import A, X, bids, capacity, line, nomination

DOCUMENT = nomination(A, line("s", A, X, "CAI", list(range(24))))
XML = as_bytes(DOCUMENT)


def test_what_is_written_reads_back_the_same():
    tricky = replace(DOCUMENT, id='<a&b> "é" ]]>')
    for document in tricky, bids(A, (10, "2.50"), ([1, 2] * 48, 7)), capacity(100):
        assert CODEC.read(as_bytes(document)).document == document


@pytest.mark.parametrize(
    ("old", "new", "code", "words"),
    [
        (b"</Schedule_MarketDocument>", b"", "A94", "not well-formed"),
        (b"scheduledocument:5:2", b"scheduledocument:9:9", "A94", "namespace"),
        (b"<version>1</version>", b"", "A94", "Line 18: TimeSeries/businessType is not expected here; expected version"),
        (b"<quantity>3<", b"<quantity>3,5<", "A42", "'3,5'; expected a number"),
        (b"<quantity>3<", b"<quantity>3.0001<", "A42", "more than three decimals"),
        (b"<position>3<", b"<position>0<", "A49", "from 1"),
        (b"<position>3<", b"<position>4<", "A49", "position 4 more than once"),
        (b"<position>24<", b"<position>25<", "A49", "has 24 steps"),
        (b"<Point><position>9</position><quantity>8</quantity></Point>", b"", "A49", "position 9 (2027-01-12 08:00-09:00 CET)"),
        (b"PT60M", b"PT7M", "A41", "does not divide"),
        (b"PT60M", b"PT0M", "A41", "does not divide"),
        (b"<revisionNumber>1<", b"<revisionNumber>0<", "A51", "from 1 to 999"),
        (b"<end>2027-01-12T23:00Z", b"<end>2027-01-10T23:00Z", "A04", "does not end after"),
        (b"<end>2027-01-12T23:00Z", b"<end>9999-12-31T23:00Z", "A04", "in the years"),
        (b"<Schedule_M", b'<!DOCTYPE x [<!ENTITY e "boom">]><Schedule_M', "A94", "entities"),
    ],
)  # fmt: skip
def test_a_faulty_file_is_refused_with_its_place_and_cause(old, new, code, words):
    refusal = CODEC.read(XML.replace(old, new, 1)).refusal
    assert (refusal.reasons[0].code, words in str(refusal)) == (code, True), refusal


def test_a_refused_file_is_still_identified():
    reading = CODEC.read(XML.replace(b"PT60M", b"soon"))
    assert (reading.document.id, reading.document.revision, reading.document.series) == (
        "NOM",
        1,
        (),
    )


def test_points_may_come_in_any_order():
    points = re.findall(rb"<Point>.*</Point>", XML)
    backwards = re.sub(rb"<Point>.*</Point>", lambda _: points.pop(), XML)
    assert CODEC.read(backwards).document == DOCUMENT


def test_a_price_missing_from_one_point_never_shifts_the_others():
    xml = as_bytes(bids(A, ([1, 2] * 12, [7, 8] * 12)))
    (period,) = (
        CODEC.read(xml.replace(b"<price.amount>7.00</price.amount>", b"", 1))
        .document.series[0]
        .periods
    )
    assert (period.kw[:3], period.price[:3]) == ((1000, 2000, 1000), (None, Decimal(8), Decimal(7)))


def test_a_year_is_written_as_its_changes():
    year = Interval.of_year(date(2027, 1, 1))
    values = [100] * 4000 + [60] * 4760
    for document, points in (capacity(values, year), 2), (bids(A, (60, 5), period=year), 1):
        xml = as_bytes(document)
        assert xml.count(b"<Point>") == points
        assert whole_mw(CODEC.read(xml).document.series[0], year) == whole_mw(
            document.series[0], year
        )
