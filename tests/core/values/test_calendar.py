from datetime import UTC, date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, from_iso
from adapter.core.values.working_days import CalendarRules
from adapter.service.config.calendars import installed_calendar


@pytest.mark.parametrize(
    ("day", "utc", "hours"),
    [
        (date(2027, 1, 12), "2027-01-11T23:00Z/2027-01-12T23:00Z", 24),
        (date(2027, 3, 28), "2027-03-27T23:00Z/2027-03-28T22:00Z", 23),
        (date(2027, 7, 1), "2027-06-30T22:00Z/2027-07-01T22:00Z", 24),
        (date(2027, 10, 31), "2027-10-30T22:00Z/2027-10-31T23:00Z", 25),
    ],
)
def test_a_business_day_follows_central_european_time(day, utc, hours):
    interval = Interval.of_day(day)
    assert (str(interval), interval.minutes // 60, list(interval.days())) == (utc, hours, [day])


def test_the_repeated_autumn_hour_has_two_names():
    hours = Interval.of_day(date(2027, 10, 31)).split(60)
    assert hours[2].local() == "2027-10-31 02:00 CEST to 2027-10-31 02:00 CET"
    assert hours[3].local() == "2027-10-31 02:00-03:00 CET"
    assert hours[24].local() == "2027-10-31 23:00-24:00 CET"


@pytest.mark.parametrize(
    ("calendar", "delivery", "held"),
    [
        (CalendarRules("HR"), date(2027, 1, 12), date(2027, 1, 11)),
        (CalendarRules("HR"), date(2027, 1, 11), date(2027, 1, 8)),  # Monday, on Friday
        (CalendarRules("HR"), date(2027, 1, 7), date(2027, 1, 5)),  # after Epiphany
        (CalendarRules("HR"), date(2027, 3, 30), date(2027, 3, 26)),  # after Easter Monday
        (CalendarRules("HR", remove=(date(2027, 1, 6),)), date(2027, 1, 7), date(2027, 1, 6)),
        (CalendarRules("HR", add=(date(2027, 1, 11),)), date(2027, 1, 12), date(2027, 1, 8)),
        (CalendarRules("HU"), date(2026, 1, 12), date(2026, 1, 9)),
        (CalendarRules("HU", working=(date(2026, 1, 10),)), date(2026, 1, 12), date(2026, 1, 10)),
        (CalendarRules("AT", no_auction=("03-15",)), date(2027, 3, 16), date(2027, 3, 12)),
    ],
)
def test_business_is_done_on_the_last_working_day_before_delivery(calendar, delivery, held):
    assert installed_calendar(calendar).trading_day_before(delivery) == held


SIX_HOURS = Interval(datetime(2027, 1, 1, 0, tzinfo=UTC), datetime(2027, 1, 1, 6, tzinfo=UTC))
rows = st.lists(st.integers(-3, 3), min_size=6, max_size=6)


@given(rows, rows)
def test_bands_calculate_as_the_hourly_values_do(a, b):
    first, second = Bands.of(SIX_HOURS, a), Bands.of(SIX_HOURS, b)
    assert list((first - second).steps(SIX_HOURS, 60)) == [x - y for x, y in zip(a, b, strict=True)]
    assert list(first.at_most(second).steps(SIX_HOURS, 60)) == list(map(min, a, b))
    assert first.value_minutes == 60 * sum(a)
    assert first + second - second == first


def test_a_constant_year_is_one_band():
    assert Bands.of(Interval.of_year(date(2027, 1, 1)), [40] * 8760).values == (40,)


def test_24_00_is_the_end_of_its_day():
    assert from_iso("2027-03-31 24:00") == from_iso("2027-03-31T24:00:00") == datetime(2027, 4, 1)
