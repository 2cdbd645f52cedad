"""Keeps a direction within its standing curtailments, whatever is offered or awarded later.

The core calls the public functions here after each event that may add MW or change a limit. Only
the node that keeps a register cuts its rights, or they would be cut twice. The other node has an
alarm until it hears of that cut.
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
from adapter.core.market.curtailment.cutting import apply_cuts
from adapter.core.market.curtailment.overload import overloads
from adapter.core.market.curtailment.plan import Cut, curtailment_order, share_out
from adapter.core.market.limits import (
    CapacityUse,
    capacity_uses,
    closed_hours,
    office_is_tieline_neighbour,
)
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.model.timetable import find_auction
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval


def after_change(turn: Turn, event: RightsChanged | LimitChanged) -> None:
    _enforce_limits(turn, event.border, event.during)


def after_confirmation(turn: Turn, event: SchedulesConfirmed) -> None:
    _enforce_limits(turn, event.border, Interval.of_day(event.day))


def after_auction(turn: Turn, event: AuctionDecided) -> None:
    auction = find_auction(turn, event.auction)
    _enforce_limits(turn, auction.border, auction.period)


@since(STANDING_LIMITS)
def _enforce_limits(turn: Turn, border_name: str, during: Interval) -> None:
    """Recompute the open offers in that time, and enforce each curtailment that is not over."""
    hour = turn.now.replace(minute=0, second=0, microsecond=0)
    curtailments = turn.find(
        Curtailment, border_name, during, lambda curtailment: curtailment.period.end > hour
    )
    if not curtailments:
        return
    border, directions = (
        turn.setup.border(border_name),
        {curtailment.direction for curtailment in curtailments},
    )
    for auction in turn.find(
        Auction,
        border_name,
        during,
        lambda auction: auction.office and auction.direction in directions,
    ):
        if auction.phase is Phase.OFFERED:
            publish_offer(turn, find_auction(turn, auction.id))
    for curtailment in curtailments:
        ahead = Interval(max(curtailment.period.start, hour), curtailment.period.end)
        _enforce_limit(turn, border, curtailment, ahead)
        for alarm, text in overloads(turn, curtailment, ahead.common(during)).items():
            turn.raise_or_clear_alarm(alarm, text)


def _enforce_limit(turn: Turn, border: Border, curtailment: Curtailment, ahead: Interval) -> None:
    """Cut the excess that is this node's to cut, and raise an alarm for the rest of it."""
    uses = [
        use for use in capacity_uses(turn, border, curtailment.direction, ahead) if use.may_flow
    ]
    cuts = share_out(uses, curtailment_order(turn, border), curtailment.excess)
    if curtailment.ceiling is None:
        # No figure is known. But whoever cut long-term rights wants none awarded in those hours,
        # so the awards of an auction that is cleared and not yet published are cut there.
        closed = closed_hours(turn, [curtailment], ahead)
        awaited = (
            use for use in uses if isinstance(use.of, Auction) and use.of.phase is Phase.CLEARED
        )
        cuts = [Cut(use, use.mw - use.mw.where(closed)) for use in awaited if use.mw.where(closed)]
    if ours := [planned for planned in cuts if _is_ours_to_cut(border, planned.use)]:
        apply_cuts(turn, curtailment, ours, first=False)
    above = Bands.total(planned.lost for planned in cuts if planned not in ours)
    text = above and (
        f"Up to {above.peak} MW more are offered, held or confirmed {curtailment.direction.name} "
        f"than curtailment {curtailment.entry} allows, for {above.span.local()}. Unless the "
        "neighbour's own cut is on its way, curtail again."
    )
    turn.raise_or_clear_alarm(f"limit/{curtailment.direction.name}/{curtailment.entry}", text or "")


def _is_ours_to_cut(border: Border, use: CapacityUse) -> bool:
    """Whether this node cuts the right or offer. Only an operator cuts confirmed schedules."""
    if isinstance(use.of, Right):
        return not office_is_tieline_neighbour(border, use.of.is_long_term)
    return isinstance(use.of, Auction) and use.of.office
