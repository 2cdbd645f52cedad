"""Taking a party's files out of an inbound folder, and handing them to the node.

The channels `folder` and `endpoint_folder` list their folders regularly, and pass the listing to
each party's `Intake`. A file is taken once it has *settled*, that is, stayed unchanged for a while.
It is deleted only after the node has decided it, so a crash loses nothing.

A message is journaled with an *actor*, which normally names the token or user that sent it. For a
file, the actor is the message's id and a hash of its bytes, so that a duplicate can be recognised.
"""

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
from adapter.service.deciding.results import Answer
from adapter.service.delivery.duplicates import actor_for, check_received
from adapter.service.delivery.folders import MAX_LISTED, SIGNATURE_ENDING, FileSnapshot, Folder
from adapter.service.delivery.progress import Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import SENDERS, Node, size_limit
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal

T = TypeVar("T")
POLL_SECONDS = 0.2
RETRY_SECONDS = 1
MAX_SIGNATURE_BYTES = 64 << 10
THREADS_PER_POOL = 4


async def run_in(threads: Executor, work: Callable[..., T], *arguments: object) -> T:
    return await asyncio.get_running_loop().run_in_executor(threads, work, *arguments)


@contextmanager
def own_threads(name: str) -> Iterator[Executor]:
    """Yield a separate thread pool for reading, or for writing, a channel's folders.

    A slow disk then holds up neither the API nor the other direction.
    """
    threads = ThreadPoolExecutor(THREADS_PER_POOL, name)
    try:
        yield threads
    finally:
        threads.shutdown(wait=False)


class Source(NamedTuple):
    """Where an intake gets its files, and how it answers their sender."""

    channel: str
    folder: Folder
    # The folder's name in alarms.
    name: str
    # Writes an outgoing message to the party, given its entry, body and signature.
    send: Callable[[Entry, bytes, bytes], Awaitable[None]]
    # Returns the network's message id from a file's name, or "" if names hold no such id.
    message_id: Callable[[str], str] = lambda _: ""


class Intake:
    """Takes one party's files from a folder, oldest first, and raises an alarm if it cannot."""

    def __init__(self, node: Node, party: str, source: Source, threads: Executor) -> None:
        self._node = node
        self._party = party
        self._source = source
        self._threads = threads
        # When each file was first seen in its present state, by `time.monotonic`.
        self._first_seen: dict[FileSnapshot, float] = {}
        # Decided files that are still listed, as when deleting fails. They are not read again.
        self._decided: set[FileSnapshot] = set()
        # Files that are stamped but not yet decided, each with the actor that identifies it.
        self._stamped: dict[FileSnapshot, str] = {}
        # The tasks that each wait for a message's decision, and then delete its files.
        self._finishing: set[asyncio.Task[None]] = set()
        # After the node was unavailable, no file is handed in before this time.
        self._retry_at = 0.0
        # What is wrong with the folder, or "".
        self._fault = ""
        # The fault that the alarm shows. It is None at first, so that an alarm from before a
        # restart is brought up to date.
        self._reported: str | None = None
        # The task that hands in the files of the latest listing.
        self._busy: asyncio.Task[None] | None = None

    @property
    def is_idle(self) -> bool:
        """Whether the intake is ready for a new listing. Decisions may still be outstanding."""
        return self._busy is None or self._busy.done()

    @property
    def is_finished(self) -> bool:
        return self.is_idle and not self._finishing

    def take_settled(self, listed: list[FileSnapshot] | OSError, settle_seconds: float) -> None:
        """Start taking the settled files of a listing. Call this only while the intake is idle.

        `listed` is an OSError if the folder could not be listed.
        """
        files = []
        if isinstance(listed, OSError):
            self._fault = listed.strerror or "failed"
        else:
            files = self._settled(listed, settle_seconds)
        if files or self._fault != self._reported:
            self._busy = asyncio.create_task(self._take(files))

    def stop(self) -> None:
        for task in filter(None, (self._busy, *self._finishing)):
            task.cancel()

    def _settled(self, listed: list[FileSnapshot], settle_seconds: float) -> list[FileSnapshot]:
        """Note when each listed file was first seen, and return those that are ready to take.

        Signature files are left out, since each is read together with its document.
        """
        if not listed:
            # The folder can be listed, and no file is left that could be at fault.
            self._fault = ""
        self._decided &= set(listed)
        before, now = self._first_seen, time.monotonic()
        self._first_seen = {
            file: before.get(file, now) for file in listed if file not in self._decided
        }
        settled = (file for file, since in self._first_seen.items() if now - since > settle_seconds)
        return [
            file
            for file in settled
            if not (file.name.endswith(SIGNATURE_ENDING) or file in self._stamped)
        ]

    async def _take(self, files: list[FileSnapshot]) -> None:
        """Hand in the files if the party's role may send documents, and update the alarm."""
        try:
            role = await role_of(self._node, self._party)
            if role in SENDERS:
                await self._hand_in(Principal(self._party, role, actor=self._source.channel), files)
            if self._fault != self._reported:
                await self._update_alarm()
        except (Unavailable, DBAPIError):
            await asyncio.sleep(RETRY_SECONDS)

    async def _hand_in(self, party: Principal, files: list[FileSnapshot]) -> None:
        """Read each file and hand it to the node, without waiting for any decision.

        A file that the node has already received is only deleted.
        """
        for file in files:
            try:
                found = await run_in(self._threads, self._read, file, size_limit(party))
            except OSError as error:
                self._fault = f"a file cannot be read: {error.strerror}"
                continue
            if found is None:
                continue
            files_read, body, signature = found
            # `file.id` is a hash of the file's name and status, so each upload has its own.
            message_id = self._source.message_id(file.name) or file.id
            actor = await run_in(self._threads, actor_for, message_id, party.actor, body)
            sender = Principal(party.party, party.role, actor)
            if actor in self._stamped.values():
                # Another file with the same message awaits its decision. At a later listing the
                # message will count as received, and this file is then deleted.
                continue
            if await check_received(self._node, sender):
                await self._remove(files_read)
            elif time.monotonic() < self._retry_at:
                # The node has just failed to take an earlier file, which must be handed in first.
                return
            else:
                answer = self._node.receive(sender, body, self._source.channel, signature)
                self._stamped |= dict.fromkeys(files_read, actor)
                self._finishing.add(task := asyncio.create_task(self._finish(files_read, answer)))
                task.add_done_callback(self._finishing.discard)

    def _read(
        self, file: FileSnapshot, limit: int
    ) -> tuple[list[FileSnapshot], bytes, bytes] | None:
        """Read a file and its signature file, if any. Return None if either is still changing.

        Otherwise return the files that were read, the body and the signature.
        """
        folder = self._source.folder
        signature_files = [
            other for other in self._first_seen if other.name == file.name + SIGNATURE_ENDING
        ]
        signature = folder.read(signature_files[0], MAX_SIGNATURE_BYTES) if signature_files else b""
        if signature is None or (body := folder.read(file, limit)) is None:
            return None
        return [file, *signature_files], body, signature

    async def _finish(self, files: list[FileSnapshot], answer: Awaitable[Answer]) -> None:
        """Wait for a message's decision, and then delete its files.

        If the node could not decide it, the files stay and are taken again.
        """
        try:
            entry = (await answer).entry
            await self._remove(files)
            if entry.outcome is Outcome.REPEAT:
                # A repeat's `cause` is the number of the entry that it repeats.
                await self._acknowledge_again(entry.cause)
        except (Unavailable, DBAPIError):
            self._retry_at = time.monotonic() + RETRY_SECONDS
        finally:
            for file in files:
                del self._stamped[file]

    async def _remove(self, files: list[FileSnapshot]) -> None:
        self._decided.update(files)
        try:
            for file in files:
                await run_in(self._threads, self._source.folder.remove, file)
        except OSError as error:
            self._fault = f"a file cannot be removed: {error.strerror}"

    async def _acknowledge_again(self, number: int) -> None:
        """Send the acknowledgement of entry `number` again, because the party repeated its message.

        The journal gets no new acknowledgement for a repeat, so the outbox would send nothing.
        """
        if acknowledgement := await self._node.read(journal.answer_to, number):
            content = await self._node.read(journal.content_of, acknowledgement.number)
            try:
                await self._source.send(acknowledgement, *content)
            except Undelivered as error:
                # The error's text begins with the name of the outbound folder.
                self._fault = f"a repeat cannot be answered in {error}"

    async def _update_alarm(self) -> None:
        """Raise the folder's alarm for the present fault, or clear it if there is none."""
        fault = self._fault
        text = f"The folder {self._source.name[:150]}: {fault}" if fault else ""
        await set_alarm(self._node, f"{self._source.channel}/{self._party}", text)
        self._reported = fault


class Intakes(Generic[T]):
    """One `Intake` for each party that has a target, replaced when the target changes.

    A party's *target* is its settings for the channel, such as the names of its folders.
    """

    def __init__(self, make: Callable[[str, T], Intake]) -> None:
        self._make = make
        self._all: dict[str, tuple[T, Intake]] = {}

    def idle(self, targets: dict[str, T]) -> dict[str, Intake]:
        """Bring the intakes into line with `targets`, and return the idle ones by party.

        An intake whose target has changed gets no more files, and is dropped once it has finished.
        """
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


def list_folder(folder: Folder, limit: int = MAX_LISTED) -> list[FileSnapshot] | OSError:
    """Return the folder's files, or the error if it cannot be listed."""
    try:
        return folder.list_files(limit)
    except OSError as error:
        return error
