"""A throw-away copy of the market's records, for deciding history again in flat memory."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import msgspec
from sqlalchemy import Connection, NullPool, bindparam, create_engine, delete, select

from adapter.core.machinery.records import Record
from adapter.store.tables import record

_ONE = (record.c.kind == bindparam("of_kind")) & (record.c.key == bindparam("of_key"))
_TAKE = delete(record).where(_ONE).returning(record.c.body)


@contextmanager
def scratch_database() -> Iterator[Connection]:
    """SQLite keeps a nameless database in a temporary file that nobody else can open."""
    engine = create_engine("sqlite://", creator=lambda: sqlite3.connect(""), poolclass=NullPool)
    with engine.connect() as connection:
        record.create(connection)
        yield connection


def unequal_records(
    stored: Connection, scratch: Connection, kinds: Mapping[str, type[Record]]
) -> Iterator[tuple[str, str]]:
    """Kind and key of each record that is not the same in both. This empties `scratch`."""
    rows = select(record.c.kind, record.c.key, record.c.body).execution_options(yield_per=20)
    for kind, key, body in stored.execute(rows):
        other = scratch.scalar(_TAKE, {"of_kind": kind, "of_key": key})
        if other is None or not (other == body or _means(body, other, kinds[kind])):
            yield kind, key
    for kind, key, _ in scratch.execute(rows):
        yield kind, key


def _means(body: bytes, other: bytes, kind: type[Record]) -> bool:
    """An earlier release stored the same record without the fields that came later."""
    try:
        return msgspec.json.decode(body, type=kind) == msgspec.json.decode(other, type=kind)
    except ValueError:
        return False
