"""The net transfer capacity (NTC) of a day, as the two TSOs have stated it."""

from collections.abc import Iterable
from datetime import date

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction
from adapter.core.market.auctions.capacity import Capacity
from adapter.core.market.auctions.stated_capacity import StatedCapacity
from adapter.core.market.model.auctions import Auction, Horizon
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval

_NEAREST_FIRST = Horizon.DAILY, Horizon.MONTHLY, Horizon.YEARLY


def ntc(
    records: Records,
    border: Border,
    direction: Direction,
    day: date,
    ahead: Horizon = Horizon.DAILY,
) -> Bands | None:
    """Return the lower of the two TSOs' NTCs for the day, or None if neither has stated one.

    A TSO's daily value takes precedence over its monthly one, and that over its yearly one. Values
    for a horizon nearer than `ahead` are ignored: `Horizon.MONTHLY` gives the month-ahead NTC.
    """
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
    horizons = _NEAREST_FIRST[_NEAREST_FIRST.index(ahead) :]
    # Start with the yearly values, so that each nearer horizon overwrites them.
    for horizon in reversed(horizons):
        # Release 0.1.0 kept an NTC only with its auction, as a `Capacity`.
        for auction in auctions:
            # Comparing contract types makes a shadow auction count as a daily one.
            if auction.horizon.contract is horizon.contract:
                kept = records.find(Capacity, auction.id)
                by_sender |= {value.sender: value.mw for value in kept if not value.final}
        by_sender |= {value.sender: value.mw for value in stated if value.horizon is horizon}
    return lowest_during(by_sender.values(), whole_day)


def lowest_during(values: Iterable[Bands], day: Interval) -> Bands | None:
    """Return the lowest of the values at each time of the day, or None if there are no values."""
    known = [value.within(day) for value in values]
    return Bands.combine(lambda *mw: min(mw), *known) if known else None
