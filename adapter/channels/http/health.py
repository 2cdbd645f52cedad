"""Whether the node can take messages."""

from aiohttp import web

from adapter.channels.http.common import json_reply, node_of

routes = web.RouteTableDef()


@routes.get("/healthz")
async def get_health(request: web.Request) -> web.Response:
    ready = node_of(request).pipeline.healthy
    return json_reply({"ready": ready}, 200 if ready else 503)
