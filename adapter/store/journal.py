"""The journal in the database. Rows are only ever added."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from msgspec.structs import asdict
from sqlalchemy import ColumnElement, Connection, Select, bindparam, case, select

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.archive.merkle import HASH_BYTES, Subtrees
from adapter.archive.verifier import Damage, Stored
from adapter.store import tables
from adapter.store.packing import unpack, unpack_head
from adapter.store.prepared import BulkInsert, Query, adding, replacing
from adapter.store.tables import accepted, checkpoint, content, entry, reading

PAGE = 200
# Far above any valid code. PostgreSQL cannot index what a rejected document might bring.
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
_HOLDS_BYTES = content.c.number == case(
    (entry.c.receipt > 0, entry.c.receipt), else_=entry.c.number
)
_CONTENT = Query(
    select(content)
    .join_from(entry, content, _HOLDS_BYTES)
    .where(entry.c.number == bindparam("number"))
)
_READING = Query(select(reading.c.body).where(reading.c.number == bindparam("number")))
_DECIDING = Query(ENTRIES.where(entry.c.receipt == bindparam("receipt"), entry.c.receipt > 0))
_ADD_ENTRIES, _ADD_CONTENTS, _ADD_TAGS = adding(entry), adding(content), BulkInsert(tables.tag)
_ADD_READINGS, _ADD_CHECKPOINT = adding(reading), adding(checkpoint)
_PUT_ACCEPTED = replacing(accepted)
_ACCEPTED = Query(
    select(accepted.c.number).where(
        accepted.c.digest == bindparam("digest"), accepted.c.party == bindparam("party")
    )
)


class NewEntry(NamedTuple):
    entry: Entry
    # Its bytes; or, if it decides a receipt, its reading, if it has one.
    packed: bytes
    signature: bytes
    subtrees: bytes
    tags: Collection[str]
    ticket: str = ""


def append(connection: Connection, new: Sequence[NewEntry]) -> None:
    rows, contents, readings = [], [], []
    for one in new:
        others = {"seal": " ".join(one.entry.seal), "subtrees": one.subtrees, "ticket": one.ticket}
        rows.append(asdict(one.entry) | others)
        stored = {"number": one.entry.number, "body": one.packed}
        if not one.entry.receipt:
            contents.append(stored | {"signature": one.signature})
        elif one.packed:
            readings.append(stored)
    _ADD_ENTRIES.run(connection, rows)
    _ADD_CONTENTS.run(connection, contents)
    _ADD_READINGS.run(connection, readings)
    index(connection, [(one.entry, one.tags) for one in new])


def index(connection: Connection, filed: Sequence[tuple[Entry, Collection[str]]]) -> None:
    """Enter these entries under their tags, and what they accepted among what can be repeated."""
    tags = [
        {"tag": tag, "number": one.number}
        for one, tags in filed
        for tag in tags
        if len(tag) <= MAX_TAG_LENGTH
    ]
    taken = [
        {"digest": one.digest, "party": one.party, "number": one.number}
        for one, _ in filed
        if one.direction is Way.IN and one.outcome is Outcome.ACCEPTED
    ]
    _ADD_TAGS.run(connection, tags)
    # Bytes that are accepted anew are from then on a repeat of that entry.
    _PUT_ACCEPTED.run(connection, taken)


def add_checkpoint(connection: Connection, signed: Checkpoint) -> None:
    _ADD_CHECKPOINT.run(connection, [asdict(signed)])


def entry_of(row: Sequence[Any]) -> Entry:
    """The row begins with the columns of `ENTRIES`."""
    fields = dict(zip(Entry.__struct_fields__, row, strict=False))
    fields.update(
        direction=Way(fields["direction"]),
        kind=EntryKind(fields["kind"]),
        outcome=Outcome(fields["outcome"]),
        seal=tuple(fields["seal"].split()),
    )
    return Entry(**fields)


def entries(connection: Connection, query: Select[Any]) -> list[Entry]:
    """The entries that a refinement of `ENTRIES` selects."""
    return [entry_of(row) for row in connection.execute(query)]


def last(connection: Connection, *conditions: ColumnElement[bool]) -> Entry | None:
    query = ENTRIES.where(*conditions).order_by(entry.c.number.desc()).limit(1)
    return next(iter(entries(connection, query)), None)


def get(connection: Connection, number: int) -> Entry | None:
    return next(map(entry_of, _NUMBERED.rows(connection, number=number)), None)


def last_of_kind(connection: Connection, kind: EntryKind) -> Entry | None:
    """For the kinds whose subject is the kind itself."""
    return last(connection, entry.c.subject == kind, entry.c.kind == kind)


def answer_to(connection: Connection, number: int) -> Entry | None:
    """The acknowledgement of a received message. It is always the next entry."""
    following = get(connection, number + 1)
    return (
        following
        if following and following.cause == number and following.direction is Way.OUT
        else None
    )


def content_of(connection: Connection, number: int) -> tuple[bytes, bytes]:
    """The exact bytes of an entry, and its signature."""
    stored = _CONTENT.one(connection, number=number)
    return unpack(stored.body), stored.signature


def reading_of(connection: Connection, decided: Entry) -> bytes:
    """What was read from an entry's bytes; empty if the journal does not say."""
    rows = _READING.rows(connection, number=decided.number) if decided.reading_digest else ()
    return unpack(rows[0].body) if rows else b""


def decision_of(connection: Connection, receipt: int) -> Entry | None:
    """The entry that decides a receipt, once there is one."""
    return next(map(entry_of, _DECIDING.rows(connection, receipt=receipt)), None)


def latest_decided(connection: Connection) -> datetime | None:
    """The stamp of the latest receipt that has been decided."""
    query = select(entry.c.stamp).where(entry.c.receipt > 0).order_by(entry.c.receipt.desc())
    stamp: datetime | None = connection.scalar(query.limit(1))
    return stamp


def head_of(connection: Connection, number: int, size: int) -> bytes:
    """The first bytes of an entry."""
    return unpack_head(_CONTENT.one(connection, number=number).body, size)


def sent_to(connection: Connection, party: str, after: int, limit: int = PAGE) -> list[Entry]:
    return list(map(entry_of, _SENT_TO.rows(connection, party=party, after=after, limit=limit)))


def first_accepted(connection: Connection, party: str, digest: bytes) -> int | None:
    """The entry that accepted these bytes from this party, if one has."""
    rows = _ACCEPTED.rows(connection, party=party, digest=digest)
    return rows[0].number if rows else None


def last_accepted(
    connection: Connection, party: str, document_id: str, revision: int
) -> Entry | None:
    named = entry.c.document_id == document_id, entry.c.revision == revision
    taken = entry.c.party == party, entry.c.direction == Way.IN, entry.c.outcome == Outcome.ACCEPTED
    return last(connection, *named, *taken)


def accepted_since(connection: Connection, party: str, subject: str, number: int) -> bool:
    """Whether the party has had another document of this kind accepted after that entry."""
    sent = entry.c.party == party, entry.c.direction == Way.IN, entry.c.number > number
    return bool(
        last(connection, *sent, entry.c.subject == subject, entry.c.outcome == Outcome.ACCEPTED)
    )


def subtrees(connection: Connection) -> Subtrees:
    def subtree(level: int, index: int) -> bytes:
        hashes: bytes = _SUBTREES.one(connection, number=(index + 1) << level).subtrees
        return hashes[level * HASH_BYTES : (level + 1) * HASH_BYTES]

    return subtree


def latest_checkpoint(connection: Connection) -> Checkpoint | None:
    query = select(checkpoint).order_by(checkpoint.c.size.desc()).limit(1)
    row = connection.execute(query).mappings().first()
    return Checkpoint(**row) if row else None


def all_checkpoints(connection: Connection) -> Iterator[Checkpoint]:
    query = select(checkpoint).order_by(checkpoint.c.size).execution_options(yield_per=PAGE)
    return (Checkpoint(**row) for row in connection.execute(query).mappings())


def whole_log(connection: Connection, after: int = 0, before: int = 10**18) -> Iterator[Stored]:
    """Every entry in order, with its bytes. Raises Damage at one that cannot even be read."""
    query = (
        ENTRIES.add_columns(entry.c.subtrees, content.c.body, content.c.signature)
        .outerjoin_from(entry, content, _HOLDS_BYTES)
        .where(entry.c.number > after, entry.c.number < before)
        .order_by(entry.c.number)
        .execution_options(yield_per=20)
    )
    try:
        for row in connection.execute(query):
            if row.number != after + 1:
                raise Damage(after + 1, "is missing")
            found, signature = entry_of(row), bytes(memoryview(row.signature))
            found.leaf()
            yield Stored(
                found, unpack(row.body), signature, row.subtrees, reading_of(connection, found)
            )
            after += 1
    except (AttributeError, OverflowError, TypeError, ValueError):
        raise Damage(after + 1, "cannot be read") from None
