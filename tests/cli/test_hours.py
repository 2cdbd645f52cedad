from datetime import date

import click
import pytest

from adapter.cli.hours import format_hours, parse_hours
from adapter.core.values.calendar import Interval

WINTER, SPRING, AUTUMN = date(2027, 1, 12), date(2027, 3, 28), date(2027, 10, 31)


@pytest.mark.parametrize(
    ("day", "text", "utc"),
    [
        (WINTER, "10:00-12:00", "2027-01-12T09:00Z/2027-01-12T11:00Z"),
        (WINTER, "0-24", "2027-01-11T23:00Z/2027-01-12T23:00Z"),
        (WINTER, "9:15-9:45cet", "2027-01-12T08:15Z/2027-01-12T08:45Z"),
        (SPRING, "01:00-03:00", "2027-03-28T00:00Z/2027-03-28T01:00Z"),
        (AUTUMN, "1-3", "2027-10-30T23:00Z/2027-10-31T02:00Z"),
        (AUTUMN, "02:00CEST-02:00CET", "2027-10-31T00:00Z/2027-10-31T01:00Z"),
        (AUTUMN, "02:30 CET-3", "2027-10-31T01:30Z/2027-10-31T02:00Z"),
    ],
)
def test_hours_are_read_in_market_time(day, text, utc):
    assert str(parse_hours(text, day)) == utc


@pytest.mark.parametrize(
    ("day", "text", "cause"),
    [
        (AUTUMN, "02:15-04:00", "comes twice on 2027-10-31; write 02:15CEST or 02:15CET"),
        (SPRING, "01:00-02:00", "2027-03-28 has no 02:00"),
        (SPRING, "10CET-12", "10:00 is not in CET on 2027-03-28; write 10:00CEST"),
        (WINTER, "22-2", "does not end after it starts"),
        (WINTER, "24-24", "does not end after it starts"),
        *((WINTER, text, "Expected hours") for text in ("", "10", "10:10-11", "23-24:15", "1-25")),
    ],
)
def test_hours_that_are_unclear_are_refused(day, text, cause):
    with pytest.raises(click.UsageError, match=cause):
        parse_hours(text, day)


@pytest.mark.parametrize("day", [WINTER, SPRING, AUTUMN])
def test_each_quarter_hour_can_be_typed_as_it_is_printed(day):
    quarters = Interval.of_day(day).split(15)
    assert [parse_hours(format_hours(quarter), day) for quarter in quarters] == quarters
