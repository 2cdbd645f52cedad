"""Telling whether a table holds a schedule, bids or capacity."""

from adapter.core.values.codes import Business, DocumentType, Kind, ReasonCode
from adapter.core.values.faults import Faults
from adapter.documents.tables import headings, labels
from adapter.documents.tables.cells import cell_name, quoted, text_of
from adapter.documents.tables.outline import Outline

# The kind that the Document row names, by the start of its word.
_KINDS = {
    "bid": Kind.BID,
    "schedule": Kind.SCHEDULE,
    "nomination": Kind.SCHEDULE,
    "capacit": Kind.CAPACITY,
}
CAPACITIES = {"ntc": Business.NTC, "atc": Business.OFFERED, "offered": Business.OFFERED}


def kind_of(outline: Outline, faults: Faults) -> Kind:
    """Return the kind of document that the table's contents show.

    Add a fault if its Document row names another kind.
    """
    kind = outline.kind
    word = labels.bare(outline.header_cell("kind"))
    stated = next(
        (named_kind for name, named_kind in _KINDS.items() if word.startswith(name)), None
    )
    columns = range(outline.first_column, min(len(outline.rows[0]), outline.first_column + 20))
    of_capacity = text_of(outline.header_cell("type")).upper() == DocumentType.CAPACITY or any(
        capacity_in(outline, column) for column in columns
    )
    priced = any(
        labels.is_price(cell) for column in columns for cell in outline.headings_above(column)
    )
    if (stated is Kind.CAPACITY or of_capacity) and not (priced or "cai" in outline.fields):
        kind = Kind.CAPACITY
    elif priced:
        kind = Kind.BID
    if "kind" in outline.header and stated is not kind:
        cell = cell_name(*outline.header["kind"])
        what = quoted(outline.header_cell("kind"))
        faults.add(
            ReasonCode.UNREADABLE,
            f"Cell {cell}: it is {what}, but the table is of the kind {kind.label}.",
        )
    return kind


def capacity_in(outline: Outline, column: int) -> set[str]:
    """Return the business types of capacity that a column's headings or business type name."""
    cells = [*outline.headings_above(column), outline.series_cell(column, "business")]
    words = {word for cell in cells for word in headings.words_of(cell)}
    coded = {text_of(cells[-1]).upper()} & {
        Business.NTC,
        Business.OFFERED,
        Business.UNALLOCATED,
    }
    return coded | {code for word, code in CAPACITIES.items() if word in words}
