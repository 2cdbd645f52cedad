"""`tieline clear`: an auction's result from files, without a node."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import click
import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from adapter.cli.files import read_document
from adapter.cli.options import FILE
from adapter.cli.output import plain, print_json, print_table
from adapter.core.engine.setup import Direction
from adapter.core.market.auctions.bid_form import is_price
from adapter.core.market.auctions.clearing import clear, merit_order
from adapter.core.market.model.auctions import Horizon, parse_auction_id
from adapter.core.market.model.bids import Request
from adapter.core.market.recomputing import Sale, recompute
from adapter.core.values.bands import Bands
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.rulebook import AuctionRules, Rulebook, Ties
from adapter.core.values.series import MAX_MW, euros, extent, stretch
from adapter.documents.api import contents
from adapter.documents.codec import Codec
from adapter.service.config.market import own_conventions
from adapter.service.config.rulebooks import load_edition, locate_rulebook, shipped_rulebooks


class Place(Struct):
    trader: str
    bid: str
    price_eur: Decimal
    mw: int
    awarded_mw: int


class Product(Struct):
    product: str
    offered_mw: int
    requested_mw: int
    allocated_mw: int
    price_eur: Decimal
    merit_order: list[Place]


class _PublishedBid(Struct, rename="camel"):
    product_identification: str
    quantity: Annotated[int, Meta(ge=0, le=MAX_MW)]
    price: Decimal


def _product(
    name: str, offer: int, cents: int, bids: Sequence[tuple[str, Request]], won: Sequence[int]
) -> Product:
    places = [
        Place(bids[n][1].party, bids[n][0], euros(bids[n][1].price_cents), bids[n][1].mw, won[n])
        for n in merit_order([request for _, request in bids])
    ]
    return Product(name, offer, sum(one.mw for one in places), sum(won), euros(cents), places)


def _offer(text: str, count: int) -> tuple[int, ...]:
    parts = text.replace(",", " ").split()
    if not all(one.isdecimal() and len(one) < 7 and int(one) <= MAX_MW for one in parts):
        raise click.BadParameter(f"expected whole MW up to {MAX_MW}", param_hint="--offer")
    if len(parts) not in (1, count):
        raise click.BadParameter(f"expected 1 value or {count}", param_hint="--offer")
    return stretch(tuple(map(int, parts)), count)


def _of_published_bids(file: Path, offer: str, rules: AuctionRules) -> Iterator[Product]:
    """They name no bidder, so each counts as another trader's."""
    try:
        rows = msgspec.json.decode(contents(file), type=list[_PublishedBid], strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        raise click.ClickException(plain(f"{file}: expected a reply of getbids: {error}")) from None
    products: dict[str, list[tuple[str, Request]]] = {}
    for number, row in enumerate(rows, 1):
        if not (row.price.is_finite() and is_price(row.price, rules.zero_price_bids)):
            raise click.ClickException(f"{file}: row {number}: {row.price} is no price here.")
        request = Request(f"row {number}", row.quantity, int(row.price * 100), number)
        products.setdefault(row.product_identification, []).append(("", request))
    for name, mw in zip(sorted(products), _offer(offer, len(products)), strict=True):
        requests = [request for _, request in products[name]]
        cleared = clear(requests, mw, rules.ties, rules.unserved_tie_sets_price)
        yield _product(name, mw, cleared.price_cents, products[name], cleared.mw)


def _sale(documents: Sequence[Document], name: str | None, offer: str, rules: Rulebook) -> Sale:
    named = {one.auction: one for document in documents for one in document.series}
    if name not in named and (name or len(named) != 1):
        found = ", ".join(named) or "none"
        raise click.ClickException(
            plain(f"Name one auction with --auction; the files have {found}.")
        )
    series = named[name or min(named)]
    if not (parts := parse_auction_id(series.auction)):
        raise click.ClickException(plain(f"{series.auction} is no id such as HU-HR-D-20270112."))
    heading, horizon, day = parts
    if horizon.is_long_term != rules.is_long_term:
        raise click.ClickException(f"{rules.name} holds no auction such as {series.auction}.")
    own = [
        one for document in documents for one in document.series if one.auction == series.auction
    ]
    if len({(s.out_area, s.in_area, horizon.is_long_term and extent(s)) for s in own}) > 1:
        raise click.ClickException(
            f"The bids for {series.auction} differ in their areas or period."
        )
    period = extent(series) if horizon.is_long_term else horizon.delivery(day)
    count = 1 if horizon.is_long_term else period.minutes // rules.auction.step_minutes
    way = Direction(heading, series.out_area, series.in_area)
    return Sale(series.auction, way, horizon, period, Bands.of(period, _offer(offer, count)))


def _of_documents(
    files: Sequence[Path], name: str | None, offer: str, rules: Rulebook, before_offer: bool
) -> Iterator[Product]:
    codec = Codec()
    documents = [read_document(codec, file) for file in files]
    for file, document in zip(files, documents, strict=True):
        if document.kind is not Kind.BID or not document.sender:
            raise click.ClickException(
                plain(f"{file}: expected bids that name their sender; a table needs a row Sender.")
            )
    sale = _sale(documents, name, offer, rules)._replace(before_offer=before_offer)
    if before_offer and sale.horizon is not Horizon.SHADOW:
        raise click.UsageError("Only a shadow auction takes bids before its offer.")
    auction, result, refusals = recompute(sale, rules, own_conventions(None), documents)
    for number, refusal in refusals.items():
        click.echo(plain(f"{files[number]}: rejected: {refusal}"), err=True)
    step, awards = rules.auction.step_minutes, result.awards
    slots = zip(auction.slots(step), auction.offer_by_slot(step), result.price_cents, strict=True)
    for n, (slot, mw, cents) in enumerate(slots):
        bids = list(zip((a.bid.id for a in awards), result.requests(n), strict=True))
        yield _product(slot.local(), mw, cents, bids, [a.mw[n] for a in awards])


def _print(products: Sequence[Product]) -> None:
    for before, one in zip([None, *products], products, strict=False):
        if before and replace(before, product=one.product) == one:
            click.echo(plain(f"{one.product}: the same"))
            continue
        click.echo(
            ("\n" if before else "")
            + plain(f"{one.product}: {one.allocated_mw} of {one.offered_mw} MW allocated at ")
            + f"{one.price_eur} EUR/MWh; {one.requested_mw} MW requested"
        )
        rows = map(msgspec.structs.astuple, one.merit_order)
        print_table(("Trader", "Bid", "EUR/MWh", "MW", "Awarded"), rows, "No bids.")


@click.command("clear")
@click.argument("files", metavar="FILE...", type=FILE, nargs=-1, required=True)
@click.option("--offer", required=True, help="MW: one value, or one for each product, by commas.")
@click.option("--rulebook", required=True, help="A shipped rulebook's name, or a file.")
@click.option("--ties", type=click.Choice([one.value for one in Ties]), help="Try another rule.")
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
    rules = replace(rules, auction=replace(rules.auction, ties=Ties(ties or rules.auction.ties)))
    try:
        products = list(
            _of_published_bids(files[0], offer, rules.auction)
            if len(files) == 1 and files[0].suffix.lower() == ".json"
            else _of_documents(files, auction, offer, rules, before_offer)
        )
    except Refusal as refusal:
        raise click.ClickException(plain(refusal)) from None
    print_json(products) if as_json else _print(products)
