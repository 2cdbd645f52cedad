"""Between the periods of a document and the whole MW and cents that the rules work with."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import chain, groupby, repeat
from math import gcd
from typing import TypeVar

from adapter.core.values.bands import Bands
from adapter.core.values.calendar import MINUTE, Interval
from adapter.core.values.codes import EURO, MEGAWATT, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import KW_PER_MW, Period, TimeSeries

T = TypeVar("T")
MARKET_STEPS = (15, 60)
MAX_MW = 100_000
# In EUR per MWh.
MAX_PRICE = Decimal(1_000_000)
_SOUND_KW = range(0, MAX_MW * KW_PER_MW + 1, KW_PER_MW)


def stretch(values: Sequence[T], count: int) -> tuple[T, ...]:
    """The same values at a finer resolution, as `count` of them."""
    if len(values) == count:
        return tuple(values)
    factor = count // len(values)
    if len(values) < factor:
        return tuple(chain.from_iterable((value,) * factor for value in values))
    return tuple(chain.from_iterable(zip(*repeat(values, factor), strict=True)))


def coarsen(values: Sequence[T], count: int) -> tuple[T, ...]:
    """The same values as `count` of them if that loses nothing, else as they are."""
    if len(values) <= count:
        return tuple(values)
    coarse = tuple(values[:: len(values) // count])
    return coarse if stretch(coarse, len(values)) == tuple(values) else tuple(values)


def stretches(interval: Interval, values: Sequence[T]) -> Iterator[tuple[Interval, T]]:
    """Each run of equal values, so that a message can name it once."""
    step = MINUTE * (interval.minutes // len(values))
    start = interval.start
    for value, run in groupby(values):
        end = start + step * len(list(run))
        yield Interval(start, end), value
        start = end


def megawatts(kw: int) -> str:
    return f"{Decimal(kw) / KW_PER_MW:f}"


# Equal prices are then one object, whose hash the writer computes only once.
@lru_cache(maxsize=1 << 15)
def euros(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)


def extent(series: TimeSeries) -> Interval:
    if not series.periods:
        raise Refusal(ReasonCode.INTERVAL, f"Series {series.id} has no period.")
    return Interval(series.periods[0].start, series.periods[-1].interval.end)


def _wrong_step(series: TimeSeries, minutes: int) -> Refusal:
    text = f"Series {series.id} has steps of {minutes} minutes; expected PT60M or PT15M."
    return Refusal(ReasonCode.RESOLUTION, text)


def require_market_steps(series: TimeSeries) -> None:
    """A day's bids and schedules go by hours or quarter-hours, or have one value for the day."""
    for period in series.periods:
        if period.step_minutes not in MARKET_STEPS and not (
            period.count == 1 and period.interval.is_whole_days
        ):
            raise _wrong_step(series, period.step_minutes)


def column(
    series: TimeSeries, interval: Interval, pick: Callable[[Period], Sequence[T]]
) -> tuple[T, ...]:
    """One column over exactly `interval`, in hours or quarter-hours."""
    periods = series.periods
    match periods:
        case (only,) if only.step_minutes in MARKET_STEPS and only.interval == interval:
            return stretch(pick(only), only.count)
    if extent(series) != interval or sum(p.step_minutes * p.count for p in periods) != (
        interval.minutes
    ):
        found = ", ".join(str(period.interval) for period in periods[:4])
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Series {series.id} covers {found}; expected all of {interval} ({interval.local()}).",
        )
    step = gcd(60, *(period.step_minutes for period in periods))
    if step not in MARKET_STEPS:
        raise _wrong_step(series, step)
    parts = (stretch(pick(p), p.step_minutes * p.count // step) for p in periods)
    return tuple(chain.from_iterable(parts))


class _WholeMw(dict[int, int]):
    """The MW of each sound quantity in kW. A look-up is several times faster than the check."""

    def __missing__(self, kw: int) -> int:
        if kw not in _SOUND_KW:
            raise KeyError(kw)
        return self.setdefault(kw, kw // KW_PER_MW)


_WHOLE_MW = _WholeMw()


def whole_mw(series: TimeSeries, interval: Interval) -> tuple[int, ...]:
    """The quantities over exactly `interval`. Refuses any that is not whole and in range."""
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
        raise


def usable_mw(series: TimeSeries, interval: Interval, faults: Faults) -> tuple[int, ...]:
    """Like `whole_mw`, but it notes what is wrong and gives 0 there. The periods must fit."""
    with faults.collecting():
        return whole_mw(series, interval)
    kw = column(series, interval, lambda period: period.kw or (0,) * period.count)
    return tuple(value // KW_PER_MW if value in _SOUND_KW else 0 for value in kw)


def _refuse_quantities(name: str, interval: Interval, kw: Sequence[int]) -> None:
    faults = Faults()
    for when, value in stretches(interval, kw):
        if value < 0:
            code, expected = ReasonCode.NEGATIVE, "0 or more (the areas give the direction)"
        elif value % KW_PER_MW:
            code, expected = ReasonCode.QUANTITY, "whole MW"
        elif value > MAX_MW * KW_PER_MW:
            code, expected = ReasonCode.QUANTITY, f"at most {MAX_MW} MW"
        else:
            continue
        faults.add(
            code, f"Series {name}, {when.local()}: {megawatts(value)} MW; expected {expected}."
        )
    faults.refuse_if_any()


def require_euros(series: TimeSeries) -> None:
    if series.currency and series.currency != EURO:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"Series {series.id} is priced in {series.currency}; expected EUR.",
        )


def prices(series: TimeSeries, interval: Interval) -> tuple[Decimal | None, ...]:
    return column(series, interval, lambda period: period.price or (None,) * period.count)


def _each_period(series: TimeSeries) -> Iterator[tuple[TimeSeries, Interval]]:
    for period in series.periods:
        interval = period.interval
        if interval.start.minute % 15:
            raise Refusal(
                ReasonCode.INTERVAL, f"Series {series.id}: {interval} must start on a quarter-hour."
            )
        alone = TimeSeries(
            id=series.id, unit=series.unit, currency=series.currency, periods=(period,)
        )
        yield alone, interval


def mw_bands(series: TimeSeries) -> Bands:
    """The quantities wherever the series has periods, and 0 between them."""
    return Bands.total(Bands.of(when, whole_mw(one, when)) for one, when in _each_period(series))


def price_bands(series: TimeSeries) -> Bands:
    """The prices in cents; a missing one is 0."""
    require_euros(series)
    return Bands.total(
        Bands.of(when, [round(price * 100) if price else 0 for price in prices(one, when)])
        for one, when in _each_period(series)
    )


def kilowatts(mw: Iterable[int]) -> tuple[int, ...]:
    return tuple([value * KW_PER_MW for value in mw])


def period_of(interval: Interval, mw: Sequence[int], cents: Sequence[int] = ()) -> Period:
    """The values spread evenly over the interval, in steps of at most an hour."""
    count = max(len(mw), len(cents), interval.minutes // 60)
    return Period(
        interval.start,
        interval.minutes // count,
        stretch(kilowatts(mw), count) if mw else (),
        stretch(tuple(map(euros, cents)), count) if cents else (),
    )


def period_of_bands(interval: Interval, mw: Bands, cents: Bands | None = None) -> Period:
    step = min(mw.step_minutes, cents.step_minutes if cents else 60)
    step = step if interval.is_whole_hours else 15
    price = () if cents is None else cents.steps(interval, step)
    return period_of(interval, mw.steps(interval, step), price)


def lower_of(a: Sequence[int], b: Sequence[int]) -> tuple[int, ...]:
    count = max(len(a), len(b))
    return tuple(map(min, stretch(a, count), stretch(b, count)))


def same_values(a: Sequence[int], b: Sequence[int]) -> bool:
    count = max(len(a), len(b))
    return stretch(a, count) == stretch(b, count)
