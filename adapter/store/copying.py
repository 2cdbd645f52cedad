"""Copying all that a node keeps from one database into another, on either engine."""

from sqlalchemy import Connection, insert, select

from adapter.store import tables

# A batch ends at either bound, so that memory stays flat however large the documents are.
MAX_ROWS = 500
MAX_BYTES = 16 << 20
# Who is running now is no part of a node's data.
_KEPT = [t for t in tables.metadata.sorted_tables if t not in (tables.member, tables.answer)]


def is_empty(connection: Connection) -> bool:
    return not any(connection.execute(select(table).limit(1)).first() for table in _KEPT)


def copy_all(source: Connection, target: Connection) -> None:
    for table in _KEPT:
        query = select(table)
        if table is tables.inbox:
            # The target numbers them anew, in the same order, and so keeps its own counter right.
            query = select(*(c for c in table.c if c.name != "id")).order_by(table.c.id)
        fetched = 20 if "body" in table.c else MAX_ROWS
        rows, size = [], 0
        for row in source.execute(query.execution_options(yield_per=fetched)).mappings():
            rows.append(dict(row))
            size += len(row.get("body") or b"")
            if len(rows) >= MAX_ROWS or size >= MAX_BYTES:
                target.execute(insert(table), rows)
                rows, size = [], 0
        if rows:
            target.execute(insert(table), rows)
