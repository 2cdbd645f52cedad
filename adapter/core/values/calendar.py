"""Market time: instants are UTC, and a business day is a CET/CEST day of 23, 24 or 25 hours."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Self
from zoneinfo import ZoneInfo

from msgspec import Struct

# Market time according to this machine's time zone database.
INSTALLED_ZONE = ZoneInfo("Europe/Brussels")
_ZONE: ContextVar[tzinfo] = ContextVar("market_zone", default=INSTALLED_ZONE)
# Call this for the market's time zone: the installed one, unless `market_time` has set another.
market_zone = _ZONE.get
MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
# The years that are accepted. They are far enough from Python's limits that no date arithmetic
# overflows.
YEARS = range(1990, 2200)


@contextmanager
def market_time(zone: tzinfo) -> Iterator[None]:
    """Use `zone` as the market's time zone inside the `with` block.

    Entries are decided under the clock changes that the journal records, so that an update of the
    time zone database cannot change an old decision.
    """
    token = _ZONE.set(zone)
    try:
        yield
    finally:
        _ZONE.reset(token)


@lru_cache(maxsize=4096)
def _at(day: date, clock: time, zone: tzinfo) -> datetime:
    return datetime.combine(day, clock, zone).astimezone(UTC)


def at(day: date, clock: time = time.min) -> datetime:
    """Return the UTC instant at which market clocks show this time; by default, the day's start."""
    return _at(day, clock, market_zone())


def day_of(instant: datetime) -> date:
    """Return the business day in which the instant lies."""
    return instant.astimezone(market_zone()).date()


def step_start(instant: datetime, minutes: int) -> datetime:
    """Return the start of the hour or quarter-hour in which the instant lies."""
    return instant.replace(minute=instant.minute // minutes * minutes, second=0, microsecond=0)


def add_months(day: date, months: int) -> date:
    """Return the first day of the month that is `months` after the month of `day`."""
    years_on, months_after_january = divmod(day.month - 1 + months, 12)
    return date(day.year + years_on, 1 + months_after_january, 1)


def local(instant: datetime) -> str:
    """Format an instant in market time, such as `2027-01-12 08:00 CET`.

    The zone's name tells apart the two hours that have the same clock time in autumn.
    """
    clock = "%H:%M:%S" if instant.second else "%H:%M"
    return f"{instant.astimezone(market_zone()):%Y-%m-%d {clock} %Z}"


def from_iso(text: str) -> datetime:
    """Parse a time like `datetime.fromisoformat`, but accept 24:00 as the end of the day."""
    # This matches 24:00 or 24:00:00 right after the date, as in 2027-01-12T24:00, but not 24:00:01.
    plain, was_24_00 = re.subn(r"(?<=\d[T ])24:00(:00)?(?![:.\d])", "00:00", text)
    when = datetime.fromisoformat(plain)
    # 24:00 was parsed as 00:00, so a day is added; but not outside YEARS, where it could overflow.
    return when + DAY if was_24_00 and when.year in YEARS else when


class Interval(Struct, frozen=True, array_like=True):
    """A span of time that includes `start` and excludes `end`."""

    start: datetime
    end: datetime

    @classmethod
    def of_day(cls, day: date) -> Self:
        return cls(at(day), at(day + DAY))

    @classmethod
    def of_month(cls, day: date) -> Self:
        return cls(at(day.replace(day=1)), at(add_months(day, 1)))

    @classmethod
    def of_year(cls, day: date) -> Self:
        return cls(at(date(day.year, 1, 1)), at(date(day.year + 1, 1, 1)))

    @property
    def minutes(self) -> int:
        return (self.end - self.start) // MINUTE

    @property
    def first_day(self) -> date:
        return day_of(self.start)

    @property
    def last_day(self) -> date:
        return day_of(self.end - MINUTE)

    @property
    def is_whole_days(self) -> bool:
        return self.start == at(self.first_day) and self.end == at(self.last_day + DAY)

    @property
    def is_whole_hours(self) -> bool:
        return self.is_whole_steps(60)

    def is_whole_steps(self, minutes: int) -> bool:
        """Whether both ends lie on a step of so many minutes, which must divide an hour."""
        return all(step_start(end, minutes) == end for end in (self.start, self.end))

    def days(self) -> Iterator[date]:
        """Yield every business day that the interval touches."""
        first = self.first_day
        return (first + DAY * n for n in range((self.last_day - first).days + 1))

    def split(self, step_minutes: int) -> list["Interval"]:
        """Return the interval's consecutive steps. An incomplete last step is left out."""
        step = MINUTE * step_minutes
        starts = (self.start + step * n for n in range(self.minutes // step_minutes))
        return [Interval(start, start + step) for start in starts]

    def split_by_clock(self, minutes: int) -> tuple["Interval", ...]:
        """Split whole days wherever the market's clocks show a multiple of these minutes.

        So a part of four hours in which the clocks change lasts three hours, or five.
        """
        return _split_by_clock(self, minutes, market_zone())

    def covers(self, other: "Interval") -> bool:
        return self.start <= other.start and other.end <= self.end

    def overlaps(self, other: "Interval") -> bool:
        return self.start < other.end and other.start < self.end

    def common(self, other: "Interval") -> "Interval":
        """Return the intersection. It is meaningful only if the two intervals overlap."""
        return Interval(max(self.start, other.start), min(self.end, other.end))

    def local(self) -> str:
        """Format the interval in market time, such as `2027-01-12 08:00-09:00 CET`."""
        start, end = (t.astimezone(market_zone()) for t in (self.start, self.end))
        if self.start < self.end and self.is_whole_days:
            first, last = self.first_day, self.last_day
            return f"{first}" if first == last else f"{first} to {last}"
        if self.first_day == self.last_day and start.tzname() == end.tzname():
            until = "24:00" if end.date() > start.date() else f"{end:%H:%M}"
            return f"{start:%Y-%m-%d %H:%M}-{until} {start:%Z}"
        return f"{local(self.start)} to {local(self.end)}"

    def __str__(self) -> str:
        return f"{self.start:%Y-%m-%dT%H:%MZ}/{self.end:%Y-%m-%dT%H:%MZ}"


@lru_cache(maxsize=64)
def _split_by_clock(days: Interval, minutes: int, zone: tzinfo) -> tuple[Interval, ...]:
    def is_edge(instant: datetime) -> bool:
        clock = instant.astimezone(zone)
        return (60 * clock.hour + clock.minute) % minutes == 0

    edges = [step.start for step in days.split(15) if is_edge(step.start)]
    return tuple(Interval(start, end) for start, end in pairwise([*edges, days.end]))
