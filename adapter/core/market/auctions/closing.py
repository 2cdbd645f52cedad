"""Ending an auction: clearing it and handing out its results, or cancelling it.

A daily auction's results go out as soon as it is cleared. A long-term auction's are stored, and go
out at two later gates: one publishes the totals, and one gives each bidder its result and rights.
At each of these steps, an auction is cancelled if it is too late to nominate its rights.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

from msgspec.structs import replace

from adapter.core.engine.amendments import (
    MAINTENANCE_TO_FIT,
    TOO_LATE_TO_SELL,
    TOTAL_AT_THE_GATE,
)
from adapter.core.engine.events import AuctionDecided
from adapter.core.engine.gates import GateKind
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions import credit_checks
from adapter.core.market.auctions.announcements import announce_auction
from adapter.core.market.auctions.default_bids import enter_default_bids
from adapter.core.market.auctions.evaluation import BidLimit, evaluate, offer_limit
from adapter.core.market.auctions.granting import grant
from adapter.core.market.auctions.results import send_publication, send_results
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import BidSet, Result, cai_of, has_reductions, payable
from adapter.core.market.model.downtime import Loss, note_loss, was_missed
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import session_at
from adapter.core.market.model.timetable import DEADLINE_GATES, find_auction
from adapter.core.market.parties import Barred, party_of
from adapter.core.market.rights.money import MoneyKind, record_money
from adapter.core.market.rights.notices import send_rights, send_rights_to_neighbour
from adapter.core.market.rights.prices import learn_daily_price
from adapter.core.market.settlement import credit_limit
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import at, local
from adapter.core.values.rulebook import AuctionRules
from adapter.core.values.timeframes import Timeframe


def close_at_deadline(turn: Turn, auction_id: str) -> None:
    """Close an auction at its deadline.

    A shadow auction that gets this far was not needed as a fallback, and is cancelled.
    """
    auction = _find_and_tag(turn, auction_id)
    if auction.horizon is Horizon.SHADOW:
        cancel(turn, auction, "No fallback was announced. The bids are void and stay sealed.")
    elif auction.continuous and auction.phase is Phase.OFFERED:
        # Every request has had its result, so there is nothing to clear.
        turn.put(auction.becomes(Phase.CLEARED).becomes(Phase.PUBLISHED))
    else:
        close(turn, auction)
    if auction.horizon is Horizon.INTRADAY:
        # These warned that it offers nothing, which no longer matters.
        turn.clear_alarm(f"capacity/{auction.id}")
        turn.clear_alarm(f"suspended/{auction.id}")


def close(turn: Turn, auction: Auction) -> None:
    """Clear the auction, and send or schedule its results. Cancel it if it never had an offer."""
    if auction.phase is Phase.SCHEDULED:  # An offer would have moved it on to OFFERED.
        cancel(turn, auction, "No capacity was offered.")
        return
    if _cancel_if_too_late(turn, auction, auction.deadlines["closes"]):
        return
    enter_default_bids(turn, auction)
    credit_checks.fix_cuts(turn, auction)
    bid_sets = turn.find(BidSet, auction.id)
    parties = {bid_set.party: party_of(turn, bid_set.party) for bid_set in bid_sets}
    # A trader that the neighbour has excluded is barred on this border, as if excluded here.
    for barred in turn.find(Barred, auction.border):
        if barred.eic in parties:
            parties[barred.eic] = replace(parties[barred.eic], excluded=True)
    rules = turn.rules(auction.edition).auction
    limits = list(_limits(turn, auction, rules, bid_sets))
    result = turn.put(evaluate(auction, rules, bid_sets, parties, turn.entry, limits))
    # A reduction period is a time with a lower offer, in which rights shrink pro rata: if 60 MW are
    # offered instead of the peak of 100, then 10 MW won become 6. `cleared_mw` keeps the peak for
    # that calculation, since a later curtailment may lower the offer.
    cleared_mw = auction.offer.peak if has_reductions(auction, rules) else 0
    auction = turn.put(replace(auction.becomes(Phase.CLEARED), cleared_mw=cleared_mw))
    turn.unschedule(auction.id, *DEADLINE_GATES.values())
    if auction.horizon.is_long_term:
        credit_checks.record_winnings(turn, auction, result)
        turn.schedule(GateKind.PUBLIC_RESULTS, auction.id, auction.deadlines["public"])
        turn.schedule(GateKind.RESULTS, auction.id, auction.deadlines["results"])
    else:
        allocate(turn, auction, result)
        send_publication(turn, auction, result)


@since(TOO_LATE_TO_SELL, result_before=False)
def _cancel_if_too_late(turn: Turn, auction: Auction, deadline: datetime) -> bool:
    """Cancel the auction if any of its rights can no longer be nominated, and return whether.

    `deadline` is when the present step was due. A bid is for the auction's whole period, so no
    part of that is sold by itself.
    """
    if (gate := missed_nomination_gate(turn, auction)) is None:
        return False
    cancel(
        turn,
        auction,
        f"The results would have come at {local(turn.actual_time)}, too late for the nomination "
        f"gate at {local(gate)}. The bids are void, and nothing is owed.",
    )
    note_loss(turn, Loss.AUCTION, auction.id, deadline)
    return True


def missed_nomination_gate(turn: Turn, auction: Auction) -> datetime | None:
    """Return the first nomination gate for the auction's rights if it has passed, else None."""
    gate = _first_nomination_gate(turn, auction)
    return gate if gate and gate <= turn.actual_time else None


def _first_nomination_gate(turn: Turn, auction: Auction) -> datetime | None:
    """Return the first gate at which the winners expect to nominate, or None if they never do."""
    if turn.rules(auction.edition).nomination.financial_rights:
        return None
    border = turn.setup.border(auction.border)
    if not auction.horizon.is_long_term:
        session = session_at(turn, border, auction.timeframe, auction.period.start)
        return session.gate if session else auction.period.start
    # A calendar may put the results after the first days' gates, and the bidders then knew that.
    sessions = (
        session_at(turn, border, auction.timeframe, at(day)) for day in auction.period.days()
    )
    gates = (session.gate for session in sessions if session and session.gate > auction.rights_due)
    return next(gates, auction.period.start)


def _cancel_if_results_too_late(turn: Turn, auction: Auction) -> bool:
    """Cancel a long-term auction that is too late, unless its winners already have their rights."""
    return auction.phase is Phase.CLEARED and _cancel_if_too_late(turn, auction, turn.now)


@since(TOTAL_AT_THE_GATE)
def _offer_limit(turn: Turn, auction: Auction, bid_sets: Sequence[BidSet]) -> BidLimit | None:
    """Return the limit that keeps a trader's total within the offer, or None if none applies."""
    return offer_limit(auction, turn.rules(auction.edition).auction, bid_sets)


def _limits(
    turn: Turn, auction: Auction, rules: AuctionRules, bid_sets: Sequence[BidSet]
) -> Iterator[BidLimit]:
    """Yield the limits that apply to the total of each trader's bids."""
    if limit := _offer_limit(turn, auction, bid_sets):
        yield limit
    if rules.credit_limit:
        yield BidLimit(
            partial(credit_checks.affordable_bids, turn, auction),
            "Left out to fit the trader's credit limit, lowest price first.",
        )


def publish_totals(turn: Turn, auction_id: str) -> None:
    """Publish a long-term auction's totals when they are due."""
    auction = _find_and_tag(turn, auction_id)
    if not _cancel_if_results_too_late(turn, auction):
        send_publication(turn, auction, _stored_result(turn, auction_id))


def allocate_at_deadline(turn: Turn, auction_id: str) -> None:
    """Give a long-term auction's bidders their results and rights when they are due."""
    auction = _find_and_tag(turn, auction_id)
    if not _cancel_if_results_too_late(turn, auction):
        allocate(turn, auction, _stored_result(turn, auction_id))


def cancel(turn: Turn, auction: Auction, notice: str) -> Auction:
    """Cancel the auction, discard its bids and any result, and announce it with `notice`."""
    auction = auction.becomes(Phase.CANCELLED)
    void_bids(turn, auction)
    if result := turn.get(Result, auction.id):
        turn.remove(result)
    turn.unschedule(auction.id, *DEADLINE_GATES.values())
    turn.clear_alarm(f"capacity/{auction.id}")  # It warned that the auction has no capacity.
    turn.emit(AuctionDecided(auction.id))
    return announce_auction(turn, auction, f"Cancelled. {notice}")


def void_bids(turn: Turn, auction: Auction) -> None:
    """Remove the auction's bids, and free the credit that they tied up."""
    credit_limit.release(turn, auction)
    for bid_set in turn.find(BidSet, auction.id):
        turn.remove(bid_set)


def _find_and_tag(turn: Turn, auction_id: str) -> Auction:
    """Return the auction, and tag the journal entry so that a search for the auction finds it."""
    auction = find_auction(turn, auction_id)
    turn.tag(auction.border, auction.period, auction_id)
    return auction


def _stored_result(turn: Turn, auction_id: str) -> Result:
    result = turn.get(Result, auction_id)
    assert result is not None, "results are scheduled by the clearing that stores them"
    return result


def allocate(turn: Turn, auction: Auction, result: Result, to_neighbour: bool = True) -> None:
    """Send the results, grant each winner its right, and record what it owes.

    With `to_neighbour` false, the neighbouring TSO is sent nothing.
    """
    price = Bands.of(auction.period, result.price_cents)
    rules = turn.rules(auction.edition).auction
    credit_limit.release(turn, auction)  # Frees the credit that the bids tied up.
    send_results(turn, auction, result, to_neighbour)
    rights, sold = [], Bands.of(auction.period, result.total_mw())
    winners = result.won_by_winner()
    cais = {party: cai_of(turn, auction.id, party) for party in winners}
    turn.prefetch(Right, cais.values())
    for party, cai in cais.items():
        won = Bands.of(auction.period, winners[party])
        rights.append(grant(turn, auction, cai, party, won, price, sold))
        payable_mw = payable(auction, rules, won)  # The MW won, less any reduction periods.
        record_money(turn, MoneyKind.AWARD, rights[-1], payable_mw, price)
    turn.put(replace(auction.becomes(Phase.PUBLISHED), sold=sold))
    send_rights(turn, rights, auction.period, f"Allocated in auction {auction.id}.")
    if rights and was_missed(turn):
        note_loss(turn, Loss.RESULTS, auction.id, turn.now)
    if to_neighbour and rights:
        _tell_neighbour_if_reduced(turn, auction, rights, sold)
    turn.emit(AuctionDecided(auction.id))
    if auction.timeframe is Timeframe.DAILY:
        # Holders of long-term rights are paid this daily price for MW that they resold or did not
        # nominate.
        learn_daily_price(turn, auction.border, auction.direction, auction.period.first_day, price)


@since(MAINTENANCE_TO_FIT)
def _tell_neighbour_if_reduced(
    turn: Turn, auction: Auction, rights: Sequence[Right], sold: Bands
) -> None:
    """Send the neighbour the rights if maintenance or a curtailment may have reduced them.

    The results alone would mislead the neighbour, since they show the MW before any reduction.
    """
    # Maintenance shows as a long-term offer that is not the same throughout its period.
    uneven = auction.horizon.is_long_term and len(list(auction.offer.runs(auction.period))) > 1
    # The clearing sells no more than the offer, so any excess comes from a later curtailment.
    offer_cut_since_clearing = sold.peak > auction.offer.peak
    if uneven or offer_cut_since_clearing:
        send_rights_to_neighbour(
            turn, rights, auction.period, f"Allocated in auction {auction.id}."
        )
