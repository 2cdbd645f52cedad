"""Storing and reading traces and record versions. Rows are only ever added.

A *version* is the state of a record as one entry wrote it, so the market's state at any past entry
can be looked up. A version without a body stands for a removal. A *trace* (see
adapter.archive.trace) holds the digests of one entry's versions. A *tag* names what an entry is
about, such as a border's day.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ARRAY, Connection, bindparam, func, inspect, select

from adapter.core.values.calendar import Interval
from adapter.store.packing import pack, unpack
from adapter.store.prepared import Append, Query, is_postgresql
from adapter.store.records import Row
from adapter.store.tables import tag, trace, version

# The entry number given to records that an earlier release wrote without keeping versions.
INHERITED = 0

_ADD_TRACES, _ADD_VERSIONS = Append(trace), Append(version)
_TRACE = Query(select(trace).where(trace.c.number == bindparam("number")))
_WRITTEN = Query(select(version).where(version.c.number == bindparam("number")))
_INHERITED = select(version).where(version.c.number == INHERITED).execution_options(yield_per=100)
_LAST_BEFORE = Query(
    select(version)
    .where(version.c.kind == bindparam("kind"), version.c.key == bindparam("key"))
    .where(version.c.number < bindparam("before"))
    .order_by(version.c.number.desc())
    .limit(1)
)
_IN_SCOPE = (
    select(version.c.key)
    .where(version.c.kind == bindparam("kind"), version.c.scope == bindparam("scope"))
    .where(version.c.number < bindparam("before"))
    .distinct()
)
_KEYS = Query(_IN_SCOPE)
_KEYS_DURING = Query(
    _IN_SCOPE.where(version.c.ends > bindparam("start"), version.c.starts < bindparam("end"))
)
_LAST = select(func.coalesce(func.max(tag.c.number), 0).label("number"))
_LAST_TAGGED = Query(_LAST.where(tag.c.tag == bindparam("tag")))
# For PostgreSQL: the last entry of each tag in an array, all in one query.
_TAGS = bindparam("tags", type_=ARRAY(tag.c.tag.type))
_EACH_TAG = func.unnest(_TAGS, type_=tag.c.tag.type).column_valued("name")
_LAST_OF_EACH = Query(select(_EACH_TAG, _LAST.where(tag.c.tag == _EACH_TAG).scalar_subquery()))


class StoredTrace(NamedTuple):
    """A row of the table `trace`."""

    # The number of the traced entry.
    number: int
    # The number of the later entry, of the kind *note*, that journals the digest of this trace.
    note: int
    # The trace itself, as JSON.
    body: bytes
    # A secret that goes into the body's digests, so that nobody can test a guess at a record.
    secret: bytes


class Version(NamedTuple):
    """A record's state as entry `number` wrote it."""

    number: int
    row: Row


def are_kept(connection: Connection) -> bool:
    """Whether the database has traces. One from an earlier release has none until migrated."""
    return inspect(connection).has_table(trace.name)


def add(connection: Connection, traces: Sequence[StoredTrace], versions: Sequence[Version]) -> None:
    _ADD_TRACES.run(connection, [stored._asdict() for stored in traces])
    # `pack` compresses the body. A removal has none.
    rows = [
        row._asdict() | {"number": number, "body": pack(row.body) if row.body else row.body}
        for number, row in versions
    ]
    _ADD_VERSIONS.run(connection, rows)


def trace_of(connection: Connection, number: int) -> StoredTrace | None:
    rows = _TRACE.rows(connection, number=number)
    return StoredTrace(*rows[0]) if rows else None


def _version(stored: Any) -> Version:
    """Build a version from its table row."""
    # A migration copied the inherited records as they were, without compressing them.
    is_compressed = stored.body and stored.number != INHERITED
    body = unpack(stored.body) if is_compressed else stored.body
    row = Row(stored.kind, stored.key, stored.scope, stored.starts, stored.ends, body)
    return Version(stored.number, row)


def written_by(connection: Connection, number: int) -> Iterator[Row]:
    """Return the records that entry `number` wrote or removed."""
    if number == INHERITED:
        # These may be very many, so this query fetches them in batches.
        return (_version(stored).row for stored in connection.execute(_INHERITED))
    return (_version(stored).row for stored in _WRITTEN.rows(connection, number=number))


def version_before(connection: Connection, kind: str, key: str, number: int) -> Version | None:
    """Return the record's last version before entry `number`, if it has one."""
    found = _LAST_BEFORE.rows(connection, kind=kind, key=key, before=number)
    return _version(found[0]) if found else None


def keys_before(
    connection: Connection, kind: str, scope: str, during: Interval | None, number: int
) -> Sequence[str]:
    """Return the keys of the records that were in the scope at any time before entry `number`.

    A scope is a group of records, such as a border's. With `during`, only versions whose period
    overlaps it count. The result may include records that had been removed, or had changed their
    period, by the time of that entry.
    """
    values: dict[str, object] = {"kind": kind, "scope": scope, "before": number}
    if during:
        values.update(start=during.start, end=during.end)
    return [key for (key,) in (_KEYS_DURING if during else _KEYS).rows(connection, **values)]


def counts(connection: Connection) -> tuple[int, int]:
    """Return the number of traces, and the number of versions that are not inherited."""
    written = select(func.count()).where(version.c.number != INHERITED)
    traced = select(func.count()).select_from(trace)
    return connection.execute(traced).scalar_one(), connection.execute(written).scalar_one()


def last_tagged(connection: Connection, names: list[str]) -> dict[str, int]:
    """Return the number of the last entry under each of these tags, or 0 if it has none."""
    if names and is_postgresql(connection):
        return dict(_LAST_OF_EACH.rows(connection, tags=names))
    return {name: _LAST_TAGGED.first_row(connection, tag=name).number for name in names}


def last_written_by(connection: Connection, kind: str, key: str) -> int | None:
    """Return the number of the entry that last wrote a record, or None if that is not known."""
    of_record = version.c.kind == kind, version.c.key == key, version.c.number != INHERITED
    number: int | None = connection.scalar(select(func.max(version.c.number)).where(*of_record))
    return number
