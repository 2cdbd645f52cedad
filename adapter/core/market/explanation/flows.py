"""A border's day in figures, from capacity to what flows."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from adapter.core.ground.bands import Bands
from adapter.core.ground.calendar import Interval
from adapter.core.machinery.records import Records
from adapter.core.machinery.setup import Border, Direction
from adapter.core.market.auctions.capacity import Capacity
from adapter.core.market.auctions.model import Auction, Horizon, Phase
from adapter.core.market.auctions.stated_capacity import StatedCapacity
from adapter.core.market.matching.board import Board
from adapter.core.market.matching.finalised import confirmed_sessions
from adapter.core.market.matching.model import Session
from adapter.core.market.rights.model import Cause, Movement, Right

_NEAREST_FIRST = Horizon.DAILY, Horizon.MONTHLY, Horizon.YEARLY


class Figures(NamedTuple):
    """MW in one direction. None is not known here, or not yet."""

    ntc: Bands | None
    # In the day's own auction.
    offer: Bands | None
    rights: Bands
    nominated: Bands
    confirmed: Bands | None
    # Taken from rights before the cut-off, and from schedules after it.
    curtailed: Bands


def figures(records: Records, border: Border, way: Direction, day: date) -> Figures:
    whole = Interval.of_day(day)
    rights = records.find(Right, border.name, whole, lambda right: right.direction == way)
    lines = (
        line
        for session in records.find(Session, border.name, whole)
        for line in Board(records, session).ours.values()
    )
    taken = [
        -one.mw
        for right in rights
        for one in records.find(Movement, right.cai, whole)
        if one.cause is Cause.CURTAILED
    ]
    for session in confirmed_sessions(records, border.name, day):
        taken.append(session.flow(way, curtailed=False) - session.flow(way))
    return Figures(
        ntc=ntc(records, border, way, day),
        offer=_offer(records, border, way, whole),
        rights=Bands.total(right.mw for right in rights).within(whole),
        nominated=Bands.total(
            Bands.of(whole, one.mw) for one in lines if one.trade.out_area == way.out_area
        ),
        confirmed=confirmed(records, border, way, day),
        curtailed=Bands.total(taken).within(whole),
    )


def confirmed(records: Records, border: Border, way: Direction, day: date) -> Bands | None:
    sessions = confirmed_sessions(records, border.name, day)
    return Bands.total(session.flow(way) for session in sessions) if sessions else None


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
    return _lowest(by_sender.values(), whole)


def _offer(records: Records, border: Border, way: Direction, day: Interval) -> Bands | None:
    for auction in records.find(Auction, border.name, day):
        offered = auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED) and (
            auction.office or auction.revision
        )
        if offered and auction.direction == way and not auction.horizon.is_long_term:
            return auction.offer
    if not (border.daily and border.daily.allocator):
        return None
    stated = records.find(
        StatedCapacity, border.name, day, lambda one: one.direction == way and one.final
    )
    return _lowest((one.mw for one in stated if one.horizon is Horizon.DAILY), day)


def _lowest(values: Iterable[Bands], day: Interval) -> Bands | None:
    known = [one.within(day) for one in values]
    return Bands.combine(lambda *mw: min(mw), *known) if known else None
