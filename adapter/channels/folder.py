"""Watched folders: taking the files that parties leave, and leaving them theirs."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry, EntryKind, Outcome
from adapter.core.ground.codes import Kind
from adapter.core.ground.messages import Document
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.config.settings import Settings
from adapter.service.delivery.dispatch import Dispatcher, in_background
from adapter.service.delivery.file_names import file_name
from adapter.service.delivery.folder_targets import CHANNEL, FOLDER, FolderTarget
from adapter.service.delivery.folders import SIGNATURE, Folder, Sighting
from adapter.service.delivery.progress import Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import SENDERS, Node, size_limit
from adapter.service.replay.rereading import document_in
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal

T = TypeVar("T")
LOOK_SECONDS = 0.2
RETRY_SECONDS = 1
MAX_SIGNATURE_BYTES = 64 << 10
MAX_FILES_AT_ONCE = 32
THREADS_EACH_WAY = 4


async def _on(threads: Executor, work: Callable[..., T], *arguments: object) -> T:
    return await asyncio.get_running_loop().run_in_executor(threads, work, *arguments)


class Writer:
    def __init__(self, node: Node, root: Path, threads: Executor) -> None:
        self._node = node
        self._root = root
        self._threads = threads

    async def send(self, target: FolderTarget, entry: Entry, body: bytes, signature: bytes) -> None:
        document = await self._subject_of(entry, body)

        def publish() -> None:
            name = file_name(target.names, self._node.settings.node.eic, entry, document)
            folder = Folder(self._root, target.outbound)
            folder.publish(name, entry.number, body, signature if target.signatures else b"")

        try:
            await _on(self._threads, publish)
        except OSError as error:
            raise Undelivered(f"{target.outbound}: {error.strerror}") from None

    async def _subject_of(self, entry: Entry, body: bytes) -> Document | None:
        """An acknowledgement is named after the message that it answers."""
        node, about = self._node, entry
        if entry.subject == Kind.ACKNOWLEDGEMENT:
            cause = await node.read(journal.get, entry.cause)
            about = cause or entry
            body = (await node.read(journal.content_of, about.number))[0]
        if about.kind is not EntryKind.DOCUMENT:
            return None
        return await node.aside(entry.party, partial(document_in, node.correspondence, about, body))


class Intake:
    """One party's inbound folder."""

    def __init__(
        self, node: Node, party: str, target: FolderTarget, root: Path, writer: Writer
    ) -> None:
        self._node = node
        self._party = party
        self._writer = writer
        self._folder = Folder(root, target.inbound)
        self._since: dict[Sighting, float] = {}
        # Decided but not removable. Remembered, or each would be journaled again and again.
        self._decided: set[Sighting] = set()
        self._fault = ""
        # None at first, since an alarm may stand from before a restart.
        self._reported: str | None = None
        self.target = target
        self.busy: asyncio.Task[None] | None = None

    @property
    def has_news(self) -> bool:
        return self._fault != self._reported

    def look(self, settle_seconds: float) -> list[Sighting]:
        """The files that have not changed for long enough. Blocks."""
        try:
            seen, now = self._folder.look(), time.monotonic()
        except OSError as error:
            self._fault = error.strerror or "failed"
            return []
        if not seen:
            self._fault = ""
        self._decided &= set(seen)
        before = self._since
        self._since = {one: before.get(one, now) for one in seen if one not in self._decided}
        settled = (one for one in self._since if now - before.get(one, now) > settle_seconds)
        return [one for one in settled if not one.name.endswith(SIGNATURE)][:MAX_FILES_AT_ONCE]

    async def take(self, files: list[Sighting], threads: Executor) -> None:
        try:
            role = await role_of(self._node, self._party)
            if role in SENDERS:
                await self._take(Principal(self._party, role, CHANNEL), files, threads)
            if self.has_news:
                await self._report()
        except (Unavailable, DBAPIError):
            await asyncio.sleep(RETRY_SECONDS)

    async def _take(self, sender: Principal, files: list[Sighting], threads: Executor) -> None:
        """Each is stamped as soon as it is read, without waiting for the answer to the last."""
        taking: list[asyncio.Task[None]] = []
        for seen in files:
            try:
                found = await _on(threads, self._read, seen, size_limit(sender))
            except OSError as error:
                self._fault = f"a file cannot be read: {error.strerror}"
                continue
            if any(task.done() and task.exception() for task in taking):
                break
            if found:
                taking.append(asyncio.create_task(self._hand_over(sender, threads, *found)))
        for outcome in await asyncio.gather(*taking, return_exceptions=True):
            if outcome:
                raise outcome

    def _read(self, seen: Sighting, limit: int) -> tuple[list[Sighting], bytes, bytes] | None:
        beside = [one for one in self._since if one.name == seen.name + SIGNATURE]
        signature = self._folder.read(beside[0], MAX_SIGNATURE_BYTES) if beside else b""
        if signature is None or (body := self._folder.read(seen, limit)) is None:
            return None
        return [seen, *beside], body, signature

    async def _hand_over(
        self,
        sender: Principal,
        threads: Executor,
        files: list[Sighting],
        body: bytes,
        signature: bytes,
    ) -> None:
        entry = (await self._node.receive(sender, body, CHANNEL, signature)).entry
        self._decided.update(files)
        try:
            for seen in files:
                await _on(threads, self._folder.remove, seen)
        except OSError as error:
            self._fault = f"a file cannot be removed: {error.strerror}"
        if entry.outcome is Outcome.REPEAT:
            await self._acknowledge_again(entry.cause)

    async def _acknowledge_again(self, number: int) -> None:
        """A repeat gets no new acknowledgement that the outbox would deliver."""
        if first := await self._node.read(journal.answer_to, number):
            content = await self._node.read(journal.content_of, first.number)
            try:
                await self._writer.send(self.target, first, *content)
            except Undelivered as error:
                self._fault = f"a repeat cannot be answered in {error}"

    async def _report(self) -> None:
        text = (fault := self._fault) and f"The folder {self.target.inbound[:150]}: {fault}"
        await set_alarm(self._node, f"folder/{self._party}", text)
        self._reported = fault


class Watcher:
    """Looks into all inbound folders in one go; each party's files are then taken on their own."""

    def __init__(self, node: Node, root: Path, writer: Writer, threads: Executor) -> None:
        self._node = node
        self._root = root
        self._writer = writer
        self._threads = threads
        self._intakes: dict[str, Intake] = {}

    async def run(self, dispatcher: Dispatcher[FolderTarget], settle_seconds: float) -> None:
        def look(idle: list[Intake]) -> list[tuple[Intake, list[Sighting]]]:
            return [(one, one.look(settle_seconds)) for one in idle]

        try:
            while True:
                await asyncio.sleep(LOOK_SECONDS)
                self._match(dispatcher.targets)
                idle = [one for one in self._intakes.values() if not one.busy or one.busy.done()]
                for intake, files in await _on(self._threads, look, idle):
                    if files or intake.has_news:
                        intake.busy = asyncio.create_task(intake.take(files, self._threads))
        finally:
            for intake in self._intakes.values():
                if intake.busy:
                    intake.busy.cancel()

    def _match(self, targets: dict[str, FolderTarget]) -> None:
        for party, intake in list(self._intakes.items()):
            if targets.get(party) != intake.target and (not intake.busy or intake.busy.done()):
                del self._intakes[party]
        for party in targets.keys() - self._intakes.keys():
            target = targets[party]
            self._intakes[party] = Intake(self._node, party, target, self._root, self._writer)


def check(settings: Settings) -> None:
    section = settings.file.folders
    if section and not (root := settings.resolve(section.root)).is_dir():
        raise settings.fault("folders.root", f"there is no folder {root}")


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    if not (section := node.settings.file.folders):
        yield
        return
    root = node.settings.resolve(section.root)
    # Threads of their own, so that a slow disk holds up neither the API nor the other direction.
    reading = ThreadPoolExecutor(THREADS_EACH_WAY, "folder-in")
    writing = ThreadPoolExecutor(THREADS_EACH_WAY, "folder-out")
    writer = Writer(node, root, writing)
    dispatcher = Dispatcher(node, FOLDER, writer.send)
    watching = Watcher(node, root, writer, reading).run(dispatcher, section.settle_seconds)
    try:
        async with dispatcher.running(), in_background(watching):
            yield
    finally:
        reading.shutdown(wait=False)
        writing.shutdown(wait=False)
