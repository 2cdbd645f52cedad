"""A bid's place in the merit order. Of other traders' bids it tells only sums."""

from collections.abc import Iterator
from functools import partial

from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of
from adapter.core.market.auctions.clearing import merit_order
from adapter.core.market.explanation.findings import Finding, Line, by_stretch, movements
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.bids import Award, BidSet, Result, cai_of
from adapter.core.market.model.rights import Cause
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
    """All of the party's bids if `bid_id` is empty. No result is told before it has been sent."""
    rules = rules_of(records, auction.edition).auction
    slots, findings = auction.slots(rules.step_minutes), list[Finding]()
    result = records.get(Result, auction.id)
    if result is None or auction.phase is not Phase.PUBLISHED:
        for held in (one for one in records.find(BidSet, auction.id) if one.party == party):
            for bid in (one for one in held.bids if bid_id in ("", one.id)):
                waiting = Award(party, held.document, held.revision, bid, (), ())
                findings += by_stretch(_name(waiting), slots, asked, partial(_asks, waiting))
        return [*findings, Finding(f"Auction {auction.id}", (_state(auction),))]
    for index, award in enumerate(result.awards):
        if award.party == party and bid_id in ("", award.bid.id):
            tell = partial(_outcome, auction, rules, result, index)
            findings += by_stretch(_name(award), slots, asked, tell)
    own = (one for one in records.find(BidSet, auction.id) if findings and one.party == party)
    for made in (one for one in own if one.by_default):
        line = Line("No bids had come, so the default bid was used.", (made.entry,))
        findings.insert(0, Finding(f"Document {made.document}", (line,)))
    later = set(Cause) - {Cause.WON}
    if findings and (
        lines := tuple(movements(records, cai_of(records, auction.id, party), asked, later))
    ):
        findings.append(Finding(f"Since the auction, {asked.local()}", lines))
    return findings


def _name(award: Award) -> str:
    return f"Bid {award.bid.id} of document {award.document}"


def _state(auction: Auction) -> Line:
    if auction.phase is Phase.CANCELLED:
        return Line(auction.notice)
    return Line(f"There are no results yet; they are due by {local(auction.deadlines['results'])}.")


def _asks(award: Award, slot: int) -> Iterator[Line]:
    bid = award.bid
    if not bid.mw[slot]:
        yield Line("It asks for nothing in this time.")
        return
    yield Line(
        f"It asks for {bid.mw[slot]} MW at {euros(bid.price_cents[slot])} EUR/MWh.",
        (bid.entries[slot],),
    )


def _outcome(
    auction: Auction, rules: AuctionRules, result: Result, index: int, slot: int
) -> Iterator[Line]:
    award = result.awards[index]
    wanted, admitted, won = award.bid.mw[slot], award.admitted_mw[slot], award.mw[slot]
    yield from _asks(award, slot)
    if not wanted:
        return
    if admitted < wanted:
        yield Line(f"{admitted} MW of it took part. {award.remark}")
    if admitted and all(one.mw[slot] == one.admitted_mw[slot] for one in result.awards):
        yield Line("All the bids that took part fitted into the offer, so the price is 0.")
    elif admitted:
        yield from _place(auction, rules, result, index, slot)
    yield Line(
        f"It got {won} of {wanted} MW; the auction price is "
        f"{euros(result.price_cents[slot])} EUR/MWh.",
        (result.entry,),
    )


def _place(
    auction: Auction, rules: AuctionRules, result: Result, index: int, slot: int
) -> Iterator[Line]:
    requests = result.requests(slot)
    own, order = requests[index], merit_order(requests)
    higher = [i for i in order if requests[i].price_cents > own.price_cents]
    tied = [i for i in order if requests[i].price_cents == own.price_cents]
    taken = sum(result.awards[i].mw[slot] for i in higher)
    shared = sum(result.awards[i].mw[slot] for i in tied)
    asking = sum(requests[i].mw for i in tied)
    offer = auction.offer_by_slot(rules.step_minutes)[slot]
    place = order.index(index) + 1 if rules.ties is Ties.TIME else len(higher) + 1
    yield Line(
        f"It is number {place} in the merit order. Of the {offer} MW offered, bids at higher "
        f"prices took {taken} MW."
    )
    if (
        len(tied) > 1
        and shared < asking
        and (shared or own.price_cents >= result.price_cents[slot])
    ):
        tie = (
            f"{len(tied)} bids at this price ask for {asking} MW, and {offer - taken} MW were left"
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
    elif 0 < shared < asking:
        yield Line(f"It is the marginal bid, and is cut to the {shared} MW that were left.")
    elif not shared:
        yield Line("The offer was used up before its turn.")
