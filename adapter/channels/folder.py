"""Watched folders: taking the files that parties leave, and leaving them theirs."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import Executor
from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path

from adapter.archive.entry import Entry, EntryKind
from adapter.channels.file_intake import (
    LOOK_SECONDS,
    Intake,
    Intakes,
    Source,
    listing,
    on,
    own_threads,
)
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.service.config.settings import Settings
from adapter.service.delivery.dispatch import Dispatcher, in_background
from adapter.service.delivery.file_names import file_name
from adapter.service.delivery.folder_targets import CHANNEL, FOLDER, FolderTarget
from adapter.service.delivery.folders import Folder, Sighting
from adapter.service.delivery.progress import Undelivered
from adapter.service.node import Node
from adapter.service.replay.rereading import document_in
from adapter.store import journal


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
            await on(self._threads, publish)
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


def _listings(folders: list[Folder]) -> list[list[Sighting] | OSError]:
    return list(map(listing, folders))


async def _watch(
    node: Node,
    dispatcher: Dispatcher[FolderTarget],
    root: Path,
    writer: Writer,
    threads: Executor,
    settle_seconds: float,
) -> None:
    """Looks into all inbound folders in one go; each party's files are then taken on their own."""

    def make(party: str, target: FolderTarget) -> Intake:
        folder, answer = Folder(root, target.inbound), partial(writer.send, target)
        return Intake(node, party, Source(CHANNEL, folder, target.inbound, answer), threads)

    with closing(Intakes(make)) as intakes:
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            idle = intakes.idle(targets := dispatcher.targets)
            folders = [Folder(root, targets[party].inbound) for party in idle]
            listings = await on(threads, _listings, folders)
            for intake, seen in zip(idle.values(), listings, strict=True):
                intake.see(seen, settle_seconds)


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
    with own_threads("folder-in") as reading, own_threads("folder-out") as writing:
        writer = Writer(node, root, writing)
        dispatcher = Dispatcher(node, FOLDER, writer.send)
        watching = _watch(node, dispatcher, root, writer, reading, section.settle_seconds)
        async with dispatcher.running(), in_background(watching):
            yield
