"""Routes for intraday capacity, windows and the net position, and for a trader's intraday drafts.

A draft is an XML document that is only returned. It takes effect when the trader submits it.
"""

from typing import Annotated

from aiohttp import web
from msgspec import Meta

from adapter.archive.entry import XML
from adapter.channels.http.common import (
    caller,
    day_parameter,
    json_reply,
    month_parameter,
    node_of,
    read_json,
)
from adapter.channels.http.drafts import Hours
from adapter.channels.http.replies.node import NetPositionStep, OfferStep
from adapter.core.engine.actions import Megawatts, Text
from adapter.core.engine.senders import Role
from adapter.core.values.eic import eic_fault
from adapter.payloads import Grants
from adapter.service.drafting import intraday as drafting
from adapter.service.views import intraday
from adapter.service.views.intraday_requests import own_requests
from adapter.service.views.intraday_windows import window_states

routes = web.RouteTableDef()


# The same MW in one direction, for some quarter-hours of one day.
class _FlatHours(Hours, kw_only=True):
    direction: Text
    mw: Megawatts


class CapacityRequest(_FlatHours, kw_only=True):
    # The document's id. The node serves each id once, so the trader chooses it, to retry safely.
    id: Annotated[str, Meta(pattern=r"\A[!-~]{1,35}\Z")]


class HoursNomination(_FlatHours, kw_only=True):
    partner: Text = ""
    # The rights to nominate under, if they are not to be found among the trader's own.
    cais: Annotated[tuple[Text, ...], Meta(max_length=24)] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.partner and (fault := eic_fault(self.partner)):
            raise ValueError(f"partner: {fault}")


@routes.get("/api/v1/intraday/offer")
async def get_offer(request: web.Request) -> web.Response:
    """List what is left of a direction's offer in each time step. It is public."""
    node, direction = node_of(request), request.query.get("direction", "")
    steps = await node.view(
        intraday.remaining_offer, direction, day_parameter(request), node.clock.now()
    )
    rows = [
        OfferStep(
            start=step.when.start,
            end=step.when.end,
            left_mw=step.left_mw,
            auction=step.auction,
            continuous=step.continuous,
            opens=step.opens,
            closes=step.closes,
            suspended=step.suspended,
        )
        for step in steps
    ]
    return json_reply({"steps": rows})


@routes.get("/api/v1/intraday/windows")
async def get_windows(request: web.Request) -> web.Response:
    caller(request)  # Any authenticated caller may ask.
    border, day = request.query.get("border", ""), day_parameter(request)
    return json_reply({"windows": await node_of(request).view(window_states, border, day)})


@routes.get("/api/v1/intraday/unused")
async def get_unused(request: web.Request) -> web.Response:
    who, month = caller(request), month_parameter(request)
    return json_reply({"unused": await node_of(request).view(intraday.unused_capacity, who, month)})


@routes.get("/api/v1/net-position")
async def get_net_position(request: web.Request) -> web.Response:
    who = caller(request, Role.OPERATOR, Role.AUDITOR)
    position = await node_of(request).view(intraday.net_position, who, day_parameter(request))
    rows = [
        NetPositionStep(
            start=slot.start,
            end=slot.end,
            net_mw=position.net_mw[index],
            borders={name: mw[index] for name, mw in position.by_border.items()},
        )
        for index, slot in enumerate(position.slots)
    ]
    return json_reply({"steps": rows})


@routes.get("/api/v1/intraday/requests")
async def get_requests(request: web.Request) -> web.Response:
    who, direction = caller(request, Role.TRADER), request.query.get("direction", "")
    found = await node_of(request).view(own_requests, who, direction, day_parameter(request))
    return json_reply(Grants(found))


@routes.post("/api/v1/intraday/requests/draft")
async def post_request_draft(request: web.Request) -> web.Response:
    node, trader = node_of(request), caller(request, Role.TRADER).party
    asked = await read_json(request, CapacityRequest)
    document = await node.view(
        drafting.draft_flat_request,
        trader,
        asked.direction,
        asked.during,
        asked.mw,
        asked.id,
        node.clock.now(),
    )
    return web.Response(body=node.message_io.codec.write(document), content_type=XML)


@routes.post("/api/v1/intraday/nominations/draft")
async def post_nomination_draft(request: web.Request) -> web.Response:
    node, trader = node_of(request), caller(request, Role.TRADER).party
    asked = await read_json(request, HoursNomination)
    document = await node.view(
        drafting.draft_flat_nomination,
        trader,
        asked.direction,
        asked.during,
        asked.mw,
        node.clock.now(),
        partner=asked.partner,
        cais=asked.cais,
    )
    return web.Response(body=node.message_io.codec.write(document), content_type=XML)
