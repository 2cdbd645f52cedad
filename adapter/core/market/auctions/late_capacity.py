"""Capacity that is stated for an auction that has closed here, where it still has a use.

A document with only such figures is refused. But one that was delayed may also have figures for
open auctions, which must not be lost with it. A day's NTC also limits intraday capacity. And after
a restore, a figure may have been in time when it first came.

An auction whose gate a restore holds follows such figures only once it is released, because results
that are taken back were cleared on the old offer.
"""

from collections.abc import Sequence

from adapter.core.engine.amendments import NTC_AT_EITHER_NODE
from adapter.core.engine.events import AuctionDecided
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.offers import publish_offer, stated_capacities
from adapter.core.market.auctions.sales import Sale
from adapter.core.market.auctions.stated_capacity import Capacity
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.bids import Result
from adapter.core.market.model.rights import rights_along
from adapter.core.market.model.sessions import capacity_taken, confirmed_sessions
from adapter.core.market.model.timetable import find_auction, subperiod_auctions
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.codes import ReasonCode
from adapter.core.values.timeframes import Timeframe


def is_late(turn: Turn, sale: Sale, new: Capacity) -> bool:
    """Whether the figure is for an auction that has closed here, and was not stated in time."""
    if not (sale.held_here and sale.auction) or sale.is_open(turn):
        return False
    # A repeat of a timely figure is not late. A repeat of a late one is, as its flag differs.
    return turn.get(Capacity, new.key) != new


def still_limits_a_sale(turn: Turn, auction: Auction, capacity: Capacity) -> bool:
    """Whether the closed auction has yet to be cleared, or the figure limits intraday capacity."""
    border = turn.setup.border(auction.border)
    is_days_ntc = auction.timeframe is Timeframe.DAILY and not capacity.final
    sells_intraday = border.intraday is not None and border.intraday.office
    limits_intraday = is_days_ntc and sells_intraday and turn.now < auction.period.end
    return limits_intraday or Sale.of(auction).awaits_clearing(turn)


def note_late_capacity(turn: Turn, auction: Auction, capacity: Capacity) -> None:
    """Warn the sender that the auction has closed, and raise an alarm if it exceeds the figure."""
    turn.tag(auction.border, auction.period, auction.id)
    gate_is_held = Sale.of(auction).awaits_clearing(turn)
    effect = "stays as it is while its gate is held" if gate_is_held else "stays as it was"
    turn.warn(ReasonCode.GATE, f"Auction {auction.id} has closed, so its offer {effect}.")
    _alarm_if_exceeded(turn, auction, [capacity, *_late_figures(turn, auction)])


@since(NTC_AT_EITHER_NODE)
def update_held_offer(turn: Turn, auction: Auction) -> None:
    """Make the offer of an auction that is being released follow its late figures, if any."""
    if auction.phase is Phase.OFFERED and (figures := _late_figures(turn, auction)):
        publish_offer(turn, auction, released=True)
        _alarm_if_exceeded(turn, find_auction(turn, auction.id), figures)


@since(NTC_AT_EITHER_NODE)
def compare_outcome(turn: Turn, event: AuctionDecided) -> None:
    """Compare an auction with its late figures again, now that it has results or is cancelled."""
    auction = find_auction(turn, event.auction)
    if figures := _late_figures(turn, auction):
        _alarm_if_exceeded(turn, auction, figures)


def _late_figures(turn: Turn, auction: Auction) -> list[Capacity]:
    return [capacity for capacity in stated_capacities(turn, auction) if capacity.late]


def _alarm_if_exceeded(turn: Turn, auction: Auction, figures: Sequence[Capacity]) -> None:
    """Raise an alarm for the figure that the auction exceeds most, or clear it if there is none."""
    name, parts = figures[0].auction, subperiod_auctions(turn, auction)
    awarded = Bands.total(_awarded(turn, part) for part in parts)
    offered = Bands.total(part.offer for part in parts if part.awaits_clearing(turn.now))
    taken = _taken_before(turn, auction, parts)
    room = {figure.sender: figure.mw if figure.final else figure.mw - taken for figure in figures}
    for given, cure in (
        (awarded, "Only a curtailment cuts that."),
        (offered, "That offer will not be cleared, but results that are taken back stand."),
    ):
        excesses = {sender: (given - mw).where(given).positive() for sender, mw in room.items()}
        sender, excess = max(excesses.items(), key=lambda item: item[1].peak)
        if excess:
            turn.raise_alarm(
                f"late-capacity/{name}",
                f"The capacity from {sender} came after {name} had closed. The auction exceeds it "
                f"by up to {excess.peak} MW for {excess.span.local()}. {cure}",
            )
            return
    turn.clear_alarm(f"late-capacity/{name}")


def _awarded(turn: Turn, auction: Auction) -> Bands:
    """Return the MW that the clearing has awarded, whether or not the winners have been told."""
    if (result := turn.get(Result, auction.id)) is None:
        return NOTHING
    won = result.all_payable_mw(auction, turn.rules(auction.edition).auction)
    return won.at_most(auction.offer)  # Maintenance shrinks rights until they fit the offer.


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
