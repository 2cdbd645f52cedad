"""The neighbour's capacity for an auction that has closed here, where it still has a use.

A document with only such figures is refused. But one that was delayed may also have figures for
open auctions, which must not be lost with it. A day's NTC also limits intraday capacity. And a
figure that is restated after a restore was in time when it first came.
"""

from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.stated_capacity import Capacity
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.rights import rights_along
from adapter.core.market.model.sessions import capacity_taken, confirmed_sessions
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.codes import ReasonCode
from adapter.core.values.timeframes import Timeframe


def limits_intraday(turn: Turn, auction: Auction, capacity: Capacity) -> bool:
    """Whether the figure is the NTC of a day whose intraday capacity this node has yet to sell."""
    border = turn.setup.border(auction.border)
    is_days_ntc = auction.timeframe is Timeframe.DAILY and not capacity.final
    sells_intraday = border.intraday is not None and border.intraday.office
    return is_days_ntc and sells_intraday and turn.now < auction.period.end


def note_late_capacity(turn: Turn, auction: Auction, capacity: Capacity) -> None:
    """Warn the sender, and raise an alarm if the auction gives away more than the figure allows."""
    border = turn.setup.border(auction.border)
    turn.tag(border.name, auction.period, auction.id)
    turn.warn(ReasonCode.GATE, f"Auction {auction.id} has closed, so its offer stays as it was.")
    # After a restore, an auction can be past its closure and still wait to be cleared.
    given = auction.offer if auction.is_undecided else auction.sold
    taken = NOTHING if capacity.final else _taken_before(turn, border, auction)
    name = f"late-capacity/{auction.id}"
    if excess := (given + taken - capacity.mw).where(given).positive():
        turn.raise_alarm(
            name,
            f"The capacity from {capacity.sender} came after {auction.id} had closed. The auction "
            f"exceeds it by up to {excess.peak} MW for {excess.span.local()}. Only a curtailment "
            "cuts that.",
        )
    else:
        turn.clear_alarm(name)


def _taken_before(turn: Turn, border: Border, auction: Auction) -> Bands:
    """Return the MW of an NTC that are not this auction's to sell."""
    if auction.horizon.is_long_term:
        rights = rights_along(
            turn, border.name, auction.direction, auction.period, Timeframe.LONG_TERM
        )
        return Bands.total(right.mw for right in rights if right.auction != auction.id)
    sessions = confirmed_sessions(turn, border.name, auction.period.first_day)
    long_term = [session for session in sessions if session.timeframe is Timeframe.LONG_TERM]
    return capacity_taken(long_term, border, auction.direction)
