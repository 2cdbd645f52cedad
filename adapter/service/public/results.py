"""What anyone may know of an auction: its dates, its offer, and what its rulebook publishes."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct

from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.auctions.results import head_counts, income_cents
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Result
from adapter.core.market.model.timetable import auctions_of_day
from adapter.core.market.parties import party_of
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.series import euros
from adapter.service.views.portfolio import MAX_DAYS, days_between, on_every_border

OFFERED, REQUESTED, ALLOCATED, PRICE = "Offered MW", "Requested MW", "Allocated MW", "Price EUR/MWh"
# The bid curve gives these away, so it is shown only where they are published.
_SHOWN_BY_CURVE = {"requested", "allocated", "price"}
Figures = Sequence[int] | Sequence[Decimal]


class Published(Struct, frozen=True):
    auction: Auction
    rulebook: str
    slots: list[Interval]
    # By heading, one value a slot.
    columns: dict[str, Figures]
    has_results: bool = False
    has_curve: bool = False
    # By the company's name, its MW in each slot.
    winners: list[tuple[str, tuple[int, ...]]] = []


def public_result(records: Records, auction: Auction) -> Result | None:
    """A long-term result is stored at the gate, and is public once its own gate has fired."""
    waiting = records.get(Gate, f"{GateKind.PUBLIC_RESULTS}/{auction.id}")
    return None if waiting else records.get(Result, auction.id)


def published(records: Records, auction: Auction) -> Published:
    rules = rules_of(records, auction.edition)
    step, figures, title = (
        rules.auction.step_minutes,
        rules.auction.publish,
        rules.title or rules.name,
    )
    slots, offer = auction.slots(step), auction.offer_by_slot(step)
    result = public_result(records, auction)
    columns: dict[str, Figures] = {OFFERED: offer} if auction.offer or result else {}
    if result is None:
        return Published(auction, title, slots, columns)
    sold, counts = result.total_mw(), head_counts(result)
    income = list(map(euros, income_cents(auction, rules.auction, result)))
    every: list[tuple[str, str, Figures]] = [
        ("requested", REQUESTED, result.requested_mw),
        ("allocated", ALLOCATED, sold),
        ("unallocated", "Unallocated MW", [a - b for a, b in zip(offer, sold, strict=True)]),
        ("price", PRICE, [euros(cents) for cents in result.price_cents]),
        ("counts", "Bidders", [bidders for bidders, _ in counts]),
        ("counts", "Winners", [winners for _, winners in counts]),
        ("income", "Income EUR", income),
    ]
    columns |= {heading: values for figure, heading, values in every if figure in figures}
    named = {one.party for one in result.awards if any(one.mw) and "winners" in figures}
    winners = sorted((party_of(records, one).name, result.total_mw(one)) for one in named)
    return Published(auction, title, slots, columns, True, set(figures) >= _SHOWN_BY_CURVE, winners)


def bid_curves(records: Records, auction: Auction) -> list[list[tuple[Decimal, int]]]:
    """For each slot, the MW asked at each price, dearest first. No bid can be told apart."""
    result = public_result(records, auction)
    if result is None or not published(records, auction).has_curve:
        return []
    curves = []
    for slot in range(len(result.price_cents)):
        asked: Counter[int] = Counter()
        for award in result.awards:
            asked[award.bid.price_cents[slot]] += award.admitted_mw[slot]
        curves.append([(euros(cents), mw) for cents, mw in sorted(asked.items())[::-1] if mw])
    return curves


def calendar(
    records: Records, first: date, days: int, long_term_days: int = MAX_DAYS
) -> list[Published]:
    """The auctions for so many delivery days. Long-term ones are looked for further ahead."""
    borders, ahead = (
        setup_of(records).borders,
        days_between(first, first + DAY * (long_term_days - 1)),
    )
    found = {a.id: a for a in on_every_border(records, Auction, ahead) if a.horizon.is_long_term}
    for day in (first + DAY * n for n in range(days)):
        found |= {a.id: a for border in borders for a in auctions_of_day(records, border, day)}
    order = sorted(
        found.values(), key=lambda a: (a.period.start, a.border, a.direction.name != a.border)
    )
    return [published(records, auction) for auction in order]
