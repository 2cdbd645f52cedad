"""The net transfer capacity (NTC) of a day, as the two TSOs have stated it."""

from collections.abc import Iterable, Sequence
from datetime import date

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction
from adapter.core.market.auctions.stated_capacity import Capacity, IntradayCapacity, StatedCapacity
from adapter.core.market.model.auctions import Auction, Horizon
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval

_NEAREST_FIRST = Horizon.INTRADAY, Horizon.DAILY, Horizon.MONTHLY, Horizon.YEARLY


def ntc(
    records: Records,
    border: Border,
    direction: Direction,
    day: date,
    ahead: Horizon = Horizon.INTRADAY,
) -> Bands | None:
    """Return the lower of the two TSOs' NTCs for the day, or None if neither has stated one.

    A TSO's daily value takes precedence over its monthly one, and that over its yearly one. Values
    for a horizon nearer than `ahead` are ignored: `Horizon.MONTHLY` gives the month-ahead NTC. An
    intraday NTC takes precedence over all of them, in the hours for which it is stated.
    """
    mw, hours = ntc_and_hours(records, border, direction, day, ahead)
    return mw if hours else None


def ntc_and_hours(
    records: Records,
    border: Border,
    direction: Direction,
    day: date,
    ahead: Horizon = Horizon.INTRADAY,
) -> tuple[Bands, Bands]:
    """Return the NTC as `ntc` does, and the hours for which it is known. It is 0 in the others."""
    whole_day = Interval.of_day(day)
    by_sender = ntc_by_sender(
        records, border, direction, day, _NEAREST_FIRST[_NEAREST_FIRST.index(ahead) :]
    )
    stated = (
        intraday_statements(records, border, direction, day) if ahead is Horizon.INTRADAY else {}
    )
    values = [
        with_intraday_ntc(by_sender.get(sender), stated.get(sender), whole_day)
        for sender in by_sender | stated
    ]
    return lowest_stated(values), Bands.highest(hours for _, hours in values)


def intraday_statements(
    records: Records, border: Border, direction: Direction, day: date
) -> dict[str, IntradayCapacity]:
    """Return what each sender has stated for the day under the intraday process."""
    found = records.find(
        IntradayCapacity,
        border.name,
        Interval.of_day(day),
        lambda value: value.direction == direction,
    )
    return {value.sender: value for value in found}


def with_intraday_ntc(
    day_ahead: Bands | None, intraday: IntradayCapacity | None, day: Interval
) -> tuple[Bands, Bands]:
    """Return one sender's latest NTC, and the hours for which it has stated any."""
    mw, hours = (NOTHING, NOTHING) if day_ahead is None else (day_ahead, Bands.flat(day, 1))
    if intraday is None:
        return mw, hours
    restated = intraday.ntc_hours
    return mw.outside(restated) + intraday.mw.where(restated), Bands.highest([hours, restated])


def lowest_stated(values: Sequence[tuple[Bands, Bands]]) -> Bands:
    """Return the lowest of the values, each of which counts only in the hours beside it."""
    lowest = known = NOTHING
    for mw, hours in values:
        lowest = lowest.outside(hours) + lowest.at_most(mw).where(known).where(hours)
        lowest += mw.where(hours).outside(known)
        known = Bands.highest([known, hours])
    return lowest


def ntc_by_sender(
    records: Records,
    border: Border,
    direction: Direction,
    day: date,
    horizons: Sequence[Horizon],
) -> dict[str, Bands]:
    """Return the NTC that each sender has stated before the day, for its nearest horizon."""
    whole_day = Interval.of_day(day)
    by_sender: dict[str, Bands] = {}
    # Both kinds of record below also hold final offers, which are marked `final` and are no NTCs.
    stated = records.find(
        StatedCapacity,
        border.name,
        whole_day,
        lambda value: value.direction == direction and not value.final,
    )
    auctions = records.find(
        Auction, border.name, whole_day, lambda auction: auction.direction == direction
    )
    # Start with the yearly values, so that each nearer horizon overwrites them.
    for horizon in reversed(horizons):
        # Release 0.1.0 kept an NTC only with its auction, as a `Capacity`.
        for auction in auctions:
            # Comparing contract types makes a shadow auction count as a daily one.
            if auction.horizon.contract is horizon.contract:
                kept = records.find(Capacity, auction.id)
                by_sender |= {value.sender: value.mw for value in kept if not value.final}
        by_sender |= {value.sender: value.mw for value in stated if value.horizon is horizon}
    return by_sender


def lowest_during(values: Iterable[Bands], day: Interval) -> Bands | None:
    """Return the lowest of the values at each time of the day, or None if there are no values."""
    known = [value.within(day) for value in values]
    return Bands.combine(lambda *mw: min(mw), *known) if known else None
