"""Sorting a table's rows into its parts: header, fields of the series, headings and values.

In the standard layout, the *header* comes first: rows of a label and one value, such as Sender.
Then come the *fields* of the series, such as CAI, with a value in each series' column. Below a row
of column headings, each *step* is a row with a time and the series' values.
"""

import re
from dataclasses import dataclass, field

from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.documents.limits import MAX_SERIES, require_within
from adapter.documents.tables import labels, vocabulary
from adapter.documents.tables.cells import Cell, Row, cell_name, filled_columns, quoted, text_of
from adapter.documents.tables.labels import Field
from adapter.documents.tables.steps import StepRow
from adapter.documents.tables.times import Clock, StatedTime

# A row with this many filled cells left of its values is not read as a time. A position, a date, a
# start, an end and a zone together need far fewer.
_MAX_TIME_COLUMNS = 12
# The fields that say what a series trades. A table must have a row for at least one of them.
TRADE_FIELDS = "cai", "auction", "out_area", "direction"


@dataclass
class Outline:
    """The cells of a table in the standard layout, and the numbers of the rows of each part."""

    rows: list[Row]
    # The row and column of each header value.
    header: dict[str, tuple[int, int]] = field(default_factory=dict)
    # The row of each field of the series.
    fields: dict[str, int] = field(default_factory=dict)
    # Values begin in this column. Labels and times stand to the left of it.
    first_column: int = 0
    # Rows above the values that name no field: titles and column headings.
    headings: list[int] = field(default_factory=list)
    # The rows of values, each of which begins with a time.
    steps: list[StepRow] = field(default_factory=list)
    # Rows of numbers among or below the values that have no time and no label.
    nameless: list[int] = field(default_factory=list)
    # Rows among or below the values that hold only words.
    footnotes: list[int] = field(default_factory=list)
    # Rows below the values that are labelled Total.
    totals: list[int] = field(default_factory=list)
    # The (row, column, cell) of each remark in a column of its own. They are blanked in `rows`.
    remarks: list[tuple[int, int, Cell]] = field(default_factory=list)

    def header_cell(self, name: str) -> Cell:
        """Return the cell with the value of a header field, or "" if there is no such row."""
        if name not in self.header:
            return ""
        row, column = self.header[name]
        return self.rows[row][column]

    def series_cell(self, column: int, name: str) -> Cell:
        """Return the cell with a field of this column's series, or "" if no row has that field."""
        return self.rows[self.fields[name]][column] if name in self.fields else ""

    def column_headings(self) -> list[int]:
        """Return the heading rows that are below a series field and reach the value columns."""
        top, first = min(self.fields.values()), self.first_column
        return [n for n in self.headings if n > top and any(c != "" for c in self.rows[n][first:])]

    def headings_above(self, column: int) -> list[Cell]:
        """Return the filled cells that head a column, including its cell in the Unit row."""
        top = min(self.fields.values())
        rows = [n for n in self.headings if n > top]
        if "unit" in self.fields:
            rows.append(self.fields["unit"])
        return [self.rows[n][column] for n in rows if self.rows[n][column] != ""]

    def time_heading(self) -> str:
        """Return the text that heads the columns of times, in the last row of column headings."""
        if not (headings := self.column_headings()):
            return ""
        return " ".join(text_of(cell) for cell in self.rows[headings[-1]][: self.first_column])

    @property
    def kind(self) -> Kind:
        """Bids or a schedule, whichever the table looks like. `kinds.kind_of` refines this.

        Any sign of prices makes the table count as bids. The node seals bids, so even a faulty
        table with prices stays secret.
        """
        priced = any(labels.is_price(cell) for n in self.headings for cell in self.rows[n][1:])
        named = labels.bare(self.header_cell("kind")).startswith("bid")
        is_bid = priced or named or ("auction" in self.fields and "cai" not in self.fields)
        return Kind.BID if is_bid else Kind.SCHEDULE


def outline_of(rows: list[Row], faults: Faults) -> Outline:
    """Sort the rows into their parts. Refuse the table if no row says what its series trade."""
    outline = Outline(rows, remarks=_clear_remarks(rows))
    # By row number: the columns that each row fills, and the field that its label names.
    used = {number: columns for number, row in enumerate(rows) if (columns := filled_columns(row))}
    named = {
        number: found
        for number, columns in used.items()
        if (found := vocabulary.field_of(rows[number][columns[0]]))
    }
    # The rows that name a field of the series, and have a value beside that label.
    series_rows = [number for number in named if named[number].of_series and len(used[number]) > 1]
    if not any(named[number].name in TRADE_FIELDS for number in series_rows):
        # If a row is labelled CAI or Auction, it is missing from `series_rows` for lack of a value.
        if unfilled := [number for number in named if named[number].name in ("cai", "auction")]:
            number = unfilled[0]
            label = used[number][0]
            raise Refusal(
                ReasonCode.CAI,
                f"Cell {cell_name(number, label + 1)}: it is empty; expected the "
                f"{text_of(rows[number][label])} of the series below it.",
            )
        raise Refusal(
            ReasonCode.UNREADABLE,
            "This is neither XML nor a table with a row named CAI (a schedule) or Auction (bids); "
            "`tieline template` writes one to fill in.",
        )
    outline.first_column = first = min(used[number][1] for number in series_rows)
    # All rows are equally long. A bid takes two columns, for its MW and its price.
    require_within(len(rows[0]) - first, 2 * MAX_SERIES, "columns")
    for number, columns in used.items():
        # The cells to the left of the values. They state a time only below the first series row.
        times = [rows[number][column] for column in columns if column < first]
        when = _row_time(times, rows[number][first:]) if number > series_rows[0] else None
        if when and when.is_step:
            outline.steps.append(StepRow(number, when, " ".join(map(text_of, times))))
        elif number in named and not _is_heading(outline, number, columns, named[number]):
            _add_field(outline, number, columns, named[number], faults)
        elif not outline.steps:
            outline.headings.append(number)
        elif not has_numbers(rows[number][first:]):
            outline.footnotes.append(number)
        elif any(map(labels.is_total, times)):
            outline.totals.append(number)
        else:
            _add_row_without_time(outline, number, times, faults)
    return outline


def _clear_remarks(rows: list[Row]) -> list[tuple[int, int, Cell]]:
    """Empty each column that is headed Comment or the like, and return the cells that it had.

    If they were left in place, remarks beside the header's rows would pass for header values.
    """
    columns = ([cell for cell in column if cell != ""] for column in zip(*rows, strict=True))
    filled = [(number, cells) for number, cells in enumerate(columns) if cells]
    cleared = []
    # The first filled column is skipped, since it holds the labels.
    for number, cells in filled[1:]:
        if labels.is_remark(cells[0]) and not has_numbers(cells):
            cleared += [(n, number, row[number]) for n, row in enumerate(rows) if row[number] != ""]
            for row in rows:
                row[number] = ""
    return cleared


def has_numbers(values: Row) -> bool:
    return any(re.match(r"[+-]?\d", text_of(cell)) for cell in values)


def _row_time(times: Row, values: Row) -> StatedTime | None:
    """Return the time that a row's leading cells `times` state, or None. `values` are the rest."""
    when = vocabulary.time_of(times) if len(times) < _MAX_TIME_COLUMNS else None
    if when and len(when.dates) == 1 and not when.is_step and has_numbers(values):
        # A spreadsheet gives midnight as a bare date, so a date beside numbers means 00:00.
        return StatedTime(when.dates, (Clock(0),))
    return when


def _is_heading(outline: Outline, number: int, columns: list[int], named: Field) -> bool:
    """Whether a row that begins with Date or Period heads the times, and is no header field.

    It is a heading if it is below a field of the series, and its second filled cell has no digit:
    "Date, Time, MW" is a heading, while "Date, 2027-01-12" is a field.
    """
    if named not in vocabulary.TIME_FIELDS or len(columns) < 2 or not outline.fields:
        return False
    return not re.search(r"\d", text_of(outline.rows[number][columns[1]]))


def _add_field(
    outline: Outline, number: int, columns: list[int], named: Field, faults: Faults
) -> None:
    """Record the row as a field of the header or the series, unless it has no value."""
    of_series, name = named
    if len(columns) < 2:
        return
    if name in (outline.fields if of_series else outline.header):
        label = quoted(outline.rows[number][columns[0]])
        faults.add(
            ReasonCode.UNREADABLE, f"Cell {cell_name(number, columns[0])}: {label} comes twice."
        )
    elif of_series:
        outline.fields[name] = number
    else:
        outline.header[name] = number, columns[1]
        _require_one_value(outline.rows[number], number, columns, faults)


def _require_one_value(row: Row, number: int, columns: list[int], faults: Faults) -> None:
    """Add a fault if a header row has another date, number or label after its value.

    `columns` are the row's filled ones: the label, the value and any others. The value may be
    repeated, or be followed by a word such as Tuesday.
    """
    for column in columns[2:]:
        cell = row[column]
        if cell != row[columns[1]] and (labels.field_of(cell) or has_numbers([cell])):
            faults.add(
                ReasonCode.UNREADABLE,
                f"Cell {cell_name(number, column)}: it is {quoted(cell)}, but "
                f"{quoted(row[columns[0]])} has one value for the whole table.",
            )
            return


def _add_row_without_time(outline: Outline, number: int, times: list[Cell], faults: Faults) -> None:
    """Record a row of numbers that has no time or label. Add a fault if it has an unknown label."""
    if not times:
        outline.nameless.append(number)
    else:
        faults.add(
            ReasonCode.POSITION,
            f"Row {number + 1} begins with {quoted(' '.join(map(text_of, times)))}; expected a "
            "time such as 08:00-09:00, or Total.",
        )
