"""The spreadsheet-like grid in which bids, nominations and capacity are typed.

It has a column for each series or bid, and a row for each time step. A form field in a column's
header is named "{name}-{column}", as in "cai-0". One in a row is named "{kind}-{column}-{row}", as
in "mw-0-23". The template sheet.html renders the grid.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, time
from typing import TypeVar

from adapter.core.values.calendar import Interval, market_zone
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.position import PositionStep
from adapter.core.values.series import MAX_MW, MAX_PRICE
from adapter.documents.review.locate import Fault
from adapter.documents.tables.numbers import Numbers
from adapter.portal import formatting

T = TypeVar("T")
MAX_COLUMNS = 200


def _clock_time(slot: Interval) -> time:
    """Return the slot's start in market time, the same for both of the repeated autumn hours."""
    return slot.start.astimezone(market_zone()).time().replace(fold=0)


@dataclass
class Column:
    """One series or bid. It holds text as typed, so that a refused grid comes back unchanged."""

    # The fields above the rows, such as "id" and "cai".
    header: dict[str, str]
    # For each kind of value, "mw" or "eur", the text in each row.
    cells: dict[str, list[str]]
    # A few words on the series, shown below its CAI.
    note: str = ""
    # The rows that have closed, whose cells cannot be edited.
    locked: Collection[int] = ()
    # For a series of a schedule, its position in each row, which is shown beside the cell.
    position: Sequence[PositionStep] = ()

    @property
    def is_blank(self) -> bool:
        return not any(any(values) for values in self.cells.values())


@dataclass
class Sheet:
    """A grid's content, and the errors that have been found in it."""

    # The time step of each row.
    slots: Sequence[Interval]
    # The keys of each column's `header`, and of its `cells`.
    header_names: tuple[str, ...]
    kinds: tuple[str, ...]
    columns: list[Column] = field(default_factory=list)
    # The error message for each faulty form field, by the field's name.
    errors: dict[str, str] = field(default_factory=dict)
    # Ids that a new column must not take.
    reserved: Sequence[str] = ()
    # The day from which the values were copied, if they were. They have not been submitted yet.
    copied_from: date | None = None

    def add_column(self, header: dict[str, str], **values: Iterable[object]) -> Column:
        """Append a column. `values` gives its cells by kind; a kind that is left out is blank."""
        if len(self.columns) >= MAX_COLUMNS:
            raise Refusal(
                ReasonCode.UNREADABLE, f"A grid has at most {MAX_COLUMNS} columns; use a file."
            )
        blank = [""] * len(self.slots)
        cells = {kind: list(map(str, values.get(kind, blank))) for kind in self.kinds}
        self.columns.append(Column(dict.fromkeys(self.header_names, "") | header, cells))
        return self.columns[-1]

    def align_by_time_of_day(self, period: Interval, values: Sequence[T]) -> list[T]:
        """Return the values of a period on another day for this grid's rows, by time of day.

        If that day lacks an hour because the clocks changed, the value before it is repeated.
        """
        by_time: dict[time, T] = {}
        their_slots = period.split(period.minutes // len(values))
        for slot, value in zip(their_slots, values, strict=True):
            by_time.setdefault(_clock_time(slot), value)
        times = sorted(by_time)
        # Each row takes the value of the latest time of day that is not after its own.
        return [by_time[times[bisect_right(times, _clock_time(slot)) - 1]] for slot in self.slots]

    def copy_into(self, column: Column, values: Iterable[int]) -> None:
        """Put MW into the column's cells, except the locked ones."""
        for row, mw in enumerate(values):
            if row not in column.locked:
                column.cells["mw"][row] = str(mw)

    def add_form_columns(self, fields: Mapping[str, str]) -> None:
        """Append the columns that a submitted form holds."""
        while f"id-{len(self.columns)}" in fields:
            n = len(self.columns)  # the number of the next column
            rows = range(len(self.slots))
            self.add_column(
                {name: fields.get(f"{name}-{n}", "").strip() for name in self.header_names},
                **{
                    kind: [fields.get(f"{kind}-{n}-{row}", "").strip() for row in rows]
                    for kind in self.kinds
                },
            )

    @property
    def ids(self) -> list[str]:
        return [column.header["id"] for column in self.columns]

    def values(self, kind: str, columns: Iterable[int]) -> dict[int, tuple[int, ...]]:
        """Parse the cells of one kind, and return whole MW or cents by column number.

        An empty cell counts as 0. A faulty cell does too, and an error is recorded for it.
        """
        # `Numbers` usually infers the decimal mark from all of a table's `cells`, or from the type
        # of file. Here each cell is read by itself, since the node may have filled in the other
        # cells, which then say nothing of how the user writes numbers.
        numbers = Numbers(cells=(), implied_mark="")
        rows = range(len(self.slots))
        return {n: tuple(self._value(numbers, kind, n, row) for row in rows) for n in columns}

    def _value(self, numbers: Numbers, kind: str, column: int, row: int) -> int:
        text, is_price = self.columns[column].cells[kind][row], kind == "eur"
        try:
            value = numbers.read(text or "0", is_price)
            scaled = value * (100 if is_price else 1)
            if 0 <= value <= (MAX_PRICE if is_price else MAX_MW) and scaled == int(scaled):
                return int(scaled)
            price_rule = f"EUR from 0 to {MAX_PRICE}, with at most two decimals"
            mw_rule = f"whole MW from 0 to {MAX_MW}"
            cause = f"it is {text}; expected {price_rule if is_price else mw_rule}"
        except Refusal as refusal:
            cause = str(refusal).rstrip(".")
        where = f"{self.ids[column]}, {formatting.step(self.slots[row])}"
        self.errors[f"{kind}-{column}-{row}"] = f"Column {where}: {cause}."
        return 0

    def mark_missing_prices(self, columns: Iterable[int], mw: Mapping[int, Sequence[int]]) -> None:
        """Record an error for each cell with MW but no price.

        A price of 0 is a valid bid under some rulebooks, so a forgotten price must not become 0.
        """
        for n in columns:
            for row, text in enumerate(self.columns[n].cells["eur"]):
                if mw[n][row] and not text:
                    where = f"{self.ids[n]}, {formatting.step(self.slots[row])}"
                    self.errors[f"eur-{n}-{row}"] = f"Column {where}: the price is missing."

    def mark_empty_cells(self, columns: Iterable[int]) -> None:
        """Record an error for each empty MW cell.

        A capacity of 0 closes a border, so a forgotten value must not become 0.
        """
        for n in columns:
            for row, text in enumerate(self.columns[n].cells["mw"]):
                if not text:
                    self.mark_empty_cell(n, row)

    def mark_empty_cell(self, column: int, row: int) -> None:
        where = f"{self.ids[column]}, {formatting.step(self.slots[row])}"
        self.errors[f"mw-{column}-{row}"] = f"Column {where}: the value is missing."

    def require_valid(self, columns: Iterable[int]) -> None:
        """Check the columns' ids, and refuse if any error has been recorded."""
        for n in columns:
            if not (self.ids[n] and self.ids[n].isprintable()):
                self.errors[f"id-{n}"] = f"Column {n + 1} from the left needs a printable id."
        if self.errors:
            more = f" So are {len(self.errors) - 1} more fields." if len(self.errors) > 1 else ""
            first = next(iter(self.errors.values()))
            raise Refusal(
                ReasonCode.QUANTITY, f"Nothing was sent. {first} It is marked below.{more}"
            )

    def mark_faults(self, faults: Iterable[Fault]) -> None:
        """Record the faults that the node found in the document as errors of their fields."""
        for fault in faults:
            if fault.series not in self.ids:
                continue
            n = self.ids.index(fault.series)
            # A fault has no field that says whether it is about a price, so its wording decides.
            kind = "eur" if "the price" in fault.text else "mw"
            if not (fault.start and fault.end):
                # It concerns the whole column, and is shown at the column's id.
                self.errors[f"id-{n}"] = fault.text
                continue
            for row, slot in enumerate(self.slots):
                if slot.overlaps(Interval(fault.start, fault.end)):
                    self.errors[f"{kind}-{n}-{row}"] = fault.text
