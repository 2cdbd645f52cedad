"""A border's day in figures, from capacity to what flows."""

from datetime import date, datetime
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, Matching
from adapter.core.market.auctions.ntc import lowest, ntc
from adapter.core.market.auctions.stated_capacity import StatedCapacity
from adapter.core.market.matching.finalised import confirmed_sessions
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.model.sessions import Session, Trade
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval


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
        for line in MatchView(records, session).ours.values()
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
    cut_offs = {one.long_term: one.cut_off for one in sessions}
    early = (taken(records, one, day, until=cut_offs.get(one.is_long_term)) for one in rights)
    late = (
        mw
        for session in sessions
        for trade, mw in lost_since_cut_off(records, session).items()
        if trade.out_area == way.out_area
    )
    return Bands.total((*early, *late))


def taken(
    records: Records,
    right: Right,
    day: Interval,
    until: datetime | None = None,
    since: datetime | None = None,
) -> Bands:
    """Return the MW of that day that the right lost to curtailments made in the given time."""
    return Bands.total(
        -movement.mw
        for movement in records.find(Movement, right.cai, day)
        if movement.cause is Cause.CURTAILED
        and (since is None or since <= movement.at)
        and (until is None or movement.at < until)
    ).within(day)


def lost_since_cut_off(records: Records, session: Session) -> dict[Trade, Bands]:
    """An auction office curtails the right even then, and the schedules lose what does not fit."""
    day, board = session.span, MatchView(records, session)
    matched = {flow.trade: flow.matched_mw for flow in session.confirmed}
    as_then = {
        cai: replace(right, mw=right.mw + late)
        for cai, right in board.rights.items()
        if (late := taken(records, right, day, since=session.cut_off))
    }
    # Where the neighbour matches, such a loss is already kept as a ceiling.
    if as_then and session.matching is not Matching.NEIGHBOUR:
        board.rights |= as_then
        matched |= {trade: found.confirmed for trade, found in board.compared.items()}
    return {
        flow.trade: (Bands.of(day, matched[flow.trade]) - Bands.of(day, flow.mw)).positive()
        for flow in session.confirmed
        if matched[flow.trade] != flow.mw
    }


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
