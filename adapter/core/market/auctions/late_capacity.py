"""The neighbour's capacity for an auction that has closed here, where it still has a use.

A document with only such figures is refused. But one that was delayed may also have figures for
open auctions, which must not be lost with it. A day's NTC also limits intraday capacity. And a
figure that is restated after a restore was in time when it first came.
"""

from collections.abc import Sequence

from adapter.core.engine.amendments import NTC_AT_EITHER_NODE
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.sales import sale_of
from adapter.core.market.auctions.stated_capacity import Capacity
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Result
from adapter.core.market.model.rights import rights_along
from adapter.core.market.model.sessions import capacity_taken, confirmed_sessions
from adapter.core.market.model.timetable import subperiod_auctions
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
    turn.tag(auction.border, auction.period, auction.id)
    turn.warn(ReasonCode.GATE, f"Auction {auction.id} has closed, so its offer stays as it was.")
    _compare(turn, auction, capacity)


@since(NTC_AT_EITHER_NODE)
def compare_taken_back(turn: Turn, auction: Auction) -> None:
    """Raise an alarm if results that were taken back exceed the neighbour's capacity."""
    border = turn.setup.border(auction.border)
    sale = sale_of(turn, border, auction.direction, auction.horizon, auction.whole_period.first_day)
    if sale.auction and (capacity := turn.get(Capacity, f"{sale.id}/{border.neighbour}")):
        _compare(turn, sale.auction, capacity)


def _compare(turn: Turn, auction: Auction, capacity: Capacity) -> None:
    """Raise the auction's alarm if its subperiods exceed the figure, and else clear it."""
    parts = subperiod_auctions(turn, auction)
    given = Bands.total(_awarded(turn, part) for part in parts)
    taken = NOTHING if capacity.final else _taken_before(turn, auction, parts)
    name = f"late-capacity/{auction.id}"
    if excess := (given + taken - capacity.mw).where(given).positive():
        turn.raise_alarm(
            name,
            f"{auction.id} is cleared, and exceeds the capacity from {capacity.sender} by up to "
            f"{excess.peak} MW for {excess.span.local()}. Only a curtailment cuts that.",
        )
    else:
        turn.clear_alarm(name)


def _awarded(turn: Turn, auction: Auction) -> Bands:
    """Return the MW that the clearing awarded, whether or not the winners have been told."""
    result = turn.get(Result, auction.id)
    # In a reduction period, the rights shrink until they fit the offer.
    won = Bands.of(auction.period, result.total_mw()) if result else NOTHING
    return won.at_most(auction.offer)


def _taken_before(turn: Turn, auction: Auction, parts: Sequence[Auction]) -> Bands:
    """Return the MW of an NTC that these subperiods of the auction could not sell."""
    border = turn.setup.border(auction.border)
    if auction.horizon.is_long_term:
        rights = rights_along(
            turn, border.name, auction.direction, auction.whole_period, Timeframe.LONG_TERM
        )
        own = {part.id for part in parts}
        return Bands.total(right.mw for right in rights if right.auction not in own)
    sessions = confirmed_sessions(turn, border.name, auction.period.first_day)
    long_term = [session for session in sessions if session.timeframe is Timeframe.LONG_TERM]
    return capacity_taken(long_term, border, auction.direction)
