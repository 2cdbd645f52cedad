"""Pacing: slowing down the replies to a sender that keeps many connections open.

The event loop serves connections in turn, so a sender with 900 busy ones gets 900 times as much of
its time as a party with one. Delaying the replies slows that sender down, but refuses nothing and
changes no message's stamp.
"""

import asyncio
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from adapter.channels.http.common import PARTY
from adapter.channels.http.connections import Connection, connection_of

# The rates to which a paced sender is held: replies, and bytes that it sends. They are several
# times lower than the event loop could manage, so that most of its time stays free for others.
ANSWERS_A_SECOND = 500
BYTES_A_SECOND = 50_000_000


class _Sender:
    """The open connections of one party or IP address, and a lock that queues its replies."""

    def __init__(self) -> None:
        self.connections: set[Connection] = set()
        self.lock = asyncio.Lock()


class _Pacer:
    """Counts each sender's open connections, and delays its replies if it has more than `free`.

    A connection counts for the party that made its last request or, failing that, for its address.
    """

    def __init__(self, free: int) -> None:
        self._free = free
        self._senders: dict[str, _Sender] = {}

    async def wait_turn(self, connection: Connection, key: str) -> None:
        """Wait until the reply on this connection may go. `key` is the sender's EIC or address."""
        # The bytes that have come in on this connection since its last reply.
        size, connection.bytes_in = connection.bytes_in, 0
        if connection.is_open:
            sender = self._track(connection, key)
            if len(sender.connections) > self._free:
                async with sender.lock:
                    if connection.is_open:  # it may have closed during the wait for the lock
                        await asyncio.sleep(1 / ANSWERS_A_SECOND + size / BYTES_A_SECOND)

    def _track(self, connection: Connection, key: str) -> _Sender:
        """Count the connection for this sender, and no longer for any other."""
        if key not in self._senders or connection not in self._senders[key].connections:
            # `untrack` is a callback that takes the connection off its present sender's count.
            # The connection also calls it when it closes.
            connection.untrack()
            connection.untrack = partial(self._untrack, connection, key)
            self._senders.setdefault(key, _Sender()).connections.add(connection)
        return self._senders[key]

    def _untrack(self, connection: Connection, key: str) -> None:
        sender = self._senders[key]
        sender.connections.remove(connection)
        if not sender.connections:
            del self._senders[key]


def pacing_middleware(free_connections: int) -> Middleware:
    """Return the middleware that paces each sender with more than `free_connections` open."""
    pacer = _Pacer(free_connections)

    @web.middleware
    async def pace(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        finally:
            # Yield to the event loop, or pipelined requests would keep all other clients waiting.
            await asyncio.sleep(0)
            if connection := connection_of(request):
                await pacer.wait_turn(connection, request.get(PARTY) or request.remote or "")

    return pace
