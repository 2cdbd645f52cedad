"""The channel to ENTSO-E's ECP network through the folders of the TSO's own ECP endpoint.

All parties share one inbound and one outbound folder. A file's name holds the endpoint code of its
sender or receiver. A party's *target* is its settings for this channel, which include that code.

Each party has an *intake*, which submits its inbound files to the node once they have *settled*,
that is, stopped changing.
"""

import asyncio
import re
from collections import defaultdict
from collections.abc import AsyncIterator
from concurrent.futures import Executor
from contextlib import asynccontextmanager, closing, suppress
from functools import cache, partial

from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry
from adapter.channels.file_intake import (
    POLL_SECONDS,
    Intake,
    Intakes,
    Source,
    list_folder,
    own_threads,
    run_in,
)
from adapter.service.config.channel_settings import EndpointFoldersSection
from adapter.service.config.settings import Settings
from adapter.service.delivery.dispatch import Dispatcher, in_background
from adapter.service.delivery.endpoint_status import reference_of
from adapter.service.delivery.endpoint_targets import (
    ENDPOINT_FOLDER,
    EndpointTarget,
    party_at,
    report_unknown_sender,
)
from adapter.service.delivery.folders import FileSnapshot, Folder
from adapter.service.delivery.progress import Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm

CHANNEL = ENDPOINT_FOLDER.name
# The most file names that are read from the inbound folder; any further files are not seen. It is
# high so that a flood of one party's files does not push another's out of the listing.
MAX_LISTED = 100_000


def _sender_code(name: str) -> str:
    """Return the sender's endpoint code from a file's name, or "" if the name is malformed.

    The name is senderApplication_senderCode_messageType_baMessageID_messageID. Exactly five fields
    are required. A sender chooses the first field itself, and could otherwise pose as another by
    ending that field with an underscore and the other's code.
    """
    fields = name.split("_")
    return fields[1] if len(fields) == 5 else ""


def _message_id(name: str) -> str:
    """Return the network's message id: the last field of a file's name, without the ending."""
    # The pattern matches an ending such as ".xml", but not the ".42" of an id that has a dot in it.
    return re.sub(r"\.[A-Za-z]\w{0,4}$", "", name.rpartition("_")[2])


class _Exchange:
    """Writes files to the endpoint's outbound folder, and takes them from its inbound folder."""

    def __init__(
        self, node: Node, section: EndpointFoldersSection, reading: Executor, writing: Executor
    ) -> None:
        self._node, self._section = node, section
        self._reading, self._writing = reading, writing
        self._inbound = Folder(root=node.settings.resolve(section.inbound), path="")
        self._outbound = Folder(root=node.settings.resolve(section.outbound), path="")
        # The file that the alarm for unknown senders names, or "" if that alarm is cleared.
        # It is None at first, so that an alarm from before a restart is brought up to date.
        self._reported_file: str | None = None

    async def send(self, target: EndpointTarget, entry: Entry, body: bytes, _: bytes) -> None:
        """Write an outgoing message as a file. The last argument, its signature, is not sent."""
        application, ending = self._section.application, entry.file_name.rpartition(".")[2]
        # The name is senderApplication_receiverCode_messageType_baMessageID. The message type is
        # the party's name for the kind of document, which is the entry's `subject`.
        fields = application, target.code, target.type_of(entry.subject), reference_of(entry)
        name = f"{'_'.join(fields)}.{ending}"
        no_signature = b""
        try:
            await run_in(
                self._writing, self._outbound.publish, name, entry.number, body, no_signature
            )
        except OSError as error:
            raise Undelivered(f"{self._section.outbound}: {error.strerror}") from None

    def _make_intake(self, party: str, target: EndpointTarget) -> Intake:
        folder_name, send_answer = self._section.inbound, partial(self.send, target)
        source = Source(CHANNEL, self._inbound, folder_name, send_answer, _message_id)
        return Intake(self._node, party, source, self._reading)

    async def watch(self, dispatcher: Dispatcher[EndpointTarget]) -> None:
        """List the inbound folder again and again, and give each party's files to its intake."""
        with closing(Intakes(self._make_intake)) as intakes:
            while True:
                await asyncio.sleep(POLL_SECONDS)
                if not dispatcher.knows_targets:
                    continue  # The parties' targets have not been loaded yet.
                targets = dispatcher.targets
                # Each party's intake, except those that are still busy with earlier files.
                idle = intakes.idle(targets)
                # `list_folder` returns an `OSError` instead of raising it; each intake reports it.
                listed = await run_in(self._reading, list_folder, self._inbound, MAX_LISTED)
                by_party = _by_party(targets, [] if isinstance(listed, OSError) else listed)
                for party, intake in idle.items():
                    files = listed if isinstance(listed, OSError) else by_party[party]
                    intake.take_settled(files, self._section.settle_seconds)
                # If the database is down, the next round tries again.
                with suppress(Unavailable, DBAPIError):
                    await self._report_unknown_senders(by_party[None])

    async def _report_unknown_senders(self, files: list[FileSnapshot]) -> None:
        """Raise the alarm for the oldest file from an unknown sender; clear it if there is none."""
        name = files[0].name if files else ""  # The listing has the oldest first.
        if name == self._reported_file:
            return
        if name:
            outcome = f"waits as the file {name[:100]!r}"
            await report_unknown_sender(self._node, CHANNEL, _sender_code(name), outcome)
        else:
            await set_alarm(self._node, f"stranger/{CHANNEL}", "")  # An empty text clears it.
        self._reported_file = name


def _by_party(
    targets: dict[str, EndpointTarget], files: list[FileSnapshot]
) -> defaultdict[str | None, list[FileSnapshot]]:
    """Group the files by the party that sent them. Those of unknown senders go under None."""
    party_of = cache(partial(party_at, targets))
    found: defaultdict[str | None, list[FileSnapshot]] = defaultdict(list)
    for file in files:
        found[party_of(_sender_code(file.name))].append(file)
    return found


def check(settings: Settings) -> None:
    """Refuse to start unless the configured folders exist and differ from each other."""
    if not (section := settings.file.endpoint_folders):
        return
    paths = {key: settings.resolve(getattr(section, key)) for key in ("inbound", "outbound")}
    for key, path in paths.items():
        if not path.is_dir():
            raise settings.fault(f"endpoint_folders.{key}", f"there is no folder {path}")
    if paths["inbound"].samefile(paths["outbound"]):
        raise settings.fault("endpoint_folders.outbound", "expected another folder than inbound")


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    """Exchange files with the endpoint while the context is open, if that is configured."""
    if not (section := node.settings.file.endpoint_folders):
        yield
        return
    with own_threads("endpoint-in") as reading, own_threads("endpoint-out") as writing:
        exchange = _Exchange(node, section, reading, writing)
        dispatcher = Dispatcher(node, ENDPOINT_FOLDER, exchange.send)
        async with dispatcher.running(), in_background(exchange.watch(dispatcher)):
            yield
