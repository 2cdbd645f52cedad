"""Telling whether a table holds a schedule, bids or capacity.

The table comes as an `Outline`. Its `header` has the rows about the whole document, among them the
optional row "Document" (under the key "kind"). Its `fields` are the rows that describe each
column's series, such as the CAI.
"""

from adapter.core.market.model.intraday_ids import is_continuous
from adapter.core.values.codes import Business, DocumentType, Kind, ReasonCode
from adapter.core.values.faults import Faults
from adapter.documents.tables import headings, labels
from adapter.documents.tables.cells import cell_name, quoted, text_of
from adapter.documents.tables.outline import Outline

# The kind that the Document row names, by the start of its word.
_KINDS = {
    "bid": Kind.BID,
    "request": Kind.BID,
    "schedule": Kind.SCHEDULE,
    "nomination": Kind.SCHEDULE,
    "capacit": Kind.CAPACITY,
}
# The business type for each word by which a table names a capacity.
CAPACITIES = {"ntc": Business.NTC, "atc": Business.OFFERED, "offered": Business.OFFERED}
# Only the first so many columns of values are looked at.
_COLUMNS_EXAMINED = 20


def kind_of(outline: Outline, faults: Faults) -> Kind:
    """Return the kind of document that the table's contents show.

    Add a fault if its Document row names another kind.
    """
    kind = outline.kind  # a first guess, which is either bids or a schedule
    word = labels.bare(outline.header_cell("kind"))
    stated = next(
        (named_kind for name, named_kind in _KINDS.items() if word.startswith(name)), None
    )
    columns = range(outline.first_column, len(outline.rows[0]))[:_COLUMNS_EXAMINED]
    of_capacity = text_of(outline.header_cell("type")).upper() == DocumentType.CAPACITY or any(
        capacity_in(outline, column) for column in columns
    )
    priced = _has_prices(outline, columns)
    # Capacity has neither prices nor CAIs, so a table with either is of another kind.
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


def _has_prices(outline: Outline, columns: range) -> bool:
    return any(
        labels.is_price(cell) for column in columns for cell in outline.headings_above(column)
    )


def is_plain_request(outline: Outline) -> bool:
    """Whether a table of bids names only continuous auctions, and has no column of prices."""
    columns = range(outline.first_column, len(outline.rows[0]))
    auctions = {text_of(outline.series_cell(column, "auction")).upper() for column in columns}
    named = auctions - {""}
    return bool(named) and all(map(is_continuous, named)) and not _has_prices(outline, columns)


def capacity_in(outline: Outline, column: int) -> set[str]:
    """Return the business types of capacity that a column names, by code or by a word like NTC."""
    business_cell = outline.series_cell(column, "business")
    cells = [*outline.headings_above(column), business_cell]
    words = {word for cell in cells for word in headings.words_of(cell)}
    coded = {text_of(business_cell).upper()} & {
        Business.NTC,
        Business.OFFERED,
        Business.UNALLOCATED,
    }
    return coded | {code for word, code in CAPACITIES.items() if word in words}
