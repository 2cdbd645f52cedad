"""The mailbox: what the node has sent to the caller, and waiting for more.

A request that waits is only an event in memory. It holds no database connection, thread or query
slot, and nothing that the decider waits for.
"""

import asyncio
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from aiohttp import web

from adapter.channels.http.common import NODE, BadRequest, caller, json_reply, node_of, whole_number
from adapter.channels.http.connections import connection_of
from adapter.service.deciding.sealing import UNKNOWN
from adapter.service.disputes import archive
from adapter.service.errors import Throttled
from adapter.store.topics import topics_of

MAX_WAIT_SECONDS = 300
# The requests of one party that may wait at one daemon. It is below the default of
# `limits.free_connections`, so that waiting alone never gets a party's answers paced.
MAX_WAITERS = 8
routes = web.RouteTableDef()


class _Waiter:
    """A request that waits for mail."""

    def __init__(self, request: web.Request) -> None:
        self._connection = connection_of(request)
        self.woken = asyncio.Event()
        # Whether it is to be answered now, even with an empty page.
        self.released = False

    @property
    def has_hung_up(self) -> bool:
        return self._connection is not None and not self._connection.is_open

    def release(self) -> None:
        self.released = True
        self.woken.set()


class _Waiters:
    """The requests that wait at this daemon, by party. It is for the event loop's thread only."""

    def __init__(self) -> None:
        self._by_party: defaultdict[str, set[_Waiter]] = defaultdict(set)
        self._stopping = False

    @contextmanager
    def waiting(self, party: str, request: web.Request) -> Iterator[_Waiter]:
        """Count the request as one of the party's waiters, or raise Throttled."""
        own, waiter = self._by_party[party], _Waiter(request)
        if len(own) >= MAX_WAITERS:
            # A program that was restarted must not be locked out by its own dead requests.
            for gone in [other for other in own if other.has_hung_up]:
                gone.release()
                own.remove(gone)
        if len(own) >= MAX_WAITERS:
            raise Throttled(f"{party} has {MAX_WAITERS} requests waiting for mail, the limit.", 1)
        if self._stopping:
            waiter.release()
        own.add(waiter)
        try:
            yield waiter
        finally:
            own.discard(waiter)

    def wake(self, parties: Collection[str] | None) -> None:
        """Have the waiters of these parties look for mail. None stands for all parties."""
        for party in self._by_party if parties is None else parties:
            for waiter in self._by_party.get(party, ()):
                waiter.woken.set()

    def stop(self) -> None:
        self._stopping = True
        for own in self._by_party.values():
            for waiter in own:
                waiter.release()


_WAITERS = web.AppKey("mail_waiters", _Waiters)


def add_mail_waiters(app: web.Application) -> None:
    """Let the application's requests wait for mail, from its start until it begins to shut down."""
    app[_WAITERS] = waiters = _Waiters()

    async def start(_: web.Application) -> None:
        loop = asyncio.get_running_loop()

        def on_mail(parties: Collection[str] | None) -> None:
            # Another thread may still bring news when the loop has closed.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(waiters.wake, parties)

        app[NODE].pipeline.on_mail = on_mail

    async def stop(_: web.Application) -> None:
        waiters.stop()

    app.on_startup.append(start)
    app.on_shutdown.append(stop)


def _wait_parameter(request: web.Request) -> float:
    text = request.query.get("wait", "0")
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,9})?", text) or float(text) > MAX_WAIT_SECONDS:
        raise BadRequest(f"wait: expected 0 to {MAX_WAIT_SECONDS} seconds, got {text[:40]!r}")
    return float(text)


async def _page(request: web.Request, after: int) -> list[dict[str, object]]:
    """Return the caller's next messages, each as the fields of a `Mail`."""
    # The caller is identified each time, since its token may be revoked during a wait.
    node, who = node_of(request), caller(request)
    if not (entries := await archive.mailbox(node, who, after)):
        return []
    topics = await node.read(topics_of, [entry.number for entry in entries])
    page = []
    for entry in entries:
        listed = archive.summary(entry)
        for topic in "auction", "border", "day":
            # The acknowledgement of an unreadable message is filed under an unknown auction.
            values = [value for value in topics.get((entry.number, topic), ()) if value != UNKNOWN]
            listed[f"{topic}s"] = values
            listed[topic] = values[0] if len(values) == 1 else None
        page.append(listed | {"months": topics.get((entry.number, "month"), [])})
    return page


async def _awaited_page(
    request: web.Request, after: int, seconds: float
) -> list[dict[str, object]]:
    """Return the next page as soon as it has a message, or an empty one after `seconds`."""
    deadline = asyncio.get_running_loop().time() + seconds
    # The request counts as waiting before it looks, so no mail can slip in between the two.
    with request.app[_WAITERS].waiting(caller(request).party, request) as waiter:
        while not (page := await _page(request, after)) and not waiter.released:
            try:
                async with asyncio.timeout_at(deadline):
                    await waiter.woken.wait()
            except TimeoutError:
                waiter.release()
            waiter.woken.clear()
    return page


@routes.get("/api/v1/mailbox")
async def get_mailbox(request: web.Request) -> web.Response:
    """List one page of the messages sent to the caller, after the entry number `after`."""
    caller(request)  # A missing token is reported before a malformed parameter.
    after = whole_number("after", request.query.get("after", "0"))
    seconds = _wait_parameter(request)
    page = await (_awaited_page(request, after, seconds) if seconds else _page(request, after))
    return json_reply({"messages": page})
