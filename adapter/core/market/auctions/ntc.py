"""The net transfer capacity of a day, as the two TSOs have stated it."""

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
    records: Records, border: Border, way: Direction, day: date, ahead: Horizon = Horizon.DAILY
) -> Bands | None:
    """The lower of the two TSOs' values, each as last stated that far ahead or further."""
    whole = Interval.of_day(day)
    by_sender: dict[str, Bands] = {}
    stated = records.find(
        StatedCapacity, border.name, whole, lambda one: one.direction == way and not one.final
    )
    auctions = records.find(Auction, border.name, whole, lambda one: one.direction == way)
    for horizon in reversed(_NEAREST_FIRST[_NEAREST_FIRST.index(ahead) :]):
        # Release 0.1.0 kept an NTC only with its auction.
        for auction in (one for one in auctions if one.horizon.contract is horizon.contract):
            by_sender |= {c.sender: c.mw for c in records.find(Capacity, auction.id) if not c.final}
        by_sender |= {one.sender: one.mw for one in stated if one.horizon is horizon}
    return lowest(by_sender.values(), whole)


def lowest(values: Iterable[Bands], day: Interval) -> Bands | None:
    known = [one.within(day) for one in values]
    return Bands.combine(lambda *mw: min(mw), *known) if known else None
