"""What happens to a request before its route sees it."""

import asyncio

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from adapter.channels.http.arrival import keeping_place
from adapter.channels.http.common import TooSlow, credential, node_of
from adapter.service.callers.allowance import ASKING
from adapter.service.callers.tokens import Tokens


@web.middleware
async def limit_upload_time(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Set on the stream, so that it holds however a route reads its body."""
    content = request.content
    if not content.is_eof():
        seconds = node_of(request).settings.file.limits.upload_seconds
        late = TooSlow(f"The body took more than {seconds:g} seconds, the limit.")
        timer = asyncio.get_running_loop().call_later(seconds, content.set_exception, late)
        content.on_eof(timer.cancel)
    return await handler(request)


@web.middleware
async def ask_as_the_public(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Until the route knows its caller."""
    ASKING.set("")
    return await handler(request)


def learning_new_tokens(tokens: Tokens) -> Middleware:
    """A token may be used here before the announcement of the daemon that issued it has come.

    All who wait share the next look at the database, so a flood of wrong tokens costs little.
    """
    one_at_a_time = asyncio.Lock()
    next_look: asyncio.Task[None] | None = None

    async def look() -> None:
        nonlocal next_look
        async with one_at_a_time:
            next_look = None
            await asyncio.to_thread(tokens.catch_up)

    @web.middleware
    async def learn(request: web.Request, handler: Handler) -> web.StreamResponse:
        nonlocal next_look
        if (presented := credential(request)) and not tokens.knows(presented):
            next_look = next_look or asyncio.create_task(look())
            with keeping_place(request):
                await asyncio.shield(next_look)
        return await handler(request)

    return learn
