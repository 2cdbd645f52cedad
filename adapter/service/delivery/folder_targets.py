"""Setting up the inbound and outbound folders through which a party exchanges files."""

import asyncio
import re
from pathlib import PurePosixPath

from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.access.administration import notify_of_new_access, role_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.file_names import DEFAULT_NAMES, require_pattern
from adapter.service.delivery.folders import Folder
from adapter.service.delivery.outbox import Channel, with_acknowledgements_of
from adapter.service.node import Node
from adapter.store.notes import Notes

CHANNEL = "folder"
# A relative path of up to eight parts. No part begins with a dot, so it cannot leave the root.
_BELOW_ROOT = re.compile(r"\w[\w.-]{0,99}(/\w[\w.-]{0,99}){0,7}", re.ASCII)


class FolderTarget(Struct, frozen=True, forbid_unknown_fields=True):
    """Both folders are below `folders.root`; by default `<EIC>/in` and `<EIC>/out`."""

    # The folder from which the node takes the party's files, and the one into which it writes.
    inbound: str = ""
    outbound: str = ""
    # The pattern for the names of outgoing files.
    names: str = DEFAULT_NAMES
    # Whether each file that is written gets its detached signature beside it.
    signatures: bool = False

    def __post_init__(self) -> None:
        for key in "inbound", "outbound":
            if (path := getattr(self, key)) and not _BELOW_ROOT.fullmatch(path):
                raise ValueError(f"{key}: expected a path below folders.root, such as alpha/in")
        require_pattern(self.names)

    def describe(self) -> dict[str, object]:
        return {
            "to": self.outbound,
            "from": self.inbound,
            "names": self.names,
            "signatures": self.signatures,
        }


# The delivery channel. `Notes` stores each party's target in the database. A folder gives no direct
# reply, so the channel also delivers the acknowledgements of the files that came through it.
FOLDER = Channel(CHANNEL, Notes(CHANNEL, FolderTarget), with_acknowledgements_of(CHANNEL))


async def set_folder_target(
    node: Node, by: Principal, eic: str, target: FolderTarget | None
) -> dict[str, object]:
    """Set and create a party's folders, or stop using them if `target` is None.

    The result holds the target with its default paths filled in.
    """
    by.require(Role.OPERATOR)
    role = await role_of(node, eic)
    if target:
        inbound, outbound = target.inbound or f"{eic}/in", target.outbound or f"{eic}/out"
        target = replace(target, inbound=inbound, outbound=outbound)
        await node.read(_require_no_overlap, eic, target)
        await asyncio.to_thread(_create_folders, node, target)
        # The party is told, since whoever can write into the folder can send in its name.
        await notify_of_new_access(node, by, eic, role, "take files from a folder in your name")
    await node.write(_save_target, eic, target)
    await FOLDER.journal_change(node, by, eic, target)
    return {CHANNEL: target}


def _create_folders(node: Node, target: FolderTarget) -> None:
    if not (section := node.settings.file.folders):
        raise Refusal(ReasonCode.MARKET_RULE, "This node watches no folders; set folders.root.")
    for path in target.inbound, target.outbound:
        try:
            Folder(node.settings.resolve(section.root), path).make()
        except OSError as error:
            raise Refusal(
                ReasonCode.MARKET_RULE, f"{path} cannot be used: {error.strerror}."
            ) from None


def _save_target(connection: Connection, eic: str, target: FolderTarget | None) -> None:
    """Store the target, checking again in the transaction that its folders are not in use."""
    if target:
        _require_no_overlap(connection, eic, target)
    FOLDER.save_target(connection, eic, target)


def _require_no_overlap(connection: Connection, eic: str, target: FolderTarget) -> None:
    """Refuse the target if its folders overlap each other or any folder of another party.

    Whoever can write into a party's folder can send in its name, and whoever can read it sees its
    bids.
    """
    others = [
        other_target
        for party, other_target in FOLDER.targets.all(connection).items()
        if party != eic
    ]
    taken = [
        path for other_target in others for path in (other_target.inbound, other_target.outbound)
    ]
    for path in target.inbound, target.outbound:
        for other in taken:
            a, b = PurePosixPath(path.lower()), PurePosixPath(other.lower())
            if a.is_relative_to(b) or b.is_relative_to(a):
                raise Refusal(ReasonCode.MARKET_RULE, f"{path} overlaps {other}, which is in use.")
        taken.append(path)
