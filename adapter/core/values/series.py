"""Conversion between a document's series and the whole MW and cents that the rules work with.

The rules hold values as `Bands`, or as a sequence spread evenly over an interval. The length of
such a sequence gives its resolution: 24 values for an ordinary day are hours, and 96 are
quarter-hours.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import chain, groupby, repeat
from math import gcd
from operator import itemgetter
from typing import TypeVar

from adapter.core.values.bands import Bands
from adapter.core.values.calendar import MINUTE, Interval
from adapter.core.values.codes import EURO, MEGAWATT, Contract, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import KW_PER_MW, Period, TimeSeries

T = TypeVar("T")
# The resolutions that the market uses, in minutes.
MARKET_STEPS = (15, 60)
MAX_MW = 100_000
# In EUR per MWh.
MAX_PRICE = Decimal(1_000_000)
# The quantities that are whole MW from 0 to `MAX_MW`.
VALID_KW = range(0, MAX_MW * KW_PER_MW + 1, KW_PER_MW)


def stretch(values: Sequence[T], count: int) -> tuple[T, ...]:
    """Return the values at a finer resolution, repeating each so that there are `count` in all."""
    if len(values) == count:
        return tuple(values)
    factor = count // len(values)
    # Both branches give the same result. This one is faster for few values with many repeats.
    if len(values) < factor:
        return tuple(chain.from_iterable((value,) * factor for value in values))
    copies = repeat(values, factor)  # Zipped, they give each value `factor` times in a row.
    return tuple(chain.from_iterable(zip(*copies, strict=True)))


def coarsen(values: Sequence[T], count: int) -> tuple[T, ...]:
    """Reduce the values to `count` if that loses no detail; otherwise return them unchanged."""
    if len(values) <= count:
        return tuple(values)
    coarse = tuple(values[:: len(values) // count])
    return coarse if stretch(coarse, len(values)) == tuple(values) else tuple(values)


def part_of(values: Sequence[T], whole: Interval, part: Interval) -> tuple[T, ...]:
    """Return the values of `whole` that hold in `part`, which lies within it on quarter-hours."""
    count, steps = _steps_in(whole, part, len(values))
    return stretch(values, count)[steps]


# All the series of a day are cut to the same window, one after the other.
@lru_cache(maxsize=256)
def _steps_in(whole: Interval, part: Interval, count: int) -> tuple[int, slice]:
    """Return how many steps `whole` needs for `part` to begin and end on one, and those in `part`.

    That is `count` if it will do, and otherwise the number of quarter-hours.
    """
    first, step = (part.start - whole.start) // MINUTE, whole.minutes // count
    if first % step or part.minutes % step:
        count, step = whole.minutes // 15, 15
    return count, slice(first // step, (first + part.minutes) // step)


def has_intraday(all_series: Iterable[TimeSeries]) -> bool:
    return any(series.contract == Contract.INTRADAY for series in all_series)


def zeros(interval: Interval) -> tuple[int, ...]:
    """Return 0 MW for each hour of the interval, or for each quarter-hour if it has a part hour."""
    return (0,) * (interval.minutes // (60 if interval.is_whole_hours else 15))


def equal_runs(interval: Interval, values: Sequence[T]) -> Iterator[tuple[Interval, T]]:
    """Yield each run of equal values as its part of the interval and its value."""
    step = MINUTE * (interval.minutes // len(values))
    start = interval.start
    for value, run in groupby(values):
        end = start + step * len(list(run))
        yield Interval(start, end), value
        start = end


def megawatts(kw: int) -> str:
    """Format a quantity in kW as a number of MW."""
    return f"{Decimal(kw) / KW_PER_MW:f}"


# The document writer looks prices up by their hash, which a Decimal computes slowly but then keeps.
# The cache makes equal prices one object, so that each hash is computed only once.
@lru_cache(maxsize=1 << 15)
def euros(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)


def extent(series: TimeSeries) -> Interval:
    """Return the interval from the start of the series' first period to the end of its last."""
    if not series.periods:
        raise Refusal(ReasonCode.INTERVAL, f"Series {series.id} has no period.")
    return Interval(series.periods[0].start, series.periods[-1].interval.end)


def _wrong_step(series: TimeSeries, minutes: int) -> Refusal:
    text = f"Series {series.id} has steps of {minutes} minutes; expected PT60M or PT15M."
    return Refusal(ReasonCode.RESOLUTION, text)


def require_market_steps(series: TimeSeries) -> None:
    """Refuse a series unless each period has hours, quarter-hours, or one value for whole days."""
    for period in series.periods:
        if period.step_minutes not in MARKET_STEPS and not (
            period.count == 1 and period.interval.is_whole_days
        ):
            raise _wrong_step(series, period.step_minutes)


def column(
    series: TimeSeries, interval: Interval, pick: Callable[[Period], Sequence[T]]
) -> tuple[T, ...]:
    """Return one column of the series, such as its prices, in hours or quarter-hours.

    `pick` takes the column from a period. Refuses a series that does not cover exactly `interval`.
    """
    periods = series.periods
    match periods:
        # A fast path for the usual series: one period that fits exactly, and keeps its resolution.
        case (only,) if only.step_minutes in MARKET_STEPS and only.interval == interval:
            return stretch(pick(only), only.count)
    # With the right start and end, a wrong total length means a gap or an overlap.
    covered_minutes = sum(period.step_minutes * period.count for period in periods)
    if extent(series) != interval or covered_minutes != interval.minutes:
        found = ", ".join(str(period.interval) for period in periods[:4])
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Series {series.id} covers {found}; expected all of {interval} ({interval.local()}).",
        )
    # The longest step that divides both an hour and the step of every period.
    step = gcd(60, *(period.step_minutes for period in periods))
    if step not in MARKET_STEPS:
        raise _wrong_step(series, step)
    parts = (
        stretch(pick(period), count=period.step_minutes * period.count // step)
        for period in periods
    )
    return tuple(chain.from_iterable(parts))


class _WholeMw(dict[int, int]):
    """A cache from each valid quantity in kW to its MW. Any other quantity raises KeyError.

    A look-up is several times faster than checking the quantity again.
    """

    def __missing__(self, kw: int) -> int:
        if kw not in VALID_KW:
            raise KeyError(kw)
        return self.setdefault(kw, kw // KW_PER_MW)


_WHOLE_MW = _WholeMw()


def whole_mw(series: TimeSeries, interval: Interval) -> tuple[int, ...]:
    """Return the series' MW over exactly `interval`. Refuses fractions and MW out of range."""
    if series.unit and series.unit != MEGAWATT:
        raise Refusal(
            ReasonCode.QUANTITY,
            f"Series {series.id} is in {series.unit}; expected {MEGAWATT} (MW).",
        )
    if not all(period.kw for period in series.periods):
        raise Refusal(ReasonCode.QUANTITY, f"Series {series.id} has a period without quantities.")
    kw = column(series, interval, lambda period: period.kw)
    try:
        return tuple(map(_WHOLE_MW.__getitem__, kw))
    except KeyError:
        _refuse_quantities(series.id, interval, kw)
        raise  # Not reached, since an invalid quantity has just been refused.


def usable_mw(series: TimeSeries, interval: Interval, faults: Faults) -> tuple[int, ...]:
    """Return the MW like `whole_mw`, but add an invalid quantity to `faults` and count it as 0.

    A series that does not cover exactly `interval` is still refused.
    """
    with faults.collecting():
        return whole_mw(series, interval)
    # This is reached only if `whole_mw` refused, and its reasons were added to `faults`.
    kw = column(series, interval, lambda period: period.kw or (0,) * period.count)
    return tuple(value // KW_PER_MW if value in VALID_KW else 0 for value in kw)


def _refuse_quantities(series_id: str, interval: Interval, kw: Sequence[int]) -> None:
    """Refuse the series, with a reason for each run of invalid quantities."""
    faults = Faults()
    for when, value in equal_runs(interval, kw):
        if value < 0:
            code, expected = ReasonCode.NEGATIVE, "0 or more (the areas give the direction)"
        elif value % KW_PER_MW:
            code, expected = ReasonCode.QUANTITY, "whole MW"
        elif value > MAX_MW * KW_PER_MW:
            code, expected = ReasonCode.QUANTITY, f"at most {MAX_MW} MW"
        else:
            continue
        faults.add(
            code, f"Series {series_id}, {when.local()}: {megawatts(value)} MW; expected {expected}."
        )
    faults.refuse_if_any()


def require_euros(series: TimeSeries) -> None:
    if series.currency and series.currency != EURO:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"Series {series.id} is priced in {series.currency}; expected EUR.",
        )


def prices(series: TimeSeries, interval: Interval) -> tuple[Decimal | None, ...]:
    """Return the series' prices over exactly `interval`, with None where it has none."""
    return column(series, interval, lambda period: period.price or (None,) * period.count)


def _each_period(series: TimeSeries) -> Iterator[tuple[TimeSeries, Interval]]:
    """Yield each period as a series of its own, with its interval."""
    for period in series.periods:
        interval = period.interval
        if interval.start.minute % 15:
            raise Refusal(
                ReasonCode.INTERVAL, f"Series {series.id}: {interval} must start on a quarter-hour."
            )
        part = TimeSeries(
            id=series.id, unit=series.unit, currency=series.currency, periods=(period,)
        )
        yield part, interval


def mw_bands(series: TimeSeries) -> Bands:
    """Return the series' MW as bands, which are 0 between its periods."""
    return Bands.total(Bands.of(when, whole_mw(part, when)) for part, when in _each_period(series))


def price_bands(series: TimeSeries) -> Bands:
    """Return the series' prices in cents, as bands. A missing price counts as 0."""
    require_euros(series)
    return Bands.total(
        Bands.of(when, [round(price * 100) if price else 0 for price in prices(part, when)])
        for part, when in _each_period(series)
    )


# Looking a quantity up is twice as fast as multiplying, and all series then share its object.
_KW_OF_MW = {mw: mw * KW_PER_MW for mw in range(5000)}


def kilowatts(mw: Sequence[int]) -> tuple[int, ...]:
    if len(mw) > 1:  # Given one key, `itemgetter` returns no tuple.
        try:
            kw: tuple[int, ...] = itemgetter(*mw)(_KW_OF_MW)
            return kw
        except KeyError:
            pass
    return tuple([value * KW_PER_MW for value in mw])


def period_of(interval: Interval, mw: Sequence[int], cents: Sequence[int] = ()) -> Period:
    """Return a period that spreads the values over the interval, in steps of at most an hour."""
    minutes = interval.minutes
    count = max(len(mw), len(cents), minutes // 60)
    return Period(
        interval.start,
        minutes // count,
        stretch(kilowatts(mw), count) if mw else (),
        stretch(tuple(map(euros, cents)), count) if cents else (),
    )


def period_of_bands(interval: Interval, mw: Bands, cents: Bands | None = None) -> Period:
    """Return a period with the bands' values, in hours if possible and else in quarter-hours."""
    step = min(mw.step_minutes, cents.step_minutes if cents else 60)
    if not interval.is_whole_hours:
        step = 15
    price = () if cents is None else cents.steps(interval, step)
    return period_of(interval, mw.steps(interval, step), price)


def lower_of(a: Sequence[int], b: Sequence[int]) -> tuple[int, ...]:
    """Return the lower of the two values in each step, at the finer of the two resolutions."""
    count = max(len(a), len(b))
    return tuple(map(min, stretch(a, count), stretch(b, count)))


def same_values(a: Sequence[int], b: Sequence[int]) -> bool:
    """Whether the two sequences are equal once they have the same resolution."""
    if a == b:
        return True
    count = max(len(a), len(b))
    return stretch(a, count) == stretch(b, count)
