"""Holding one trader's bids within a limit at the gate, from the lowest price up."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import accumulate
from operator import mul

from msgspec.structs import replace

from adapter.core.market.auctions.model import Bid


def most_in_a_step(bids: Sequence[Bid], slot: int) -> int:
    """Cents an hour. Whichever bid sets the price, all above it pay that too."""
    ranked = sorted(((bid.price_cents[slot], bid.mw[slot]) for bid in bids), reverse=True)
    totals = accumulate(mw for _, mw in ranked)
    return max(map(mul, (price for price, _ in ranked), totals), default=0)


def _from_price(bids: Sequence[Bid], lowest: int) -> list[Bid]:
    def kept(bid: Bid) -> tuple[int, ...]:
        return tuple(mw * (p >= lowest) for mw, p in zip(bid.mw, bid.price_cents, strict=True))

    return [replace(bid, mw=kept(bid)) for bid in bids]


def within_credit(
    bids: Sequence[Bid], cost: Callable[[Sequence[Bid]], int], limit_cents: int
) -> list[Bid]:
    """Whole price levels go, in all steps at once."""
    if cost(bids) <= limit_cents:
        return list(bids)
    levels = sorted({price for bid in bids for price in bid.price_cents})
    levels.append(levels[-1] + 1)
    # Dropping a level never raises the cost.
    first = bisect_left(levels, True, key=lambda p: cost(_from_price(bids, p)) <= limit_cents)
    return _from_price(bids, levels[first])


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
