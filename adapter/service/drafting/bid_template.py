"""The spreadsheet template for a trader's bids, filled in with those that stand."""

import secrets
from collections.abc import Iterator
from datetime import date, datetime

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import BidSet
from adapter.core.market.model.timetable import auctions_of_day, find_auction, open_hours
from adapter.core.market.parties import party_of
from adapter.core.values.bands import Bands
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import TimeSeries
from adapter.core.values.series import period_of, period_of_bands
from adapter.core.values.timeframes import Timeframe
from adapter.documents.formats.mapping import Format
from adapter.documents.tables import templates
from adapter.service.callers.tokens import Principal
from adapter.service.drafting.templates import (
    Template,
    as_file,
    check_request,
    constant_period,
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
) -> Template:
    """Return a template for one auction, or for a day's daily and shadow auctions held here.

    The template's document id is always the same for that auction or day, so sending it replaces
    the bids that were sent under that id. If the trader itself asks, those bids are filled in.
    `first` is the MW and the price in cents that bid 1 gets in every time step. It can be given
    only with an `auction`. For continuous allocation the template is that of a new request.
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
        # Bids are sealed, so a template that the operator asks for shows none.
        bids = (
            list(_current_bid_series(records, trader, name, auctions)) if by.party == trader else []
        )
        blanks = [_blank_bid(a) for a in auctions]
        period = auctions[0].period
        if first:
            mw, cents = first
            filled = replace(blanks[0], id="1", periods=(constant_period(period, mw, cents),))
            bids = [filled, *(bid for bid in bids if bid.id != filled.id)]
        body = templates.bid_template(
            name, trader, receiver, period, blanks, Format(format_), bids, step_minutes
        )
        return body, subject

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


def _current_bid_series(
    records: Records, trader: str, document: str, auctions: list[Auction]
) -> Iterator[TimeSeries]:
    for auction in auctions:
        bids = records.get(BidSet, f"{auction.id}/{trader}/{document}")
        for bid in bids.bids if bids else ():
            period = period_of(auction.period, bid.mw, bid.price_cents)
            yield replace(_blank_bid(auction), id=bid.id, periods=(period,))
