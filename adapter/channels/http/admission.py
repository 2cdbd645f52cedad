"""Middlewares that prepare a request before its handler runs."""

import asyncio

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from adapter.channels.http.arrival import keeping_place
from adapter.channels.http.common import TooSlow, credential, node_of
from adapter.service.callers.allowance import ASKING
from adapter.service.callers.tokens import Tokens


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
    ASKING.set("")
    return await handler(request)


def learning_new_tokens(tokens: Tokens) -> Middleware:
    """Return a middleware that reloads the tokens when a request presents an unknown one.

    In a cluster, a new token may be used here before the daemon that issued it has notified us. All
    waiting requests share the next reload, so a flood of wrong tokens costs little.
    """
    one_at_a_time = asyncio.Lock()
    next_reload: asyncio.Task[None] | None = None

    async def reload() -> None:
        nonlocal next_reload
        async with one_at_a_time:
            next_reload = None
            await asyncio.to_thread(tokens.catch_up)

    @web.middleware
    async def reload_if_unknown(request: web.Request, handler: Handler) -> web.StreamResponse:
        nonlocal next_reload
        if (presented := credential(request)) and not tokens.knows(presented):
            next_reload = next_reload or asyncio.create_task(reload())
            with keeping_place(request):
                await asyncio.shield(next_reload)
        return await handler(request)

    return reload_if_unknown
