"""Sorting the rows of a table into header, fields of the series, headings, steps and the rest.

The *header* comes first: rows of a label and one value, such as Sender. Then come the *fields* of
the series, such as CAI, with a value in each series' column. Below a row of column headings, each
*step* is a row with a time and the series' values. A `Vocabulary` is the set of labels and time
formats that a release understood.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from dataclasses import dataclass, field

from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.documents.limits import MAX_SERIES, require_within
from adapter.service.old_releases.tables import labels
from adapter.service.old_releases.tables.cells import Cell, Row, cell_name, shown, text_of
from adapter.service.old_releases.tables.cells import filled as cells_in
from adapter.service.old_releases.tables.steps import StepRow
from adapter.service.old_releases.tables.times import Clock, When
from adapter.service.old_releases.tables.vocabulary import Vocabulary

# More than a position, a date, a start, an end and a zone would need.
_MAX_TIME_COLUMNS = 12
# The fields that say what a series trades. A table must have a row for at least one of them.
DESCRIBING = "cai", "auction", "out_area", "direction"


@dataclass
class Outline:
    """A table's rows, with the row numbers of each of its parts."""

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

    def stated(self, name: str) -> Cell:
        """Return the cell with the value of a header field, or "" if there is no such row."""
        row, column = self.header.get(name, (0, 0))
        return self.rows[row][column] if name in self.header else ""

    def said_of(self, column: int, name: str) -> Cell:
        """Return the cell with a field of this column's series, or "" if there is no such row."""
        return self.rows[self.fields[name]][column] if name in self.fields else ""

    def column_headings(self) -> list[int]:
        """Return the heading rows that are below a series field and reach the value columns."""
        top, first = min(self.fields.values()), self.first_column
        return [n for n in self.headings if n > top and any(c != "" for c in self.rows[n][first:])]

    def above(self, column: int) -> list[Cell]:
        """Return the filled cells that head a column: its headings, and its Unit cell."""
        top = min(self.fields.values())
        # The -1 stands for a missing Unit row, and is skipped below.
        rows = [n for n in self.headings if n > top] + [self.fields.get("unit", -1)]
        return [self.rows[n][column] for n in rows if n >= 0 and self.rows[n][column] != ""]

    def time_heading(self) -> str:
        """Return the text that heads the columns of times, in the last row of column headings."""
        cells = (self.rows[n][: self.first_column] for n in self.column_headings()[-1:])
        return " ".join(text_of(cell) for row in cells for cell in row)

    def asides(self) -> list[tuple[int, list[str]]]:
        """Return, by row, the texts that are neither fields nor values, such as titles."""
        # `starts` has each row's first column of such texts, which in a header row follows the
        # value. The row Created is left out, since a time zone there says nothing about the values.
        starts = dict.fromkeys((*self.headings, *self.footnotes), 0)
        starts |= {row: at + 1 for name, (row, at) in self.header.items() if name != "created"}
        cells = ((n, self.rows[n][at:]) for n, at in sorted(starts.items()))
        return [(n, [text_of(cell) for cell in row if cell != ""]) for n, row in cells]

    @property
    def kind(self) -> Kind:
        """Bids or a schedule, whichever the table looks like.

        Any sign of prices makes it bids, so that the node keeps it secret even if it is faulty.
        """
        priced = any(labels.is_price(cell) for n in self.headings for cell in self.rows[n][1:])
        named = labels.bare(self.stated("kind")).startswith("bid")
        is_bid = priced or named or ("auction" in self.fields and "cai" not in self.fields)
        return Kind.BID if is_bid else Kind.SCHEDULE


def outline_of(rows: list[Row], vocabulary: Vocabulary, faults: Faults) -> Outline:
    """Sort the rows into their parts. Refuse a table that has no row to describe its series."""
    outline = Outline(rows, remarks=_clear_remarks(rows))
    # By row, the numbers of the columns that it fills.
    filled = {number: columns for number, row in enumerate(rows) if (columns := cells_in(row))}
    # By row, the field that its first filled cell names, as (of_series, name). `of_series` is True
    # for a field of the series, such as CAI, and False for one of the header, such as Sender.
    named = {n: found for n, at in filled.items() if (found := vocabulary.field_of(rows[n][at[0]]))}
    # The rows that name a field of the series, and have at least one value after that label.
    series_rows = [n for n, (of_series, _) in named.items() if of_series and len(filled[n]) > 1]
    if not {named[n][1] for n in series_rows} & set(DESCRIBING):
        # No row says what the series trade. If there is a row labelled CAI or Auction, it must lack
        # values, so the refusal points at the first such row.
        for number in (n for n, (_, name) in named.items() if name in ("cai", "auction")):
            label = filled[number][0]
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
    # A row's first filled cell is its label, and the second is its first value.
    outline.first_column = first = min(filled[n][1] for n in series_rows)
    # All rows are equally long. A bid takes two columns, for its MW and its price.
    require_within(len(rows[0]) - first, 2 * MAX_SERIES, "columns")
    for number, columns in filled.items():
        # The cells to the left of the values are read as a time only below the first series row.
        times = [rows[number][column] for column in columns if column < first]
        when = _when(vocabulary, times, rows[number][first:]) if number > series_rows[0] else None
        if when and when.is_step:  # It names a time step, and not just a date.
            outline.steps.append(StepRow(number, when, " ".join(map(text_of, times))))
        elif number in named and not _is_heading(outline, number, columns, named[number]):
            _keep_field(outline, number, columns, named[number], faults)
        elif not outline.steps:
            outline.headings.append(number)
        elif not has_numbers(rows[number][first:]):
            outline.footnotes.append(number)
        elif any(map(labels.is_total, times)):
            outline.totals.append(number)
        else:
            _keep_other(outline, number, times, faults)
    return outline


def _clear_remarks(rows: list[Row]) -> list[tuple[int, int, Cell]]:
    """Empty each column that is headed Comment or the like, and return the cells that it had.

    Left in place, its cells would pass for values of the header.
    """
    columns = ([cell for cell in column if cell != ""] for column in zip(*rows, strict=True))
    cleared = []
    # The first filled column is skipped, since it holds the labels.
    for number, cells in [(n, cells) for n, cells in enumerate(columns) if cells][1:]:
        if labels.is_remark(cells[0]) and not has_numbers(cells):
            cleared += [(n, number, row[number]) for n, row in enumerate(rows) if row[number] != ""]
            for row in rows:
                row[number] = ""
    return cleared


def has_numbers(values: Row) -> bool:
    return any(re.match(r"[+-]?\d", text_of(cell)) for cell in values)


def _when(vocabulary: Vocabulary, times: Row, values: Row) -> When | None:
    """Return the time that the cells left of a row's values state, or None."""
    when = vocabulary.when(times) if len(times) < _MAX_TIME_COLUMNS else None
    if when and len(when.dates) == 1 and not when.is_step and has_numbers(values):
        # A spreadsheet gives the moment of midnight as a bare date.
        return When(when.dates, (Clock(0),))
    return when


def _is_heading(outline: Outline, number: int, columns: list[int], named: tuple[bool, str]) -> bool:
    """Whether a row that begins with Date or Period heads the columns, and is not a field.

    It is a heading if it is below a field of the series, and its second filled cell has no digit:
    "Date, Time, MW" is a heading, while "Date, 2027-01-12" is a field. `named` is the field that
    the row's label names.
    """
    # In each pair, False marks a field of the header, and True a field of the series.
    may_be_heading = named in ((False, "day"), (False, "period"), (True, "interval"))
    if not may_be_heading or len(columns) < 2 or not outline.fields:
        return False
    return not re.search(r"\d", text_of(outline.rows[number][columns[1]]))


def _keep_field(
    outline: Outline, number: int, columns: list[int], named: tuple[bool, str], faults: Faults
) -> None:
    """Record a row as a field of the header or of the series. Add a fault if it comes twice."""
    of_series, name = named
    if len(columns) < 2:
        return
    if name in (outline.fields if of_series else outline.header):
        label = shown(outline.rows[number][columns[0]])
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

    The value may be repeated, or be followed by a word such as Tuesday.
    """
    for column in columns[2:]:
        cell = row[column]
        if cell != row[columns[1]] and (labels.field_of(cell) or has_numbers([cell])):
            faults.add(
                ReasonCode.UNREADABLE,
                f"Cell {cell_name(number, column)}: it is {shown(cell)}, but "
                f"{shown(row[columns[0]])} has one value for the whole table.",
            )
            return


def _keep_other(outline: Outline, number: int, times: list[Cell], faults: Faults) -> None:
    """Record a row of numbers as nameless, or add a fault if it has a label that is no time."""
    if not times:
        outline.nameless.append(number)
    else:
        faults.add(
            ReasonCode.POSITION,
            f"Row {number + 1} begins with {shown(' '.join(map(text_of, times)))}; expected a "
            "time such as 08:00-09:00, or Total.",
        )
