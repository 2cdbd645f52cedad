"""Holding a direction within its limits, whatever comes after the curtailment.

Only the node that keeps a register cuts its rights, or the two would cut twice over. The other has
an alarm until it hears of that.
"""

from adapter.core.engine.amendments import STANDING_LIMITS
from adapter.core.engine.events import (
    AuctionDecided,
    LimitChanged,
    RightsChanged,
    SchedulesConfirmed,
)
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.capacity import publish_offer
from adapter.core.market.curtailment.cutting import cut
from adapter.core.market.curtailment.overload import overloads
from adapter.core.market.curtailment.plan import Cut, order_on, share_out
from adapter.core.market.limits import CapacityUse, capacity_uses, closed_hours, kept_by_a_tieline
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.model.timetable import find_auction
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval


def after_change(turn: Turn, event: RightsChanged | LimitChanged) -> None:
    _hold(turn, event.border, event.during)


def after_confirmation(turn: Turn, event: SchedulesConfirmed) -> None:
    _hold(turn, event.border, Interval.of_day(event.day))


def after_auction(turn: Turn, event: AuctionDecided) -> None:
    auction = find_auction(turn, event.auction)
    _hold(turn, auction.border, auction.period)


@since(STANDING_LIMITS)
def _hold(turn: Turn, name: str, during: Interval) -> None:
    hour = turn.now.replace(minute=0, second=0, microsecond=0)
    notices = turn.find(Curtailment, name, during, lambda one: one.period.end > hour)
    if not notices:
        return
    border, ways = turn.setup.border(name), {one.direction for one in notices}
    for auction in turn.find(Auction, name, during, lambda a: a.office and a.direction in ways):
        if auction.phase is Phase.OFFERED:
            publish_offer(turn, find_auction(turn, auction.id))
    for notice in notices:
        ahead = Interval(max(notice.period.start, hour), notice.period.end)
        _hold_within(turn, border, notice, ahead)
        for alarm, text in overloads(turn, notice, ahead.common(during)).items():
            turn.alarm_while(alarm, text)


def _hold_within(turn: Turn, border: Border, notice: Curtailment, ahead: Interval) -> None:
    at_stake = [one for one in capacity_uses(turn, border, notice.direction, ahead) if one.may_flow]
    cuts = share_out(at_stake, order_on(turn, border), notice.excess)
    if notice.ceiling is None:
        # Whoever cut long-term rights meant no more to be awarded in those hours.
        closed = closed_hours(turn, [notice], ahead)
        awaited = (s for s in at_stake if isinstance(s.of, Auction) and s.of.phase is Phase.CLEARED)
        cuts = [Cut(one, one.mw - one.mw.where(closed)) for one in awaited if one.mw.where(closed)]
    if ours := [one for one in cuts if _is_ours_to_cut(border, one.stake)]:
        cut(turn, notice, ours, first=False)
    above = Bands.total(one.lost for one in cuts if one not in ours)
    text = above and (
        f"Up to {above.peak} MW more are offered, held or confirmed {notice.direction.name} than "
        f"curtailment {notice.entry} allows, for {above.span.local()}. Unless the neighbour's own "
        "cut is on its way, curtail again."
    )
    turn.alarm_while(f"limit/{notice.direction.name}/{notice.entry}", text or "")


def _is_ours_to_cut(border: Border, stake: CapacityUse) -> bool:
    if isinstance(stake.of, Right):
        return not kept_by_a_tieline(border, stake.of.is_long_term)
    return isinstance(stake.of, Auction) and stake.of.office
