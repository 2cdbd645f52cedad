"""The list of receipts whose messages are not decided yet, from which a restart continues."""

from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, delete, exists, func, inspect, select

from adapter.archive.entry import Entry, EntryKind
from adapter.store import journal
from adapter.store.prepared import Append, Change
from adapter.store.tables import entry, inbox, undecided

_ADD = Append(undecided)
_REMOVE = Change(delete(undecided).where(undecided.c.receipt == bindparam("number")))


def are_kept(connection: Connection) -> bool:
    """Whether the database has this list. An earlier release's has none until it is migrated."""
    return inspect(connection).has_table(undecided.name)


def add(connection: Connection, receipts: Sequence[int]) -> None:
    _ADD.run(connection, [{"receipt": number} for number in receipts])


def remove(connection: Connection, receipts: Sequence[int]) -> None:
    _REMOVE.run(connection, [{"number": number} for number in receipts])


def receipts(connection: Connection) -> list[tuple[Entry, str]]:
    """Return the undecided receipts, oldest first, each with its message's ticket."""
    query = journal.ENTRIES.add_columns(entry.c.ticket).join_from(
        undecided, entry, entry.c.number == undecided.c.receipt
    )
    rows = connection.execute(query.order_by(undecided.c.receipt))
    return [(journal.entry_of(row), row.ticket) for row in rows]


def count(connection: Connection) -> int:
    """Return the number of undecided messages, including those that are still in the inbox."""
    counts = (select(func.count()).select_from(table) for table in (undecided, inbox))
    return sum(connection.execute(query).scalar_one() for query in counts)


def has_kind(connection: Connection, kind: EntryKind) -> bool:
    """Whether any undecided message, here or in the inbox, is of this kind."""
    # Given a join in place of IN, SQLite would scan the whole journal.
    waiting = entry.c.number.in_(select(undecided.c.receipt))
    # A receipt keeps its message's kind in the column `format`.
    received = exists().where(waiting, entry.c.format == kind)
    return bool(connection.scalar(select(received | exists().where(inbox.c.kind == kind))))
