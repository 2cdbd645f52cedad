"""A grid of typed values: a column for each series or bid, and a row for each time step."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, time
from typing import TypeVar

from adapter.core.values.calendar import Interval, market_zone
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.series import MAX_MW, MAX_PRICE
from adapter.documents.review.locate import Fault
from adapter.documents.tables.numbers import Numbers
from adapter.portal import wording

T = TypeVar("T")
MAX_COLUMNS = 200


def _clock(slot: Interval) -> time:
    return slot.start.astimezone(market_zone()).time().replace(fold=0)


@dataclass
class Column:
    """All of it is text as typed, so that a refused grid comes back as it was."""

    head: dict[str, str]
    # By the kind of value, mw or eur.
    cells: dict[str, list[str]]
    note: str = ""

    @property
    def is_blank(self) -> bool:
        return not any(any(values) for values in self.cells.values())


@dataclass
class Sheet:
    slots: Sequence[Interval]
    heads: tuple[str, ...]
    kinds: tuple[str, ...]
    columns: list[Column] = field(default_factory=list)
    # By the name of the field that is at fault.
    marks: dict[str, str] = field(default_factory=dict)
    # Ids that a new column must not take.
    reserved: Sequence[str] = ()
    # The day whose values were copied in, and are not yet sent.
    copied: date | None = None

    def add(self, head: dict[str, str], **values: Iterable[object]) -> Column:
        if len(self.columns) >= MAX_COLUMNS:
            raise Refusal(
                ReasonCode.UNREADABLE, f"A grid has at most {MAX_COLUMNS} columns; use a file."
            )
        blank = [""] * len(self.slots)
        cells = {kind: list(map(str, values.get(kind, blank))) for kind in self.kinds}
        self.columns.append(Column(dict.fromkeys(self.heads, "") | head, cells))
        return self.columns[-1]

    def by_clock(self, day: date, values: Sequence[T]) -> list[T]:
        """Another day's values at the same times. An hour that it lacks repeats the one before."""
        whole = Interval.of_day(day)
        known: dict[time, T] = {}
        for slot, value in zip(whole.split(whole.minutes // len(values)), values, strict=True):
            known.setdefault(_clock(slot), value)
        times = sorted(known)
        return [known[times[bisect_right(times, _clock(slot)) - 1]] for slot in self.slots]

    def fill(self, fields: Mapping[str, str]) -> None:
        while f"id-{(n := len(self.columns))}" in fields:
            rows = range(len(self.slots))
            self.add(
                {name: fields.get(f"{name}-{n}", "").strip() for name in self.heads},
                **{k: [fields.get(f"{k}-{n}-{r}", "").strip() for r in rows] for k in self.kinds},
            )

    @property
    def names(self) -> list[str]:
        return [column.head["id"] for column in self.columns]

    def values(self, kind: str, columns: Iterable[int]) -> dict[int, tuple[int, ...]]:
        """Whole MW, or cents. An empty cell is 0; one that cannot be read is marked."""
        # No cell tells what another's comma means: the node itself may have filled that one.
        numbers = Numbers((), "")
        rows = range(len(self.slots))
        return {n: tuple(self._value(numbers, kind, n, row) for row in rows) for n in columns}

    def _value(self, numbers: Numbers, kind: str, column: int, row: int) -> int:
        text, price = self.columns[column].cells[kind][row], kind == "eur"
        try:
            value = numbers.read(text or "0", price)
            scaled = value * (100 if price else 1)
            if 0 <= value <= (MAX_PRICE if price else MAX_MW) and scaled == int(scaled):
                return int(scaled)
            euros = f"EUR from 0 to {MAX_PRICE}, with at most two decimals"
            cause = f"it is {text}; expected {euros if price else f'whole MW from 0 to {MAX_MW}'}"
        except Refusal as refusal:
            cause = str(refusal).rstrip(".")
        where = f"{self.names[column]}, {wording.step(self.slots[row])}"
        self.marks[f"{kind}-{column}-{row}"] = f"Column {where}: {cause}."
        return 0

    def require_prices(self, columns: Iterable[int], mw: Mapping[int, Sequence[int]]) -> None:
        """A price of 0 is a bid under some rulebooks, so a forgotten one must not become that."""
        for n in columns:
            for row, text in enumerate(self.columns[n].cells["eur"]):
                if mw[n][row] and not text:
                    where = f"{self.names[n]}, {wording.step(self.slots[row])}"
                    self.marks[f"eur-{n}-{row}"] = f"Column {where}: the price is missing."

    def require_full(self, columns: Iterable[int]) -> None:
        """Where a 0 closes a border, it must be meant."""
        for n in columns:
            for row, text in enumerate(self.columns[n].cells["mw"]):
                if not text:
                    where = f"{self.names[n]}, {wording.step(self.slots[row])}"
                    self.marks[f"mw-{n}-{row}"] = f"Column {where}: the value is missing."

    def require_sound(self, columns: Iterable[int]) -> None:
        for n in columns:
            if not (self.names[n] and self.names[n].isprintable()):
                self.marks[f"id-{n}"] = f"Column {n + 1} from the left needs a printable id."
        if self.marks:
            more = f" So are {len(self.marks) - 1} more fields." if len(self.marks) > 1 else ""
            first = next(iter(self.marks.values()))
            raise Refusal(
                ReasonCode.QUANTITY, f"Nothing was sent. {first} It is marked below.{more}"
            )

    def mark(self, faults: Iterable[Fault]) -> None:
        for fault in (one for one in faults if one.series in self.names):
            n, kind = self.names.index(fault.series), "eur" if "the price" in fault.text else "mw"
            if not (fault.start and fault.end):
                self.marks[f"id-{n}"] = fault.text
                continue
            for row, slot in enumerate(self.slots):
                if slot.overlaps(Interval(fault.start, fault.end)):
                    self.marks[f"{kind}-{n}-{row}"] = fault.text
