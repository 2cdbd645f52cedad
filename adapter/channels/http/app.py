"""The API as an aiohttp application, and the middlewares that prepare each request."""

import asyncio

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from adapter.channels.http.arrival import keeping_place
from adapter.channels.http.common import NODE, TooSlow, credential, node_of
from adapter.channels.http.connections import note_request
from adapter.channels.http.errors import answer_errors
from adapter.channels.http.mailbox import add_mail_waiters
from adapter.channels.http.pacing import pacing_middleware
from adapter.channels.http.proxies import client_address_middleware
from adapter.discovery import find_in_modules
from adapter.service.callers.allowance import CURRENT_PARTY
from adapter.service.callers.tokens import Tokens
from adapter.service.node import Node

# All of a reply's headers must stay well under 4 kB, or a default nginx answers 502 in its place.
MAX_LOCATION = 1500


@web.middleware
async def limit_upload_time(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Make reading the body raise `TooSlow` once the upload has exceeded its time limit.

    The timer is set on the stream, so that it applies however the handler reads the body.
    """
    content = request.content
    if not content.is_eof():
        seconds = node_of(request).settings.file.limits.upload_seconds
        late = TooSlow(f"The body took more than {seconds:g} seconds, the limit.")
        timer = asyncio.get_running_loop().call_later(seconds, content.set_exception, late)
        content.on_eof(timer.cancel)
    return await handler(request)


@web.middleware
async def start_as_anonymous(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Count the request's queries against the public's limit until its caller is identified."""
    CURRENT_PARTY.set("")  # "" stands for the public.
    return await handler(request)


def token_reload_middleware(tokens: Tokens) -> Middleware:
    """Return a middleware that reloads the tokens when a request presents an unknown one.

    In a cluster, a new token may be used here before the daemon that issued it has notified us. All
    waiting requests share the next reload, so a flood of wrong tokens costs little.
    """
    one_at_a_time = asyncio.Lock()
    next_reload: asyncio.Task[None] | None = None

    async def reload() -> None:
        nonlocal next_reload
        async with one_at_a_time:
            # This reload may miss a token that is issued from now on, so later requests get a new
            # one.
            next_reload = None
            await asyncio.to_thread(tokens.catch_up)

    @web.middleware
    async def reload_if_unknown(request: web.Request, handler: Handler) -> web.StreamResponse:
        nonlocal next_reload
        if (presented := credential(request)) and not tokens.knows(presented):
            next_reload = next_reload or asyncio.create_task(reload())
            # The wait must not cost the request its stamp, so nothing later is decided meanwhile.
            with keeping_place(request):
                await asyncio.shield(next_reload)
        return await handler(request)

    return reload_if_unknown


async def _add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-store")


async def _shorten_location(_: web.Request, response: web.StreamResponse) -> None:
    """Drop the query of a redirect that is too long, as one that repeats the request's can be."""
    if len(location := response.headers.get("Location", "")) > MAX_LOCATION:
        response.headers["Location"] = location.partition("?")[0]


def create_app(node: Node) -> web.Application:
    """Return the application, with the routes of every module in this package."""
    pace = pacing_middleware(node.settings.file.limits.free_connections)
    app = web.Application(
        middlewares=[note_request, pace, answer_errors, limit_upload_time, start_as_anonymous]
    )
    if node.database.shared:  # Other daemons use the same database, and may issue tokens.
        app.middlewares.append(token_reload_middleware(node.tokens))
    if proxies := node.settings.file.tls.proxy_networks:
        # It replaces the request, so it goes before every middleware that keeps one.
        app.middlewares.insert(0, client_address_middleware(proxies))
    app[NODE] = node
    add_mail_waiters(app)
    app.on_response_prepare.extend((_add_security_headers, _shorten_location))
    for routes in find_in_modules("adapter.channels.http", "routes"):
        app.add_routes(routes)
    return app
