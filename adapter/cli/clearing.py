"""`tieline clear`: an auction's result from files, without a node."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import click
import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from adapter.cli.files import read_document
from adapter.cli.options import FILE
from adapter.cli.output import print_json, print_table, printable
from adapter.core.engine.setup import Direction
from adapter.core.market.auctions.bid_form import is_price
from adapter.core.market.auctions.clearing import clear, merit_order
from adapter.core.market.model.auctions import Horizon, parse_auction_id
from adapter.core.market.model.bids import Request
from adapter.core.market.model.intraday_ids import is_continuous, round_of
from adapter.core.market.recomputing import AuctionTerms, recompute
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, at
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.rulebook import AuctionRules, Rulebook, Ties
from adapter.core.values.series import MAX_MW, euros, extent, stretch
from adapter.documents.api import read_source
from adapter.documents.codec import Codec
from adapter.service.config.market import own_conventions
from adapter.service.config.rulebooks import load_edition, locate_rulebook, shipped_rulebooks


class MeritOrderRow(Struct):
    """One bid's row in the merit order."""

    trader: str
    bid: str
    price_eur: Decimal
    mw: int
    awarded_mw: int


class ProductResult(Struct):
    """The result for one product: a time step, or the whole period of a long-term auction."""

    product: str
    offered_mw: int
    requested_mw: int
    allocated_mw: int
    price_eur: Decimal
    merit_order: list[MeritOrderRow]


class _PublishedBid(Struct, rename="camel"):
    """A row of the reply that the auction office JAO gives to `getbids`."""

    product_identification: str
    quantity: Annotated[int, Meta(ge=0, le=MAX_MW)]
    price: Decimal


def _product_result(
    name: str, offer: int, price_cents: int, bids: Sequence[tuple[str, Request]], won: Sequence[int]
) -> ProductResult:
    """Build a product's result from its bids, each with its id, and the MW that each has won."""
    rows = []
    for index in merit_order([request for _, request in bids]):
        bid_id, request = bids[index]
        price = euros(request.price_cents)
        rows.append(MeritOrderRow(request.party, bid_id, price, request.mw, won[index]))
    return ProductResult(
        name, offer, sum(row.mw for row in rows), sum(won), euros(price_cents), rows
    )


def _parse_offer(text: str, count: int) -> tuple[int, ...]:
    """Parse `--offer` into the MW of each of `count` products. A single value holds for all."""
    parts = text.replace(",", " ").split()
    # The length is tested first because `int` raises on an absurdly long number.
    if not all(part.isdecimal() and len(part) < 7 and int(part) <= MAX_MW for part in parts):
        raise click.BadParameter(f"expected whole MW up to {MAX_MW}", param_hint="--offer")
    if len(parts) not in (1, count):
        raise click.BadParameter(f"expected 1 value or {count}", param_hint="--offer")
    return stretch(tuple(map(int, parts)), count)


def _clear_published_bids(file: Path, offer: str, rules: AuctionRules) -> Iterator[ProductResult]:
    """Clear each product in a file of JAO's published bids.

    The file names no bidders, so every bid counts as coming from a different trader.
    """
    try:
        rows = msgspec.json.decode(read_source(file), type=list[_PublishedBid], strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        raise click.ClickException(
            printable(f"{file}: expected a reply of getbids: {error}")
        ) from None
    products: dict[str, list[tuple[str, Request]]] = {}
    for number, row in enumerate(rows, 1):
        if not (row.price.is_finite() and is_price(row.price, rules.zero_price_bids)):
            raise click.ClickException(f"{file}: row {number}: {row.price} is no price here.")
        # The row's number stands in for both the trader and the order of arrival.
        request = Request(
            party=f"row {number}", mw=row.quantity, price_cents=int(row.price * 100), entry=number
        )
        bid_id = ""  # JAO publishes none.
        products.setdefault(row.product_identification, []).append((bid_id, request))
    for name, mw in zip(sorted(products), _parse_offer(offer, len(products)), strict=True):
        requests = [request for _, request in products[name]]
        cleared = clear(requests, mw, rules.ties, rules.unserved_tie_sets_price)
        yield _product_result(name, mw, cleared.price_cents, products[name], cleared.mw)


def _nothing_to_clear(name: str) -> click.ClickException:
    return click.ClickException(
        f"{name} serves requests as they come, so there is nothing to clear. To see why a request "
        "got what it got, use `tieline explain --auction`."
    )


def _period_of(bid: TimeSeries, horizon: Horizon, day: date) -> Interval:
    """Return the period of a bid's auction, which begins on `day`.

    A long-term auction may sell only part of its year or month, and only its bids tell which. A
    table's bid may also cover more, since it shares its rows with the bids for other auctions.
    """
    whole = horizon.delivery(day)
    if not horizon.is_long_term:
        return whole
    longest, stated = Interval(at(day), whole.end), extent(bid)
    return longest if stated.covers(longest) else stated


def _auction_to_clear(
    documents: Sequence[Document], name: str | None, offer: str, rules: Rulebook
) -> AuctionTerms:
    """Return the terms of the auction called `name`, or else of the only auction in the bids."""
    # One bid for each auction, by the auction's id.
    sample_bids = {bid.auction: bid for document in documents for bid in document.series}
    only_one_possible = not name and len(sample_bids) == 1
    if not (name in sample_bids or only_one_possible):
        found = ", ".join(sample_bids) or "none"
        raise click.ClickException(
            printable(f"Name one auction with --auction; the files have {found}.")
        )
    series = sample_bids[name or min(sample_bids)]  # Without a name, `min` picks the only one.
    if not (parts := parse_auction_id(series.auction)):
        raise click.ClickException(
            printable(f"{series.auction} is no id such as HU-HR-D-20270112.")
        )
    direction_name, horizon, day = parts
    if is_continuous(series.auction):
        raise _nothing_to_clear(series.auction)
    if horizon.timeframe is not rules.timeframe:
        raise click.ClickException(f"{rules.name} holds no auction such as {series.auction}.")
    bids = [
        bid for document in documents for bid in document.series if bid.auction == series.auction
    ]
    stated_terms = {(bid.out_area, bid.in_area, _period_of(bid, horizon, day)) for bid in bids}
    if len(stated_terms) > 1:
        raise click.ClickException(
            f"The bids for {series.auction} differ in their areas or period."
        )
    period = _period_of(series, horizon, day)
    if rules.intraday:
        number, rounds = round_of(series.auction) or 0, rules.intraday.rounds
        if number > len(rounds):
            raise click.ClickException(f"{rules.name} has no round {number}, only {len(rounds)}.")
        period = rounds[number - 1].delivery(day)
    count = 1 if horizon.is_long_term else period.minutes // rules.auction.step_minutes
    direction = Direction(direction_name, series.out_area, series.in_area)
    return AuctionTerms(
        series.auction, direction, horizon, period, Bands.of(period, _parse_offer(offer, count))
    )


def _clear_documents(
    files: Sequence[Path], name: str | None, offer: str, rules: Rulebook, before_offer: bool
) -> Iterator[ProductResult]:
    """Clear an auction from bid documents, by the node's own rules. Report rejected files."""
    codec = Codec()
    documents = [read_document(codec, file) for file in files]
    for file, document in zip(files, documents, strict=True):
        if document.kind is not Kind.BID or not document.sender:
            raise click.ClickException(
                printable(
                    f"{file}: expected bids that name their sender; a table needs a row Sender."
                )
            )
    terms = _auction_to_clear(documents, name, offer, rules)._replace(before_offer=before_offer)
    if before_offer and terms.horizon is not Horizon.SHADOW:
        raise click.UsageError("Only a shadow auction takes bids before its offer.")
    default_conventions = own_conventions(settings=None)
    auction, result, refusals = recompute(terms, rules, default_conventions, documents)
    for file_index, refusal in refusals.items():
        click.echo(printable(f"{files[file_index]}: rejected: {refusal}"), err=True)
    step, awards = rules.auction.step_minutes, result.awards
    slots = zip(auction.slots(step), auction.offer_by_slot(step), result.price_cents, strict=True)
    for index, (slot, mw, cents) in enumerate(slots):
        # A slot is one product. Every bid has an award, even of 0 MW, and a request (its MW and
        # price) in each slot. The awards and the requests are in the same order.
        bids = list(zip((award.bid.id for award in awards), result.requests(index), strict=True))
        won = [award.mw[index] for award in awards]
        yield _product_result(slot.local(), mw, cents, bids, won)


def _print_results(products: Sequence[ProductResult]) -> None:
    """Print each product's merit order, or "the same" if it repeats the one before."""
    for previous, product in zip([None, *products], products, strict=False):
        differs_only_in_name = previous and replace(previous, product=product.product) == product
        if differs_only_in_name:
            click.echo(printable(f"{product.product}: the same"))
            continue
        heading = (
            f"{product.product}: {product.allocated_mw} of {product.offered_mw} MW allocated "
            f"at {product.price_eur} EUR/MWh; {product.requested_mw} MW requested"
        )
        click.echo(("\n" if previous else "") + printable(heading))
        rows = map(msgspec.structs.astuple, product.merit_order)
        print_table(("Trader", "Bid", "EUR/MWh", "MW", "Awarded"), rows, "No bids.")


@click.command("clear")
@click.argument("files", metavar="FILE...", type=FILE, nargs=-1, required=True)
@click.option("--offer", required=True, help="MW: one value, or one for each product, by commas.")
@click.option("--rulebook", required=True, help="A shipped rulebook's name, or a file.")
@click.option("--ties", type=click.Choice([rule.value for rule in Ties]), help="Try another rule.")
@click.option("--auction", help="Which one, if the files bid in several.")
@click.option("--before-offer", is_flag=True, help="The bids came before the offer was known.")
@click.option("--json", "as_json", is_flag=True, help="Print the same as JSON.")
def clear_auction(
    files: Sequence[Path],
    offer: str,
    rulebook: str,
    ties: str | None,
    auction: str | None,
    before_offer: bool,
    as_json: bool,
) -> None:
    """Clear an auction from bid files, and print its merit order and awards.

    The files count as stamped in the order given. One file that ends in .json is read as a reply
    of JAO's getbids. Credit limits and related companies are known only to a node.
    """
    if not (path := locate_rulebook(rulebook, Path())):
        known = ", ".join(shipped_rulebooks())
        raise click.BadParameter(f"expected a file or one of {known}", param_hint="--rulebook")
    rules = load_edition(path).rules
    if rules.intraday and not rules.intraday.rounds:
        raise _nothing_to_clear(rules.name)
    rules = replace(rules, auction=replace(rules.auction, ties=Ties(ties or rules.auction.ties)))
    try:
        products = list(
            _clear_published_bids(files[0], offer, rules.auction)
            if len(files) == 1 and files[0].suffix.lower() == ".json"
            else _clear_documents(files, auction, offer, rules, before_offer)
        )
    except Refusal as refusal:
        raise click.ClickException(printable(refusal)) from None
    if as_json:
        print_json(products)
    else:
        _print_results(products)
