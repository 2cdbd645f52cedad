"""Serving connections. aiohttp drops one whose client has shut its sending half."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from typing import cast

from aiohttp import web
from aiohttp.typedefs import Handler

# By then a request that came with the last bytes has reached its handler.
_SETTLE_SECONDS = 0.05


class Connection(asyncio.Protocol):
    """Stands before aiohttp's own protocol, and keeps the line open for an answer that is owed."""

    def __init__(self, http: web.RequestHandler) -> None:
        self._http = http
        self.request: web.Request | None = None
        self._half_closed = False
        self.bytes_in = 0
        # Called when the connection has ended.
        self.leave: Callable[[], None] = lambda: None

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
        # asyncio's TLS cannot be half open.
        if self._transport.get_extra_info("ssl_object"):
            return False
        self._half_closed = True
        self._look_soon()
        return True

    def _look_soon(self) -> None:
        asyncio.get_running_loop().call_later(_SETTLE_SECONDS, self._close_unless_owed)

    def _close_unless_owed(self) -> None:
        if not (self.request and self.request.content.is_eof()):
            self._transport.close()

    def answered(self, request: web.Request) -> None:
        if self.request is request:
            self.request = None
            if self._half_closed:
                self._look_soon()

    def connection_lost(self, error: Exception | None) -> None:
        self.request = None
        self.leave()
        self._http.connection_lost(error)

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()


def connection_of(request: web.Request) -> Connection | None:
    protocol = request.transport.get_protocol() if request.transport else None
    return protocol if isinstance(protocol, Connection) else None


@web.middleware
async def note_request(request: web.Request, handler: Handler) -> web.StreamResponse:
    if (connection := connection_of(request)) is None:
        return await handler(request)
    connection.request = request
    # The task ends once the answer is written, which is after the handler has returned it.
    task = asyncio.current_task()
    assert task is not None
    task.add_done_callback(lambda _: connection.answered(request))
    return await handler(request)


async def site(
    runner: web.AppRunner, listener: socket.socket, backlog: int, tls: ssl.SSLContext | None
) -> asyncio.Server:
    server = runner.server
    assert server is not None
    return await asyncio.get_running_loop().create_server(
        lambda: Connection(server()), sock=listener, backlog=backlog, ssl=tls
    )
