"""Explains a bid's outcome by its place in the merit order. Rivals' bids appear only as sums.

A *slot* is a product that is cleared by itself, such as one hour. Consecutive slots with the same
explanation share a `Finding`. Each of its `Line`s is a sentence, with the numbers of the journal
entries that prove it. Every bid has an `Award`, even if it won nothing.
"""

from collections.abc import Iterator
from functools import partial

from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of
from adapter.core.market.auctions.clearing import merit_order
from adapter.core.market.explanation.findings import (
    Finding,
    Line,
    findings_by_run,
    findings_since_auction,
)
from adapter.core.market.explanation.requests import explain_requests
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.bids import Award, BidSet, Result
from adapter.core.values.calendar import Interval, local
from adapter.core.values.rulebook import AuctionRules, Ties
from adapter.core.values.series import euros

_SHARING = {
    Ties.PRO_RATA: "in proportion to their MW, rounded down",
    Ties.EQUAL_SPLIT: "equally among their traders, none getting more than it asked, rounded down",
    Ties.EQUAL_SPLIT_BY_BID: "equally among them, none getting more than it asked, rounded down",
}


def explain_bids(
    records: Records, auction: Auction, party: str, bid_id: str, asked: Interval
) -> list[Finding]:
    """Explain one of the party's bids in the auction, or all of them if `bid_id` is empty.

    The explanation keeps to the interval `asked`. Until the results are published, it tells only
    what was bid.
    """
    if auction.continuous:
        return explain_requests(records, auction, party, bid_id, asked)
    rules = rules_of(records, auction.edition).auction
    slots = auction.slots(rules.step_minutes)
    findings: list[Finding] = []
    result = records.get(Result, auction.id)
    if result is None or auction.phase is not Phase.PUBLISHED:
        for bid_set in _bid_sets_of(records, auction, party):
            for bid in (bid for bid in bid_set.bids if bid_id in ("", bid.id)):
                # `_name` and `_describe_bid` take an award, so the bid is wrapped in an empty one.
                pending = Award(
                    party, bid_set.document, bid_set.revision, bid, admitted_mw=(), mw=()
                )
                findings += findings_by_run(
                    _name(pending), slots, asked, partial(_describe_bid, pending)
                )
        return [*findings, Finding(f"Auction {auction.id}", (_why_no_results(auction),))]
    for index, award in enumerate(result.awards):
        if award.party == party and bid_id in ("", award.bid.id):
            explain_slot = partial(_explain_outcome, auction, rules, result, index)
            findings += findings_by_run(_name(award), slots, asked, explain_slot)
    for bid_set in _bid_sets_of(records, auction, party):
        if findings and bid_set.by_default:
            line = Line("No bids had come, so the default bid was used.", (bid_set.entry,))
            findings.insert(0, Finding(f"Document {bid_set.document}", (line,)))
    if findings:
        findings += findings_since_auction(records, auction.id, party, asked)
    return findings


def _bid_sets_of(records: Records, auction: Auction, party: str) -> list[BidSet]:
    return [bid_set for bid_set in records.find(BidSet, auction.id) if bid_set.party == party]


def _name(award: Award) -> str:
    return f"Bid {award.bid.id} of document {award.document}"


def _why_no_results(auction: Auction) -> Line:
    if auction.phase is Phase.CANCELLED:
        return Line(auction.notice)  # The text of the announcement that cancelled it.
    return Line(f"There are no results yet; they are due by {local(auction.deadlines['results'])}.")


def _describe_bid(award: Award, slot: int) -> Iterator[Line]:
    """Yield the sentence that says what the bid asks for in this slot."""
    bid = award.bid
    if not bid.mw[slot]:
        yield Line("It asks for nothing in this time.")
        return
    yield Line(
        f"It asks for {bid.mw[slot]} MW at {euros(bid.price_cents[slot])} EUR/MWh.",
        (bid.entries[slot],),  # The receipt that gives the bid its rank in this slot.
    )


def _explain_outcome(
    auction: Auction, rules: AuctionRules, result: Result, index: int, slot: int
) -> Iterator[Line]:
    """Yield the sentences that explain the award `result.awards[index]` in this slot."""
    award = result.awards[index]
    # The admitted MW are those that took part in the clearing, after limits such as credit.
    wanted, admitted, won = award.bid.mw[slot], award.admitted_mw[slot], award.mw[slot]
    yield from _describe_bid(award, slot)
    if not wanted:
        return
    if admitted < wanted:
        yield Line(f"{admitted} MW of it took part. {award.remark}")
    if admitted:
        all_won_in_full = all(other.mw[slot] == other.admitted_mw[slot] for other in result.awards)
        if all_won_in_full:
            yield Line("All the bids that took part fitted into the offer, so the price is 0.")
        else:
            yield from _explain_rank(auction, rules, result, index, slot)
    yield Line(
        f"It got {won} of {wanted} MW; the auction price is "
        f"{euros(result.price_cents[slot])} EUR/MWh.",
        (result.entry,),
    )


def _explain_rank(
    auction: Auction, rules: AuctionRules, result: Result, index: int, slot: int
) -> Iterator[Line]:
    """Yield the sentences on the bid's place in the merit order, and on any tie at its price."""
    # Each bid's admitted MW and price in this slot, under the same index as its award.
    requests = result.requests(slot)
    own, order = requests[index], merit_order(requests)
    higher = [i for i in order if requests[i].price_cents > own.price_cents]
    tied = [i for i in order if requests[i].price_cents == own.price_cents]
    taken_above = sum(result.awards[i].mw[slot] for i in higher)
    won_at_price = sum(result.awards[i].mw[slot] for i in tied)
    asked_at_price = sum(requests[i].mw for i in tied)
    offer = auction.offer_by_slot(rules.step_minutes)[slot]
    # Bids at the same price share a place, unless ties go by time of arrival.
    place = order.index(index) + 1 if rules.ties is Ties.TIME else len(higher) + 1
    yield Line(
        f"It is number {place} in the merit order. Of the {offer} MW offered, bids at higher "
        f"prices took {taken_above} MW."
    )
    # A tie matters only if the offer ran out at this very price, and not already at a higher one.
    fell_short = won_at_price < asked_at_price
    outbid = not won_at_price and own.price_cents < result.price_cents[slot]
    if len(tied) > 1 and fell_short and not outbid:
        tie = (
            f"{len(tied)} bids at this price ask for {asked_at_price} MW, and "
            f"{offer - taken_above} MW were left"
        )
        if rules.ties is Ties.TIME:
            ahead = sum(result.awards[i].mw[slot] for i in tied[: tied.index(index)])
            yield Line(
                f"{tie}. The earlier stamp goes first: this one is number "
                f"{tied.index(index) + 1} of them, and those before it took {ahead} MW.",
                (own.entry,),
            )
        else:
            yield Line(f"{tie}. These are shared {_SHARING[rules.ties]}.")
    elif 0 < won_at_price < asked_at_price:
        yield Line(f"It is the marginal bid, and is cut to the {won_at_price} MW that were left.")
    elif not won_at_price:
        yield Line("The offer was used up before its turn.")
