"""The ECP endpoint's folders: one in and one out for all parties, addressed by file name."""

import asyncio
import re
from collections import defaultdict
from collections.abc import AsyncIterator
from concurrent.futures import Executor
from contextlib import asynccontextmanager, closing, suppress
from functools import cache, partial

from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry
from adapter.channels.endpoint.senders import report_stranger
from adapter.channels.file_intake import (
    LOOK_SECONDS,
    Intake,
    Intakes,
    Source,
    listing,
    on,
    own_threads,
)
from adapter.service.config.channel_settings import EndpointFoldersSection
from adapter.service.config.settings import Settings
from adapter.service.delivery.dispatch import Dispatcher, in_background
from adapter.service.delivery.endpoint_targets import ENDPOINT_FOLDER, EndpointTarget, party_at
from adapter.service.delivery.folders import Folder, Sighting
from adapter.service.delivery.progress import Undelivered
from adapter.service.delivery.receipts import reference_of
from adapter.service.errors import Unavailable
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm

CHANNEL = ENDPOINT_FOLDER.name
# The folder is shared, so one party's files must not hide another's.
MAX_LISTED = 100_000


def _sender_code(name: str) -> str:
    """Of senderApplication_senderCode_messageType_baMessageID_messageID.

    The sender chooses the first field, and with an underscore in it could pass for another.
    """
    fields = name.split("_")
    return fields[1] if len(fields) == 5 else ""


def _message_id(name: str) -> str:
    return re.sub(r"\.[A-Za-z]\w{0,4}$", "", name.rpartition("_")[2])


class _Exchange:
    def __init__(
        self, node: Node, section: EndpointFoldersSection, reading: Executor, writing: Executor
    ) -> None:
        self._node, self._section = node, section
        self._reading, self._writing = reading, writing
        self._inbound = Folder(node.settings.resolve(section.inbound), "")
        self._outbound = Folder(node.settings.resolve(section.outbound), "")
        # None at first, since an alarm may stand from before a restart.
        self._stranger: str | None = None

    async def send(self, target: EndpointTarget, entry: Entry, body: bytes, _: bytes) -> None:
        application, ending = self._section.application, entry.file_name.rpartition(".")[2]
        fields = application, target.code, target.type_of(entry.subject), reference_of(entry)
        name = f"{'_'.join(fields)}.{ending}"
        try:
            await on(self._writing, self._outbound.publish, name, entry.number, body, b"")
        except OSError as error:
            raise Undelivered(f"{self._section.outbound}: {error.strerror}") from None

    def _intake(self, party: str, target: EndpointTarget) -> Intake:
        name, answer = self._section.inbound, partial(self.send, target)
        source = Source(CHANNEL, self._inbound, name, answer, _message_id)
        return Intake(self._node, party, source, self._reading)

    async def watch(self, dispatcher: Dispatcher[EndpointTarget]) -> None:
        with closing(Intakes(self._intake)) as intakes:
            while True:
                await asyncio.sleep(LOOK_SECONDS)
                if not dispatcher.knows_targets:
                    continue
                idle = intakes.idle(targets := dispatcher.targets)
                seen = await on(self._reading, listing, self._inbound, MAX_LISTED)
                by_party = _by_party(targets, [] if isinstance(seen, OSError) else seen)
                for party, intake in idle.items():
                    own = seen if isinstance(seen, OSError) else by_party[party]
                    intake.see(own, self._section.settle_seconds)
                with suppress(Unavailable, DBAPIError):
                    await self._report(by_party[None])

    async def _report(self, strangers: list[Sighting]) -> None:
        name = strangers[0].name if strangers else ""
        if name == self._stranger:
            return
        if name:
            fate = f"waits as the file {name[:100]!r}"
            await report_stranger(self._node, CHANNEL, _sender_code(name), fate)
        else:
            await set_alarm(self._node, f"stranger/{CHANNEL}", "")
        self._stranger = name


def _by_party(
    targets: dict[str, EndpointTarget], seen: list[Sighting]
) -> defaultdict[str | None, list[Sighting]]:
    party_of = cache(partial(party_at, targets))
    found: defaultdict[str | None, list[Sighting]] = defaultdict(list)
    for one in seen:
        found[party_of(_sender_code(one.name))].append(one)
    return found


def check(settings: Settings) -> None:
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
    if not (section := node.settings.file.endpoint_folders):
        yield
        return
    with own_threads("endpoint-in") as reading, own_threads("endpoint-out") as writing:
        exchange = _Exchange(node, section, reading, writing)
        dispatcher = Dispatcher(node, ENDPOINT_FOLDER, exchange.send)
        async with dispatcher.running(), in_background(exchange.watch(dispatcher)):
            yield
