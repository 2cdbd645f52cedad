"""An audit's scratch database, and checks of the stored tables and indexes.

An audit decides the whole journal again. That fills four tables: the records, their amounts, the
tags by which entries are searched, and the digests of accepted messages. The audit writes them to a
temporary database, so that its memory stays flat, and compares them with the stored ones.
"""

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
    """Yield an empty, temporary database with the tables that follow from the journal.

    SQLite keeps a nameless database in a temporary file that nobody else can open.
    """
    engine = create_engine("sqlite://", creator=lambda: sqlite3.connect(""), poolclass=NullPool)
    with engine.connect() as connection:
        for table in tables.record, tables.amount, tables.tag, tables.accepted:
            table.create(connection)
        yield connection


def unequal_rows(
    stored: Connection, scratch: Connection, table: Table, rows: Select[Any] | None = None
) -> Iterator[tuple[Any, bool]]:
    """Yield each row of the table that only one database has, and whether that is `stored`.

    If the query `rows` is given, it is run on `stored` in place of reading the whole table.
    """
    # The stored rows are copied into the scratch database, so that SQL can compare the two.
    copy = table.to_metadata(MetaData(), name="stored")
    copy.indexes.clear()
    copy.create(scratch)
    query = (select(table) if rows is None else rows).execution_options(yield_per=BATCH)
    for batch in stored.execute(query).mappings().partitions():
        scratch.execute(insert(copy), [dict(row) for row in batch])
    for side, other in (copy, table), (table, copy):
        for row in scratch.execute(select(side).except_(select(other))):
            yield row, side is copy
    copy.drop(scratch)


def damaged_indexes(connection: Connection) -> list[str]:
    """Return a name or a description for each index that does not agree with its table."""
    if connection.dialect.name == "sqlite":
        # SQLite reports at most 20 faults, or else the single line "ok".
        found = connection.exec_driver_sql("PRAGMA integrity_check(20)").scalars()
        return [text for text in found if text != "ok"]
    # The database of an earlier release may lack some tables.
    present = inspect(connection).get_table_names()
    return [
        index.name
        for table in tables.metadata.sorted_tables
        if table.name in present
        for index in table.indexes
        if index.name and not _index_matches_table(connection, table, list(index.columns.keys()))
    ]


def _index_matches_table(connection: Connection, table: Table, columns: list[str]) -> bool:
    """Whether PostgreSQL gives the same values for the columns with and without its indexes.

    It has no such check built in, so a checksum is taken once by a table scan and once by an index.
    """
    column_list, checksums = ", ".join(f'"{name}"' for name in columns), set()
    for table_scan in "on", "off":
        connection.exec_driver_sql(f"SET LOCAL enable_seqscan = {table_scan}")
        for index_scan in "indexscan", "indexonlyscan", "bitmapscan":
            connection.exec_driver_sql(
                f"SET LOCAL enable_{index_scan} = {'off' if table_scan == 'on' else 'on'}"
            )
        # OFFSET 0 keeps the planner from dropping the ORDER BY, which makes it use the index.
        ordered = f'SELECT {column_list} FROM "{table.name}" ORDER BY {column_list} OFFSET 0'
        summed = f"SELECT count(*), sum(hashtextextended(r::text, 0)) FROM ({ordered}) r"
        checksums.add(tuple(connection.exec_driver_sql(summed).one()))
    connection.exec_driver_sql("SET LOCAL enable_seqscan = on")
    return len(checksums) == 1
