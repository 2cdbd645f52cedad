"""Pushing each party's messages to its HTTP address."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

import aiohttp

from adapter.archive.entry import XML, Entry
from adapter.core.parties import party_of
from adapter.service.batch import Committed
from adapter.service.errors import Unavailable
from adapter.service.node import SENDERS, Node
from adapter.service.outbox import Courier, Undelivered
from adapter.service.push_targets import CHANNEL, TARGETS, PushTarget
from adapter.service.tokens import Principal

TIMEOUT = aiohttp.ClientTimeout(total=120, sock_connect=10)
MAX_REPLY_BYTES = 1 << 20
REJECTED = 422


class Pusher:
    """Runs one courier for each party that has a push target, so none waits for another."""

    def __init__(self, node: Node, session: aiohttp.ClientSession) -> None:
        self._node = node
        self._session = session
        self._running: dict[str, tuple[PushTarget, Courier, asyncio.Task[None]]] = {}
        self._retarget = asyncio.Event()

    def follow(self, done: Committed) -> None:
        for party in done.recipients & self._running.keys():
            self._running[party][1].news.set()
        if any(answer.entry.subject == "set-push" for answer in done.answers.values()):
            self._retarget.set()

    async def run(self) -> None:
        try:
            while True:
                self._retarget.clear()
                self._match(await self._node.read(TARGETS.all))
                await self._retarget.wait()
        finally:
            self._match({})

    def _match(self, targets: dict[str, PushTarget]) -> None:
        for party, (target, _, task) in list(self._running.items()):
            if targets.get(party) != target:
                task.cancel()
                del self._running[party]
        for party in targets.keys() - self._running.keys():
            courier = Courier(self._node, CHANNEL, party, partial(self._post, targets[party]))
            self._running[party] = targets[party], courier, asyncio.create_task(courier.run())

    async def _post(self, target: PushTarget, entry: Entry, body: bytes, _: bytes) -> None:
        headers = {"Content-Type": entry.media_type, "Tieline-Entry": str(entry.number)}
        if target.token:
            headers["Authorization"] = f"Bearer {target.token}"
        try:
            posting = self._session.post(
                target.url, data=body, headers=headers, allow_redirects=False
            )
            async with posting as response:
                reply = b""
                while len(reply) < MAX_REPLY_BYTES and (chunk := await response.content.readany()):
                    reply += chunk
        except (aiohttp.ClientError, TimeoutError) as error:
            raise Undelivered(str(error) or type(error).__name__) from None
        # A rejection is an answer too: sending the same bytes again would not change it.
        if not (200 <= response.status < 300 or response.status == REJECTED):
            raise Undelivered(f"HTTP {response.status}")
        if reply and response.content_type in (XML, "text/xml"):
            await self._journal_reply(entry.party, reply)

    async def _journal_reply(self, eic: str, reply: bytes) -> None:
        party = await self._node.view(party_of, eic)
        try:
            if party.role in SENDERS:
                await self._node.receive(Principal(eic, party.role, "reply"), reply, CHANNEL)
        except Unavailable as error:
            raise Undelivered(f"its acknowledgement could not be journaled: {error}") from None


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    loop = asyncio.get_running_loop()
    connector = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(
        timeout=TIMEOUT, connector=connector, cookie_jar=aiohttp.DummyCookieJar()
    ) as session:
        pusher = Pusher(node, session)

        def follow(done: Committed) -> None:
            loop.call_soon_threadsafe(pusher.follow, done)

        node.pipeline.listeners.append(follow)
        task = asyncio.create_task(pusher.run())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])
