"""A sheet as rows of cells, whichever type of file it came from, and helpers for cells.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

from adapter.core.values.messages import Reason


class Unusable(NamedTuple):
    """A cell with no value to rely on, such as an error or a formula that was never calculated."""

    cause: str


# Text is trimmed, and an empty cell is "".
Cell = str | Decimal | datetime | date | time | timedelta | Unusable
Row = list[Cell]


class Note(NamedTuple):
    """Text that a file has outside its table, such as a comment or a number format."""

    where: str
    text: str
    # Every note is checked for words such as "in kW" that would change what the values mean. The
    # sender is then warned that the note is left out, unless it is quiet.
    quiet: bool = False


@dataclass(frozen=True)
class Grid:
    """The cells of a table, with what else its file says about them. All rows are equally long."""

    rows: list[Row]
    # "." for a comma-separated file, whose decimal mark is presumably a point. Otherwise empty.
    decimal_mark: str = ""
    warnings: tuple[Reason, ...] = ()
    notes: tuple[Note, ...] = ()
    # If the cells were rearranged: for each (row, column), where the file has that cell.
    origins: dict[tuple[int, int], tuple[int, int]] = field(default_factory=dict)
    # Whether the file is a list, with a row for each series and time step. A bid in a list needs
    # rows only for the steps in which it asks for MW.
    sparse: bool = False


def column_name(column: int) -> str:
    """Return the letters of a column, such as A for 0 and AA for 26."""
    before, letter = divmod(column, 26)
    return (column_name(before - 1) if before else "") + chr(ord("A") + letter)


def cell_name(row: int, column: int) -> str:
    """Return a cell's name, such as A1 for row 0 and column 0."""
    return f"{column_name(column)}{row + 1}"


def trimmed(text: str) -> str:
    """Return the text with white space collapsed and zero-width characters removed."""
    return " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Unusable):
        return cell.cause
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return f"{cell:f}" if isinstance(cell, Decimal) else cell.isoformat()


def shown(cell: Cell) -> str:
    """Return the cell as the sentence of a fault quotes it."""
    if isinstance(cell, Unusable):
        return cell.cause
    return "empty" if cell == "" else repr(text_of(cell)[:70])


def rectangle(rows: list[Row]) -> list[Row]:
    """Return the rows padded with empty cells to the same length."""
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def filled(row: Row) -> list[int]:
    """Return the numbers of the columns in which the row is not empty."""
    return [column for column, cell in enumerate(row) if cell != ""]
