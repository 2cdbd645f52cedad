"""The API as an aiohttp application."""

from aiohttp import web

from adapter.channels.http.admission import (
    ask_as_the_public,
    learning_new_tokens,
    limit_upload_time,
)
from adapter.channels.http.common import NODE
from adapter.channels.http.connections import note_request
from adapter.channels.http.crowds import pacing
from adapter.channels.http.errors import answer_errors
from adapter.discovery import offered_in
from adapter.service.node import Node


async def _safe_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-store")


def create_app(node: Node) -> web.Application:
    pace = pacing(node.settings.file.limits.free_connections)
    app = web.Application(
        middlewares=[note_request, pace, answer_errors, limit_upload_time, ask_as_the_public]
    )
    if node.database.shared:
        app.middlewares.append(learning_new_tokens(node.tokens))
    app[NODE] = node
    app.on_response_prepare.append(_safe_headers)
    for routes in offered_in("adapter.channels.http", "routes"):
        app.add_routes(routes)
    return app
