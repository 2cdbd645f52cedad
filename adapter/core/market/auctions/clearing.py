"""Uniform-price clearing of one product: merit order, tie rules and the cap on related companies.

A product is one time step of a daily auction, or the whole period of a long-term one. A `Request`
is what one bid asks for in that product.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, compress, count
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.market.model.bids import Request
from adapter.core.values.rulebook import Cap, Ties


class Cleared(NamedTuple):
    """The marginal price, and the MW allocated to each request, in the order of the requests."""

    price_cents: int
    mw: list[int]


def merit_order(requests: Sequence[Request]) -> list[int]:
    """Return the indexes of the requests for more than 0 MW: highest price first, then earliest."""
    order = [index for index, request in enumerate(requests) if request.mw]
    receipt_numbers = [request.entry for request in requests]
    prices = [request.price_cents for request in requests]
    # Sorting is stable, so the order of receipt survives within each price.
    order.sort(key=receipt_numbers.__getitem__)
    order.sort(key=prices.__getitem__, reverse=True)
    return order


def clear(
    requests: Sequence[Request],
    offer_mw: int,
    ties: Ties = Ties.TIME,
    unserved_tie_sets_price: bool = False,
) -> Cleared:
    """Allocate the offer in merit order. The price is 0 unless the requests exceed the offer.

    If they do, the price is the lowest at which a request gets any MW. `ties` says how requests at
    one price share the remaining MW if too few are left. Those shares may all round down to 0; with
    `unserved_tie_sets_price`, the tied requests set the price even then.
    """
    wanted = [request.mw for request in requests]
    if sum(wanted) <= offer_mw:
        return Cleared(0, wanted)
    prices = [request.price_cents for request in requests]
    by_price = sorted(compress(count(), wanted), key=prices.__getitem__, reverse=True)
    # The marginal price is that of the request with which the running total reaches the offer.
    totals = list(accumulate(map(wanted.__getitem__, by_price)))
    marginal_cents = prices[by_price[bisect_left(totals, offer_mw)]]
    # Higher prices are served in full, and lower ones not at all. So any MW that rounding leaves
    # over at the marginal price stay unsold.
    allocated = [
        mw if cents > marginal_cents else 0 for mw, cents in zip(wanted, prices, strict=True)
    ]
    left = offer_mw - sum(allocated)
    tied = [index for index in by_price if prices[index] == marginal_cents]
    tied.sort(key=lambda index: requests[index].entry)
    shares = [wanted[index] for index in tied]
    if sum(shares) > left:
        shares = _TIE_RULES[ties]([requests[index] for index in tied], left)
    for index, mw in zip(tied, shares, strict=True):
        allocated[index] = mw
    if any(shares) or (unserved_tie_sets_price and left):
        return Cleared(marginal_cents, allocated)
    return Cleared(min(compress(prices, allocated), default=0), allocated)


def _serve_in_order(
    requests: Sequence[Request], budget_of: Callable[[Request], str], budgets: dict[str, int]
) -> list[int]:
    """Return the MW that each request gets, served in order from the budget that it draws on.

    `budget_of` gives a request's key in `budgets`, whose MW are used up in place.
    """
    shares = []
    for request in requests:
        shares.append(min(request.mw, budgets[budget_of(request)]))
        budgets[budget_of(request)] -= shares[-1]
    return shares


def _by_time(tied: Sequence[Request], left: int) -> list[int]:
    """Share the remaining MW first come, first served."""
    # All requests draw on a single budget.
    return _serve_in_order(tied, lambda _: "", {"": left})


def _pro_rata(tied: Sequence[Request], left: int) -> list[int]:
    """Share the remaining MW in proportion to the MW requested, rounded down."""
    asked = sum(request.mw for request in tied)
    return [request.mw * left // asked for request in tied]


def _equal_split(tied: Sequence[Request], left: int) -> list[int]:
    """Share the remaining MW equally among the traders, passing on what one does not need."""
    needs: Counter[str] = Counter()
    for request in tied:
        needs[request.party] += request.mw
    waiting = sorted(needs, key=needs.__getitem__, reverse=True)
    budgets = {}
    # The last in `waiting` needs least, and is served in full if an equal share of `left` covers
    # its need. The needs together exceed `left`, so at least one trader stays waiting.
    while needs[waiting[-1]] * len(waiting) <= left:
        party = waiting.pop()
        budgets[party] = needs[party]
        left -= needs[party]
    budgets.update(dict.fromkeys(waiting, left // len(waiting)))
    return _serve_in_order(tied, lambda request: request.party, budgets)


def _equal_split_by_bid(tied: Sequence[Request], left: int) -> list[int]:
    """Share the remaining MW equally among the bids, as if each had a trader of its own."""
    return _equal_split([replace(request, party=str(n)) for n, request in enumerate(tied)], left)


_TIE_RULES = {
    Ties.TIME: _by_time,
    Ties.PRO_RATA: _pro_rata,
    Ties.EQUAL_SPLIT: _equal_split,
    Ties.EQUAL_SPLIT_BY_BID: _equal_split_by_bid,
}


def trim_to_cap(
    requests: Sequence[Request], offer_mw: int, cap: Cap, groups: Mapping[str, str]
) -> list[Request]:
    """Return the requests with each group of related companies cut down to the cap.

    A group's lowest prices are cut first. `groups` maps each trader to its group.
    """
    bidders = {request.party for request in requests if request.mw}
    congested = sum(request.mw for request in requests) > offer_mw
    trimmed = list(requests)
    # The cap applies only to a congested offer above a certain size, with at least two bidders.
    if not congested or offer_mw <= cap.above_mw or len(bidders) < 2:
        return trimmed
    percent = cap.two_bidders_percent if len(bidders) == 2 else cap.more_bidders_percent
    budgets = {groups[party]: offer_mw * percent // 100 for party in bidders}
    order = merit_order(requests)
    kept = _serve_in_order(
        [requests[i] for i in order], lambda request: groups[request.party], budgets
    )
    for index, mw in zip(order, kept, strict=True):
        trimmed[index] = replace(requests[index], mw=mw)
    return trimmed
