"""Routes that draft a trader's next document from one bid or one trade.

A draft is only returned. It takes effect when the trader submits it. It states its revision, so it
is safe to send again, and is rejected if another revision has been accepted meanwhile.
"""

from datetime import UTC
from typing import Annotated

from aiohttp import web
from msgspec import Meta, Struct

from adapter.channels.http.common import caller, json_reply, node_of, price_cents, read_json
from adapter.core.engine.actions import Instant, Megawatts, Text
from adapter.core.engine.senders import Role
from adapter.core.values.calendar import YEARS, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.documents.xml.write import Unwritable
from adapter.payloads import Draft
from adapter.service.drafting.one_bid import draft_bid
from adapter.service.drafting.one_trade import draft_trade

# The quarter-hours of the longest day.
_A_DAY = Meta(max_length=100)
_AN_ID = Meta(max_length=60, pattern=r"\A[^\x00-\x1f\x7f\ufffe\uffff]*\Z")
routes = web.RouteTableDef()


# Some quarter-hours of one day.
class Hours(Struct, kw_only=True, forbid_unknown_fields=True):
    start: Instant
    end: Instant

    def __post_init__(self) -> None:
        if self.start.year not in YEARS or self.end.year not in YEARS:
            raise ValueError(f"start, end: expected years from {YEARS[0]} to {YEARS[-1]}")
        during = self.during
        if not (during.start < during.end and during.is_whole_steps(15)):
            raise ValueError("start, end: expected whole quarter-hours, with the end last")
        if during.first_day != during.last_day:
            raise ValueError("start, end: expected times within one CET/CEST day")

    @property
    def during(self) -> Interval:
        return Interval(self.start.astimezone(UTC), self.end.astimezone(UTC))


class TradeNomination(Hours, kw_only=True):
    mw: Megawatts | Annotated[list[Megawatts], _A_DAY]
    direction: Text = ""
    cai: Text = ""
    partner: Text = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.partner and (fault := eic_fault(self.partner)):
            raise ValueError(f"partner: {fault}")


class OneBid(Struct, forbid_unknown_fields=True):
    mw: Megawatts | Annotated[list[Megawatts], _A_DAY]
    # In EUR per MW and hour.
    price: str | Annotated[list[str], _A_DAY]
    id: Annotated[str, _AN_ID] = ""
    document: Annotated[str, _AN_ID] = ""


def _draft_reply(request: web.Request, document: Document, notes: list[str]) -> web.Response:
    try:
        xml = node_of(request).message_io.codec.write(document)
    except Unwritable as error:
        raise Refusal(ReasonCode.MARKET_RULE, f"There is no such document: {error}.") from None
    return json_reply(Draft(xml.decode(), tuple(notes)))


@routes.post("/api/v1/auctions/{id}/bids/draft")
async def post_bid_draft(request: web.Request) -> web.Response:
    node, trader = node_of(request), caller(request, Role.TRADER).party
    bid = await read_json(request, OneBid)
    price = bid.price
    drafted = await node.view(
        draft_bid,
        trader,
        request.match_info["id"],
        bid.mw,
        price_cents(price) if isinstance(price, str) else list(map(price_cents, price)),
        node.clock.now(),
        bid.id,
        bid.document,
    )
    return _draft_reply(request, *drafted)


@routes.post("/api/v1/nominations/draft")
async def post_schedule_draft(request: web.Request) -> web.Response:
    node, trader = node_of(request), caller(request, Role.TRADER).party
    asked = await read_json(request, TradeNomination)
    drafted = await node.view(
        draft_trade,
        trader,
        asked.during,
        asked.mw,
        node.clock.now(),
        direction=asked.direction,
        cai=asked.cai,
        partner=asked.partner,
    )
    return _draft_reply(request, *drafted)
