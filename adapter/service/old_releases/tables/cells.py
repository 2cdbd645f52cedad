"""A sheet as rows of cells, whichever kind of file it came from."""

from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

from adapter.core.values.messages import Reason


class Unusable(NamedTuple):
    """A cell that shows something in a spreadsheet, but has no value to rely on."""

    cause: str


# Text is trimmed, and an empty cell is "".
Cell = str | Decimal | datetime | date | time | timedelta | Unusable
Row = list[Cell]


class Note(NamedTuple):
    """Words that a file has beside its table: a comment, a number format, another sheet."""

    where: str
    text: str
    # It is judged, but its sender need not hear that it is left out.
    quiet: bool = False


@dataclass(frozen=True)
class Grid:
    """All rows are equally long."""

    rows: list[Row]
    # The decimal mark that the file's form implies, if it does.
    decimal_mark: str = ""
    warnings: tuple[Reason, ...] = ()
    notes: tuple[Note, ...] = ()
    # By row and column, where the file has each cell, if it is laid out otherwise.
    origins: dict[tuple[int, int], tuple[int, int]] = field(default_factory=dict)
    # Whether a bid has rows only for the steps in which it asks for anything.
    sparse: bool = False


def column_name(column: int) -> str:
    before, letter = divmod(column, 26)
    return (column_name(before - 1) if before else "") + chr(ord("A") + letter)


def cell_name(row: int, column: int) -> str:
    return f"{column_name(column)}{row + 1}"


def trimmed(text: str) -> str:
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
    """The cell as a fault quotes it."""
    if isinstance(cell, Unusable):
        return cell.cause
    return "empty" if cell == "" else repr(text_of(cell)[:70])


def rectangle(rows: list[Row]) -> list[Row]:
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def filled(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row) if cell != ""]
