"""Computing an auction's result from the bids that stand when it closes.

Invalid bids are left out, and each trader's bids are held within its limits. Then each *slot* is
cleared by itself: each time step of a daily auction, or the whole period of a long-term one.

A `BidSet` is the bids of one document. Its flag `checked` says that the offer was already known
when the document arrived, and that the bids were checked against the offer then.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.market.auctions.clearing import clear, trim_to_cap
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Award, Bid, BidSet, Request, Result
from adapter.core.market.parties import Party
from adapter.core.values.rulebook import AuctionRules
from adapter.core.values.series import equal_runs


class BidLimit(NamedTuple):
    """A limit on the total of one trader's bids.

    `apply` takes the trader and its bids, and returns the bids with the excess MW removed. `remark`
    is the explanation that the results give for each bid that loses MW.
    """

    apply: Callable[[str, Sequence[Bid]], Sequence[Bid]]
    remark: str


class _ValidPart(NamedTuple):
    """The MW of a bid that take part in each slot, and a remark on any MW that are left out."""

    mw: tuple[int, ...]
    remark: str = ""


def offer_limit(
    auction: Auction, rules: AuctionRules, bid_sets: Sequence[BidSet]
) -> BidLimit | None:
    """Return the limit that keeps a trader's total within the offer, or None if none is needed.

    It applies only to traders who bid before the offer was known. The others' totals were checked
    on receipt.
    """
    unchecked = {bid_set.party for bid_set in bid_sets if not bid_set.checked}
    if not (rules.total_within_offer and unchecked):
        return None
    offer = auction.offer_by_slot(rules.step_minutes)
    return BidLimit(
        lambda party, bids: _drop_above_offer(bids, offer) if party in unchecked else bids,
        "Left out where the trader's bids together exceed the ATC, lowest price first.",
    )


def evaluate(
    auction: Auction,
    rules: AuctionRules,
    bid_sets: Sequence[BidSet],
    parties: Mapping[str, Party],
    entry: int,
    limits: Sequence[BidLimit] = (),
) -> Result:
    """Clear every slot, and return the prices and an award for each bid, even a losing one.

    `entry` is the number of the journal entry that clears the auction.
    """
    offer = auction.offer_by_slot(rules.step_minutes)
    # Related companies are capped as a group. A trader that belongs to none is a group by itself.
    groups = {eic: f"group {party.group}" if party.group else eic for eic, party in parties.items()}
    bids = [(bid_set, bid) for bid_set in bid_sets for bid in bid_set.bids]
    valid = [
        _valid_part(auction, offer, bid_set, bid, parties[bid_set.party]) for bid_set, bid in bids
    ]
    for limit in limits:
        _apply_limit(limit, bids, valid)
    # By slot: the price, the total MW requested, each bid's MW after the cap, and the MW it won.
    prices, requested, admitted, allocated = [], [], [], []
    requests_by_bid = [
        _requests_by_slot(bid_set.party, bid, part.mw)
        for (bid_set, bid), part in zip(bids, valid, strict=True)
    ]
    for slot, offer_mw in enumerate(offer):
        requests = [row[slot] for row in requests_by_bid]
        requested.append(sum([request.mw for request in requests]))
        if rules.cap:
            requests = trim_to_cap(requests, offer_mw, rules.cap, groups)
        cleared = clear(requests, offer_mw, rules.ties, rules.unserved_tie_sets_price)
        prices.append(cleared.price_cents)
        admitted.append([request.mw for request in requests])
        allocated.append(cleared.mw)
    awards = []
    # `admitted` and `allocated` have a row for each slot. Transpose them to a row for each bid.
    by_bid = zip(
        bids, valid, zip(*admitted, strict=True), zip(*allocated, strict=True), strict=True
    )
    for (bid_set, bid), (valid_mw, remark), admitted_mw, mw in by_bid:
        if admitted_mw != valid_mw:  # Only `trim_to_cap` can have made these differ.
            remark = f"Cut to {max(admitted_mw)} MW by the cap on a group of related companies."
        awards.append(
            Award(bid_set.party, bid_set.document, bid_set.revision, bid, admitted_mw, mw, remark)
        )
    return Result(
        auction=auction.id,
        entry=entry,
        price_cents=tuple(prices),
        requested_mw=tuple(requested),
        awards=tuple(awards),
    )


def within_offer(
    auction: Auction, rules: AuctionRules, bid_sets: Sequence[BidSet], party: Party
) -> list[Bid]:
    """Return one trader's bids as `evaluate` passes them to its credit limit."""
    offer = auction.offer_by_slot(rules.step_minutes)
    bids = [
        replace(bid, mw=_valid_part(auction, offer, bid_set, bid, party).mw)
        for bid_set in bid_sets
        for bid in bid_set.bids
    ]
    limit = offer_limit(auction, rules, bid_sets)
    return list(limit.apply(party.eic, bids)) if limit else bids


def _requests_by_slot(party: str, bid: Bid, valid_mw: Sequence[int]) -> list[Request]:
    """Split a bid into one `Request(party, MW, price, receipt)` for each slot.

    `bid.entries` has for each slot the number of the receipt by which ties are broken.
    """
    return list(map(Request, repeat(party), valid_mw, bid.price_cents, bid.entries))


def _apply_limit(
    limit: BidLimit, bids: Sequence[tuple[BidSet, Bid]], valid: list[_ValidPart]
) -> None:
    """Apply a limit to each trader's bids, updating `valid` in place. The lists run in parallel."""
    indexes_by_party: dict[str, list[int]] = {}
    for index, (bid_set, _) in enumerate(bids):
        indexes_by_party.setdefault(bid_set.party, []).append(index)
    for party, indexes in indexes_by_party.items():
        own_bids = []
        for n in indexes:
            _, bid = bids[n]
            own_bids.append(replace(bid, mw=valid[n].mw))
        limited = limit.apply(party, own_bids)
        for n, bid in zip(indexes, limited, strict=True):
            if bid.mw != valid[n].mw:
                valid[n] = _ValidPart(bid.mw, f"{valid[n].remark} {limit.remark}".lstrip())


def _valid_part(
    auction: Auction, offer: Sequence[int], bid_set: BidSet, bid: Bid, party: Party
) -> _ValidPart:
    """Return the part of a bid that is valid by itself.

    A bid that came before the offer was known is left out in the slots where it exceeds the offer.
    """
    if party.excluded or not party.trades_on(auction.border):
        return _ValidPart((0,) * len(offer), "Left out: the trader is no longer admitted.")
    too_big = [] if bid_set.checked else [mw > atc for mw, atc in zip(bid.mw, offer, strict=True)]
    if not any(too_big):
        return _ValidPart(bid.mw)
    hours = ", ".join(
        when.local() for when, exceeds in equal_runs(auction.period, too_big) if exceeds
    )
    kept = tuple(0 if exceeds else mw for mw, exceeds in zip(bid.mw, too_big, strict=True))
    return _ValidPart(kept, f"Left out where it exceeds the ATC: {hours}.")


def _drop_above_offer(bids: Sequence[Bid], offer: Sequence[int]) -> list[Bid]:
    """Drop one trader's bids in each slot, lowest price first, until their total fits the offer.

    A bid is dropped whole in that slot, never cut. Of two at the same price, the later one is
    dropped first.
    """
    kept = [list(bid.mw) for bid in bids]
    for slot, offer_mw in enumerate(offer):
        # Highest price first, and then by receipt, whose number `entries` holds.
        ranked = sorted(
            (-bid.price_cents[slot], bid.entries[slot], n) for n, bid in enumerate(bids)
        )
        # Dropped bids stay in the total, so once a bid does not fit, no lower one does either.
        total_mw = 0
        for _, _, n in ranked:
            total_mw += kept[n][slot]
            if total_mw > offer_mw:
                kept[n][slot] = 0
    return [replace(bid, mw=tuple(mw)) for bid, mw in zip(bids, kept, strict=True)]
