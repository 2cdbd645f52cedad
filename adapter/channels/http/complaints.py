"""Filing and listing complaints."""

from aiohttp import web

from adapter.channels.http.arrival import last_byte
from adapter.channels.http.common import caller, json_reply, node_of, read_json
from adapter.core.engine.senders import Role
from adapter.core.market.complaints import FileComplaint
from adapter.core.values.calendar import day_of
from adapter.service.disputes import complaints

routes = web.RouteTableDef()


@routes.post("/api/v1/complaints")
async def post_complaint(request: web.Request) -> web.Response:
    node, trader = node_of(request), caller(request, Role.TRADER)
    action = await read_json(request, FileComplaint, party=trader.party)
    filed = await complaints.file_complaint(node, trader, action, came=last_byte(request))
    return json_reply(complaints.complaint_view(filed, day_of(node.clock.now())), 201)


@routes.get("/api/v1/complaints")
async def get_complaints(request: web.Request) -> web.Response:
    node, who = node_of(request), caller(request)
    return json_reply({"complaints": await complaints.complaints(node, who)})
