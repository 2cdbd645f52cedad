"""The public facts of an auction: its dates, its offer, and the results that are published."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct

from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.auctions.results import bidder_and_winner_counts, income_cents
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Result
from adapter.core.market.model.timetable import auctions_of_day
from adapter.core.market.parties import Party, party_of
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.series import euros
from adapter.service.views.market import admitted
from adapter.service.views.portfolio import MAX_DAYS, days_between

# Headings in `PublicAuction.columns`.
OFFERED, REQUESTED, ALLOCATED, PRICE = "Offered MW", "Requested MW", "Allocated MW", "Price EUR/MWh"
UNALLOCATED = "Unallocated MW"
# The bid curve reveals these figures, so it is shown only if the rulebook publishes them all.
_SHOWN_BY_CURVE = {"requested", "allocated", "price"}
Figures = Sequence[int] | Sequence[Decimal]


class PublicAuction(Struct, frozen=True):
    """An auction with those of its figures that are public by now."""

    auction: Auction
    # The rulebook's title.
    rulebook: str
    # The time steps that are cleared one by one. A long-term auction has only one.
    slots: list[Interval]
    # By heading, a value for each slot.
    columns: dict[str, Figures]
    has_results: bool = False
    has_curve: bool = False
    # Each winner's company name, with its MW in each slot.
    winners: list[tuple[str, tuple[int, ...]]] = []


def public_result(records: Records, auction: Auction) -> Result | None:
    """Return the auction's result, or None unless it is public.

    A long-term result is stored when bidding closes, but stays secret until the gate for its
    publication has fired. A gate's record exists only until it fires.
    """
    waiting = records.get(Gate, f"{GateKind.PUBLIC_RESULTS}/{auction.id}")
    return None if waiting else records.get(Result, auction.id)


def public_auction(records: Records, auction: Auction) -> PublicAuction:
    rules = rules_of(records, auction.edition)
    step, published = rules.auction.step_minutes, rules.auction.publish
    title = rules.title or rules.name
    slots, offer = auction.slots(step), auction.offer_by_slot(step)
    result = public_result(records, auction)
    columns: dict[str, Figures] = {OFFERED: offer} if auction.offer or result else {}
    if auction.continuous and auction.office and columns:
        # It has no result and no price, and what is left of it is public at all times.
        columns[ALLOCATED] = auction.sold.steps(auction.period, step)
        columns[UNALLOCATED] = auction.unsold.steps(auction.period, step)
        return PublicAuction(auction, title, slots, columns, has_results=True)
    if result is None:
        return PublicAuction(auction, title, slots, columns)
    sold, counts = result.total_mw(), bidder_and_winner_counts(result)
    income = list(map(euros, income_cents(auction, rules.auction, result)))
    # Each has its name in the rulebook's `publish` setting, its heading and its values.
    all_figures: list[tuple[str, str, Figures]] = [
        ("requested", REQUESTED, result.requested_mw),
        ("allocated", ALLOCATED, sold),
        ("unallocated", UNALLOCATED, [a - b for a, b in zip(offer, sold, strict=True)]),
        ("price", PRICE, [euros(cents) for cents in result.price_cents]),
        ("counts", "Bidders", [bidders for bidders, _ in counts]),
        ("counts", "Winners", [winners for _, winners in counts]),
        ("income", "Income EUR", income),
    ]
    columns |= {heading: values for figure, heading, values in all_figures if figure in published}
    public_awards = result.awards if "winners" in published else ()
    winner_eics = {award.party for award in public_awards if any(award.mw)}
    winners = sorted((party_of(records, eic).name, result.total_mw(eic)) for eic in winner_eics)
    has_curve = set(published) >= _SHOWN_BY_CURVE
    return PublicAuction(
        auction, title, slots, columns, has_results=True, has_curve=has_curve, winners=winners
    )


def bid_curves(records: Records, auction: Auction) -> list[list[tuple[Decimal, int]]]:
    """Return, for each slot, the MW bid at each price, highest price first.

    Bids of one price are added up, so that none can be told apart. The list is empty unless the
    curve is public.
    """
    result = public_result(records, auction)
    if result is None or not public_auction(records, auction).has_curve:
        return []
    curves = []
    for slot in range(len(result.price_cents)):
        requested: Counter[int] = Counter()
        # Losing bids have an award too. `admitted_mw` is what took part in the clearing.
        for award in result.awards:
            requested[award.bid.price_cents[slot]] += award.admitted_mw[slot]
        curves.append([(euros(cents), mw) for cents, mw in sorted(requested.items())[::-1] if mw])
    return curves


def calendar(
    records: Records,
    first: date,
    days: int,
    long_term_days: int = MAX_DAYS,
    trader: Party | None = None,
) -> list[PublicAuction]:
    """Return the auctions for `days` delivery days from `first`, in order of delivery.

    Long-term auctions are included for `long_term_days` days. With `trader`, only the auctions of
    the borders on which it is admitted are returned.
    """
    setup = setup_of(records)
    present, former = (
        admitted(borders, trader) for borders in (setup.borders, setup.former_borders)
    )
    ahead = days_between(first, first + DAY * (long_term_days - 1))
    stored = (
        a for border in (*present, *former) for a in records.find(Auction, border.name, ahead)
    )
    found = {a.id: a for a in stored if a.horizon.is_long_term}
    for day in (first + DAY * n for n in range(days)):
        for border in former:  # It has only the auctions that were stored.
            found |= {a.id: a for a in records.find(Auction, border.name, Interval.of_day(day))}
        found |= {a.id: a for border in present for a in auctions_of_day(records, border, day)}
    # A border is named after its export direction, so the key's last part puts exports first.
    ordered = sorted(
        found.values(), key=lambda a: (a.period.start, a.border, a.direction.name != a.border)
    )
    return [public_auction(records, auction) for auction in ordered]
