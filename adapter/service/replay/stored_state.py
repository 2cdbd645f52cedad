"""Holding the tables that answers come from against what a replay has made of the journal."""

from collections.abc import Collection, Iterator
from typing import Any

from sqlalchemy import Connection, Select, select

from adapter.core.values.wording import says_the_same
from adapter.service.replay.findings import Difference
from adapter.store import tables
from adapter.store.records import Row, record_in
from adapter.store.scratch import damaged_indexes, unequal_rows
from adapter.store.traces import INHERITED

_INHERITED = select(*(tables.version.c[name] for name in Row._fields)).where(
    tables.version.c.number == INHERITED
)


def inherited_differences(stored: Connection, scratch: Connection) -> Iterator[Difference]:
    """For the moment of the upgrade to traces."""
    return _records(stored, scratch, "inherited", _INHERITED)


def record_differences(stored: Connection, scratch: Connection) -> Iterator[Difference]:
    return _records(stored, scratch, "stored")


def stored_differences(
    stored: Connection, scratch: Connection, doubted: Collection[int]
) -> Iterator[Difference]:
    """For the end of the journal. The tags of a `doubted` entry are not known."""
    yield from record_differences(stored, scratch)
    for row, surplus in unequal_rows(stored, scratch, tables.tag):
        if row.number not in doubted:
            what = "is wrongly filed under" if surplus else "is not filed under"
            yield Difference(row.number, f"{what} {row.tag}")
    for row, surplus in unequal_rows(stored, scratch, tables.accepted):
        what = "is wrongly listed" if surplus else "is not listed"
        yield Difference(row.number, f"{what} among the messages that a repeat is known by")
    for damage in damaged_indexes(stored):
        yield Difference(0, f"the database has a damaged index: {damage}")


def _records(
    stored: Connection, scratch: Connection, which: str, rows: Select[Any] | None = None
) -> Iterator[Difference]:
    record = tables.record
    for found, surplus in unequal_rows(stored, scratch, record, rows):
        row = Row(*found)
        others = select(record) if surplus or rows is None else rows
        kind, key = others.selected_columns.kind, others.selected_columns.key
        others = others.where(kind == row.kind, key == row.key)
        other = (scratch if surplus else stored).execute(others).first()
        if other is None or (surplus and not _means(row, Row(*other))):
            what = f"{which} {row.kind} {row.key}".strip()
            yield Difference(0, f"the {what} does not follow from the journal")


def _means(row: Row, other: Row) -> bool:
    """An earlier release stored the same record in other words, and without the later fields."""
    try:
        alike = says_the_same(record_in(row)[1], record_in(other)[1])
    except ValueError:
        return False
    return alike and row._replace(body=None) == other._replace(body=None)
