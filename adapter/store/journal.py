"""Appending to and reading from the journal's tables. Entries are only ever added.

A received message has two entries: its receipt, which holds its bytes, and the entry that decides
it, which holds its *reading* (the values that were read from those bytes). The deciding entry has
the receipt's number in its field `receipt`. In all other entries that field is 0.
"""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from msgspec.structs import asdict
from sqlalchemy import ARRAY, ColumnElement, Connection, Select, any_, bindparam, case, select

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.archive.merkle import HASH_BYTES, Subtrees
from adapter.archive.verifier import Damage, StoredEntry
from adapter.store import tables
from adapter.store.packing import unpack, unpack_head
from adapter.store.prepared import Append, Query, Upsert
from adapter.store.tables import accepted, checkpoint, content, entry, reading

# How many rows a query returns or fetches at a time, unless it says otherwise.
PAGE = 200
# A tag is a text, such as a CAI or an auction's id, by which an entry can be searched for. Longer
# tags than this are dropped, since PostgreSQL could not index them. Only a rejected document can
# have so long a tag: every valid code is far shorter.
MAX_TAG_LENGTH = 500
ENTRIES = select(*(entry.c[name] for name in Entry.__struct_fields__))
_NUMBERED = Query(ENTRIES.where(entry.c.number == bindparam("number")))
_SENT_TO = Query(
    ENTRIES.where(entry.c.party == bindparam("party"), entry.c.direction == Way.OUT)
    .where(entry.c.number > bindparam("after"))
    .order_by(entry.c.number)
    .limit(bindparam("limit"))
)
_SUBTREES = Query(select(entry.c.subtrees).where(entry.c.number == bindparam("number")))
# Joins an entry to its bytes. An entry that decides a receipt shares that receipt's bytes.
_HOLDS_BYTES = content.c.number == case(
    (entry.c.receipt > 0, entry.c.receipt), else_=entry.c.number
)
_CONTENT = Query(
    select(content)
    .join_from(entry, content, _HOLDS_BYTES)
    .where(entry.c.number == bindparam("number"))
)
_READING = Query(select(reading.c.body).where(reading.c.number == bindparam("number")))
# With `> 0`, asking for receipt 0 finds nothing, instead of every entry that decides no receipt.
_DECIDING = Query(ENTRIES.where(entry.c.receipt == bindparam("receipt"), entry.c.receipt > 0))
_ADD_ENTRIES, _ADD_CONTENTS, _ADD_TAGS = Append(entry), Append(content), Append(tables.tag)
_ADD_READINGS, _ADD_CHECKPOINT = Append(reading), Append(checkpoint)
_PUT_ACCEPTED = Upsert(accepted)
_ACCEPTED = Query(
    select(accepted.c.number).where(
        accepted.c.digest == bindparam("digest"), accepted.c.party == bindparam("party")
    )
)
_DIGESTS = bindparam("digests", type_=ARRAY(accepted.c.digest.type))
_ACCEPTED_ANY = Query(select(accepted).where(accepted.c.digest == any_(_DIGESTS)))


class NewEntry(NamedTuple):
    """An entry to append, with all that is stored beside it."""

    entry: Entry
    # The entry's bytes, compressed. If the entry decides a receipt, its reading (or b"") instead.
    packed: bytes
    signature: bytes
    # The hashes of the Merkle subtrees that this entry completes.
    subtrees: bytes
    tags: Collection[str]
    # A random id by which the answer finds the sender that is waiting for it.
    ticket: str = ""


def append(connection: Connection, new_entries: Sequence[NewEntry]) -> None:
    rows, contents, readings = [], [], []
    for new in new_entries:
        other_columns = {
            "seal": " ".join(new.entry.seal),  # The auctions whose bids the entry would reveal.
            "subtrees": new.subtrees,
            "ticket": new.ticket,
        }
        rows.append(asdict(new.entry) | other_columns)
        stored = {"number": new.entry.number, "body": new.packed}
        if not new.entry.receipt:
            contents.append(stored | {"signature": new.signature})
        elif new.packed:
            readings.append(stored)
    _ADD_ENTRIES.run(connection, rows)
    _ADD_CONTENTS.run(connection, contents)
    _ADD_READINGS.run(connection, readings)
    index(connection, [(new.entry, new.tags) for new in new_entries])


def index(connection: Connection, tagged_entries: Sequence[tuple[Entry, Collection[str]]]) -> None:
    """Store the entries' tags, and the digests of accepted messages for detecting repeats."""
    tags = [
        {"tag": tag, "number": indexed.number}
        for indexed, tags in tagged_entries
        for tag in tags
        if len(tag) <= MAX_TAG_LENGTH
    ]
    accepted_rows = [
        {"digest": indexed.digest, "party": indexed.party, "number": indexed.number}
        for indexed, _ in tagged_entries
        if indexed.direction is Way.IN and indexed.outcome is Outcome.ACCEPTED
    ]
    _ADD_TAGS.run(connection, tags)
    # If the same bytes are accepted a second time, later repeats refer to the newer entry.
    _PUT_ACCEPTED.run(connection, accepted_rows)


def add_checkpoint(connection: Connection, signed: Checkpoint) -> None:
    _ADD_CHECKPOINT.run(connection, [asdict(signed)])


def entry_of(row: Sequence[Any]) -> Entry:
    """Build an entry from a row that begins with the columns of `ENTRIES`."""
    fields = dict(zip(Entry.__struct_fields__, row, strict=False))
    fields.update(
        direction=Way(fields["direction"]),
        kind=EntryKind(fields["kind"]),
        outcome=Outcome(fields["outcome"]),
        seal=tuple(fields["seal"].split()),
    )
    return Entry(**fields)


def entries(connection: Connection, query: Select[Any]) -> list[Entry]:
    """Run a query that is built on `ENTRIES`, and return its entries."""
    return [entry_of(row) for row in connection.execute(query)]


def last(connection: Connection, *conditions: ColumnElement[bool]) -> Entry | None:
    """Return the last entry that meets the conditions, if any does."""
    query = ENTRIES.where(*conditions).order_by(entry.c.number.desc()).limit(1)
    return next(iter(entries(connection, query)), None)


def get(connection: Connection, number: int) -> Entry | None:
    return next(map(entry_of, _NUMBERED.rows(connection, number=number)), None)


def last_of_kind(connection: Connection, kind: EntryKind) -> Entry | None:
    """Return the last entry of this kind.

    This works only for kinds such as KEYS, whose entries have the kind as their subject too. The
    subject has an index, so testing it makes the query fast.
    """
    return last(connection, entry.c.subject == kind, entry.c.kind == kind)


def answer_to(connection: Connection, number: int) -> Entry | None:
    """Return the acknowledgement, if any, of the message that entry `number` decided.

    An acknowledgement is always the very next entry.
    """
    following = get(connection, number + 1)
    return (
        following
        if following and following.cause == number and following.direction is Way.OUT
        else None
    )


def content_of(connection: Connection, number: int) -> tuple[bytes, bytes]:
    """Return an entry's exact bytes and its detached signature."""
    stored = _CONTENT.first_row(connection, number=number)
    return unpack(stored.body), stored.signature


def reading_of(connection: Connection, decided: Entry) -> bytes:
    """Return the encoded reading of a decided message; empty if none was journaled."""
    rows = _READING.rows(connection, number=decided.number) if decided.reading_digest else ()
    return unpack(rows[0].body) if rows else b""


def decision_of(connection: Connection, receipt: int) -> Entry | None:
    """Return the entry that decides a receipt, or None while it is undecided."""
    return next(map(entry_of, _DECIDING.rows(connection, receipt=receipt)), None)


def latest_decided(connection: Connection) -> datetime | None:
    """Return the stamp of the latest receipt that has been decided."""
    query = select(entry.c.stamp).where(entry.c.receipt > 0).order_by(entry.c.receipt.desc())
    stamp: datetime | None = connection.scalar(query.limit(1))
    return stamp


def head_of(connection: Connection, number: int, size: int) -> bytes:
    """Return the first `size` bytes of an entry, without decompressing the rest."""
    return unpack_head(_CONTENT.first_row(connection, number=number).body, size)


def sent_to(connection: Connection, party: str, after: int, limit: int = PAGE) -> list[Entry]:
    """Return the entries sent to the party after entry number `after`, oldest first."""
    return list(map(entry_of, _SENT_TO.rows(connection, party=party, after=after, limit=limit)))


def first_accepted(connection: Connection, party: str, digest: bytes) -> int | None:
    """Return the number of the entry that a message with this digest would repeat, if any.

    That is the entry which accepted the same bytes from this party. If several did, it is the
    latest of them, despite this function's name.
    """
    rows = _ACCEPTED.rows(connection, party=party, digest=digest)
    return rows[0].number if rows else None


def accepted_as(
    connection: Connection, messages: Sequence[tuple[str, bytes]]
) -> dict[tuple[str, bytes], int]:
    """Return `first_accepted` for each pair of party and digest, with 0 for None.

    The query runs only on PostgreSQL.
    """
    rows = _ACCEPTED_ANY.rows(connection, digests=[digest for _, digest in messages])
    found = {(row.party, row.digest): row.number for row in rows}
    return {message: found.get(message, 0) for message in messages}


def last_accepted(
    connection: Connection, party: str, document_id: str, revision: int
) -> Entry | None:
    """Return the last entry that accepted this revision of the party's document, if any."""
    same_document = entry.c.document_id == document_id, entry.c.revision == revision
    accepted_from_party = (
        entry.c.party == party,
        entry.c.direction == Way.IN,
        entry.c.outcome == Outcome.ACCEPTED,
    )
    return last(connection, *same_document, *accepted_from_party)


def was_sent(connection: Connection, digest: bytes, document_id: str | None = None) -> bool:
    """Whether the node has sent bytes with this digest. Without their id, the search is slow."""
    named = [] if document_id is None else [entry.c.document_id == document_id]
    return bool(last(connection, *named, entry.c.direction == Way.OUT, entry.c.digest == digest))


def accepted_since(connection: Connection, party: str, number: int, *subjects: str) -> bool:
    """Whether such a document or action was accepted from the party after entry `number`."""
    # A document is journaled as coming in, and an action as an event.
    is_received = entry.c.direction.in_((Way.IN, Way.EVENT))
    return bool(
        last(
            connection,
            entry.c.party == party,
            is_received,
            entry.c.number > number,
            entry.c.subject.in_(subjects),
            entry.c.outcome == Outcome.ACCEPTED,
        )
    )


def subtrees(connection: Connection) -> Subtrees:
    """Return a function that looks up the hash of a perfect subtree of the Merkle log."""

    def subtree(level: int, index: int) -> bytes:
        # The subtree covers 2**level entries, and `index` counts such subtrees from 0. Its hash is
        # stored with its last entry, which holds one hash for each level that it completes.
        last_entry = (index + 1) * 2**level
        hashes: bytes = _SUBTREES.first_row(connection, number=last_entry).subtrees
        return hashes[level * HASH_BYTES : (level + 1) * HASH_BYTES]

    return subtree


def latest_checkpoint(connection: Connection) -> Checkpoint | None:
    query = select(checkpoint).order_by(checkpoint.c.size.desc()).limit(1)
    row = connection.execute(query).mappings().first()
    return Checkpoint(**row) if row else None


def all_checkpoints(connection: Connection) -> Iterator[Checkpoint]:
    query = select(checkpoint).order_by(checkpoint.c.size).execution_options(yield_per=PAGE)
    return (Checkpoint(**row) for row in connection.execute(query).mappings())


def whole_log(
    connection: Connection, after: int = 0, before: int = 10**18
) -> Iterator[StoredEntry]:
    """Yield each entry between `after` and `before`, exclusive, with all that is stored for it.

    Raise Damage at an entry that is missing or cannot be decoded.
    """
    query = (
        ENTRIES.add_columns(entry.c.subtrees, content.c.body, content.c.signature)
        .outerjoin_from(entry, content, _HOLDS_BYTES)
        .where(entry.c.number > after, entry.c.number < before)
        .order_by(entry.c.number)
        .execution_options(yield_per=20)  # few at a time, since bodies can be large
    )
    expected = after + 1
    try:
        for row in connection.execute(query):
            if row.number != expected:
                raise Damage(expected, "is missing")
            # `memoryview` raises for a damaged value such as an int, which `bytes` would accept.
            found, signature = entry_of(row), bytes(memoryview(row.signature))
            found.leaf()  # raises if a field is damaged
            yield StoredEntry(
                found, unpack(row.body), signature, row.subtrees, reading_of(connection, found)
            )
            expected += 1
    except (AttributeError, OverflowError, TypeError, ValueError):
        raise Damage(expected, "cannot be read") from None
