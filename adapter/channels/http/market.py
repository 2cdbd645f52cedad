"""Routes for the market's state, its alarms and its clock, and for the operator's actions."""

from aiohttp import web
from msgspec import Struct

from adapter.channels.http.arrival import arrival_time
from adapter.channels.http.common import (
    BadRequest,
    caller,
    day_parameter,
    idempotency_key,
    json_reply,
    node_of,
    read_json,
)
from adapter.channels.http.replies.node import NodeTime
from adapter.core.engine.actions import Action, Instant
from adapter.core.engine.senders import Role
from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.service import actions
from adapter.service.access import administration
from adapter.service.callers.tokens import Principal
from adapter.service.clock import SandboxClock
from adapter.service.views import alarms, market
from adapter.service.views.flows import flows
from adapter.store.records import StoredRecords

routes = web.RouteTableDef()


class ClockMove(Struct, forbid_unknown_fields=True):
    now: Instant


async def _carry_out(request: web.Request, operator: Principal, action: Action) -> web.Response:
    """Carry out an action or, with `preview=true`, only return what it would do."""
    node = node_of(request)
    # Other parameters are refused, so that a misspelt `preview` cannot carry out the action.
    if dict(request.query) not in ({}, {"preview": "true"}, {"preview": "false"}):
        raise BadRequest("The only parameter of an action is preview=true or preview=false.")
    if request.query.get("preview") == "true":
        preview = await actions.preview_with_effects(node, operator, action)
        return json_reply({"entry": None, "result": preview.result, "effects": preview.effects})
    answer = await node.act(operator, action, idempotency_key(request), arrival_time(request))
    return json_reply({"entry": answer.entry.number, "result": actions.presentable(answer.result)})


@routes.post("/api/v1/actions/{action}")
async def post_action(request: web.Request) -> web.Response:
    operator = caller(request, Role.OPERATOR)
    action = await read_json(request, actions.action_type(request.match_info["action"]))
    return await _carry_out(request, operator, action)


@routes.post("/api/v1/auctions/{id}/fallback")
async def post_fallback(request: web.Request) -> web.Response:
    operator = caller(request, Role.OPERATOR)
    action = await read_json(request, AnnounceFallback, auction=request.match_info["id"])
    return await _carry_out(request, operator, action)


@routes.get("/api/v1/auctions/{id}")
async def get_auction(request: web.Request) -> web.Response:
    caller(request)  # Any authenticated caller may ask.
    node, name = node_of(request), request.match_info["id"]
    return json_reply(await node.view(market.current_auction, name, node.clock.now()))


@routes.get("/api/v1/timetable")
async def get_timetable(request: web.Request) -> web.Response:
    caller(request)  # Any authenticated caller may ask.
    return json_reply(
        {"gates": await node_of(request).view(market.timetable, day_parameter(request))}
    )


@routes.get("/api/v1/flows")
async def get_flows(request: web.Request) -> web.Response:
    who, border = caller(request, Role.OPERATOR, Role.AUDITOR), request.query.get("border", "")
    return json_reply(await node_of(request).view(flows, who, border, day_parameter(request)))


@routes.get("/api/v1/alarms")
async def get_alarms(request: web.Request) -> web.Response:
    caller(request, Role.OPERATOR, Role.AUDITOR)
    return json_reply({"alarms": await node_of(request).read(alarms.standing_alarms)})


@routes.post("/api/v1/alarms/acknowledge")
async def post_acknowledgement(request: web.Request) -> web.Response:
    """Record that an operator has seen an alarm and is dealing with it."""
    operator = caller(request, Role.OPERATOR)
    acknowledging = await read_json(request, alarms.Acknowledging)
    return json_reply(await alarms.acknowledge(node_of(request), operator, acknowledging))


@routes.get("/api/v1/clock")
async def get_clock(request: web.Request) -> web.Response:
    """Return the node's time and, in a sandbox, when the next gate is due."""
    node = node_of(request)
    sandbox = isinstance(node.clock, SandboxClock)
    gate = await node.view(StoredRecords.first_gate) if sandbox else None
    return json_reply(NodeTime(node.clock.now(), sandbox, gate.due if gate else None))


@routes.post("/api/v1/clock")
async def post_clock(request: web.Request) -> web.StreamResponse:
    """Move a sandbox's simulated clock forward."""
    operator = caller(request, Role.OPERATOR)
    move = await read_json(request, ClockMove)
    await administration.move_clock(node_of(request), operator, move.now)
    return await get_clock(request)
