"""Traces, and the versions of records that they commit to. Rows are only ever added."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, func, insert, inspect, select

from adapter.core.ground.calendar import Interval
from adapter.store.packing import pack, unpack
from adapter.store.records import Row
from adapter.store.tables import tag, trace, version

# The number under which a release that kept no versions has left its records.
INHERITED = 0

_TRACE = select(trace).where(trace.c.number == bindparam("number"))
_WRITTEN = select(version).where(version.c.number == bindparam("number"))
_LAST_BEFORE = (
    select(version)
    .where(version.c.kind == bindparam("kind"), version.c.key == bindparam("key"))
    .where(version.c.number < bindparam("before"))
    .order_by(version.c.number.desc())
    .limit(1)
)
_KEYS = (
    select(version.c.key)
    .where(version.c.kind == bindparam("kind"), version.c.scope == bindparam("scope"))
    .where(version.c.number < bindparam("before"))
    .distinct()
)
_KEYS_DURING = _KEYS.where(version.c.ends > bindparam("start"), version.c.starts < bindparam("end"))
_HEAD = select(func.max(tag.c.number)).where(tag.c.tag == bindparam("tag"))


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
    connection.execute(insert(trace), [one._asdict() for one in traces])
    if versions:
        rows = [
            row._asdict() | {"number": number, "body": row.body and pack(row.body)}
            for number, row in versions
        ]
        connection.execute(insert(version), rows)


def trace_of(connection: Connection, number: int) -> StoredTrace | None:
    row = connection.execute(_TRACE, {"number": number}).first()
    return StoredTrace(*row) if row else None


def _version(found: Any) -> Version:
    body = found.body if found.number == INHERITED else found.body and unpack(found.body)
    row = Row(found.kind, found.key, found.scope, found.starts, found.ends, body)
    return Version(found.number, row)


def written_by(connection: Connection, number: int) -> Iterator[Row]:
    query = _WRITTEN.execution_options(yield_per=100) if number == INHERITED else _WRITTEN
    return (_version(one).row for one in connection.execute(query, {"number": number}))


def version_before(connection: Connection, kind: str, key: str, number: int) -> Version | None:
    """The record as that entry met it."""
    found = connection.execute(_LAST_BEFORE, {"kind": kind, "key": key, "before": number}).first()
    return _version(found) if found else None


def keys_before(
    connection: Connection, kind: str, scope: str, during: Interval | None, number: int
) -> Sequence[str]:
    """Of every record that had been in this scope and time, whatever has become of it."""
    values: dict[str, object] = {"kind": kind, "scope": scope, "before": number}
    if during:
        values.update(start=during.start, end=during.end)
    return connection.scalars(_KEYS_DURING if during else _KEYS, values).all()


def counts(connection: Connection) -> tuple[int, int]:
    """Of the traces, and of the versions that entries wrote."""
    written = select(func.count()).where(version.c.number != INHERITED)
    traced = select(func.count()).select_from(trace)
    return connection.execute(traced).scalar_one(), connection.execute(written).scalar_one()


def last_tagged(connection: Connection, name: str) -> int:
    return connection.scalar(_HEAD, {"tag": name}) or 0
