"""A border's day in figures, from capacity to what flows."""

from datetime import date
from typing import NamedTuple

from adapter.core.ground.bands import NOTHING, Bands
from adapter.core.ground.calendar import Interval
from adapter.core.machinery.records import Records
from adapter.core.machinery.setup import Border, Direction
from adapter.core.market.auctions.model import Auction, Horizon, Phase
from adapter.core.market.auctions.stated_capacity import StatedCapacity
from adapter.core.market.limits.ntc import lowest, ntc
from adapter.core.market.matching.board import Board
from adapter.core.market.matching.finalised import confirmed_sessions
from adapter.core.market.matching.model import Session
from adapter.core.market.rights.model import Cause, Movement, Right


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
    return Figures(
        ntc=ntc(records, border, way, day),
        offer=_offer(records, border, way, whole),
        rights=Bands.total(right.mw for right in rights).within(whole),
        nominated=Bands.of_sum(
            whole, (one.mw for one in lines if one.trade.out_area == way.out_area)
        ),
        confirmed=confirmed(records, border, way, day),
        curtailed=_curtailed(
            records, rights, confirmed_sessions(records, border.name, day), way, whole
        ),
    )


def _curtailed(
    records: Records, rights: list[Right], sessions: list[Session], way: Direction, day: Interval
) -> Bands:
    """After the cut-off, an auction office may state as a right's loss what a schedule has lost."""
    total = NOTHING
    for long_term in True, False:
        session = next((one for one in sessions if one.long_term == long_term), None)
        cuts = [
            one
            for right in rights
            if right.is_long_term == long_term
            for one in records.find(Movement, right.cai, day)
            if one.cause is Cause.CURTAILED
        ]
        late = Bands.total(-one.mw for one in cuts if session and one.at >= session.cut_off)
        scheduled = session.flow(way, curtailed=False) - session.flow(way) if session else NOTHING
        total += Bands.total(-one.mw for one in cuts) + (scheduled - late).positive()
    return total.within(day)


def confirmed(records: Records, border: Border, way: Direction, day: date) -> Bands | None:
    sessions = confirmed_sessions(records, border.name, day)
    return Bands.total(session.flow(way) for session in sessions) if sessions else None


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
    return lowest((one.mw for one in stated if one.horizon is Horizon.DAILY), day)
