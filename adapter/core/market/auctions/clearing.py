"""Clearing one product: the merit order, the tie rules and the cap on related companies."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.market.model.bids import Request
from adapter.core.values.rulebook import Cap, Ties


class Cleared(NamedTuple):
    price_cents: int
    mw: list[int]


def merit_order(requests: Sequence[Request]) -> list[int]:
    """Indexes of the requests that ask for anything, best first; equal ones keep their order."""
    order = [index for index, request in enumerate(requests) if request.mw]
    order.sort(key=[request.entry for request in requests].__getitem__)
    order.sort(key=[request.price_cents for request in requests].__getitem__, reverse=True)
    return order


def clear(
    requests: Sequence[Request],
    offer_mw: int,
    ties: Ties = Ties.TIME,
    unserved_tie_sets_price: bool = False,
) -> Cleared:
    wanted = [request.mw for request in requests]
    if sum(wanted) <= offer_mw:
        return Cleared(0, wanted)
    allocated = [0] * len(requests)
    price_cents, left = 0, offer_mw
    prices = [request.price_cents for request in requests]
    for level, members in groupby(merit_order(requests), prices.__getitem__):
        indexes = list(members)
        shares = list(map(wanted.__getitem__, indexes))
        if (asked := sum(shares)) > left:
            shares = _SHARE[ties]([requests[index] for index in indexes], left)
        for index, mw in zip(indexes, shares, strict=True):
            allocated[index] = mw
        if any(shares) or (unserved_tie_sets_price and left):
            price_cents = level
        left -= asked
        # What rounding leaves at the margin stays unsold: a lower bid must not get it.
        if left <= 0:
            break
    return Cleared(price_cents, allocated)


def _in_order(
    tied: Sequence[Request], purse_of: Callable[[Request], str], purses: dict[str, int]
) -> list[int]:
    shares = []
    for request in tied:
        shares.append(min(request.mw, purses[purse_of(request)]))
        purses[purse_of(request)] -= shares[-1]
    return shares


def _by_time(tied: Sequence[Request], left: int) -> list[int]:
    return _in_order(tied, lambda _: "", {"": left})


def _pro_rata(tied: Sequence[Request], left: int) -> list[int]:
    asked = sum(request.mw for request in tied)
    return [request.mw * left // asked for request in tied]


def _equal_split(tied: Sequence[Request], left: int) -> list[int]:
    needs: Counter[str] = Counter()
    for request in tied:
        needs[request.party] += request.mw
    waiting = sorted(needs, key=needs.__getitem__, reverse=True)
    purses = {}
    while needs[waiting[-1]] * len(waiting) <= left:
        party = waiting.pop()
        purses[party] = needs[party]
        left -= needs[party]
    purses.update(dict.fromkeys(waiting, left // len(waiting)))
    return _in_order(tied, lambda request: request.party, purses)


def _equal_split_by_bid(tied: Sequence[Request], left: int) -> list[int]:
    return _equal_split([replace(one, party=str(n)) for n, one in enumerate(tied)], left)


_SHARE = {
    Ties.TIME: _by_time,
    Ties.PRO_RATA: _pro_rata,
    Ties.EQUAL_SPLIT: _equal_split,
    Ties.EQUAL_SPLIT_BY_BID: _equal_split_by_bid,
}


def trim_to_cap(
    requests: Sequence[Request], offer_mw: int, cap: Cap, groups: Mapping[str, str]
) -> list[Request]:
    """The requests, with each group of related companies cut from its lowest price to the cap."""
    bidders = {request.party for request in requests if request.mw}
    congested = sum(request.mw for request in requests) > offer_mw
    trimmed = list(requests)
    if not congested or offer_mw <= cap.above_mw or len(bidders) < 2:
        return trimmed
    percent = cap.two_bidders_percent if len(bidders) == 2 else cap.more_bidders_percent
    purses = {groups[party]: offer_mw * percent // 100 for party in bidders}
    order = merit_order(requests)
    kept = _in_order([requests[i] for i in order], lambda request: groups[request.party], purses)
    for index, mw in zip(order, kept, strict=True):
        trimmed[index] = replace(requests[index], mw=mw)
    return trimmed
