"""Routes for the register of capacity rights, and for drafting transfers and resales.

A draft is an XML document that is only returned. It takes effect when the trader submits it.
"""

from datetime import UTC
from typing import Annotated, Literal

from aiohttp import web
from msgspec import Meta, Struct

from adapter.archive.entry import XML
from adapter.channels.http.common import caller, day_parameter, json_reply, node_of, read_json
from adapter.core.engine.actions import Instant, Text
from adapter.core.engine.senders import Role
from adapter.core.values.calendar import DAY, YEARS, Interval, day_of
from adapter.core.values.eic import eic_fault
from adapter.core.values.series import MAX_MW
from adapter.service.drafting import rights as rights_requests
from adapter.service.views import portfolio

routes = web.RouteTableDef()


# A request to draft a transfer to `transferee` or, without a transferee, a resale.
class Disposal(Struct, forbid_unknown_fields=True):
    start: Instant
    end: Instant
    mw: Annotated[int, Meta(ge=1, le=MAX_MW)]
    transferee: Text = ""

    def __post_init__(self) -> None:
        if self.start.year not in YEARS or self.end.year not in YEARS:
            raise ValueError(f"start, end: expected years from {YEARS[0]} to {YEARS[-1]}")
        if self.transferee and (fault := eic_fault(self.transferee)):
            raise ValueError(f"transferee: {fault}")


class TransferAnswer(Struct, forbid_unknown_fields=True):
    answer: Literal["confirm", "cancel"]


def period_parameters(request: web.Request) -> Interval:
    """Return the period given by the parameter `day`, or by `from` and `to`, both inclusive.

    Without `from`, the period starts today. Without `to`, it is as long as a request may cover.
    """
    if "day" in request.query:
        return Interval.of_day(day_parameter(request))
    today = day_of(node_of(request).clock.now())
    first = day_parameter(request, "from") if "from" in request.query else today
    last = (
        day_parameter(request, "to")
        if "to" in request.query
        else first + DAY * (portfolio.MAX_DAYS - 1)
    )
    return portfolio.days_between(first, last)


@routes.get("/api/v1/rights")
async def get_rights(request: web.Request) -> web.Response:
    found = await node_of(request).view(
        portfolio.rights, caller(request), period_parameters(request)
    )
    return json_reply({"rights": found})


@routes.get("/api/v1/rights/{cai}")
async def get_right(request: web.Request) -> web.Response:
    """Return the history of the right with this capacity agreement identification (CAI)."""
    who = caller(request)
    # Without parameters, the history covers the right's whole period.
    during = period_parameters(request) if request.query else None
    return json_reply(
        await node_of(request).view(portfolio.right_history, who, request.match_info["cai"], during)
    )


@routes.get("/api/v1/transfers")
async def get_transfers(request: web.Request) -> web.Response:
    found = await node_of(request).view(
        portfolio.transfers, caller(request), period_parameters(request)
    )
    return json_reply({"transfers": found})


@routes.get("/api/v1/money-events")
async def get_money_events(request: web.Request) -> web.Response:
    """List the awards, curtailments, resales and unused rights that are charged or paid for."""
    found = await node_of(request).view(
        portfolio.money_events, caller(request), period_parameters(request)
    )
    return json_reply({"events": found})


@routes.get("/api/v1/partnerships")
async def get_partnerships(request: web.Request) -> web.Response:
    found = await node_of(request).view(
        portfolio.partnerships, caller(request), period_parameters(request)
    )
    return json_reply({"partnerships": found})


@routes.get("/api/v1/curtailments")
async def get_curtailments(request: web.Request) -> web.Response:
    found = await node_of(request).view(portfolio.curtailments, period_parameters(request))
    return json_reply({"curtailments": found})


@routes.get("/api/v1/participants")
async def get_participants(request: web.Request) -> web.Response:
    return json_reply({"participants": await node_of(request).view(portfolio.participants)})


@routes.post("/api/v1/rights/{cai}/draft")
async def post_disposal_draft(request: web.Request) -> web.Response:
    node, holder = node_of(request), caller(request, Role.TRADER).party
    disposal = await read_json(request, Disposal)
    during = Interval(disposal.start.astimezone(UTC), disposal.end.astimezone(UTC))
    document = await node.view(
        rights_requests.draft_transfer_or_resale,
        holder,
        request.match_info["cai"],
        during,
        disposal.mw,
        disposal.transferee,
        node.clock.now(),
    )
    return web.Response(body=node.message_io.codec.write(document), content_type=XML)


@routes.post("/api/v1/transfers/{id}/draft")
async def post_answer_draft(request: web.Request) -> web.Response:
    """Draft the document that confirms or cancels a transfer."""
    node, party = node_of(request), caller(request, Role.TRADER).party
    answer = (await read_json(request, TransferAnswer)).answer
    document = await node.read(
        rights_requests.draft_answer_if_open,
        party,
        request.match_info["id"],
        answer,
        node.clock.now(),
    )
    return web.Response(body=node.message_io.codec.write(document), content_type=XML)
