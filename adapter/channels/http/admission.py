"""What happens to a request before its route sees it."""

import asyncio

from aiohttp import web
from aiohttp.typedefs import Handler

from adapter.channels.http.arrival import keeping_place
from adapter.channels.http.common import TooSlow, credential, node_of
from adapter.service.callers.allowance import ASKING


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


@web.middleware
async def learn_new_tokens(request: web.Request, handler: Handler) -> web.StreamResponse:
    """A token may be used here before the announcement of the daemon that issued it has come."""
    tokens, presented = node_of(request).tokens, credential(request)
    if presented and not tokens.knows(presented):
        with keeping_place(request):
            await asyncio.to_thread(tokens.look_up, presented)
    return await handler(request)
