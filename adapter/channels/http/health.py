"""Routes for monitoring: liveness, readiness and Prometheus metrics."""

import asyncio

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from adapter.channels.http.common import caller, json_reply, node_of
from adapter.channels.http.replies.node import Liveness, Readiness
from adapter.core.engine.senders import Role
from adapter.service.upkeep.gauges import render_metrics

routes = web.RouteTableDef()


@routes.get("/livez")
async def get_liveness(request: web.Request) -> web.Response:
    """Answer 200 while the decision pipeline is alive, and 503 if the daemon needs a restart.

    A full disk or a lost database is no reason for a restart, and does not count here.
    """
    alive = node_of(request).pipeline.alive
    return json_reply(Liveness(alive), 200 if alive else 503)


@routes.get("/healthz")
@routes.get("/readyz")
async def get_health(request: web.Request) -> web.Response:
    """Answer 200 if the daemon can take messages, and say whether it is the cluster's leader."""
    pipeline = node_of(request).pipeline
    ready = pipeline.ready and pipeline.alive
    is_leader = pipeline.term is not None  # A daemon has a term of office only while it leads.
    return json_reply(Readiness(ready, is_leader), 200 if ready else 503)


@routes.get("/metrics")
async def get_metrics(request: web.Request) -> web.Response:
    caller(request, Role.OPERATOR, Role.AUDITOR)  # Refuses all other callers.
    body = await asyncio.to_thread(render_metrics, node_of(request))
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})
