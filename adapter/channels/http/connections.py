"""Serving HTTP connections, so that a client which half-closes its socket still gets its reply.

Some clients shut down their sending side once the request is sent, and aiohttp by itself would then
drop the connection without answering.
"""

import asyncio
from collections.abc import Callable
from typing import cast

from aiohttp import web
from aiohttp.typedefs import Handler

# The wait before closing a half-closed connection, so that its last request can reach its handler.
_SETTLE_SECONDS = 0.05


class Connection(asyncio.Protocol):
    """A wrapper around aiohttp's protocol that keeps the connection open while a reply is due."""

    def __init__(self, http: web.RequestHandler) -> None:
        self._http = http
        # The request that is being handled, if any.
        self.request: web.Request | None = None
        self._half_closed = False
        # The pacing middleware slows the answers to a sender that has too many connections. It
        # reads and resets `bytes_in`, and sets `untrack` to a callback that takes this connection
        # off the sender's count.
        self.bytes_in = 0
        self.untrack: Callable[[], None] = lambda: None

    @property
    def is_open(self) -> bool:
        """Whether another request may yet come."""
        return not (self._half_closed or self._transport.is_closing())

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._http.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        self.bytes_in += len(data)
        self._http.data_received(data)

    def eof_received(self) -> bool:
        """Handle the client's half-close. Returning True keeps the transport open."""
        self._half_closed = True
        self._close_soon()
        return True

    def _close_soon(self) -> None:
        asyncio.get_running_loop().call_later(_SETTLE_SECONDS, self._close_unless_reply_due)

    def _close_unless_reply_due(self) -> None:
        """Close the connection, unless a request that has arrived in full awaits its reply."""
        if not (self.request and self.request.content.is_eof()):
            self._transport.close()

    def answered(self, request: web.Request) -> None:
        """Note that the request's reply is written, so a half-closed connection can end."""
        if self.request is request:
            self.request = None
            if self._half_closed:
                self._close_soon()

    def connection_lost(self, error: Exception | None) -> None:
        self.request = None
        self.untrack()
        self._http.connection_lost(error)

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()


def connection_of(request: web.Request) -> Connection | None:
    """Return the request's `Connection`, or None if it is closed or was not wrapped in one."""
    protocol = request.transport.get_protocol() if request.transport else None
    return protocol if isinstance(protocol, Connection) else None


@web.middleware
async def note_request(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Tell the `Connection` which request it is serving, and when the reply has been written."""
    if (connection := connection_of(request)) is None:
        return await handler(request)
    connection.request = request
    # The task ends once the answer is written, which is after the handler has returned it.
    task = asyncio.current_task()
    assert task is not None
    task.add_done_callback(lambda _: connection.answered(request))
    return await handler(request)


def protocol_factory(runner: web.AppRunner) -> Callable[[], Connection]:
    """Return a function that makes the protocol for each new client of the application."""
    server = runner.server
    assert server is not None
    return lambda: Connection(server())
