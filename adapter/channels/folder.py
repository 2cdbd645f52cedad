"""The folder channel: each party has its own inbound and outbound folder, often behind SFTP.

A party's *target* holds its settings for this channel. Its *intake* hands the files in its inbound
folder to the node, once they have *settled*, that is stopped changing. The daemon finds `check` and
`running` by their names.
"""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import Executor
from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path

from adapter.archive.entry import Entry, EntryKind
from adapter.channels.file_intake import (
    POLL_SECONDS,
    Intake,
    Intakes,
    Source,
    list_folder,
    own_threads,
    run_in,
)
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.service.config.settings import Settings
from adapter.service.delivery.dispatch import Dispatcher, in_background
from adapter.service.delivery.file_names import file_name
from adapter.service.delivery.folder_targets import CHANNEL, FOLDER, FolderTarget
from adapter.service.delivery.folders import FileSnapshot, Folder
from adapter.service.delivery.progress import Undelivered
from adapter.service.node import Node
from adapter.service.replay.rereading import document_in
from adapter.store import journal


class Writer:
    """Writes outgoing messages into the parties' outbound folders."""

    def __init__(self, node: Node, root: Path, threads: Executor) -> None:
        self._node = node
        self._root = root
        self._threads = threads

    async def send(self, target: FolderTarget, entry: Entry, body: bytes, signature: bytes) -> None:
        document = await self._document_for_name(entry, body)

        def publish() -> None:
            name = file_name(target.names, self._node.settings.node.eic, entry, document)
            folder = Folder(self._root, target.outbound)
            folder.publish(name, entry.number, body, signature if target.signatures else b"")

        try:
            await run_in(self._threads, publish)
        except OSError as error:
            raise Undelivered(f"{target.outbound}: {error.strerror}") from None

    async def _document_for_name(self, entry: Entry, body: bytes) -> Document | None:
        """Return the document after which the entry's file is named, or None if there is none.

        That is the entry's own document, or for an acknowledgement the document that it answers.
        """
        node, about = self._node, entry
        if entry.subject == Kind.ACKNOWLEDGEMENT:
            cause = await node.read(journal.get, entry.cause)
            about = cause or entry
            body, _signature = await node.read(journal.content_of, about.number)
        if about.kind is not EntryKind.DOCUMENT:
            return None
        # The document is parsed in a worker process.
        return await node.run_in_background(
            entry.party, partial(document_in, node.message_io, about, body)
        )


def _list_folders(folders: list[Folder]) -> list[list[FileSnapshot] | OSError]:
    return list(map(list_folder, folders))


async def _watch(
    node: Node,
    dispatcher: Dispatcher[FolderTarget],
    root: Path,
    writer: Writer,
    threads: Executor,
    settle_seconds: float,
) -> None:
    """List all inbound folders again and again, and give each listing to its party's intake."""

    def make_intake(party: str, target: FolderTarget) -> Intake:
        # If a file repeats an earlier message, `send` writes that message's acknowledgement again.
        folder, send = Folder(root, target.inbound), partial(writer.send, target)
        return Intake(node, party, Source(CHANNEL, folder, target.inbound, send), threads)

    with closing(Intakes(make_intake)) as intakes:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            targets = dispatcher.targets
            idle = intakes.idle(targets)  # By party, the intakes that are not busy with files.
            folders = [Folder(root, targets[party].inbound) for party in idle]
            listings = await run_in(threads, _list_folders, folders)
            for intake, listed in zip(idle.values(), listings, strict=True):
                intake.take_settled(listed, settle_seconds)


def check(settings: Settings) -> None:
    """Refuse to start if `folders.root` is set but is not a folder."""
    section = settings.file.folders
    if section and not (root := settings.resolve(section.root)).is_dir():
        raise settings.fault("folders.root", f"there is no folder {root}")


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    """Exchange files with the parties while the context is open, if folders are configured."""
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
