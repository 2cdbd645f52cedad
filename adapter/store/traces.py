"""Traces, and the versions of records that they commit to. Rows are only ever added."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ARRAY, Connection, bindparam, func, inspect, select

from adapter.core.values.calendar import Interval
from adapter.store.packing import pack, unpack
from adapter.store.prepared import Query, adding, is_postgresql
from adapter.store.records import Row
from adapter.store.tables import tag, trace, version

# The number under which a release that kept no versions has left its records.
INHERITED = 0

_ADD_TRACES, _ADD_VERSIONS = adding(trace), adding(version)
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
_TAGS = bindparam("tags", type_=ARRAY(tag.c.tag.type))
_EACH_TAG = func.unnest(_TAGS, type_=tag.c.tag.type).column_valued("name")
_LAST_OF_EACH = select(_EACH_TAG, _LAST.where(tag.c.tag == _EACH_TAG).scalar_subquery())


class StoredTrace(NamedTuple):
    number: int
    note: int
    body: bytes
    secret: bytes


class Version(NamedTuple):
    number: int
    row: Row


def are_kept(connection: Connection) -> bool:
    """False for data that no release with traces has opened yet."""
    return inspect(connection).has_table(trace.name)


def add(connection: Connection, traces: Sequence[StoredTrace], versions: Sequence[Version]) -> None:
    _ADD_TRACES.run(connection, [one._asdict() for one in traces])
    rows = [
        row._asdict() | {"number": number, "body": row.body and pack(row.body)}
        for number, row in versions
    ]
    _ADD_VERSIONS.run(connection, rows)


def trace_of(connection: Connection, number: int) -> StoredTrace | None:
    rows = _TRACE.rows(connection, number=number)
    return StoredTrace(*rows[0]) if rows else None


def _version(found: Any) -> Version:
    body = found.body if found.number == INHERITED else found.body and unpack(found.body)
    row = Row(found.kind, found.key, found.scope, found.starts, found.ends, body)
    return Version(found.number, row)


def written_by(connection: Connection, number: int) -> Iterator[Row]:
    if number == INHERITED:
        return (_version(one).row for one in connection.execute(_INHERITED))
    return (_version(one).row for one in _WRITTEN.rows(connection, number=number))


def version_before(connection: Connection, kind: str, key: str, number: int) -> Version | None:
    """The record as that entry met it."""
    found = _LAST_BEFORE.rows(connection, kind=kind, key=key, before=number)
    return _version(found[0]) if found else None


def keys_before(
    connection: Connection, kind: str, scope: str, during: Interval | None, number: int
) -> Sequence[str]:
    """Of every record that had been in this scope and time, whatever has become of it."""
    values: dict[str, object] = {"kind": kind, "scope": scope, "before": number}
    if during:
        values.update(start=during.start, end=during.end)
    return [key for (key,) in (_KEYS_DURING if during else _KEYS).rows(connection, **values)]


def counts(connection: Connection) -> tuple[int, int]:
    """Of the traces, and of the versions that entries wrote."""
    written = select(func.count()).where(version.c.number != INHERITED)
    traced = select(func.count()).select_from(trace)
    return connection.execute(traced).scalar_one(), connection.execute(written).scalar_one()


def last_tagged(connection: Connection, names: list[str]) -> dict[str, int]:
    """The number of the last entry under each of these tags, or 0."""
    if names and is_postgresql(connection):
        return dict(connection.execute(_LAST_OF_EACH, {"tags": names}).all())
    return {name: _LAST_TAGGED.one(connection, tag=name).number for name in names}
