"""Whole numbers that change in steps over time. A constant year is one band, not 8,760 values.

`Bands` usually holds MW or cents. Arithmetic works moment by moment, so `offer - sold` is the
unsold MW at every time. Bands that are 0 everywhere are false.

Bands also serve as a set of hours, with 1 inside the set and 0 outside. `Bands.flat(interval, 1)`
makes such a set, and `mw.where(hours)` keeps only the MW inside it. `mw.outside(hours)` keeps
only those outside it.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby, pairwise, repeat
from operator import add, mul, sub
from typing import Self

from msgspec import Struct

from adapter.core.values.calendar import Interval


def _minute(instant: datetime) -> int:
    """Return the instant in minutes since the epoch."""
    return int(instant.timestamp()) // 60


def _between(start: int, end: int) -> Interval:
    """Return the interval between two times given in minutes since the epoch."""
    return Interval(datetime.fromtimestamp(start * 60, UTC), datetime.fromtimestamp(end * 60, UTC))


class Bands(Struct, frozen=True, array_like=True):
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, and 0 holds outside.

    Edges are minutes since the epoch. Neighbouring values differ and the outer ones are not 0, so
    two `Bands` with the same value at every moment compare equal.
    """

    edges: tuple[int, ...] = ()
    values: tuple[int, ...] = ()

    @classmethod
    def _merged(cls, edges: Sequence[int], values: Iterable[int]) -> Self:
        """Build bands in their normal form, by joining neighbours that have the same value."""
        # Pair each edge with the value that begins there, and keep it if that value is a change.
        # The last edge that is kept always begins the 0 after the bands, which is not stored.
        kept_edges, kept_values, last = [], [], 0
        for edge, value in zip(edges, (*values, 0), strict=False):
            if value != last:
                kept_edges.append(edge)
                kept_values.append(value)
                last = value
        return cls(tuple(kept_edges), tuple(kept_values[:-1]))

    @classmethod
    def of(cls, interval: Interval, values: Sequence[int]) -> Self:
        """Return bands that spread the values over the interval, in steps of equal length."""
        start, end = _minute(interval.start), _minute(interval.end)
        return cls._merged(range(start, end + 1, (end - start) // len(values)), values)

    @classmethod
    def of_sum(cls, interval: Interval, rows: Iterable[Sequence[int]]) -> Self:
        """Return the sum of `Bands.of(interval, row)` over all rows.

        Rows of the same length are added up first, which avoids building thousands of objects.
        """
        sums = []
        for _length, same_length in groupby(sorted(rows, key=len), key=len):
            columns = zip(*same_length, strict=True)
            sums.append(cls.of(interval, list(map(sum, columns))))
        return cls.total(sums)

    @classmethod
    def flat(cls, interval: Interval, value: int) -> Self:
        """Return bands that have one value throughout the interval. The interval may be empty."""
        return cls.of(interval, (value,)) if interval.start < interval.end else cls()

    @classmethod
    def combine(cls, rule: Callable[..., int], *operands: "Bands") -> Self:
        """Apply `rule` to the operands' values at every moment. It must give 0 if all are 0."""
        edges = sorted(set().union(*(operand.edges for operand in operands)))
        columns = [operand._at_each(edges[:-1]) for operand in operands]
        return cls._merged(edges, map(rule, *columns)) if edges else cls()

    @classmethod
    def total(cls, operands: Iterable["Bands"]) -> Self:
        """Return the sum of the operands at every moment."""
        return cls.combine(lambda *values: sum(values), *operands)

    @classmethod
    def highest(cls, operands: Iterable["Bands"]) -> Self:
        """Return the maximum of the operands at every moment."""
        return cls.combine(lambda *values: max(values), *operands)

    def _at(self, minute: int) -> int:
        index = bisect_right(self.edges, minute) - 1
        return self.values[index] if 0 <= index < len(self.values) else 0

    def _at_each(self, minutes: Iterable[int]) -> Iterator[int]:
        """Return the value at each minute, like `_at` but without a loop in Python, for speed."""
        # `bisect_right` counts the edges up to a minute, which is its value's index in `padded`.
        padded = (0, *self.values, 0)
        return map(padded.__getitem__, map(bisect_right, repeat(self.edges), minutes))

    def at(self, instant: datetime) -> int:
        return self._at(_minute(instant))

    def steps(self, interval: Interval, step_minutes: int) -> tuple[int, ...]:
        """Return the value at the start of each step of the interval."""
        starts = range(_minute(interval.start), _minute(interval.end), step_minutes)
        return tuple(self._at_each(starts))

    def runs(self, interval: Interval | None = None) -> Iterator[tuple[Interval, int]]:
        """Yield each stretch of time in which the value is constant, with that value.

        With `interval`, the stretches cover exactly that interval, zeros included. Without it, only
        the stretches whose value is not 0 are yielded.
        """
        if interval is None:
            for (start, end), value in zip(pairwise(self.edges), self.values, strict=True):
                if value:
                    yield _between(start, end), value
            return
        first, last = _minute(interval.start), _minute(interval.end)
        edges = [first, *(edge for edge in self.edges if first < edge < last), last]
        for start, end in pairwise(edges):
            yield _between(start, end), self._at(start)

    def within(self, interval: Interval) -> "Bands":
        """Return these values inside the interval, and 0 outside it."""
        return self.where(Bands.flat(interval, 1))

    def lowest(self, interval: Interval) -> int:
        """Return the smallest value during the interval."""
        return min(value for _, value in self.runs(interval))

    def lowest_by_step(self, interval: Interval, step_minutes: int) -> "Bands":
        """Return these values inside the interval, with each step at its lowest."""
        if self.step_minutes >= step_minutes:
            return self.within(interval)
        return Bands.of(interval, [self.lowest(step) for step in interval.split(step_minutes)])

    def outside(self, hours: "Bands") -> "Bands":
        """Return these values wherever `hours` is 0, and 0 elsewhere."""
        return self - self.where(hours)

    def at_most(self, other: "Bands") -> "Bands":
        """Return the lower of this value and `other` at every moment."""
        return Bands.combine(min, self, other)

    def positive(self) -> "Bands":
        """Return these values, with 0 in place of the negative ones."""
        return Bands.combine(lambda value: max(value, 0), self)

    def where(self, other: "Bands") -> "Bands":
        """Return these values wherever `other` is not 0, and 0 elsewhere."""
        if self and other and all(other.values):  # Without a gap, it often cuts nothing off.
            (start, *_, end), (first, *_, last) = other.edges, self.edges
            if start <= first and last <= end:
                return self
        return Bands.combine(lambda value, present: value if present else 0, self, other)

    @property
    def peak(self) -> int:
        """The largest value, or 0 if there are no bands."""
        return max(self.values, default=0)

    @property
    def span(self) -> Interval:
        """The interval from the first non-zero value to the last. The bands must not be empty."""
        return _between(self.edges[0], self.edges[-1])

    @property
    def step_minutes(self) -> int:
        """The resolution needed to show every change: 60 if all are on the hour, else 15."""
        return 15 if any(edge % 60 for edge in self.edges) else 60

    @property
    def value_minutes(self) -> int:
        """The integral: each value times the minutes for which it holds."""
        starts, ends = self.edges[:-1], self.edges[1:]
        durations = map(sub, ends, starts)
        return sum(map(mul, self.values, durations))

    def value_minutes_times(self, other: "Bands") -> int:
        """Return `(self * other).value_minutes`, without building the product."""
        edges = sorted({*self.edges, *other.edges})
        products = map(mul, self._at_each(edges), other._at_each(edges))
        return sum(map(mul, products, map(sub, edges[1:], edges)))

    def __add__(self, other: "Bands") -> "Bands":
        return Bands.combine(add, self, other) if self and other else self or other

    def __sub__(self, other: "Bands") -> "Bands":
        return Bands.combine(sub, self, other)

    def __mul__(self, other: "Bands") -> "Bands":
        return Bands.combine(mul, self, other)

    def __neg__(self) -> "Bands":
        return Bands(self.edges, tuple(-value for value in self.values))

    def __bool__(self) -> bool:
        return bool(self.values)


# 0 at all times.
NOTHING = Bands()


def scaled(value: Bands, numerator: Bands, denominator: Bands) -> Bands:
    """Return `value * numerator // denominator` at every moment; 0 where the denominator is 0."""
    return Bands.combine(lambda v, n, d: v * n // d if d else 0, value, numerator, denominator)
