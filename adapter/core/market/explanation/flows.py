"""A border's figures for one day, from its capacity to its confirmed flow."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, Matching
from adapter.core.market.auctions.ntc import lowest_during, ntc
from adapter.core.market.auctions.stated_capacity import StatedCapacity
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.model.sessions import Session, Trade, confirmed_sessions
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval


class Figures(NamedTuple):
    """A day's MW in one direction. None means that the figure is not known here, or not yet."""

    ntc: Bands | None
    # The offer of the daily or shadow auction.
    offer: Bands | None
    rights: Bands
    nominated: Bands
    confirmed: Bands | None
    # What was cut from rights before the cut-off, and from schedules after it.
    curtailed: Bands


def figures(records: Records, border: Border, day: date) -> dict[Direction, Figures]:
    """Return the day's figures for each of the border's two directions."""
    whole = Interval.of_day(day)
    rights = records.find(Right, border.name, whole)
    # The series that were nominated on this side of the border.
    lines = [
        line
        for session in records.find(Session, border.name, whole)
        for line in MatchView(records, session).ours.values()
    ]
    cuts = list(_cuts(records, rights, confirmed_sessions(records, border.name, day), whole))

    def along(direction: Direction) -> Figures:
        held = (right.mw for right in rights if right.direction == direction)
        nominated = (line.mw for line in lines if line.trade.out_area == direction.out_area)
        return Figures(
            ntc=ntc(records, border, direction, day),
            offer=_offer(records, border, direction, whole),
            rights=Bands.total(held).within(whole),
            nominated=Bands.of_sum(whole, nominated),
            confirmed=confirmed(records, border, direction, day),
            curtailed=Bands.total(mw for out_area, mw in cuts if out_area == direction.out_area),
        )

    return {direction: along(direction) for direction in border.directions}


def _cuts(
    records: Records, rights: list[Right], sessions: list[Session], day: Interval
) -> Iterator[tuple[str, Bands]]:
    """Yield the exporting area and the curtailed MW of each right and each confirmed trade.

    `sessions` are the day's confirmed sessions. A curtailment that was made before the session's
    cut-off counts by the MW that it took from rights, and a later one only by those that it took
    from schedules. So no MW count twice.
    """
    # The long-term session's cut-off is under True, and the daily session's under False. A session
    # that is not confirmed yet has none here, so all curtailments of its rights count.
    cut_offs = {session.long_term: session.cut_off for session in sessions}
    for right in rights:
        cut_off = cut_offs.get(right.is_long_term)
        yield right.direction.out_area, curtailed_mw(records, right, day, until=cut_off)
    for session in sessions:
        for trade, mw in lost_since_cut_off(records, session).items():
            yield trade.out_area, mw


def curtailed_mw(
    records: Records,
    right: Right,
    day: Interval,
    until: datetime | None = None,
    since: datetime | None = None,
) -> Bands:
    """Return the MW of that day that the right lost to curtailments.

    `since` and `until` select the curtailments by the time at which they were made.
    """
    return Bands.total(
        -movement.mw
        for movement in records.find(Movement, right.cai, day)
        if movement.cause is Cause.CURTAILED
        and (since is None or since <= movement.at)
        and (until is None or movement.at < until)
    ).within(day)


def lost_since_cut_off(records: Records, session: Session) -> dict[Trade, Bands]:
    """Return the MW that each confirmed trade has lost to curtailments after the cut-off.

    Usually that is a flow's `matched_mw`, the result of matching, less its present `mw`. But a
    third-party auction office curtails the right itself, even after the cut-off. The session is
    then matched again, which lowers `matched_mw` too and so hides the loss. In that case the
    matching is repeated here, with the rights as they were at the cut-off.
    """
    day, view = session.span, MatchView(records, session)
    matched = {flow.trade: flow.matched_mw for flow in session.confirmed}
    rights_at_cut_off = {
        cai: replace(right, mw=right.mw + cut_later)
        for cai, right in view.rights.items()
        if (cut_later := curtailed_mw(records, right, day, since=session.cut_off))
    }
    # Where the neighbour does the matching, a cut to a right lowers only the flow's `mw`. The
    # flow's `matched_mw` are still those of the cut-off, so the matching need not be repeated.
    if rights_at_cut_off and session.matching is not Matching.NEIGHBOUR:
        # `view.compared` does the matching when it is first used, and so sees these rights.
        view.rights |= rights_at_cut_off
        matched |= {trade: comparison.confirmed for trade, comparison in view.compared.items()}
    return {
        flow.trade: (Bands.of(day, matched[flow.trade]) - Bands.of(day, flow.mw)).positive()
        for flow in session.confirmed
        if matched[flow.trade] != flow.mw
    }


def confirmed(records: Records, border: Border, direction: Direction, day: date) -> Bands | None:
    """Return the day's confirmed total in the direction, or None if nothing is confirmed yet."""
    sessions = confirmed_sessions(records, border.name, day)
    return Bands.total(session.flow(direction) for session in sessions) if sessions else None


def _offer(records: Records, border: Border, direction: Direction, day: Interval) -> Bands | None:
    """Return the offer of the day's daily or shadow auction, or None if it is not known."""
    for auction in records.find(Auction, border.name, day):
        # `office` is true if this node holds the auction. Otherwise the node knows the offer only
        # from an announcement, and `revision` is 0 until the first one.
        is_known = auction.office or auction.revision != 0
        offered = auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED) and is_known
        if offered and auction.direction == direction and not auction.horizon.is_long_term:
            return auction.offer
    if not (border.daily and border.daily.allocator):
        return None
    # A third-party office need not announce its auction. The offer is then taken to be the lowest
    # `final` capacity. That is one which its sender stated as an offer, and not as an NTC.
    stated = records.find(
        StatedCapacity,
        border.name,
        day,
        lambda capacity: capacity.direction == direction and capacity.final,
    )
    return lowest_during(
        (capacity.mw for capacity in stated if capacity.horizon is Horizon.DAILY), day
    )
