"""Reading the archive: who may see which entry."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from cryptography import x509
from sqlalchemy import Connection

from adapter.archive import verifier
from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import Entry, EntryKind, Way, exact_time
from adapter.core.engine.senders import Role
from adapter.core.engine.turn import PUBLIC
from adapter.core.market.complaints import FileComplaint
from adapter.core.market.model.bids import is_sealed
from adapter.core.values.faults import Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.database import Database
from adapter.store.prover import Prover
from adapter.store.records import StoredRecords

OVERSEERS = (Role.OPERATOR, Role.AUDITOR)
LOOK = "look"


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
        "receipt": entry.receipt or None,
        "file": entry.file_name,
        "size": entry.size,
        "sha256": entry.digest.hex(),
    }


def may_read(records: StoredRecords, who: Principal, entry: Entry, now: datetime) -> bool:
    if entry.party == who.party or (entry.party == PUBLIC and entry.direction is Way.OUT):
        return True
    if entry.kind is EntryKind.RECEIPT:
        # It is as sealed as its message, and until that is decided any message may be a bid.
        decided = journal.decision_of(records.connection, entry.number)
        return decided is not None and may_read(records, who, decided, now)
    return who.role in OVERSEERS and not any(is_sealed(records, one, now) for one in entry.seal)


def whose(who: Principal, party: str) -> str:
    """The party that a question is about. Empty, which only overseers get, is everyone."""
    if party not in ("", who.party):
        who.require(*OVERSEERS)
    return party if who.role in OVERSEERS else who.party


def readable(connection: Connection, who: Principal, number: int, now: datetime) -> Entry:
    """One that is hidden looks like one that is absent."""
    entry = journal.get(connection, number)
    if entry is None or not may_read(StoredRecords(connection), who, entry, now):
        raise Unknown(f"There is no entry {number} for you.")
    return entry


def _is_message(entry: Entry) -> bool:
    """A trader's complaint is journaled as an action, but it is that trader's word too."""
    received = entry.kind is EntryKind.RECEIPT
    return received or entry.direction is not Way.EVENT or entry.subject == FileComplaint.verb


async def record_look(
    node: Node, who: Principal, how: str, entries: Iterable[Entry], *about: str
) -> None:
    """Journal a look at other parties' messages. If that fails, they must not be shown."""
    own = {who.party, PUBLIC}
    seen = [one for one in entries if one.party not in own and _is_message(one)]
    if parties := sorted({*about, *(one.party for one in seen)} - own):
        facts = {"how": how, "parties": parties, "entries": [one.number for one in seen]}
        await node.note(who, LOOK, facts)


async def mailbox(node: Node, who: Principal, after: int) -> list[Entry]:
    return await node.read(journal.sent_to, who.party, after)


async def fetch(node: Node, who: Principal, number: int) -> tuple[Entry, bytes, bytes]:
    """An entry with its bytes and signature."""

    def query(connection: Connection) -> tuple[Entry, bytes, bytes]:
        entry = readable(connection, who, number, node.clock.now())
        return entry, *journal.content_of(connection, number)

    found = await node.read(query)
    await record_look(node, who, "fetch", found[:1])
    return found


def verify_archive(
    database: Database,
    earlier: Sequence[Checkpoint] = (),
    certificate: x509.Certificate | None = None,
) -> Checkpoint:
    """Raises Damage at the first bad entry, or Unproven if the log is not the certificate's."""
    with database.read() as connection:
        log, checkpoints = journal.whole_log(connection), journal.all_checkpoints(connection)
        last = verifier.verify(log, checkpoints, earlier)
        if certificate:
            Prover(connection).head().trusted_through(certificate)
        return last
