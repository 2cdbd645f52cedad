"""The journal in the database. Rows are only ever added."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from msgspec.structs import asdict
from sqlalchemy import ColumnElement, Connection, Select, bindparam, select

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.archive.merkle import HASH_BYTES, Subtrees
from adapter.archive.verifier import Damage, Stored
from adapter.store import tables
from adapter.store.packing import unpack, unpack_head
from adapter.store.prepared import Query, adding, replacing
from adapter.store.tables import accepted, checkpoint, content, entry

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
_CONTENT = Query(select(content).where(content.c.number == bindparam("number")))
_ADD_ENTRIES, _ADD_CONTENTS, _ADD_TAGS = adding(entry), adding(content), adding(tables.tag)
_ADD_CHECKPOINT, _PUT_ACCEPTED = adding(checkpoint), replacing(accepted)
_ACCEPTED = select(accepted).where(accepted.c.digest.in_(bindparam("digests", expanding=True)))


class NewEntry(NamedTuple):
    entry: Entry
    packed: bytes
    signature: bytes
    subtrees: bytes
    tags: Collection[str]
    ticket: str = ""


def append(connection: Connection, new: Sequence[NewEntry]) -> None:
    rows, contents = [], []
    for one in new:
        others = {"seal": " ".join(one.entry.seal), "subtrees": one.subtrees, "ticket": one.ticket}
        rows.append(asdict(one.entry) | others)
        contents.append(
            {"number": one.entry.number, "body": one.packed, "signature": one.signature}
        )
    _ADD_ENTRIES.run(connection, rows)
    _ADD_CONTENTS.run(connection, contents)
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


def head_of(connection: Connection, number: int, size: int) -> bytes:
    """The first bytes of an entry."""
    return unpack_head(_CONTENT.one(connection, number=number).body, size)


def sent_to(connection: Connection, party: str, after: int, limit: int = PAGE) -> list[Entry]:
    return list(map(entry_of, _SENT_TO.rows(connection, party=party, after=after, limit=limit)))


def first_accepted(
    connection: Connection, digests: Sequence[bytes]
) -> dict[tuple[str, bytes], int]:
    """The entries that accepted any of these bytes, by party and digest."""
    rows = connection.execute(_ACCEPTED, {"digests": digests}) if digests else ()
    return {(row.party, row.digest): row.number for row in rows}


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
        .outerjoin_from(entry, content, entry.c.number == content.c.number)
        .where(entry.c.number > after, entry.c.number < before)
        .order_by(entry.c.number)
        .execution_options(yield_per=20)
    )
    try:
        for row in connection.execute(query):
            if row.number != after + 1:
                raise Damage(after + 1, "is missing")
            stored = Stored(entry_of(row), unpack(row.body), row.signature, row.subtrees)
            stored.entry.leaf()
            yield stored._replace(signature=bytes(memoryview(stored.signature)))
            after += 1
    except (AttributeError, OverflowError, TypeError, ValueError):
        raise Damage(after + 1, "cannot be read") from None
