"""Turning the numbered points of an XML period into a `Period`, with a value for every step.

Positions that are missing, repeated or out of range are refused.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from adapter.core.values.calendar import DAY, MINUTE, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Period, Reason
from adapter.documents.formats.values import Memo, read_decimal, read_kw, steps_of
from adapter.documents.limits import MAX_PERIOD_DAYS, PARTS_A_SERIES, STEPS_A_SERIES, Extent

# The fields of `Period` that hold a value for each step.
COLUMNS = ("kw", "price", "second_kw", "second_price")
# The curve types. Under A03 a point holds until the next one, so positions may be left out.
EVERY_POINT, CHANGES_ONLY = "A01", "A03"
_KW, _PRICE = Memo(read_kw), Memo(read_decimal)
# `NUMBERS[column][text]` parses the text as a number of that column. A `Memo` caches the results.
NUMBERS = {"kw": _KW, "second_kw": _KW, "price": _PRICE, "second_price": _PRICE}


@lru_cache(maxsize=64)
def consecutive_positions(count: int) -> list[str]:
    """Return the texts "1" to `count`: the positions of points that are complete and in order."""
    return [str(position) for position in range(1, count + 1)]


class Points(NamedTuple):
    """A period as the document writes it, before its points are sorted and its gaps filled."""

    # The number of the line in the file, for error messages.
    line: int | None
    interval: Interval
    resolution: str
    # Each point's position, or None if the positions are simply 1, 2, 3 and so on.
    positions: Sequence[int] | None
    # A value for each point, under the names in `COLUMNS`.
    columns: dict[str, tuple[Any, ...]]
    # The `Reason` elements that points carry, each with the index of its time step, from 0.
    notes: tuple[tuple[int, Reason], ...] = ()


@dataclass
class Budget:
    """A count of the things that take time to read, over all the slices of a document.

    `extent` says how many series the sender may have. A limit is that number times an allowance
    for one series, such as STEPS_A_SERIES. The document is refused once a count exceeds its limit.
    """

    extent: Extent
    values: int = 0
    parts: int = 0

    def spend(self, steps: int) -> None:
        """Count time steps. Call this before making them, since a few bytes can stand for many."""
        self.values += steps
        self.extent.require(self.values, "values once its periods are filled in", STEPS_A_SERIES)

    def spend_parts(self, count: int) -> None:
        """Count the parts that are slow to read.

        These are periods, reasons, and points in the legacy formats whose child elements are not in
        the schema's order.
        """
        self.parts += count
        self.extent.require(self.parts, "periods, reasons and disordered points", PARTS_A_SERIES)


def periods_of(written: Sequence[Points], curve: str, budget: Budget) -> tuple[Period, ...]:
    """Return a series' periods in time order. `curve` is its curve type.

    The text of a refusal is worded to follow "Series X: ".
    """
    if curve not in ("", EVERY_POINT, CHANGES_ONLY):
        raise Refusal(ReasonCode.POSITION, f"the curve type is {curve}; expected A01 or A03")
    periods: list[Period] = []
    last = None
    for points in sorted(written, key=lambda period: period.interval.start):
        if last and points.interval.start < last.end:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"the period {points.interval} on line {points.line} overlaps {last}",
            )
        last = points.interval
        periods += _fill_period(points, curve, budget)
    return tuple(periods)


def _fill_period(points: Points, curve: str, budget: Budget) -> list[Period]:
    """Return the period with a value for every step.

    A `Period` has steps of one length. Days and months vary in length, so a period with such steps
    may become several.
    """
    interval, columns, notes = points.interval, points.columns, points.notes
    if interval.end - interval.start > DAY * MAX_PERIOD_DAYS:
        raise Refusal(
            ReasonCode.INTERVAL, f"the period {interval} is longer than {MAX_PERIOD_DAYS} days"
        )
    # Each run of equally long steps is a pair of (minutes in a step, number of steps).
    runs = steps_of(interval, points.resolution)
    count = sum(steps for _, steps in runs)
    # A step of a day or a month counts as all its hours.
    budget.spend(max(count, interval.minutes // 60))
    if not columns:
        raise Refusal(ReasonCode.QUANTITY, f"the points from line {points.line} on have no values")
    given = len(next(iter(columns.values())))
    step_minutes, _ = runs[0]
    if points.positions is not None or given != count:
        # The points are not simply one for each step, in order.
        positions = points.positions or range(1, given + 1)
        order = _point_indexes(points, positions, count, step_minutes, curve)
        columns = {name: tuple(map(values.__getitem__, order)) for name, values in columns.items()}
    if len(runs) == 1:
        return [Period(interval.start, step_minutes, notes=notes, **columns)]
    periods, start, first = [], interval.start, 0
    for minutes, steps in runs:
        part = {name: values[first : first + steps] for name, values in columns.items()}
        own = tuple((step - first, note) for step, note in notes if first <= step < first + steps)
        periods.append(Period(start, minutes, notes=own, **part))
        start, first = start + MINUTE * minutes * steps, first + steps
    return periods


def _point_indexes(
    points: Points, positions: Sequence[int], count: int, minutes: int, curve: str
) -> list[int]:
    """Return for each of the `count` steps the index of the point that gives its values."""
    where = f"the period on line {points.line}"
    index = {position: n for n, position in enumerate(positions)}
    if len(index) < len(positions):
        ((twice, _),) = Counter(positions).most_common(1)
        raise Refusal(ReasonCode.POSITION, f"{where} has position {twice} more than once")
    if max(index) > count:
        raise Refusal(
            ReasonCode.POSITION,
            f"{where} has {len(index)} points up to position {max(index)}, but "
            f"{points.interval.local()} has {count} steps of {points.resolution}",
        )
    # A gap repeats the point before it, so position 1 can never be left out.
    gaps_allowed = curve == CHANGES_ONLY and 1 in index
    if len(index) < count and not gaps_allowed:
        missing = next(position for position in range(1, count + 1) if position not in index)
        start = points.interval.start + MINUTE * minutes * (missing - 1)
        raise Refusal(
            ReasonCode.POSITION,
            f"{where} has {len(index)} of the {count} points that {points.interval.local()} "
            f"needs; position {missing} ({Interval(start, start + MINUTE * minutes).local()}) "
            "is the first one missing",
        )
    order, current = [], 0
    for position in range(1, count + 1):
        current = index.get(position, current)  # In a gap, the previous point still holds.
        order.append(current)
    return order
