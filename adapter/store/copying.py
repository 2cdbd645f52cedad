"""Copying all of a node's data from one database into another, on either engine."""

from sqlalchemy import Connection, insert, select

from adapter.store import tables

# A batch ends at either bound, so that memory stays flat however large the documents are.
MAX_ROWS = 500
MAX_BYTES = 16 << 20
# The tables to copy. Two only serve daemons that are running together: the list of those daemons,
# and the replies that the leading one passes to the others.
_COPIED_TABLES = [
    table for table in tables.metadata.sorted_tables if table not in (tables.member, tables.answer)
]


def is_empty(connection: Connection) -> bool:
    return not any(connection.execute(select(table).limit(1)).first() for table in _COPIED_TABLES)


def copy_all(source: Connection, target: Connection) -> None:
    """Copy every row into `target`, whose tables must exist and be empty."""
    for table in _COPIED_TABLES:
        query = select(table)
        if table is tables.inbox:
            # The database numbers this table's rows itself, and copying the ids would not advance
            # the target's counter. So the ids are left out, and assigned anew in the same order.
            query = select(*(column for column in table.c if column.name != "id")).order_by(
                table.c.id
            )
        # Bodies can be large, so only a few of them are fetched at a time.
        fetch_size = 20 if "body" in table.c else MAX_ROWS
        rows, size = [], 0
        for row in source.execute(query.execution_options(yield_per=fetch_size)).mappings():
            rows.append(dict(row))
            size += len(row.get("body") or b"")
            if len(rows) >= MAX_ROWS or size >= MAX_BYTES:
                target.execute(insert(table), rows)
                rows, size = [], 0
        if rows:
            target.execute(insert(table), rows)
