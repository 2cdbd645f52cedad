"""Access to the archive: who may read which entry, fetching entries, and verifying the log."""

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
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.database import Database
from adapter.store.prover import Prover, declared_forks
from adapter.store.records import StoredRecords

# The roles that may read other parties' entries.
OVERSEERS = (Role.OPERATOR, Role.AUDITOR)
# The subject of the note which records that someone has read other parties' messages.
LOOK = "look"


def summary(entry: Entry) -> dict[str, object]:
    """Return an entry as the API lists it."""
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
    """Whether `who` may read the entry.

    Everyone reads their own entries and the public ones. Overseers also read all others, except
    bids that are still sealed at the time `now`.
    """
    # `PUBLIC` is "", which is also the party of a gate's entry. So only outgoing entries count.
    is_public = entry.party == PUBLIC and entry.direction is Way.OUT
    if entry.party == who.party or is_public:
        return True
    if entry.kind is EntryKind.RECEIPT:
        # A receipt holds the message's bytes, so it is hidden whenever the message is. It is also
        # hidden until the message is decided, since until then any message may be a bid.
        decided = journal.decision_of(records.connection, entry.number)
        return decided is not None and may_read(records, who, decided, now)
    # `entry.seal` names the auctions whose bids the entry would reveal.
    return who.role in OVERSEERS and not any(
        is_sealed(records, auction, now) for auction in entry.seal
    )


def queried_party(who: Principal, party: str) -> str:
    """Return the party that a query is about, given the `party` that the caller asked for.

    An overseer may name any party, or "" for all. Anyone else gets their own, and may name no
    other.
    """
    if party not in ("", who.party):
        who.require(*OVERSEERS)
    return party if who.role in OVERSEERS else who.party


def readable_entry(connection: Connection, who: Principal, number: int, now: datetime) -> Entry:
    """Return the entry, or raise Unknown. A hidden entry gets the same error as a missing one."""
    entry = journal.get(connection, number)
    if entry is None or not may_read(StoredRecords(connection), who, entry, now):
        raise Unknown(f"There is no entry {number} for you.")
    return entry


def _is_message(entry: Entry) -> bool:
    """Whether the entry holds something that a party sent or was sent.

    That includes receipts, and complaints although they are journaled as actions.
    """
    is_receipt, is_complaint = entry.kind is EntryKind.RECEIPT, entry.subject == FileComplaint.verb
    return entry.direction in (Way.IN, Way.OUT) or is_receipt or is_complaint


async def record_look(
    node: Node, who: Principal, how: str, entries: Iterable[Entry], *about: str
) -> None:
    """Journal that `who` is being shown other parties' messages, if `entries` include any.

    Call this before showing them, and do not show them if it fails. `how` names the kind of access,
    such as "search". `about` names further parties whose data is shown.
    """
    own = {who.party, PUBLIC}
    seen = [entry for entry in entries if entry.party not in own and _is_message(entry)]
    if parties := sorted({*about, *(entry.party for entry in seen)} - own):
        facts = {"how": how, "parties": parties, "entries": [entry.number for entry in seen]}
        await node.note(who, LOOK, facts)


async def mailbox(node: Node, who: Principal, after: int) -> list[Entry]:
    """Return a page of the entries sent to the caller after entry number `after`.

    Refuse a number that a fork has lost, since the caller would skip all mail up to it.
    """

    def query(connection: Connection) -> list[Entry]:
        page = journal.sent_to(connection, who.party, after)
        is_unknown = not page and after > 0 and journal.get(connection, after) is None
        if is_unknown and (forks := declared_forks(connection)):
            raise Refusal(
                ReasonCode.VERSION,
                f"There is no entry {after}: this node was restored, and numbers its entries anew. "
                f"Read on after {forks[max(forks)].kept}.",
            )
        return page

    return await node.read(query)


async def fetch(node: Node, who: Principal, number: int) -> tuple[Entry, bytes, bytes]:
    """Return an entry that the caller may read, with its bytes and signature."""

    def query(connection: Connection) -> tuple[Entry, bytes, bytes]:
        entry = readable_entry(connection, who, number, node.clock.now())
        return entry, *journal.content_of(connection, number)

    entry, body, signature = await node.read(query)
    await record_look(node, who, "fetch", [entry])
    return entry, body, signature


def verify_archive(
    database: Database,
    earlier: Sequence[Checkpoint] = (),
    certificate: x509.Certificate | None = None,
) -> Checkpoint:
    """Verify the whole log, and return its last checkpoint.

    Raise Damage at the first bad entry, or Unproven if `certificate` does not vouch for the log's
    keys. `earlier` are checkpoints, kept elsewhere, that the log must still agree with.
    """
    with database.read() as connection:
        log, checkpoints = journal.whole_log(connection), journal.all_checkpoints(connection)
        last = verifier.verify(log, checkpoints, earlier)
        if certificate:
            Prover(connection).head().trusted_through(certificate)  # Raises Unproven, or passes.
        return last
