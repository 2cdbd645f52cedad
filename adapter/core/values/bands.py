"""Whole numbers that change in steps over time. A constant year is one band, not 8,760 values."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby, pairwise, repeat
from operator import mul, sub
from typing import Self

from msgspec import Struct

from adapter.core.values.calendar import Interval


def _minute(instant: datetime) -> int:
    return int(instant.timestamp()) // 60


def _between(start: int, end: int) -> Interval:
    return Interval(datetime.fromtimestamp(start * 60, UTC), datetime.fromtimestamp(end * 60, UTC))


class Bands(Struct, frozen=True, array_like=True):
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, and 0 holds outside.

    Edges are minutes since the epoch. Neighbouring values differ and the outer ones are not 0, so
    equal functions are equal objects.
    """

    edges: tuple[int, ...] = ()
    values: tuple[int, ...] = ()

    @classmethod
    def _merged(cls, edges: Sequence[int], values: Iterable[int]) -> Self:
        kept_edges, kept_values, last = [], [], 0
        for edge, value in zip(edges, (*values, 0), strict=False):
            if value != last:
                kept_edges.append(edge)
                kept_values.append(value)
                last = value
        return cls(tuple(kept_edges), tuple(kept_values[:-1]))

    @classmethod
    def of(cls, interval: Interval, values: Sequence[int]) -> Self:
        """The values spread evenly over the interval."""
        start, end = _minute(interval.start), _minute(interval.end)
        return cls._merged(range(start, end + 1, (end - start) // len(values)), values)

    @classmethod
    def of_sum(cls, interval: Interval, rows: Iterable[Sequence[int]]) -> Self:
        """The total of `of` each row, without making thousands of bands."""
        by_length = (list(alike) for _, alike in groupby(sorted(rows, key=len), len))
        return cls.total(
            cls.of(interval, [*map(sum, zip(*alike, strict=True))]) for alike in by_length
        )

    @classmethod
    def flat(cls, interval: Interval, value: int) -> Self:
        return cls.of(interval, (value,)) if interval.start < interval.end else cls()

    @classmethod
    def combine(cls, rule: Callable[..., int], *operands: "Bands") -> Self:
        """Apply `rule` to the operands' values at every moment. It must map all zeros to 0."""
        edges = sorted(set().union(*(operand.edges for operand in operands)))
        columns = [operand._at_each(edges[:-1]) for operand in operands]
        return cls._merged(edges, map(rule, *columns)) if edges else cls()

    @classmethod
    def total(cls, operands: Iterable["Bands"]) -> Self:
        return cls.combine(lambda *values: sum(values), *operands)

    @classmethod
    def highest(cls, operands: Iterable["Bands"]) -> Self:
        return cls.combine(lambda *values: max(values), *operands)

    def _at(self, minute: int) -> int:
        index = bisect_right(self.edges, minute) - 1
        return self.values[index] if 0 <= index < len(self.values) else 0

    def _at_each(self, minutes: Iterable[int]) -> Iterator[int]:
        padded = (0, *self.values, 0)
        return map(padded.__getitem__, map(bisect_right, repeat(self.edges), minutes))

    def at(self, instant: datetime) -> int:
        return self._at(_minute(instant))

    def steps(self, interval: Interval, step_minutes: int) -> tuple[int, ...]:
        """The value at the start of each step."""
        starts = range(_minute(interval.start), _minute(interval.end), step_minutes)
        return tuple(self._at_each(starts))

    def runs(self, interval: Interval | None = None) -> Iterator[tuple[Interval, int]]:
        """Each stretch of one value: over all of `interval`, or else wherever it is not 0."""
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
        return self * Bands.flat(interval, 1)

    def lowest(self, interval: Interval) -> int:
        return min(value for _, value in self.runs(interval))

    def at_most(self, other: "Bands") -> "Bands":
        return Bands.combine(min, self, other)

    def positive(self) -> "Bands":
        return Bands.combine(lambda value: max(value, 0), self)

    def where(self, other: "Bands") -> "Bands":
        """These values while `other` is not 0."""
        return Bands.combine(lambda value, present: value if present else 0, self, other)

    @property
    def peak(self) -> int:
        return max(self.values, default=0)

    @property
    def span(self) -> Interval:
        """From the first value that is not 0 to the last. There must be one."""
        return _between(self.edges[0], self.edges[-1])

    @property
    def step_minutes(self) -> int:
        """The coarser market resolution that shows every change."""
        return 15 if any(edge % 60 for edge in self.edges) else 60

    @property
    def value_minutes(self) -> int:
        """The integral: each value times the minutes for which it holds."""
        return sum(map(mul, self.values, map(sub, self.edges[1:], self.edges)))

    def __add__(self, other: "Bands") -> "Bands":
        return Bands.combine(int.__add__, self, other)

    def __sub__(self, other: "Bands") -> "Bands":
        return Bands.combine(int.__sub__, self, other)

    def __mul__(self, other: "Bands") -> "Bands":
        return Bands.combine(int.__mul__, self, other)

    def __neg__(self) -> "Bands":
        return Bands(self.edges, tuple(-value for value in self.values))

    def __bool__(self) -> bool:
        return bool(self.values)


NOTHING = Bands()


def scaled(value: Bands, numerator: Bands, denominator: Bands) -> Bands:
    """`value` in the proportion of the other two, rounded down."""
    return Bands.combine(lambda v, n, d: v * n // d if d else 0, value, numerator, denominator)
