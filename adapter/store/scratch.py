"""A throw-away copy of what follows from the journal, for deciding history again in flat memory."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import (
    Connection,
    MetaData,
    NullPool,
    Select,
    Table,
    create_engine,
    insert,
    inspect,
    select,
)

from adapter.store import tables

BATCH = 200


@contextmanager
def scratch_database() -> Iterator[Connection]:
    """SQLite keeps a nameless database in a temporary file that nobody else can open."""
    engine = create_engine("sqlite://", creator=lambda: sqlite3.connect(""), poolclass=NullPool)
    with engine.connect() as connection:
        for table in tables.record, tables.tag, tables.accepted:
            table.create(connection)
        yield connection


def unequal_rows(
    stored: Connection, scratch: Connection, table: Table, rows: Select[Any] | None = None
) -> Iterator[tuple[Any, bool]]:
    """Each row that only one of the two has, and whether that is the stored one.

    `rows` selects what stands for the table in `stored`.
    """
    twin = table.to_metadata(MetaData(), name="stored")
    twin.indexes.clear()
    twin.create(scratch)
    query = (select(table) if rows is None else rows).execution_options(yield_per=BATCH)
    for batch in stored.execute(query).mappings().partitions():
        scratch.execute(insert(twin), [dict(row) for row in batch])
    for one, other in (twin, table), (table, twin):
        for row in scratch.execute(select(one).except_(select(other))):
            yield row, one is twin
    twin.drop(scratch)


def damaged_indexes(connection: Connection) -> list[str]:
    """Where the engine finds that an index does not hold what its table does."""
    if connection.dialect.name == "sqlite":
        found = connection.exec_driver_sql("PRAGMA integrity_check(20)").scalars()
        return [text for text in found if text != "ok"]
    # Data of an earlier release may lack some.
    present = inspect(connection).get_table_names()
    return [
        index.name
        for table in tables.metadata.sorted_tables
        if table.name in present
        for index in table.indexes
        if index.name and not _same_by_either_way(connection, table, list(index.columns.keys()))
    ]


def _same_by_either_way(connection: Connection, table: Table, columns: list[str]) -> bool:
    """PostgreSQL has no such check built in, so the index and the table are each summed up."""
    listed, sums = ", ".join(f'"{name}"' for name in columns), set()
    for scans in "on", "off":
        connection.exec_driver_sql(f"SET LOCAL enable_seqscan = {scans}")
        for way in "indexscan", "indexonlyscan", "bitmapscan":
            connection.exec_driver_sql(
                f"SET LOCAL enable_{way} = {'off' if scans == 'on' else 'on'}"
            )
        ordered = f'SELECT {listed} FROM "{table.name}" ORDER BY {listed} OFFSET 0'
        summed = f"SELECT count(*), sum(hashtextextended(r::text, 0)) FROM ({ordered}) r"
        sums.add(tuple(connection.exec_driver_sql(summed).one()))
    connection.exec_driver_sql("SET LOCAL enable_seqscan = on")
    return len(sums) == 1
