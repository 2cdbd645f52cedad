"""Reading and writing single values: times, intervals, resolutions and numbers."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Context, Decimal, Inexact, InvalidOperation
from functools import lru_cache
from typing import TypeVar
from zoneinfo import ZoneInfo

from adapter.core.values.calendar import MINUTE, YEARS, Interval, add_months, market_zone
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

T = TypeVar("T")
_MAX_CACHED = 50_000
_MAX_DIGITS = 18
_EXACT = Context(prec=_MAX_DIGITS, traps=[Inexact, InvalidOperation])
_FIXED = re.compile(
    r"P(?:0Y)?(?:0M)?(?:0D)?T(?:(\d{1,6})H)?(?:(\d{1,8})M)?(?:(\d{1,9})(?:\.0+)?S)?"
)
_CALENDAR = re.compile(r"P(?:(\d{1,2})Y)?(?:(\d{1,3})M)?(?:(\d{1,4})D)?(?:T(?:0H)?(?:0M)?(?:0S)?)?")
# Steps of days, months or years are tried by the market's calendar first, and then in these zones.
_OTHER_ZONES = (ZoneInfo("Europe/Helsinki"), ZoneInfo("Europe/London"), UTC)


class Memo(dict[T, object]):
    """A bounded cache in which `memo[key]` computes a missing value.

    It is a dict so that `map` can consult it at C speed. Documents repeat few distinct values.
    """

    def __init__(self, compute: Callable[[T], object], size: int = _MAX_CACHED) -> None:
        self._compute = compute
        self._size = size

    def __missing__(self, key: T) -> object:
        if len(self) >= self._size:
            self.clear()
        value = self._compute(key)
        # Long texts are not kept, so that a sender cannot fill the memory with them.
        if not isinstance(key, str) or len(key) <= 2 * _MAX_DIGITS:
            self[key] = value
        return value


def read_decimal(text: str) -> Decimal:
    """Return the exact number in the text, or refuse it."""
    try:
        value = _EXACT.create_decimal(text.strip())
        if (value.is_finite() and abs(value.adjusted()) < _MAX_DIGITS) or value.is_zero():
            return value
    except ArithmeticError:
        pass
    raise Refusal(
        ReasonCode.QUANTITY, f"{text[:40]!r} is no number of at most {_MAX_DIGITS} digits"
    )


def read_kw(text: str) -> int:
    """Return as whole kW a quantity that is written in MW."""
    kw = read_decimal(text).scaleb(3)
    if kw != kw.to_integral_value():
        raise Refusal(ReasonCode.QUANTITY, f"{text.strip()} has more than three decimals")
    return int(kw)


def write_kw(kw: int) -> str:
    """Return a quantity of kW as text in MW, without trailing zeros."""
    return f"{Decimal(kw).scaleb(-3).normalize():f}"


def write_price(price: Decimal) -> str:
    """Return a price with two decimals, or with more if it needs them.

    Equal numbers share a cache entry in the writer, so they must have one spelling.
    """
    # Adding 0 turns -0 into 0.
    return f"{price + 0:.2f}" if price == round(price, 2) else f"{price.normalize():f}"


def read_instant(text: str, zone_required: bool = True) -> datetime:
    """Return an ISO 8601 time in UTC. Where the zone may be left out, UTC is assumed."""
    try:
        value = datetime.fromisoformat(text)
        if value.year in YEARS and (value.tzinfo or not zone_required):
            return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    except ValueError:
        pass
    raise Refusal(
        ReasonCode.INTERVAL,
        f"{text[:40]!r} is no time with a zone, such as 2027-01-11T23:00Z, in the years "
        f"{YEARS[0]} to {YEARS[-1]}",
    )


@lru_cache(maxsize=1024)
def read_span(text: str) -> Interval:
    """Return the interval that is written as start/end."""
    start, _, end = text.partition("/")
    interval = Interval(read_instant(start.strip()), read_instant(end.strip()))
    if any(t.second or t.microsecond for t in (interval.start, interval.end)):
        raise Refusal(ReasonCode.INTERVAL, f"{text[:80]} does not begin and end on a whole minute")
    if interval.start >= interval.end:
        raise Refusal(ReasonCode.INTERVAL, f"{interval} does not end after it starts")
    return interval


def steps_of(interval: Interval, resolution: str) -> tuple[tuple[int, int], ...]:
    """Divide the interval by an ISO 8601 resolution, or refuse it if that leaves a rest.

    Return a pair of (minutes in a step, number of steps) for each run of equally long steps. Only
    days, months and years vary in length, and so can give more than one run.
    """
    return _steps_of(interval, resolution, market_zone())


@lru_cache(maxsize=1024)
def _steps_of(interval: Interval, resolution: str, market: tzinfo) -> tuple[tuple[int, int], ...]:
    if (fixed := _FIXED.fullmatch(resolution)) and any(map(int, filter(None, fixed.groups()))):
        hours, minutes, seconds = (int(part or 0) for part in fixed.groups())
        step, rest = divmod(hours * 3600 + minutes * 60 + seconds, 60)
        if not rest and interval.minutes % step == 0:
            return ((step, interval.minutes // step),)
    elif (counted := _CALENDAR.fullmatch(resolution)) and any(
        map(int, filter(None, counted.groups()))
    ):
        years, months, days = (int(part or 0) for part in counted.groups())
        for zone in market, *_OTHER_ZONES:
            if runs := _calendar_steps(
                interval, interval.start.astimezone(zone), 12 * years + months, days
            ):
                return runs
    raise Refusal(
        ReasonCode.RESOLUTION,
        f"the resolution {resolution[:20]} does not divide {interval} into whole steps",
    )


def _calendar_steps(
    interval: Interval, wall: datetime, months: int, days: int
) -> tuple[tuple[int, int], ...]:
    """Return the runs for steps of so many months and days, or () if they do not fit exactly.

    `wall` is the interval's start in the zone whose calendar is used.
    """
    if months and wall.day != 1:
        return ()
    runs: list[tuple[int, int]] = []
    reached = interval.start
    while reached < interval.end:
        day = (add_months(wall.date(), months) if months else wall.date()) + timedelta(days)
        wall = datetime.combine(day, wall.timetz())
        minutes, reached = (wall.astimezone(UTC) - reached) // MINUTE, wall.astimezone(UTC)
        count = runs.pop()[1] if runs and runs[-1][0] == minutes else 0
        runs.append((minutes, count + 1))
    return tuple(runs) if reached == interval.end else ()


def write_resolution(interval: Interval, step_minutes: int, count: int) -> str:
    """Return the ISO 8601 resolution: a day, month or year if that fits, or else minutes."""
    for name in ("P1D", "P1M", "P1Y") if step_minutes >= 23 * 60 else ():
        try:
            if steps_of(interval, name) == ((step_minutes, count),):
                return name
        except Refusal:
            continue
    return f"PT{step_minutes}M"
