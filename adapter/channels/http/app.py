"""The API as an aiohttp application, and the middlewares that prepare each request."""

from aiohttp import web

from adapter.channels.http.admission import (
    learning_new_tokens,
    limit_upload_time,
    start_as_anonymous,
)
from adapter.channels.http.common import NODE
from adapter.channels.http.connections import note_request
from adapter.channels.http.crowds import pacing
from adapter.channels.http.errors import answer_errors
from adapter.discovery import offered_in
from adapter.service.node import Node


async def _add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-store")


def create_app(node: Node) -> web.Application:
    """Return the application, with the routes of every module in this package."""
    pace = pacing(node.settings.file.limits.free_connections)
    app = web.Application(
        middlewares=[note_request, pace, answer_errors, limit_upload_time, start_as_anonymous]
    )
    if node.database.shared:  # Other daemons use the same database, and may issue tokens.
        app.middlewares.append(learning_new_tokens(node.tokens))
    app[NODE] = node
    app.on_response_prepare.append(_add_security_headers)
    for routes in offered_in("adapter.channels.http", "routes"):
        app.add_routes(routes)
    return app
