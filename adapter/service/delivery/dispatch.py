"""One courier for each party that has a target on a channel, so that none waits for another."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, Generic

from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry
from adapter.service.deciding.batch import Committed
from adapter.service.delivery.outbox import Channel, Courier, T
from adapter.service.node import Node

RESEND = "resend"
RETRY_SECONDS = 1
# After a gate every courier wakes at once, and must leave threads for those who read.
DATABASE_TURNS = 2


class Dispatcher(Generic[T]):
    def __init__(
        self,
        node: Node,
        channel: Channel[T],
        send: Callable[[T, Entry, bytes, bytes], Awaitable[None]],
    ) -> None:
        self._node = node
        self._channel = channel
        self._send = send
        self._turns = asyncio.Semaphore(DATABASE_TURNS)
        self._running: dict[str, tuple[Courier, asyncio.Task[None]]] = {}
        self._retarget = asyncio.Event()
        self.targets: dict[str, T] = {}
        self.knows_targets = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()

        def follow(done: Committed) -> None:
            if done.entries or done.gates:
                loop.call_soon_threadsafe(self._follow, done)

        self._node.pipeline.listeners.append(follow)
        try:
            async with in_background(self._run()):
                yield
        finally:
            self._node.pipeline.listeners.remove(follow)

    def _follow(self, done: Committed) -> None:
        concerned = done.recipients | ({self._node.settings.node.eic} if done.alarms else set())
        for party in concerned & self._running.keys():
            self._running[party][0].news.set()
        subjects = {answer.entry.subject for answer in done.answers.values()}
        if self._channel.change in subjects:
            self._retarget.set()
        if RESEND in subjects:
            for courier, _ in self._running.values():
                courier.hurry()

    async def _run(self) -> None:
        try:
            while True:
                self._retarget.clear()
                try:
                    self._match(await self._node.read(self._channel.targets.all))
                    await self._retarget.wait()
                except DBAPIError:
                    await asyncio.sleep(RETRY_SECONDS)
        finally:
            self._match({})

    async def _deliver(
        self, target: T, only: tuple[str, ...], entry: Entry, *content: bytes
    ) -> None:
        await self._send(self._channel.narrowed(target, only) if only else target, entry, *content)

    def _match(self, targets: dict[str, T]) -> None:
        for party, target in self.targets.items():
            if targets.get(party) != target:
                self._running.pop(party)[1].cancel()
        for party in targets.keys() - self._running.keys():
            send, channel = partial(self._deliver, targets[party]), self._channel
            courier = Courier(self._node, channel.name, party, send, channel.owed, self._turns)
            self._running[party] = courier, asyncio.create_task(courier.run())
        self.targets, self.knows_targets = targets, True


@asynccontextmanager
async def in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
