"""Matching a table's rows to the time steps of its period, for times in CET/CEST or with offsets.

A row may name its step by its start, its end, both, or a number. A row that could mean two steps,
as in the hour that is repeated in autumn, is refused unless a mark or the order settles it.
The module `placing` calls this one for the usual table, and handles the special cases itself.

As in `datetime`, a time's `fold` is 0 in the first and 1 in the second of the two autumn hours that
have the same clock time. Tables mark them A and B.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time
from itertools import pairwise
from math import log
from typing import NamedTuple

from adapter.core.values.calendar import DAY, HOUR, MINUTE, Interval, market_zone
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.documents.limits import MAX_ROWS, require_within
from adapter.documents.tables.times import DAY_MINUTES, Clock, StatedTime

STEP_NAMES = {60: "hours", 30: "half-hours", 15: "quarter-hours"}
# Words by which a heading says that its times are the starts or the ends. HE is "hour ending".
STARTS = re.compile(r"(?i)\b(start|begin|from\b)")
ENDS = re.compile(r"(?i)\b(ends?|ending|to|until|HE)\b")


class StepRow(NamedTuple):
    """A row of values: its number from 0, the time that it states, and that time as written.

    That time, `when`, may have any of these parts:

    - `clocks`: one time of day, or a start and an end. Each has its `minutes` after midnight, and
      may have an `offset` in hours from UTC, or a `fold`.
    - `dates`: each is the set of days that a date may mean, as 01/02/2027 may mean two.
    - `position`: the step's number, as in H3. With the A or B of 3B, there is a `fold` too.
    - `whole`: true if the row says "Whole period" or the like.
    """

    number: int
    when: StatedTime
    text: str


def rows_by_step(rows: Sequence[StepRow], period: Interval, heading: str) -> dict[Interval, int]:
    """Return the row number of each step of the period, in time order.

    `heading` is the text above the times, which may say that they are starts or ends.
    """
    if len(rows) == 1 and rows[0].when.whole:
        return {period: rows[0].number}
    minutes = step_minutes(rows, period)
    require_within(period.minutes // minutes, MAX_ROWS, "time steps")
    if period.minutes % minutes:
        raise Refusal(
            ReasonCode.RESOLUTION, f"{period} is not made of whole {STEP_NAMES[minutes]}."
        )
    steps = _Steps(period, minutes)
    # `found` will hold the rows by the index of their step.
    faults, found = Faults(), dict[int, StepRow]()
    if len(rows) != len(steps.all):
        faults.add(
            ReasonCode.POSITION,
            f"The table has {len(rows)} rows of values; {period.local()} has {len(steps.all)} "
            f"{STEP_NAMES[minutes]}.",
        )
    starts, ends = bool(STARTS.search(heading)), bool(ENDS.search(heading))
    # A heading such as "From - To" has both words, and so says neither.
    starts, ends = starts and not ends, ends and not starts
    # Start times from 00:00 to 23:00 UTC do not cover the market's day. The same times may be right
    # as end times, since in winter the market's first hour ends at 00:00 UTC.
    if not ends:
        _require_market_day(rows, period)
    if by_end := steps.by_end(rows):
        if starts:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"The times are headed {heading.strip()[:40]!r}, but run like the ends of the "
                "steps; write each as in 00:00-01:00.",
            )
        return by_end
    if converted := _by_start(rows, minutes):
        rows = converted
    elif ends and all(len(row.when.clocks) == 1 for row in rows):
        # The heading promises end times, but the rows' single times could not be read as ends.
        raise Refusal(
            ReasonCode.INTERVAL,
            f"The times are headed {heading.strip()[:40]!r}, but are not the ends of the steps of "
            f"{period.local()} in order; write each as in 00:00-01:00.",
        )
    in_order = steps.in_order(rows)
    # Rows whose step is certain go first. So if only one of the rows for the two autumn hours is
    # marked, it takes its step, and leaves just one for the unmarked row.
    for row in sorted(rows, key=lambda row: len(steps.meanings(row.when)) > 1):
        with faults.collecting():
            found[steps.index_of(row, found, in_order)] = row
    missing = [step for index, step in enumerate(steps.all) if index not in found]
    if missing:
        more = f", nor for {len(missing) - 1} more steps" if len(missing) > 1 else ""
        faults.add(ReasonCode.POSITION, f"There is no row for {missing[0].local()}{more}.")
    faults.refuse_if_any()
    return {step: found[index].number for index, step in enumerate(steps.all)}


def _require_market_day(rows: Sequence[StepRow], period: Interval) -> None:
    """Refuse rows that run from 00:00 to 23:00 UTC, in either order.

    They have a time for every step of a day, but it is not the market's day.
    """
    for first, last in (rows[0], rows[-1]), (rows[-1], rows[0]):
        if not (first.when.clocks and last.when.clocks):
            return
        in_utc = any(clock.offset == 0 for clock in first.when.clocks)
        if in_utc and first.when.clocks[0].minutes == 0 and last.when.clocks[0].minutes >= 23 * 60:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Row {first.number + 1}, {first.text}: the day begins at midnight UTC; expected "
                f"{period}, which is {period.local()} in CET/CEST.",
            )


def step_minutes(rows: Sequence[StepRow], period: Interval) -> int:
    """Return the length of a step: 60, 30 or 15 minutes, whichever best fits the number of rows."""
    starts = {row.when.clocks[0].minutes % 60 for row in rows if row.when.clocks}
    # A time that is not on a quarter-hour may be a slip, or an end such as 00:59. But if the rows
    # have more than four different minutes past the hour, their steps are under 15 minutes.
    if starts - {0, 15, 30, 45} and len(starts) > 4:
        raise Refusal(
            ReasonCode.RESOLUTION, "The rows are less than 15 minutes apart; expected 60 or 15."
        )
    # Compare the number of steps with the number of rows. The logarithm of their ratio is 0 if they
    # are equal, and is as far from 0 for twice as many as for half as many.
    return min(STEP_NAMES, key=lambda step: abs(log(period.minutes / step / len(rows))))


def _by_start(rows: Sequence[StepRow], minutes: int) -> list[StepRow] | None:
    """Convert rows that give end times or clock hours to start times. Return None for other rows.

    Hour numbers are *clock hours*, which follow the wall clock, if they count from 0, or if they
    count from 1 and mark the repeated hour, as in 3B. Plain numbers from 1 count the steps instead,
    and are not converted.
    """
    whens = [row.when for row in rows]
    if all(len(when.clocks) == 1 for when in whens):
        ends = [when.clocks[0] for when in whens]
        # Single times are end times only if they run from one step after midnight up to midnight.
        if ends[0].minutes != minutes or ends[-1].minutes % DAY_MINUTES:
            return None
        clocks = [replace(end, minutes=(end.minutes - minutes) % DAY_MINUTES) for end in ends]
    elif minutes == 60 and all(when.position is not None and not when.clocks for when in whens):
        first = min(when.position or 0 for when in whens)
        if first > 1 or (first == 1 and all(when.fold is None for when in whens)):
            return None
        clocks = [Clock(((w.position or 0) - first) * 60, fold=w.fold) for w in whens]
    else:
        return None
    return [
        row._replace(when=replace(row.when, clocks=(clock,)))
        for row, clock in zip(rows, clocks, strict=True)
    ]


def _wall(instant: datetime) -> datetime:
    """Return the time on the market's wall clock, without a zone."""
    return instant.astimezone(market_zone()).replace(tzinfo=None, fold=0)


class _Steps:
    """The time steps of a period, and the ways to find the one that a row means."""

    def __init__(self, period: Interval, minutes: int) -> None:
        self._period, self._minutes = period, minutes
        self.all = period.split(minutes)
        self._by_instant = {step.start: n for n, step in enumerate(self.all)}
        # A wall-clock time in the repeated autumn hour has two steps.
        self._by_wall: dict[datetime, list[int]] = defaultdict(list)
        for n, step in enumerate(self.all):
            self._by_wall[_wall(step.start)].append(n)
        # The day that a time without a date means. There is none if the period has several days.
        self._only_day = [period.first_day] if period.first_day == period.last_day else []

    def by_end(self, rows: Sequence[StepRow]) -> dict[Interval, int]:
        """Return the row of each step if the rows name just the ends, in order or backwards.

        Otherwise return an empty dict.
        """
        if len(rows) == len(self.all) > 1 and all(len(row.when.clocks) == 1 for row in rows):
            for ordered in rows, rows[::-1]:
                if all(map(self._is_end, self.all, ordered)):
                    return {step: row.number for step, row in zip(self.all, ordered, strict=True)}
        return {}

    def _is_end(self, step: Interval, row: StepRow) -> bool:
        """Whether the row's only time is the end of the step."""
        clock, dates = row.when.clocks[0], row.when.dates
        # People write the end as the clock shows it, or as the start plus the step's length. The
        # two differ when the clocks change.
        ends = [_wall(step.end), _wall(step.start) + MINUTE * self._minutes]
        if clock.offset is not None:
            ends = [(step.end + HOUR * clock.offset).replace(tzinfo=None)]
        return any(
            end.hour * 60 + end.minute == clock.minutes % DAY_MINUTES
            # Midnight is written with the day that it ends, or with the one that it begins.
            and not (dates and dates[0].isdisjoint({end.date(), (end - MINUTE).date()}))
            for end in ends
        )

    def in_order(self, rows: Sequence[StepRow]) -> bool:
        """Whether the rows whose step is certain are in time order.

        Only then can two rows with the same time be told apart by which of them comes first.
        """
        certain = [found[0] for row in rows if len(found := self.meanings(row.when)) == 1]
        return all(a <= b for a, b in pairwise(certain))

    def meanings(self, when: StatedTime) -> list[int]:
        """Return the indexes of all the steps that a row's time may mean."""
        days = when.dates[0] if when.dates else self._only_day
        if when.clocks:
            clock = when.clocks[0]
            # A UTC time without a date may lie on the day before, since the market's day begins at
            # 22:00 or 23:00 UTC.
            if clock.offset == 0 and not when.dates:
                days = [day - DAY * back for day in days for back in (0, 1)]
            return sorted(n for day in days for n in self._at(day, clock))
        # Without a time, the row needs a step number, and any date must be the period's only day.
        has_other_date = when.dates and when.dates[0].isdisjoint(self._only_day)
        if when.position is None or has_other_date:
            return []
        return [when.position - 1] if 0 < when.position <= len(self.all) else []

    def _at(self, day: date, clock: Clock) -> list[int]:
        """Return the indexes of the steps that begin at this time; two in the repeated hour."""
        wall = datetime.combine(day, time.min) + MINUTE * clock.minutes
        if clock.offset is not None:
            index = self._by_instant.get(wall.replace(tzinfo=UTC) - HOUR * clock.offset)
            return [] if index is None else [index]
        found = self._by_wall.get(wall, [])
        return found if clock.fold is None or len(found) < 2 else [found[clock.fold]]

    def index_of(self, row: StepRow, taken: dict[int, StepRow], in_order: bool) -> int:
        """Return the index of the row's step, or refuse the row.

        `taken` has the rows that are already matched, by the index of their step.
        """
        where, when = f"Row {row.number + 1}, {row.text}", row.when
        meanings = self.meanings(when)
        if not meanings:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"{where}: no step of {self._period.local()} in CET/CEST begins then; expected "
                f"{self._period}, in {len(self.all)} {STEP_NAMES[self._minutes]}.",
            )
        if len(when.clocks) == 2 and when.clocks[0].offset is None:
            start, end = when.clocks
            # In 02:00-03:00 CET or 02:00-03:00 B, the mark after the end is about the whole step.
            if end.offset is not None or (end.fold is not None and start.fold is None):
                marked_start = Clock(start.minutes, end.offset, end.fold)
                meanings = self.meanings(replace(when, clocks=(marked_start,)))
                if not meanings:
                    raise Refusal(
                        ReasonCode.INTERVAL,
                        f"{where}: the zone is not that of CET/CEST at that time.",
                    )
        free = [index for index in meanings if index not in taken]
        if not free:
            first = taken[meanings[0]].number + 1
            raise Refusal(ReasonCode.POSITION, f"{where}: row {first} is for the same time.")
        days = {_wall(self.all[index].start).date() for index in meanings}
        if len(days) > 1:
            raise Refusal(
                ReasonCode.INTERVAL, f"{where}: the date is ambiguous; write it as {min(days)}."
            )
        if len(free) > 1 and not in_order:
            raise Refusal(
                ReasonCode.POSITION,
                f"{where}: that time comes twice; add CEST or CET, or sort the rows.",
            )
        if len(when.clocks) == 2 and not self._ends_at(self.all[free[0]], *when.clocks):
            raise Refusal(
                ReasonCode.RESOLUTION, f"{where}: expected a step of {self._minutes} minutes."
            )
        return free[0]

    def _ends_at(self, step: Interval, start: Clock, end: Clock) -> bool:
        """Whether a row's end time fits the step.

        When the clocks change, people write either the time on the clock or the start plus the
        length. An end such as 00:59 is rounded up to 01:00.
        """
        seen = _wall(step.end)
        counted = start.minutes + self._minutes
        return end.rounded_minutes in (counted % DAY_MINUTES, seen.hour * 60 + seen.minute)
