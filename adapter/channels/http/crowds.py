"""Whoever keeps a crowd of connections open gets its answers at a pace.

The event loop serves connections in turn, so 900 busy ones get 900 times as much of it as another
party's one. Holding an answer back slows its sender down, yet refuses nothing and moves no stamp.
"""

import asyncio
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from adapter.channels.http.common import PARTY
from adapter.channels.http.connections import Connection, connection_of

# Several times what a request costs the event loop, so that most of it stays free.
ANSWERS_A_SECOND = 500
BYTES_A_SECOND = 50_000_000


class _Crowd:
    def __init__(self) -> None:
        self.connections: set[Connection] = set()
        self.turn = asyncio.Lock()


class _Crowds:
    """A connection counts for whoever made its last request: a party, or else an address."""

    def __init__(self, free: int) -> None:
        self._free = free
        self._crowds: dict[str, _Crowd] = {}

    async def wait_turn(self, connection: Connection, asker: str) -> None:
        size, connection.bytes_in = connection.bytes_in, 0
        if connection.is_open:
            crowd = self._join(connection, asker)
            if len(crowd.connections) > self._free:
                async with crowd.turn:
                    if connection.is_open:
                        await asyncio.sleep(1 / ANSWERS_A_SECOND + size / BYTES_A_SECOND)

    def _join(self, connection: Connection, asker: str) -> _Crowd:
        if asker not in self._crowds or connection not in self._crowds[asker].connections:
            connection.leave()
            connection.leave = partial(self._leave, connection, asker)
            self._crowds.setdefault(asker, _Crowd()).connections.add(connection)
        return self._crowds[asker]

    def _leave(self, connection: Connection, asker: str) -> None:
        crowd = self._crowds[asker]
        crowd.connections.remove(connection)
        if not crowd.connections:
            del self._crowds[asker]


def pacing(free_connections: int) -> Middleware:
    crowds = _Crowds(free_connections)

    @web.middleware
    async def pace(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        finally:
            # Requests that came in one piece would else be served without a turn for anyone else.
            await asyncio.sleep(0)
            if connection := connection_of(request):
                await crowds.wait_turn(connection, request.get(PARTY) or request.remote or "")

    return pace
