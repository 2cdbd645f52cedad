"""Routes for a trader's standing orders (default bids and nominations) and its credit limit."""

from aiohttp import web

from adapter.channels.http.arrival import arrival_time
from adapter.channels.http.common import (
    caller,
    idempotency_key,
    json_reply,
    node_of,
    read_json,
    whole_number,
)
from adapter.core.engine.senders import Role
from adapter.core.market.standing_orders import (
    SetDefaultBid,
    SetDefaultNomination,
    TraderAction,
    WithdrawDefaultNomination,
)
from adapter.core.values.calendar import day_of
from adapter.service.views.credit import credit
from adapter.service.views.standing_orders import standing_orders

routes = web.RouteTableDef()


async def _submit_action(
    request: web.Request, type_: type[TraderAction], status: int = 200, **given: object
) -> web.Response:
    """Read a trader's action from the body, with the `given` fields, and carry it out."""
    trader = caller(request, Role.TRADER)
    action = await read_json(request, type_, party=trader.party, **given)
    answer = await node_of(request).act(
        trader, action, idempotency_key(request), arrival_time(request)
    )
    return json_reply({"entry": answer.entry.number, "result": answer.result}, status)


@routes.get("/api/v1/standing-orders")
async def get_standing_orders(request: web.Request) -> web.Response:
    node, who = node_of(request), caller(request, Role.TRADER)
    return json_reply(await node.view(standing_orders, who, node.clock.now()))


@routes.put("/api/v1/default-bids/{direction}")
async def put_default_bid(request: web.Request) -> web.Response:
    return await _submit_action(request, SetDefaultBid, direction=request.match_info["direction"])


@routes.delete("/api/v1/default-bids/{direction}")
async def delete_default_bid(request: web.Request) -> web.Response:
    """Withdraw a default bid, by replacing it with one that has no bids."""
    # `rights` may also stand in the body, as it does when the bid is set.
    rights = {"rights": request.query["rights"]} if "rights" in request.query else {}
    return await _submit_action(
        request, SetDefaultBid, 200, direction=request.match_info["direction"], bids=(), **rights
    )


@routes.post("/api/v1/default-nominations")
async def post_default_nomination(request: web.Request) -> web.Response:
    return await _submit_action(request, SetDefaultNomination, 201)


@routes.delete("/api/v1/default-nominations/{number}")
async def delete_default_nomination(request: web.Request) -> web.Response:
    # Authenticate first, so that a missing token is reported before a malformed number.
    caller(request, Role.TRADER)
    number = whole_number("number", request.match_info["number"])
    return await _submit_action(request, WithdrawDefaultNomination, number=number)


@routes.get("/api/v1/credit")
async def get_credit(request: web.Request) -> web.Response:
    node, who = node_of(request), caller(request, Role.TRADER)
    return json_reply(await node.view(credit, who, day_of(node.clock.now())))
