"""Reading and writing single values: times, intervals, resolutions and numbers."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Context, Decimal, Inexact, InvalidOperation
from functools import lru_cache
from itertools import groupby
from typing import TypeVar
from zoneinfo import ZoneInfo

from adapter.core.values.calendar import MINUTE, YEARS, Interval, add_months, market_zone
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

T = TypeVar("T")
_MAX_CACHED = 50_000
_MAX_DIGITS = 18
# A `Memo` caches no key longer than this, so that a sender cannot fill the memory with long texts.
_MAX_CACHED_LENGTH = 2 * _MAX_DIGITS
# A decimal context that raises an error where it would have to round.
_EXACT = Context(prec=_MAX_DIGITS, traps=[Inexact, InvalidOperation])
# An ISO 8601 duration in hours, minutes and seconds, such as PT15M or P0Y0M0DT1H0M0.000S.
_FIXED = re.compile(
    r"P(?:0Y)?(?:0M)?(?:0D)?T(?:(\d{1,6})H)?(?:(\d{1,8})M)?(?:(\d{1,9})(?:\.0+)?S)?"
)
# One in years, months and days, such as P1D or P0Y1M0DT0H0M0S.
_CALENDAR = re.compile(r"P(?:(\d{1,2})Y)?(?:(\d{1,3})M)?(?:(\d{1,4})D)?(?:T(?:0H)?(?:0M)?(?:0S)?)?")
# A sender may count days, months or years from its own midnight. So if such steps do not fit in
# market time, they are tried in these zones.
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
        if not isinstance(key, str) or len(key) <= _MAX_CACHED_LENGTH:
            self[key] = value
        return value


def read_decimal(text: str) -> Decimal:
    """Return the exact number in the text, or refuse it."""
    try:
        value = _EXACT.create_decimal(text.strip())
        exponent = value.adjusted()  # The first digit's power of ten: 2 for 123, -99 for 1E-99.
        if value.is_zero() or (value.is_finite() and abs(exponent) < _MAX_DIGITS):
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

    Equal prices, such as 1.5 and 1.500, must give the same text, because the XML writer caches the
    text by the price.
    """
    # Adding 0 turns -0 into 0.
    return f"{price + 0:.2f}" if price == round(price, 2) else f"{price.normalize():f}"


def read_instant(text: str, zone_required: bool = True) -> datetime:
    """Read an ISO 8601 time, and return it in UTC. One without a zone, if allowed, is in UTC."""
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
    """Divide the interval by an ISO 8601 resolution, or refuse it if that leaves a remainder.

    Return a pair of (minutes in a step, number of steps) for each run of equally long steps. Only
    days, months and years vary in length, and so can give more than one run.
    """
    return _steps_of(interval, resolution, market_zone())


@lru_cache(maxsize=1024)
def _steps_of(interval: Interval, resolution: str, market: tzinfo) -> tuple[tuple[int, int], ...]:
    """Do the work of `steps_of`. `market` is passed so that the cache tells zones apart."""
    if any(fixed := _numbers_in(resolution, _FIXED)):
        hours, minutes, seconds = fixed
        step_minutes, odd_seconds = divmod(hours * 3600 + minutes * 60 + seconds, 60)
        if not odd_seconds and interval.minutes % step_minutes == 0:
            return ((step_minutes, interval.minutes // step_minutes),)
    elif any(by_calendar := _numbers_in(resolution, _CALENDAR)):
        years, months, days = by_calendar
        for zone in market, *_OTHER_ZONES:
            if runs := _calendar_steps(
                interval, interval.start.astimezone(zone), 12 * years + months, days
            ):
                return runs
    raise Refusal(
        ReasonCode.RESOLUTION,
        f"the resolution {resolution[:20]} does not divide {interval} into whole steps",
    )


def _numbers_in(resolution: str, pattern: re.Pattern[str]) -> list[int]:
    """Return the number in each of the pattern's groups, 0 if absent; or [] without a match."""
    found = pattern.fullmatch(resolution)
    return [int(part or 0) for part in found.groups()] if found else []


def _calendar_steps(
    interval: Interval, wall: datetime, months: int, days: int
) -> tuple[tuple[int, int], ...]:
    """Return the runs for steps of so many months and days, or () if they do not fit exactly.

    `wall` is the interval's start in the zone whose calendar is used. Steps of months must start on
    the first of a month.
    """
    if months and wall.day != 1:
        return ()
    step_minutes: list[int] = []
    reached = interval.start
    while reached < interval.end:
        day = (add_months(wall.date(), months) if months else wall.date()) + timedelta(days)
        wall = datetime.combine(day, wall.timetz())
        step_end = wall.astimezone(UTC)
        step_minutes.append((step_end - reached) // MINUTE)
        reached = step_end
    if reached != interval.end:
        return ()
    return tuple((minutes, len(list(run))) for minutes, run in groupby(step_minutes))


def write_resolution(interval: Interval, step_minutes: int, count: int) -> str:
    """Return the ISO 8601 resolution for `count` steps of `step_minutes` that fill the interval.

    It is a day, month or year if those give the same steps, or else a number of minutes.
    """
    is_day_or_longer = step_minutes >= 23 * 60  # the day of the spring clock change has 23 hours
    for name in ("P1D", "P1M", "P1Y") if is_day_or_longer else ():
        try:
            if steps_of(interval, name) == ((step_minutes, count),):
                return name
        except Refusal:
            continue
    return f"PT{step_minutes}M"
