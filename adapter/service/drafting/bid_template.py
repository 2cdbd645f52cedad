"""The spreadsheet template for a trader's bids, filled in with those that stand."""

import secrets
from datetime import date, datetime

from msgspec.structs import replace

from adapter.core.engine.conventions import conventions_of
from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.auctions.bids import qualified_id
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Bid, BidSet
from adapter.core.market.model.timetable import auctions_of_day, find_auction, open_hours
from adapter.core.market.parties import party_of
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import period_of_bands
from adapter.core.values.timeframes import Timeframe
from adapter.documents.formats.mapping import Format
from adapter.documents.limits import Extent
from adapter.documents.tables import templates
from adapter.documents.tables.header import ID_LENGTH
from adapter.documents.tables.write import may_be_one_row, write_table
from adapter.service.callers.tokens import Principal
from adapter.service.drafting.bids import bids_to_repeat, last_submission, own_bid_sets, span_of
from adapter.service.drafting.nominations import unused_ids
from adapter.service.drafting.templates import (
    Template,
    as_file,
    check_request,
    write_or_refuse,
)
from adapter.service.node import Node


async def bid_template(
    node: Node,
    by: Principal,
    day: date | None = None,
    format_: str = "xlsx",
    auction: str = "",
    party: str = "",
    first: tuple[int, int] | None = None,
    step_minutes: int = 60,
    document: str = "",
) -> Template:
    """Return a template for one auction, or for a day's daily and shadow auctions held here.

    If the trader itself asks, it has all the bids that stand under one of its document ids:
    `document`, or else the first that has bids in these auctions. If each auction has only its own
    document, as its grid makes, the template has no id and holds them all. It states no revision,
    and changes nothing if it is sent back as it is.

    `first` is the MW and the price in cents that bid 1 gets in every time step. It can be given
    only with an `auction`, and always goes into that auction's own document, so that it replaces no
    bid from a file. For continuous allocation the template is that of a new request.
    """
    trader = check_request(by, party, format_, step_minutes)
    if not (auction or day):
        raise Refusal(ReasonCode.MARKET_RULE, "Name a day or an auction.")
    if first and not auction:
        raise Refusal(ReasonCode.MARKET_RULE, "mw: expected it together with an auction.")

    def query(records: Records) -> tuple[bytes, str]:
        auctions = _auctions(records, trader, day, auction)
        subject = auctions[0].id if auction else f"{day:%Y%m%d}"
        name, receiver = f"BID-{subject}", node.settings.node.eic
        if auctions[0].continuous:
            request = _request_series(records, auctions[0], first, node.clock.now())
            # A filled template is sent at once, and a second one like it is meant as a new request.
            name = f"REQ-{secrets.token_hex(8)}" if first else ""
            body = templates.request_template(
                name, trader, receiver, auctions[0].period, request, Format(format_), step_minutes
            )
            return body, subject
        standing: list[tuple[Auction, Bid]] = []
        to_fill = auctions
        # Bids are sealed, so a template that the operator asks for shows nothing of them.
        if by.party == trader:
            bid_sets = _sent_bid_sets(records, trader, auctions)
            if not first:
                name = document or _document_to_show(bid_sets, name)
            if not document and (apart := _bids_apart(records, bid_sets)):
                name, standing = "", apart
            else:
                standing = bids_to_repeat(records, trader, name, auctions)
                # Empty columns would invite bids on top of those that the template does not show.
                hidden = {bid_set.auction for bid_set in bid_sets if bid_set.document != name}
                to_fill = [held for held in auctions if held.id not in hidden]
            if not (standing or to_fill or first):
                names = ", ".join(dict.fromkeys(bid_set.document for bid_set in bid_sets))
                raise Unknown(f"{name} has no bids for {subject}; yours are in {names}.")
        if first:
            standing = _with_first_bid(standing, auctions[0], *first)
        editions = {held.edition for held, _ in standing if not held.horizon.is_long_term}
        steps = [rules_of(records, edition).auction.step_minutes for edition in editions]
        blank = Document(kind=Kind.BID, id=name, sender=trader, receiver=receiver)
        table = _with_columns(blank, to_fill, standing)
        limit = conventions_of(records).trader_series  # 0 means no limit.
        extent = Extent(limit, "limits.trader_series") if limit else None
        return write_table(table, Format(format_), min([step_minutes, *steps]), extent), subject

    body, subject = await write_or_refuse(node, query)
    return as_file(body, f"bids-{subject}", format_)


def _request_series(
    records: Records, auction: Auction, first: tuple[int, int] | None, now: datetime
) -> TimeSeries:
    """Return a request's series: without values, or with the MW of `first` in the open hours."""
    if first is None:
        return _blank_bid(auction)
    mw, cents = first
    if cents:
        raise Refusal(ReasonCode.MARKET_RULE, f"price: expected 0, since {auction.id} is free.")
    asked = Bands.flat(open_hours(records, auction, now), mw)
    return replace(_blank_bid(auction), periods=(period_of_bands(auction.period, asked),))


def _auctions(records: Records, trader: str, day: date | None, name: str) -> list[Auction]:
    """Return the auction `name` or the day's auctions, if held here on the trader's borders."""
    party = party_of(records, trader)
    if name or day is None:
        found, others = [find_auction(records, name)], []
    else:
        borders = setup_of(records).borders
        all_auctions = [
            auction for border in borders for auction in auctions_of_day(records, border, day)
        ]
        found = [auction for auction in all_auctions if auction.timeframe is Timeframe.DAILY]
        others = [a for a in all_auctions if a.timeframe is Timeframe.INTRADAY and a.office]
    # `auction.office` says that this node holds the auction.
    if held := [auction for auction in found if auction.office and party.trades_on(auction.border)]:
        return sorted(held, key=_by_border_with_export_first)
    if others and not any(auction.office for auction in found):
        example = min(others, key=_by_border_with_export_first).id
        raise Unknown(f"{day} has only intraday auctions here; name one, such as {example}.")
    raise Unknown(f"No auction for {name or day} is held here that {trader} may bid in.")


def _by_border_with_export_first(auction: Auction) -> tuple[str, int]:
    # A border has the same name as its export direction, such as HU-HR.
    is_export = auction.direction.name == auction.border
    return auction.border, 0 if is_export else 1


def _blank_bid(auction: Auction) -> TimeSeries:
    direction = auction.direction
    return TimeSeries(auction=auction.id, out_area=direction.out_area, in_area=direction.in_area)


def _sent_bid_sets(records: Records, trader: str, auctions: list[Auction]) -> list[BidSet]:
    """Return the bids that the trader has sent for these auctions, those still undecided first."""
    return [
        bid_set
        for auction in sorted(auctions, key=lambda auction: not auction.is_undecided)
        for bid_set in own_bid_sets(records, trader, auction.id)
        if not bid_set.by_default
    ]


def _document_to_show(bid_sets: list[BidSet], usual: str) -> str:
    """Return the id of a document with these bids, by preference `usual`."""
    names = [bid_set.document for bid_set in bid_sets]
    return names[0] if names and usual not in names else usual


def _bids_apart(records: Records, bid_sets: list[BidSet]) -> list[tuple[Auction, Bid]]:
    """Return the bids for a table without an id, or none unless such a table can hold them.

    The node splits that table into each auction's own document. So the bids must stand in several
    of those, and in no other. Each of them numbers its bids from 1, so an id that comes again is
    qualified.
    """
    bids: dict[str, tuple[Auction, Bid]] = {}
    for bid_set in bid_sets:
        last = last_submission(records, bid_set.party, bid_set.document)
        is_own = bid_set.document == f"BID-{bid_set.auction}"
        if not (is_own and last and last.subjects == (bid_set.auction,)):
            return []
        auction = find_auction(records, bid_set.auction)
        for bid in bid_set.bids:
            name = qualified_id(auction.id, bid.id) if bid.id in bids else bid.id
            if name in bids or len(name) > ID_LENGTH:
                return []
            bids[name] = auction, replace(bid, id=name)
    return list(bids.values()) if len(bid_sets) > 1 else []


def _with_first_bid(
    standing: list[tuple[Auction, Bid]], auction: Auction, mw: int, cents: int
) -> list[tuple[Auction, Bid]]:
    """Return the bids with bid 1 put first, at these MW and this price throughout."""
    others = [(held, bid) for held, bid in standing if bid.id != "1"]
    return [(auction, Bid("1", (mw,), (cents,), entries=())), *others]


def _with_columns(
    blank: Document, auctions: list[Auction], standing: list[tuple[Auction, Bid]]
) -> Document:
    """Return the document with the standing bids, and empty columns for each of the auctions."""
    shown = [*auctions, *(auction for auction, _ in standing)]
    period = span_of(shown)
    # In the one row "Whole period", each bid is for the whole of its own auction's period.
    one_row = may_be_one_row(period) and all(auction.horizon.is_long_term for auction in shown)
    free_ids = unused_ids(bid.id for _, bid in standing)
    spare = [
        replace(_blank_bid(auction), id=next(free_ids))
        for auction in auctions
        for _ in range(templates.SPARE_BIDS)
    ]
    filled = [
        _bid_column(auction, bid, period if one_row else auction.period, period)
        for auction, bid in standing
    ]
    return replace(blank, interval=period, series=(*filled, *spare))


def _bid_column(auction: Auction, bid: Bid, during: Interval, rows: Interval) -> TimeSeries:
    """Return a bid over all the table's rows, with 0 MW in those outside `during`.

    A step without MW has no price, so that MW which are added there are not bid at 0.00.
    """
    mw, cents = Bands.of(during, bid.mw), Bands.of(during, bid.price_cents)
    values = period_of_bands(rows, mw, cents)
    prices = tuple(price if kw else None for kw, price in zip(values.kw, values.price, strict=True))
    return replace(_blank_bid(auction), id=bid.id, periods=(replace(values, price=prices),))
