"""Comparing the node's stored tables with those that a replay built from the journal.

The node answers queries from these tables, so they must follow from the journal too. `stored` is
the node's database and `scratch` the replay's. `unequal_rows` yields each row that only one of them
has, and whether that one is `stored`. A `Difference` is about an entry, or has 0 if about none.
"""

from collections.abc import Collection, Iterator
from typing import Any

from sqlalchemy import Connection, Select, select

from adapter.core.values.wording import equal_but_for_wording
from adapter.service.replay.findings import Difference
from adapter.store import amounts, tables
from adapter.store.records import Row, record_in
from adapter.store.scratch import damaged_indexes, unequal_rows
from adapter.store.traces import INHERITED

# Selects the records as release 0.1.0 left them, which the upgrade copied to the table `version`.
_INHERITED = select(*(tables.version.c[name] for name in Row._fields)).where(
    tables.version.c.number == INHERITED
)


def inherited_differences(stored: Connection, scratch: Connection) -> Iterator[Difference]:
    """Compare the records that release 0.1.0 left at the upgrade with the replay's."""
    return _compare_records(stored, scratch, "inherited", _INHERITED)


def record_differences(stored: Connection, scratch: Connection) -> Iterator[Difference]:
    """Compare the node's current records with the replay's."""
    return _compare_records(stored, scratch, "stored")


def stored_differences(
    stored: Connection, scratch: Connection, doubted: Collection[int]
) -> Iterator[Difference]:
    """Compare records, amounts, tags and accepted messages after a replay; check the indexes.

    Tags say under which border, day or auction a search finds an entry. The table of accepted
    messages serves to recognise a repeat. The tags of the `doubted` entries are skipped, since the
    replay could not work them out.
    """
    yield from record_differences(stored, scratch)
    if amounts.are_kept(stored):
        unequal = {(row.kind, row.key) for row, _ in unequal_rows(stored, scratch, tables.amount)}
        for kind, key in sorted(unequal):
            yield Difference(0, f"the amount of the {kind} {key} does not follow from the journal")
    for row, only_stored in unequal_rows(stored, scratch, tables.tag):
        if row.number not in doubted:
            what = "is wrongly filed under" if only_stored else "is not filed under"
            yield Difference(row.number, f"{what} {row.tag}")
    for row, only_stored in unequal_rows(stored, scratch, tables.accepted):
        what = "is wrongly listed" if only_stored else "is not listed"
        yield Difference(row.number, f"{what} among the messages that a repeat is known by")
    for damage in damaged_indexes(stored):
        yield Difference(0, f"the database has a damaged index: {damage}")


def _compare_records(
    stored: Connection, scratch: Connection, which: str, rows: Select[Any] | None = None
) -> Iterator[Difference]:
    """Yield a difference for each record that one side lacks, or that differs beyond wording.

    `rows` selects the stored records; None means the current ones. `which` names them in messages.
    """
    record = tables.record
    for found, only_stored in unequal_rows(stored, scratch, record, rows):
        row = Row(*found)
        # Look for the record with the same kind and key on the other side.
        if only_stored:
            other_side, query = scratch, select(record)
        else:
            other_side, query = stored, (select(record) if rows is None else rows)
        kind, key = query.selected_columns.kind, query.selected_columns.key
        query = query.where(kind == row.kind, key == row.key)
        counterpart = other_side.execute(query).first()
        # A record that differs turns up once from each side, and is reported only once.
        if counterpart is None or (only_stored and not _is_same_record(row, Row(*counterpart))):
            what = f"{which} {row.kind} {row.key}".strip()
            yield Difference(0, f"the {what} does not follow from the journal")


def _is_same_record(row: Row, other: Row) -> bool:
    """Whether two rows hold the same record, although their JSON may differ.

    An earlier release may have stored it in other words, or without fields that were added later.
    """
    try:
        (_, record), (_, other_record) = record_in(row), record_in(other)
        alike = equal_but_for_wording(record, other_record)
    except ValueError:
        return False
    # The columns beside the JSON body, such as the scope, must be equal too.
    return alike and row._replace(body=None) == other._replace(body=None)
