"""The receipts that wait for their decision."""

from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, delete, exists, func, inspect, select

from adapter.archive.entry import Entry, EntryKind
from adapter.store import journal
from adapter.store.prepared import Change, adding
from adapter.store.tables import entry, inbox, undecided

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
    """Of all messages that are durable and undecided, those in the inbox included."""
    counts = (select(func.count()).select_from(table) for table in (undecided, inbox))
    return sum(connection.execute(query).scalar_one() for query in counts)


def has_kind(connection: Connection, kind: EntryKind) -> bool:
    """Whether any of those is of this kind."""
    received = exists().where(entry.c.number == undecided.c.receipt, entry.c.format == kind)
    return bool(connection.scalar(select(received | exists().where(inbox.c.kind == kind))))
