"""The receipts that wait for their decision."""

from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, delete, func, inspect, select

from adapter.archive.entry import Entry
from adapter.store import journal
from adapter.store.prepared import Change, adding
from adapter.store.tables import entry, undecided

_ADD = adding(undecided)
_REMOVE = Change(delete(undecided).where(undecided.c.receipt == bindparam("number")))


def are_kept(connection: Connection) -> bool:
    """False for data that no release with receipts has opened yet."""
    return inspect(connection).has_table(undecided.name)


def add(connection: Connection, receipts: Sequence[int]) -> None:
    _ADD.run(connection, [{"receipt": number} for number in receipts])


def remove(connection: Connection, receipts: Sequence[int]) -> None:
    _REMOVE.run(connection, [{"number": number} for number in receipts])


def receipts(connection: Connection) -> list[tuple[Entry, str]]:
    """Each with the ticket of its message, oldest first."""
    query = journal.ENTRIES.add_columns(entry.c.ticket).join_from(
        undecided, entry, entry.c.number == undecided.c.receipt
    )
    rows = connection.execute(query.order_by(undecided.c.receipt))
    return [(journal.entry_of(row), row.ticket) for row in rows]


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(undecided)).scalar_one()
