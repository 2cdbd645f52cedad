"""Choosing the sheet of a workbook that holds the table, and helpers for all types of workbook."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from math import isfinite

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Reason
from adapter.documents.tables import labels, vocabulary
from adapter.documents.tables.cells import (
    Cell,
    Grid,
    Note,
    Row,
    filled_columns,
    rectangle,
    text_of,
    trimmed,
)
from adapter.documents.tables.labels import header_field, series_field
from adapter.documents.tables.outline import TRADE_FIELDS

# The sheets beside the table are searched for remarks about it, unless they have more filled rows
# than this. A longer sheet is taken for a look-up list.
_MAX_ROWS_OF_NOTES = 50
# A sheet counts as having values if this many of its rows have a time or date, and then a number.
_MIN_ROWS_OF_VALUES = 20
# The most sheets that get a warning that they are left out.
_MAX_WARNINGS = 10
# The labels that state something about the table even from another sheet.
_SETTINGS = (
    header_field("zone"),
    header_field("day"),
    series_field("unit"),
    series_field("currency"),
)


@dataclass(eq=False)
class Sheet:
    name: str
    rows: list[Row]
    # Text outside the sheet's cells, such as comments and number formats.
    notes: list[Note] = field(default_factory=list)
    hidden: bool = False


@lru_cache(maxsize=4096, typed=True)
def cell_of(value: object) -> Cell:
    """Return the cell for a value that a workbook library has read."""
    if isinstance(value, float | int) and not isinstance(value, bool) and isfinite(value):
        # The 15 digits that Excel itself shows: 0.1 + 0.2 is 0.3.
        return Decimal(f"{value:.15g}")
    if isinstance(value, datetime | date | time | timedelta):
        return value
    return trimmed(str(value))


def format_note(code: str) -> list[Note]:
    """Return a list of one note if an Excel number format displays words, a sign or a scale.

    A *note* is text from outside the table's cells, which is checked in case it changes what the
    values mean. So the format `0 "kW"` gives the note "kW". A scale or sign is put into words, such
    as "thousands", so that it is checked like other text.
    """
    # Words stand in quotes, in a currency's [$...], or as characters that are escaped one by one.
    words = " ".join(re.findall(r'"([^"]*)"', code) + re.findall(r"\[\$([^\]-]+)", code))
    # The format without quoted text, [...] and padding such as "_)" or "* ".
    symbols = re.sub(r'"[^"]*"|\[[^\]]*\]|[_*].', "", code)
    characters = re.findall(r"\\(.)|([$£%])", symbols)
    words += " " + "".join(escaped or sign for escaped, sign in characters)
    # A comma after the last digit, as in `#,##0,`, divides what is shown by 1000.
    if re.search(r"[0#],+(?![0#?])", symbols):
        words += " thousands"
    # The part before the first ";" formats positive numbers. A minus there shows them as negative.
    if symbols.partition(";")[0].lstrip("\\ ").startswith("-"):
        words += " minus"
    # A lone "k" or "W" is spelled out, since a single letter would be ignored below.
    words = re.sub(
        r"^\s*([kK]|W)\s*$", lambda found: "watts" if found[1] == "W" else "thousands", words
    )
    # Remove the expected units, EUR and MW. A note is due only if what remains has two adjacent
    # letters, another currency or a percent sign. The note quotes all the words, units included.
    unexpected = re.sub(r"(?i)(EUR|€)( ?/ ?MWh)?|\bMW\b", "", words)
    return (
        [Note("A number format", words.strip())]
        if re.search(r"[^\W\d_]{2}|[$£%]", unexpected)
        else []
    )


def _two_tables(tables: Sequence[Sheet]) -> Refusal:
    # Excel allows a sheet's name 31 characters.
    names = " and ".join(repr(sheet.name[:31]) for sheet in tables[:2])
    return Refusal(ReasonCode.UNREADABLE, f"The sheets {names} both hold a table; expected one.")


def _has_table_labels(sheet: Sheet) -> bool:
    """Whether the sheet has a label such as CAI or Auction, which every table needs."""
    # For speed, only the top left corner of the sheet is searched.
    cells = (cell for row in sheet.rows[:200] for cell in row[:40] if isinstance(cell, str))
    needed = [series_field(name) for name in TRADE_FIELDS]
    return any(vocabulary.field_of(cell) in needed for cell in cells)


def _has_values(sheet: Sheet) -> bool:
    """Whether times are followed by numbers, along the rows or down the columns.

    One row with a range of time or "Whole period" is enough. A single time or date may stand before
    a number by chance, so _MIN_ROWS_OF_VALUES such rows are needed.
    """

    def count(lines: Sequence[Sequence[Cell]]) -> int:
        found = 0
        for cells in ([cell for cell in line if cell != ""] for line in lines):
            # Only a line's first time counts, and it must be among the first dozen filled cells.
            for index, when in enumerate([vocabulary.time_of([cell]) for cell in cells[:12]]):
                # A step is a clock time, a numbered hour such as H3, or "Whole period" (`whole`).
                if when and (when.is_step or when.dates):
                    if any(map(_is_number, cells[index + 1 :])):
                        is_range = when.whole or len(when.clocks) == 2
                        found += _MIN_ROWS_OF_VALUES if is_range else 1
                    break
        return found

    # This corner has room for a day of quarter-hours. It is tried as it is, and transposed.
    corner = [row[:130] for row in sheet.rows[:130]]
    return max(count(corner), count(list(zip(*corner, strict=True)))) >= _MIN_ROWS_OF_VALUES


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, Decimal) or bool(re.fullmatch(r"[\d.,' ]+( ?MW)?", text_of(cell)))


def _may_concern_table(cells: Row) -> bool:
    """Whether a row of another sheet is a sentence, a remark, or a setting such as "Unit, kW"."""
    if len(cells) > 2:
        return False
    first = text_of(cells[0])
    is_setting = len(cells) == 2 and vocabulary.field_of(cells[0]) in _SETTINGS
    # A remark is labelled as one, has a colon, or begins with "Time" or "Times".
    is_remark = labels.is_remark(cells[0]) or bool(re.search(r"(?i):|^times?\b", first))
    is_sentence = len(first.split()) > 2
    return is_sentence or is_setting or is_remark


def choose_table(sheets: Sequence[Sheet]) -> Grid:
    """Return the grid of the sheet that holds the table; an empty one if no sheet does.

    That is the visible sheet with a table's labels. Of several such, it is the one with values. The
    other sheets are left out with a warning, but their remarks become notes, to be checked.
    """
    visible = [
        sheet for sheet in sheets if any(map(filled_columns, sheet.rows)) and not sheet.hidden
    ]
    with_labels = [sheet for sheet in visible if _has_table_labels(sheet)]
    # A single sheet need not be searched for values, since there is no choice to make.
    with_values = (
        [sheet for sheet in visible if _has_values(sheet)] if len(visible) > 1 else visible
    )
    # A second sheet with values is refused even if it has no labels, lest its values be lost.
    if len(with_values) > 1 and with_labels:
        raise _two_tables(with_values)
    # Of the sheets with labels, prefer the one that also has values.
    tables = [sheet for sheet in with_labels if sheet in with_values] or with_labels
    if len(tables) > 1:
        raise _two_tables(tables)
    if not tables:
        return Grid([])
    (table,), warnings = tables, []
    # The sheet's name becomes a note, which is checked for a wrong direction of trade. A leading
    # "Export" is dropped, because software often gives a sheet that name and means no direction.
    name = re.sub(r"(?i)^export\b", "", table.name)
    # A quiet note is checked like any other, but gives no warning that it is left out.
    notes = [*table.notes, Note("The sheet's name", name, quiet=True)]
    for other in sheets:
        is_blank = not other.hidden and other not in visible
        if other is table or is_blank:
            continue
        where = f"The {'hidden ' if other.hidden else ''}sheet {other.name[:31]!r}"
        warnings.append(Reason(ReasonCode.INFORMATION, f"{where} is left out."))
        # The filled cells of each row that has any.
        lines = [[row[n] for n in at] for row in other.rows if (at := filled_columns(row))]
        if len(lines) > _MAX_ROWS_OF_NOTES:
            continue
        for cells in lines:
            if _may_concern_table(cells):
                notes.append(Note(where, " ".join(map(text_of, cells))))
    return Grid(rectangle(table.rows), warnings=tuple(warnings[:_MAX_WARNINGS]), notes=tuple(notes))
