"""Taking one party's files out of a folder, once they have come to rest."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry, Outcome
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.deciding.batch import Answer
from adapter.service.delivery.carried import actor_for, has_taken
from adapter.service.delivery.folders import MAX_LISTED, SIGNATURE, Folder, Sighting
from adapter.service.delivery.progress import Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import SENDERS, Node, size_limit
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal

T = TypeVar("T")
LOOK_SECONDS = 0.2
RETRY_SECONDS = 1
MAX_SIGNATURE_BYTES = 64 << 10
THREADS_EACH_WAY = 4


async def on(threads: Executor, work: Callable[..., T], *arguments: object) -> T:
    return await asyncio.get_running_loop().run_in_executor(threads, work, *arguments)


@contextmanager
def own_threads(name: str) -> Iterator[Executor]:
    """So that a slow disk holds up neither the API nor the other direction."""
    threads = ThreadPoolExecutor(THREADS_EACH_WAY, name)
    try:
        yield threads
    finally:
        threads.shutdown(wait=False)


class Source(NamedTuple):
    channel: str
    folder: Folder
    # What an alarm calls it.
    name: str
    # Writes a message of the node's to the party.
    answer: Callable[[Entry, bytes, bytes], Awaitable[None]]
    # From a file's name, the id under which a network has carried it.
    message_id: Callable[[str], str] = lambda _: ""


class Intake:
    def __init__(self, node: Node, party: str, source: Source, threads: Executor) -> None:
        self._node = node
        self._party = party
        self._source = source
        self._threads = threads
        self._since: dict[Sighting, float] = {}
        # Decided but not removable. Remembered, or each would be read again and again.
        self._decided: set[Sighting] = set()
        # Stamped but not yet answered, each with its actor.
        self._stamped: dict[Sighting, str] = {}
        self._answering: set[asyncio.Task[None]] = set()
        self._retry_at = 0.0
        self._fault = ""
        # None at first, since an alarm may stand from before a restart.
        self._reported: str | None = None
        self._busy: asyncio.Task[None] | None = None

    @property
    def is_idle(self) -> bool:
        """Whether it can look for further files. Answers may still be outstanding."""
        return self._busy is None or self._busy.done()

    @property
    def is_finished(self) -> bool:
        return self.is_idle and not self._answering

    def see(self, seen: list[Sighting] | OSError, settle_seconds: float) -> None:
        """Begin on the files that have not changed for long enough. Only while it is idle."""
        files = []
        if isinstance(seen, OSError):
            self._fault = seen.strerror or "failed"
        else:
            files = self._settled(seen, settle_seconds)
        if files or self._fault != self._reported:
            self._busy = asyncio.create_task(self._take(files))

    def stop(self) -> None:
        for task in filter(None, (self._busy, *self._answering)):
            task.cancel()

    def _settled(self, seen: list[Sighting], settle_seconds: float) -> list[Sighting]:
        if not seen:
            self._fault = ""
        self._decided &= set(seen)
        before, now = self._since, time.monotonic()
        self._since = {one: before.get(one, now) for one in seen if one not in self._decided}
        settled = (one for one in self._since if now - before.get(one, now) > settle_seconds)
        return [
            one for one in settled if not (one.name.endswith(SIGNATURE) or one in self._stamped)
        ]

    async def _take(self, files: list[Sighting]) -> None:
        try:
            role = await role_of(self._node, self._party)
            if role in SENDERS:
                await self._take_as(Principal(self._party, role, self._source.channel), files)
            if self._fault != self._reported:
                await self._report()
        except (Unavailable, DBAPIError):
            await asyncio.sleep(RETRY_SECONDS)

    async def _take_as(self, party: Principal, files: list[Sighting]) -> None:
        """Each is stamped as soon as it is read, without waiting for the answer to any other."""
        for seen in files:
            try:
                found = await on(self._threads, self._read, seen, size_limit(party))
            except OSError as error:
                self._fault = f"a file cannot be read: {error.strerror}"
                continue
            if found is None:
                continue
            taken, body, signature = found
            message_id = self._source.message_id(seen.name) or seen.id
            actor = await on(self._threads, actor_for, message_id, party.actor, body)
            sender = Principal(party.party, party.role, actor)
            if actor in self._stamped.values():
                continue  # a later round finds it taken
            if await has_taken(self._node, sender):
                await self._remove(taken)
            elif time.monotonic() < self._retry_at:
                return  # or it would overtake a file that has to be handed in again
            else:
                answer = self._node.receive(sender, body, self._source.channel, signature)
                self._stamped |= dict.fromkeys(taken, actor)
                self._answering.add(task := asyncio.create_task(self._finish(taken, answer)))
                task.add_done_callback(self._answering.discard)

    def _read(self, seen: Sighting, limit: int) -> tuple[list[Sighting], bytes, bytes] | None:
        folder = self._source.folder
        beside = [one for one in self._since if one.name == seen.name + SIGNATURE]
        signature = folder.read(beside[0], MAX_SIGNATURE_BYTES) if beside else b""
        if signature is None or (body := folder.read(seen, limit)) is None:
            return None
        return [seen, *beside], body, signature

    async def _finish(self, files: list[Sighting], answer: Awaitable[Answer]) -> None:
        """Remove a message's files once it is decided. If it is not, they are taken again."""
        try:
            entry = (await answer).entry
            await self._remove(files)
            if entry.outcome is Outcome.REPEAT:
                await self._acknowledge_again(entry.cause)
        except (Unavailable, DBAPIError):
            self._retry_at = time.monotonic() + RETRY_SECONDS
        finally:
            for seen in files:
                del self._stamped[seen]

    async def _remove(self, files: list[Sighting]) -> None:
        self._decided.update(files)
        try:
            for seen in files:
                await on(self._threads, self._source.folder.remove, seen)
        except OSError as error:
            self._fault = f"a file cannot be removed: {error.strerror}"

    async def _acknowledge_again(self, number: int) -> None:
        """A repeat gets no new acknowledgement that the outbox would deliver."""
        if first := await self._node.read(journal.answer_to, number):
            content = await self._node.read(journal.content_of, first.number)
            try:
                await self._source.answer(first, *content)
            except Undelivered as error:
                self._fault = f"a repeat cannot be answered in {error}"

    async def _report(self) -> None:
        text = (fault := self._fault) and f"The folder {self._source.name[:150]}: {fault}"
        await set_alarm(self._node, f"{self._source.channel}/{self._party}", text)
        self._reported = fault


class Intakes(Generic[T]):
    """One for each party that has a target, made anew when that changes."""

    def __init__(self, make: Callable[[str, T], Intake]) -> None:
        self._make = make
        self._all: dict[str, tuple[T, Intake]] = {}

    def idle(self, targets: dict[str, T]) -> dict[str, Intake]:
        for party, (target, intake) in list(self._all.items()):
            if targets.get(party) != target and intake.is_finished:
                del self._all[party]
        for party in targets.keys() - self._all.keys():
            self._all[party] = targets[party], self._make(party, targets[party])
        return {
            party: intake
            for party, (target, intake) in self._all.items()
            if intake.is_idle and targets.get(party) == target
        }

    def close(self) -> None:
        for _, intake in self._all.values():
            intake.stop()


def listing(folder: Folder, most: int = MAX_LISTED) -> list[Sighting] | OSError:
    try:
        return folder.look(most)
    except OSError as error:
        return error
