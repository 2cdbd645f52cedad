"""Keeps a direction within its standing curtailments, whatever is offered or awarded later.

The core calls the public functions here after each event that may add MW or change a limit. If both
TSOs run Tieline, only the auction office cuts the rights, or they would be cut twice. The other
node has an alarm until it hears of that cut.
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
from adapter.core.market.auctions.offers import publish_offer
from adapter.core.market.curtailment.cutting import apply_cuts
from adapter.core.market.curtailment.overload import overloads
from adapter.core.market.curtailment.plan import Cut, curtailment_order, curtailment_step, share_out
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
from adapter.core.values.calendar import Interval, step_start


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
    this_hour = turn.now.replace(minute=0, second=0, microsecond=0)
    curtailments = turn.find(
        Curtailment, border_name, during, lambda curtailment: curtailment.period.end > this_hour
    )
    if not curtailments:
        return
    border = turn.setup.border(border_name)
    directions = {curtailment.direction for curtailment in curtailments}
    auctions_held_here = turn.find(
        Auction,
        border_name,
        during,
        lambda auction: auction.office and auction.direction in directions,
    )
    for auction in auctions_held_here:
        if auction.phase is Phase.OFFERED:
            # The auction is read again, since publishing an earlier one may have changed it.
            publish_offer(turn, find_auction(turn, auction.id))
    for curtailment in curtailments:
        this_step = step_start(turn.now, curtailment_step(turn, border))
        ahead = Interval(max(curtailment.period.start, this_step), curtailment.period.end)
        _enforce_limit(turn, border, curtailment, ahead)
        # Less flow in this direction nets off less of the opposite one, which may then overload.
        for alarm, text in overloads(turn, curtailment, ahead.common(during)).items():
            turn.raise_or_clear_alarm(alarm, text)


def _enforce_limit(turn: Turn, border: Border, curtailment: Curtailment, ahead: Interval) -> None:
    """Cut the excess that is this node's to cut, and raise an alarm for the rest of it.

    `ahead` is the part of the curtailment's period that is not yet over.
    """
    # A `use` is the MW of one auction, right or confirmed trade, and `use.of` is that record.
    uses = [
        use for use in capacity_uses(turn, border, curtailment.direction, ahead) if use.may_flow
    ]
    cuts = share_out(uses, curtailment_order(turn, border), curtailment.excess)
    if curtailment.ceiling is None:
        # Other software has reported only its cuts, so there is no limit to compute an excess from.
        # But nothing may be sold in the `closed` hours, in which long-term rights were cut. So an
        # auction that is cleared and not yet published loses its awards in those hours.
        closed = closed_hours(turn, [curtailment], ahead)
        unpublished = (
            use for use in uses if isinstance(use.of, Auction) and use.of.phase is Phase.CLEARED
        )
        cuts = [
            Cut(use, left=use.mw - use.mw.where(closed))
            for use in unpublished
            if use.mw.where(closed)
        ]
    if ours := [planned for planned in cuts if _is_ours_to_cut(border, planned.use)]:
        # These are not the curtailment's first cuts, so it is not published again.
        apply_cuts(turn, curtailment, ours, first=False)
    uncut = Bands.total(planned.lost for planned in cuts if planned not in ours)
    text = uncut and (
        f"Up to {uncut.peak} MW more are offered, held or confirmed {curtailment.direction.name} "
        f"than curtailment {curtailment.entry} allows, for {uncut.span.local()}. Unless the "
        "neighbour's own cut is on its way, curtail again."
    )
    turn.raise_or_clear_alarm(f"limit/{curtailment.direction.name}/{curtailment.entry}", text or "")


def _is_ours_to_cut(border: Border, use: CapacityUse) -> bool:
    """Whether this node cuts the right or offer. Only an operator cuts confirmed schedules."""
    if isinstance(use.of, Right):
        return not office_is_tieline_neighbour(border, use.of.timeframe)
    return isinstance(use.of, Auction) and use.of.office
