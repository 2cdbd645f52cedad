"""The route for a trader's position on one delivery day."""

from aiohttp import web

from adapter.channels.http.common import caller, day_parameter, json_reply, node_of, whole_number
from adapter.service.views.position import position

routes = web.RouteTableDef()


@routes.get("/api/v1/position")
async def get_position(request: web.Request) -> web.Response:
    """Return the position. The operator or an auditor names the `party`; `step` is in minutes."""
    node, who, day = node_of(request), caller(request), day_parameter(request)
    step = whole_number("step", request.query.get("step", "60"))
    return json_reply(await position(node, who, day, request.query.get("party", "")[:60], step))
