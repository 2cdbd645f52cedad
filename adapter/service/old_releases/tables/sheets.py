"""Choosing the sheet of a workbook that holds the table, and helpers for all types of workbook.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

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
from adapter.service.old_releases.tables import labels
from adapter.service.old_releases.tables.cells import (
    Cell,
    Grid,
    Note,
    Row,
    filled,
    rectangle,
    text_of,
    trimmed,
)
from adapter.service.old_releases.tables.outline import DESCRIBING
from adapter.service.old_releases.tables.vocabulary import CURRENT

# The sheets beside the table are searched for remarks about it, unless they have more filled rows
# than this. A longer sheet is taken for a look-up list.
_MAX_ROWS_OF_NOTES = 50


@dataclass(eq=False)
class Sheet:
    name: str
    rows: list[Row]
    # Its comments and number formats.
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
    """Return a note if an Excel number format displays words, a sign or a scale, or else none.

    A *note* is text from outside the table's cells, which is checked in case it changes what the
    values mean. So the format `0 "kW"` gives the note "kW". A scale or sign is put into words, such
    as "thousands", so that it is checked like other text.
    """
    # Words stand in quotes, in a currency's [$...], or as characters that are escaped one by one.
    words = " ".join(re.findall(r'"([^"]*)"', code) + re.findall(r"\[\$([^\]-]+)", code))
    # The format without quoted text, [...] and padding such as "_)" or "* ".
    symbols = re.sub(r'"[^"]*"|\[[^\]]*\]|[_*].', "", code)
    words += " " + "".join(a or b for a, b in re.findall(r"\\(.)|([$£%])", symbols))
    # A comma after the last digit divides by 1000, and a leading minus negates what is shown.
    words += " thousands" * bool(re.search(r"[0#],+(?![0#?])", symbols))
    words += " minus" * symbols.partition(";")[0].lstrip("\\ ").startswith("-")
    # A lone "k" or "W" is spelled out, since a single letter would be ignored below.
    words = re.sub(
        r"^\s*([kK]|W)\s*$", lambda found: "watts" if found[1] == "W" else "thousands", words
    )
    # EUR and MW are the expected units. A note is due only if two adjacent letters, another
    # currency or a percent sign remain without them. It then quotes all the words.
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


def _describes(sheet: Sheet) -> bool:
    """Whether the sheet has a label that describes series, such as CAI or Auction."""
    # For speed, only the top left corner of the sheet is searched.
    cells = (cell for row in sheet.rows[:200] for cell in row[:40] if isinstance(cell, str))
    # `CURRENT` is release 0.2's vocabulary. Its `field_of` gives a label's field as a pair: True
    # for a field of each series or False for one of the header, and then the field's name.
    return any(CURRENT.field_of(cell) in [(True, name) for name in DESCRIBING] for cell in cells)


def _has_values(sheet: Sheet) -> bool:
    """Whether the sheet has times followed by numbers, along its rows or down its columns."""

    def count(lines: Sequence[Sequence[Cell]]) -> int:
        found = 0
        for cells in ([cell for cell in line if cell != ""] for line in lines):
            # Find the first time step (`is_step`: a time, H3 or "Whole period") or date among the
            # line's first dozen filled cells. `first[0]` is the index of its cell, and `first[1]`
            # is what that cell states.
            whens = [(n, CURRENT.when([cell])) for n, cell in enumerate(cells[:12])]
            first = next(((n, w) for n, w in whens if w and (w.is_step or w.dates)), None)
            if first and any(_is_number(cell) for cell in cells[first[0] + 1 :]):
                # The sheet needs a score of 20. One line that says "Whole period" (`whole`) or has
                # a start and an end (two `clocks`) is enough. A single time or date scores only 1.
                found += 20 if first[1].whole or len(first[1].clocks) == 2 else 1
        return found

    # This corner has room for a day of quarter-hours. It is tried as it is, and transposed.
    corner = [row[:130] for row in sheet.rows[:130]]
    return max(count(corner), count(list(zip(*corner, strict=True)))) >= 20


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, Decimal) or bool(re.fullmatch(r"[\d.,' ]+( ?MW)?", text_of(cell)))


def the_table(sheets: Sequence[Sheet]) -> Grid:
    """Return the one visible sheet that has both labels and values, as release 0.2 chose it.

    Other sheets are left out with a warning. Their short remarks become notes, to be checked.
    """
    visible = [sheet for sheet in sheets if any(map(filled, sheet.rows)) and not sheet.hidden]
    # `tables` starts as the sheets with labels. A single sheet need not be searched for values.
    tables = [sheet for sheet in visible if _describes(sheet)]
    with_values = (
        [sheet for sheet in visible if _has_values(sheet)] if len(visible) > 1 else visible
    )
    # A second sheet with values is refused even if it has no labels, lest its values be lost.
    if len(with_values) > 1 and tables:
        raise _two_tables(with_values)
    # Of the sheets with labels, prefer the one that also has values.
    tables = [sheet for sheet in tables if sheet in with_values] or tables
    if len(tables) > 1:
        raise _two_tables(tables)
    if not tables:
        return Grid([])
    (table,), warnings = tables, []
    # The sheet's name becomes a note, which is checked for a wrong direction of trade. A leading
    # "Export" is dropped, because software often calls a sheet so without meaning a direction.
    name = re.sub(r"(?i)^export\b", "", table.name)
    # A quiet note is checked like any other, but gives no warning that it is left out.
    notes = [*table.notes, Note("The sheet's name", name, quiet=True)]
    for other in (
        sheet for sheet in sheets if sheet is not table and (sheet.hidden or sheet in visible)
    ):
        where = f"The {'hidden ' * other.hidden}sheet {other.name[:31]!r}"
        warnings.append(Reason(ReasonCode.INFORMATION, f"{where} is left out."))
        # The filled cells of each row that has any. `filled` gives their column numbers.
        lines = [[row[n] for n in at] for row in other.rows if (at := filled(row))]
        for cells in lines if len(lines) <= _MAX_ROWS_OF_NOTES else ():
            text = " ".join(map(text_of, cells))
            # A setting is a label such as "Unit". True marks a field of a series, not the header.
            is_setting = CURRENT.field_of(cells[0]) in (
                (False, "zone"),
                (True, "unit"),
                (True, "currency"),
                (False, "day"),
            )
            remark = labels.is_remark(cells[0]) or re.search(r"(?i):|^times?\b", text_of(cells[0]))
            # A row of one or two cells becomes a note if it is a sentence (of more than two words),
            # a setting with its value, or a remark such as "Times: UTC".
            if len(cells) <= 2 and (
                len(text_of(cells[0]).split()) > 2 or ((is_setting and len(cells) == 2) or remark)
            ):
                notes.append(Note(where, text))
    return Grid(rectangle(table.rows), warnings=tuple(warnings[:10]), notes=tuple(notes))


def only_table(sheets: Sequence[Sheet]) -> Grid:
    """Return the one visible sheet whose rows begin with labels, as release 0.1.0 chose it."""

    def has_labels(sheet: Sheet) -> bool:
        firsts = (row[at[0]] for row in sheet.rows if (at := filled(row)))
        # True marks a field of each series, as opposed to one of the header.
        return not {(True, name) for name in DESCRIBING}.isdisjoint(map(labels.field_of, firsts))

    tables = [sheet for sheet in sheets if not sheet.hidden and has_labels(sheet)]
    if len(tables) > 1:
        raise _two_tables(tables)
    return Grid(rectangle(tables[0].rows) if tables else [])
