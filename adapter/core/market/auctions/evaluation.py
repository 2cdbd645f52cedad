"""From the bids that stand at the gate to the result of a whole auction."""

from collections.abc import Callable, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.market.auctions.clearing import clear, trim_to_cap
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Award, Bid, BidSet, Request, Result
from adapter.core.market.parties import Party
from adapter.core.values.rulebook import AuctionRules
from adapter.core.values.series import stretches


class Limit(NamedTuple):
    """On one trader's bids together. `apply` gives what is left of them."""

    apply: Callable[[str, Sequence[Bid]], Sequence[Bid]]
    remark: str


def offer_limit(auction: Auction, rules: AuctionRules, bid_sets: Sequence[BidSet]) -> Limit | None:
    """For the traders whose bids came before the offer."""
    unchecked = {one.party for one in bid_sets if not one.checked}
    if not (rules.total_within_offer and unchecked):
        return None
    offer = auction.offer_by_slot(rules.step_minutes)
    return Limit(
        lambda party, bids: within_offer(bids, offer) if party in unchecked else bids,
        "Left out where the trader's bids together exceed the ATC, lowest price first.",
    )


def evaluate(
    auction: Auction,
    rules: AuctionRules,
    bid_sets: Sequence[BidSet],
    parties: Mapping[str, Party],
    entry: int,
    limits: Sequence[Limit] = (),
) -> Result:
    offer = auction.offer_by_slot(rules.step_minutes)
    groups = {code: f"group {p.group}" if p.group else code for code, p in parties.items()}
    bids = [(one, bid) for one in bid_sets for bid in one.bids]
    valid = [_valid_part(auction, offer, one, bid, parties[one.party]) for one, bid in bids]
    for limit in limits:
        _hold_within(limit, bids, valid)
    prices, requested, admitted, allocated = [], [], [], []
    of_bids = [
        list(map(Request, repeat(one.party), mw, bid.price_cents, bid.entries))
        for (one, bid), (mw, _) in zip(bids, valid, strict=True)
    ]
    for slot, offer_mw in enumerate(offer):
        requests = [of_bid[slot] for of_bid in of_bids]
        requested.append(sum([request.mw for request in requests]))
        if rules.cap:
            requests = trim_to_cap(requests, offer_mw, rules.cap, groups)
        cleared = clear(requests, offer_mw, rules.ties, rules.unserved_tie_sets_price)
        prices.append(cleared.price_cents)
        admitted.append([request.mw for request in requests])
        allocated.append(cleared.mw)
    awards = []
    by_bid = zip(
        bids, valid, zip(*admitted, strict=True), zip(*allocated, strict=True), strict=True
    )
    for (one, bid), (valid_mw, remark), admitted_mw, mw in by_bid:
        if admitted_mw != valid_mw:
            remark = f"Cut to {max(admitted_mw)} MW by the cap on a group of related companies."
        awards.append(Award(one.party, one.document, one.revision, bid, admitted_mw, mw, remark))
    return Result(
        auction=auction.id,
        entry=entry,
        price_cents=tuple(prices),
        requested_mw=tuple(requested),
        awards=tuple(awards),
    )


def _hold_within(
    limit: Limit, bids: Sequence[tuple[BidSet, Bid]], valid: list[tuple[tuple[int, ...], str]]
) -> None:
    places: dict[str, list[int]] = {}
    for index, (one, _) in enumerate(bids):
        places.setdefault(one.party, []).append(index)
    for party, own in places.items():
        left = limit.apply(party, [replace(bids[n][1], mw=valid[n][0]) for n in own])
        for n, bid in zip(own, left, strict=True):
            if bid.mw != valid[n][0]:
                valid[n] = bid.mw, f"{valid[n][1]} {limit.remark}".lstrip()


def _valid_part(
    auction: Auction, offer: Sequence[int], bid_set: BidSet, bid: Bid, party: Party
) -> tuple[tuple[int, ...], str]:
    """The MW of a bid that take part, and why any do not."""
    if party.excluded or not party.trades_on(auction.border):
        return (0,) * len(offer), "Left out: the trader is no longer admitted."
    too_big = [] if bid_set.checked else [mw > atc for mw, atc in zip(bid.mw, offer, strict=True)]
    if not any(too_big):
        return bid.mw, ""
    hours = ", ".join(when.local() for when, out in stretches(auction.period, too_big) if out)
    kept = tuple(0 if out else mw for mw, out in zip(bid.mw, too_big, strict=True))
    return kept, f"Left out where it exceeds the ATC: {hours}."


def within_offer(bids: Sequence[Bid], offer: Sequence[int]) -> list[Bid]:
    """Whole bids go, step by step; of two at one price, the later."""
    kept = [list(bid.mw) for bid in bids]
    for slot, left in enumerate(offer):
        ranked = sorted((-b.price_cents[slot], b.entries[slot], n) for n, b in enumerate(bids))
        for *_, n in ranked:
            left -= kept[n][slot]
            if left < 0:
                kept[n][slot] = 0
    return [replace(bid, mw=tuple(mw)) for bid, mw in zip(bids, kept, strict=True)]
