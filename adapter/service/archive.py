"""Reading the archive: who may see which entry."""

from datetime import datetime

from sqlalchemy import Connection

from adapter.archive import verifier
from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import Entry, Way, exact_time
from adapter.core.auctions.model import is_sealed
from adapter.core.faults import Unknown
from adapter.core.parties import Role
from adapter.core.turn import PUBLIC
from adapter.service.node import Node
from adapter.service.tokens import Principal
from adapter.store import journal
from adapter.store.database import Database
from adapter.store.records import StoredRecords


def summary(entry: Entry) -> dict[str, object]:
    """An entry as the API lists it."""
    return {
        "entry": entry.number,
        "stamp": exact_time(entry.stamp),
        "direction": entry.direction,
        "party": entry.party,
        "kind": entry.subject,
        "type": entry.document_type,
        "id": entry.document_id,
        "revision": entry.revision,
        "format": entry.format,
        "outcome": entry.outcome,
        "cause": entry.cause or None,
        "file": entry.file_name,
        "size": entry.size,
        "sha256": entry.digest.hex(),
    }


def may_read(records: StoredRecords, who: Principal, entry: Entry, now: datetime) -> bool:
    if entry.party == who.party or (entry.party == PUBLIC and entry.direction is Way.OUT):
        return True
    oversees = who.role in (Role.OPERATOR, Role.AUDITOR)
    return oversees and not any(is_sealed(records, auction, now) for auction in entry.seal)


async def mailbox(node: Node, who: Principal, after: int) -> list[Entry]:
    return await node.read(journal.sent_to, who.party, after)


async def fetch(node: Node, who: Principal, number: int) -> tuple[Entry, bytes, bytes]:
    """An entry with its bytes and signature. One that is hidden looks like one that is absent."""

    def query(connection: Connection) -> tuple[Entry, bytes, bytes]:
        entry = journal.get(connection, number)
        if entry is None or not may_read(StoredRecords(connection), who, entry, node.clock.now()):
            raise Unknown(f"There is no entry {number} for you.")
        return entry, *journal.content_of(connection, number)

    return await node.read(query)


def verify_archive(database: Database) -> Checkpoint:
    """Raises Damage at the first bad entry."""
    with database.read() as connection:
        return verifier.verify(journal.whole_log(connection), journal.all_checkpoints(connection))
