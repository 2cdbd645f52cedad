"""The checks against its auction that a bid and a request must both pass."""

from adapter.core.engine.stamps import stamp_against
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import TimeSeries


def why_closed(turn: Turn, auction: Auction) -> str:
    """Return a sentence on why the auction takes no bids now, or "" if it is open."""
    opens, closes = auction.deadlines["opens"], auction.deadlines["closes"]
    if auction.phase is Phase.CANCELLED:
        return f"Auction {auction.id} is cancelled."
    if turn.now >= closes or not auction.is_undecided:
        came = stamp_against(turn.now, closes)
        return f"Bids for {auction.id} closed at {local(closes)}; this came at {came}."
    if turn.now < opens:
        came = stamp_against(turn.now, opens)
        return f"Bids for {auction.id} open at {local(opens)}; this came at {came}."
    # A SCHEDULED auction has no offer yet. Only a shadow auction takes bids without one.
    if auction.phase is Phase.SCHEDULED and auction.horizon is not Horizon.SHADOW:
        return f"Bids for {auction.id} open when its capacity is published."
    return ""


def require_held_here(turn: Turn, auction: Auction) -> None:
    """Refuse a bid in an auction of which this node has only a copy."""
    if not auction.office:
        office = turn.setup.border(auction.border).external_office(auction.timeframe)
        raise Refusal(ReasonCode.RECEIVER, f"Auction {auction.id} is held by {office}; bid there.")


def check_direction(auction: Auction, series: TimeSeries, faults: Faults) -> None:
    direction = auction.direction
    if (series.out_area, series.in_area) != (direction.out_area, direction.in_area):
        faults.add(
            ReasonCode.AREA,
            f"Bid {series.id} runs from {series.out_area} to {series.in_area}; {auction.id} runs "
            f"from {direction.out_area} to {direction.in_area}.",
        )
