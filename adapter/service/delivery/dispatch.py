"""Running one courier for each party on a channel, so that no party waits for another.

A `Courier` is the task that delivers a party's outgoing messages, and retries those that fail. The
party's *target* holds its settings for the channel, such as its address.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, Generic

from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry
from adapter.service.deciding.results import BatchResult
from adapter.service.delivery.outbox import Channel, Courier, T
from adapter.service.node import Node

# The subject of the journal note that records the operator's request to send again.
RESEND = "resend"
RETRY_SECONDS = 1
# How many of a channel's couriers may use the database at once. After a gate they all wake
# together, and would otherwise occupy the threads that callers' queries need.
MAX_DATABASE_USERS = 2


class Dispatcher(Generic[T]):
    """Starts, wakes and stops the couriers of one channel.

    `send(target, entry, body, signature)` transmits one message, or raises `Undelivered`.
    """

    def __init__(
        self,
        node: Node,
        channel: Channel[T],
        send: Callable[[T, Entry, bytes, bytes], Awaitable[None]],
    ) -> None:
        self._node = node
        self._channel = channel
        self._send = send
        self._database_slots = asyncio.Semaphore(MAX_DATABASE_USERS)
        self._couriers: dict[str, tuple[Courier, asyncio.Task[None]]] = {}
        self._targets_changed = asyncio.Event()
        # Each party's target, by EIC. `knows_targets` is False until they are first loaded.
        self.targets: dict[str, T] = {}
        self.knows_targets = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Deliver in the background for as long as the context is open."""
        loop = asyncio.get_running_loop()

        def listener(commit: BatchResult) -> None:
            if commit.entries or commit.gates:  # The count `entries` leaves out the gates' own.
                loop.call_soon_threadsafe(self._on_commit, commit)

        self._node.pipeline.listeners.append(listener)
        try:
            async with in_background(self._run()):
                yield
        finally:
            self._node.pipeline.listeners.remove(listener)

    def _on_commit(self, commit: BatchResult) -> None:
        """Wake the couriers that a commit gave work to, and notice new targets and resends."""
        # Alarms are mailed to the operator, whose courier runs under the node's own EIC.
        concerned = commit.recipients | ({self._node.settings.node.eic} if commit.alarms else set())
        for party in concerned & self._couriers.keys():
            courier, _ = self._couriers[party]
            courier.new_message.set()
        # A change of target and a request to resend are journaled as notes, each with a subject of
        # its own. The commit has an answer for each note, which holds the note's entry.
        subjects = {answer.entry.subject for answer in commit.answers.values()}
        if self._channel.change_subject in subjects:
            self._targets_changed.set()
        if RESEND in subjects:
            for courier, _ in self._couriers.values():
                courier.hurry()  # It stops waiting for its next retry.

    async def _run(self) -> None:
        """Load the targets and adjust the couriers, at the start and after each change."""
        try:
            while True:
                self._targets_changed.clear()
                try:
                    self._update_couriers(await self._node.read(self._channel.targets.all))
                    await self._targets_changed.wait()
                except DBAPIError:
                    await asyncio.sleep(RETRY_SECONDS)
        finally:
            self._update_couriers({})

    async def _deliver(
        self, target: T, only: tuple[str, ...], entry: Entry, *content: bytes
    ) -> None:
        """Send a message to the target. `content` is the message's body and signature.

        A mail target has several addresses. If `only` names some, the others are left out.
        """
        await self._send(
            self._channel.with_addresses(target, only) if only else target, entry, *content
        )

    def _update_couriers(self, targets: dict[str, T]) -> None:
        """Stop the couriers whose target has changed or gone, and start those that are missing."""
        for party, target in self.targets.items():
            if targets.get(party) != target:
                _, task = self._couriers.pop(party)
                task.cancel()
        for party in targets.keys() - self._couriers.keys():
            send, channel = partial(self._deliver, targets[party]), self._channel
            # `channel.owed` finds the next entry that is due to a party.
            courier = Courier(
                self._node, channel.name, party, send, channel.owed, self._database_slots
            )
            self._couriers[party] = courier, asyncio.create_task(courier.run())
        self.targets, self.knows_targets = targets, True


@asynccontextmanager
async def in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run `work` as a task while the context is open; then cancel it and wait for it to end."""
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
