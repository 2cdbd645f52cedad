"""Capacity that is stated for an auction that has closed here, where it still has a use.

A document with only such figures is refused. But one that was delayed may also have figures for
open auctions, which must not be lost with it. A day's NTC also limits intraday capacity. And after
a restore, a figure may have been in time when it first came.

An auction whose gate a restore holds keeps its offer until it is released, because results that are
taken back were cleared on that offer.
"""

from collections.abc import Sequence

from adapter.core.engine.amendments import NTC_AT_EITHER_NODE
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.offers import publish_offer
from adapter.core.market.auctions.sales import Sale
from adapter.core.market.auctions.stated_capacity import Capacity
from adapter.core.market.model.auctions import Auction, Horizon, Phase, auction_id
from adapter.core.market.model.bids import Result
from adapter.core.market.model.rights import rights_along
from adapter.core.market.model.sessions import capacity_taken, confirmed_sessions
from adapter.core.market.model.timetable import find_auction, subperiod_auctions
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.codes import ReasonCode
from adapter.core.values.timeframes import Timeframe


def has_late_use(turn: Turn, auction: Auction, capacity: Capacity) -> bool:
    """Whether the figure still limits a sale: that of a held auction, or the day's intraday one."""
    border = turn.setup.border(auction.border)
    is_days_ntc = auction.timeframe is Timeframe.DAILY and not capacity.final
    sells_intraday = border.intraday is not None and border.intraday.office
    limits_intraday = is_days_ntc and sells_intraday and turn.now < auction.period.end
    return limits_intraday or Sale.of(auction).is_on_offer(turn)


def note_late_capacity(turn: Turn, auction: Auction) -> None:
    """Warn the sender that the auction has closed, and compare it with the stated capacity."""
    turn.tag(auction.border, auction.period, auction.id)
    is_held = Sale.of(auction).is_on_offer(turn)
    effect = "follows only when its gate is released" if is_held else "stays as it was"
    turn.warn(ReasonCode.GATE, f"Auction {auction.id} has closed, so its offer {effect}.")
    compare_with_capacity(turn, auction)


@since(NTC_AT_EITHER_NODE)
def update_held_offer(turn: Turn, auction: Auction) -> None:
    """Make the offer of a held auction follow what has been stated since it closed."""
    if auction.phase is Phase.OFFERED and auction.horizon is not Horizon.INTRADAY:
        publish_offer(turn, auction)
        revise_late_capacity(turn, auction)


@since(NTC_AT_EITHER_NODE)
def revise_late_capacity(turn: Turn, auction: Auction) -> None:
    """Update or clear the auction's alarm, if it stands, now that its offer or result is new.

    No alarm is raised anew, since a figure from before a restore may be out of date.
    """
    if turn.get(Alarm, f"late-capacity/{_sale_id(auction)}"):
        compare_with_capacity(turn, find_auction(turn, auction.id))


@since(NTC_AT_EITHER_NODE)
def compare_with_capacity(turn: Turn, auction: Auction) -> None:
    """Raise an alarm if the auction's closed subperiods exceed a TSO's figure, or else clear it."""
    name, parts = _sale_id(auction), subperiod_auctions(turn, auction)
    for mw_of, cure in (
        (_awarded, "Only a curtailment cuts that."),
        (_held_offer, "Releasing its gate lowers the offer. Results that are taken back stand."),
    ):
        given = Bands.total(mw_of(turn, part) for part in parts)
        for capacity in turn.find(Capacity, name) if given else ():
            taken = NOTHING if capacity.final else _taken_before(turn, auction, parts)
            if excess := (given + taken - capacity.mw).where(given).positive():
                turn.raise_alarm(
                    f"late-capacity/{name}",
                    f"The capacity from {capacity.sender} came after {name} had closed. The "
                    f"auction exceeds it by up to {excess.peak} MW for {excess.span.local()}. "
                    f"{cure}",
                )
                return
    turn.clear_alarm(f"late-capacity/{name}")


def _sale_id(auction: Auction) -> str:
    """Return the id under which the auction's capacity is stored: that of its first subperiod."""
    return auction_id(auction.direction.name, auction.horizon, auction.whole_period.first_day)


def _awarded(turn: Turn, auction: Auction) -> Bands:
    """Return the MW that the clearing has awarded, whether or not the winners have been told."""
    if (result := turn.get(Result, auction.id)) is None:
        return NOTHING
    won = result.all_payable_mw(auction, turn.rules(auction.edition).auction)
    return won.at_most(auction.offer)  # Maintenance shrinks rights until they fit the offer.


def _held_offer(turn: Turn, auction: Auction) -> Bands:
    """Return the offer if bidding has closed and the auction still waits to be cleared."""
    is_held = auction.phase is Phase.OFFERED and turn.now >= auction.deadlines["closes"]
    return auction.offer if is_held else NOTHING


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
