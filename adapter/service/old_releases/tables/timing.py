"""Deciding which row of a table stands for which time step, as release 0.2 did.

`place_rows` handles the special cases: one row for the whole period, a row for each day, times in
another zone, and numbered steps on the day of a clock change. It leaves the usual case to `steps`.
It then checks the result against everything else that the rows say about their time.

A row's `number` is its place in the sheet, from 0. Its `text` is its time as written, and its
`when` is that time in parts:

- `clocks`: no time of day, a single one, or a start and an end.
- `dates`: for each date, the set of days that it may mean, since 01/02 is ambiguous.
- `position`: the number of its step, as in H3.
- `whole`: whether it says "Whole period" or the like.

As in `datetime`, a time's `fold` is 0 in the first and 1 in the second of the two autumn hours that
have the same clock time. Tables mark them A and B.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

from adapter.core.values.calendar import HOUR, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.limits import MAX_ROWS, require_within
from adapter.service.old_releases.tables.steps import (
    ENDS,
    STARTS,
    STEP_NAMES,
    StepRow,
    rows_by_step,
    step_minutes,
)
from adapter.service.old_releases.tables.times import DAY_MINUTES, Clock, When
from adapter.service.old_releases.tables.zones import MARKET, Zone

Rows = Sequence[StepRow]
_WEEKDAYS = "mon(?:day)?|tue(?:s|sday)?|wed(?:nesday)?|thu(?:rs|rsday)?|fri(?:day)?|saturday|sunday"
# "Sat" and "sun" may be other words, so they count only before a date, as in "Sat, 12.01.2027".
_WEEKDAY = re.compile(rf"(?i)\b({_WEEKDAYS}|(?:sat|sun)(?=\.?,? \d\d?\W\w+\W\d))\b")
_ORDER = "mon", "tue", "wed", "thu", "fri", "sat", "sun"
_GERMAN = {"von": "from", "bis": "until", "ende": "end"}


def weekdays_in(text: str) -> set[int]:
    """Return the weekdays that the text names, with Monday as 0."""
    return {_ORDER.index(found[:3].lower()) for found in _WEEKDAY.findall(text)}


def _wall(instant: datetime, zone: Zone = MARKET) -> datetime:
    """Return the time on the zone's wall clock."""
    return (instant + zone.ahead(instant)).replace(tzinfo=None)


def _minutes(wall: datetime) -> int:
    """Return the minutes since midnight."""
    return wall.hour * 60 + wall.minute


def _where(row: StepRow) -> str:
    return f"Row {row.number + 1}, {row.text}"


def without_spare_rows(rows: Rows, period: Interval, holds: Callable[[StepRow], str]) -> Rows:
    """Drop the unused rows of a sheet that has room for the 25 hours of the longest day.

    `holds` tells what a row has in it: "nothing", "zeros" or "values".
    """
    # This concerns only a table for one day, with a row for each hour at least.
    if period != Interval.of_day(period.first_day) or len(rows) < 23:
        return rows
    minutes = step_minutes(rows, period)
    # `count` is the day's number of steps. It exceeds `count_in_24_hours` only if an hour repeats.
    count, count_in_24_hours = period.minutes // minutes, 24 * 60 // minutes

    def cannot_be(when: When) -> bool:
        """Whether the time lies in a repeated or 25th hour, although this day has no such hour."""
        is_repeated = when.fold == 1 or any(clock.fold == 1 for clock in when.clocks[:1])
        return count <= count_in_24_hours and (
            is_repeated or (when.position or 0) > count_in_24_hours
        )

    kept = [row for row in rows if not (cannot_be(row.when) and holds(row) != "values")]
    # If the day has no repeated hour, any row that is left for one holds values, and is refused.
    for row in kept:
        if count <= count_in_24_hours and (
            row.when.fold == 1 or any(c.fold == 1 for c in row.when.clocks[:1])
        ):
            raise Refusal(
                ReasonCode.INTERVAL, f"{_where(row)}: {period.local()} has no repeated hour."
            )
    # `len(kept) - count` is the number of surplus rows. Drop the empty rows too, if there are just
    # that many of them, and the surplus is no more than a sheet for 25 hours would have.
    empty = {row.number for row in kept if holds(row) == "nothing"}
    if len(empty) == len(kept) - count <= 25 * 60 // minutes - count:
        return [row for row in kept if row.number not in empty]
    return kept


def _numbered_across_a_change(rows: Rows, period: Interval) -> Rows:
    """Renumber the rows of a day with a clock change, so that they count its steps from 1.

    This applies to numbers that follow the wall clock, and so skip or repeat an hour. Other rows
    are returned as they are.
    """
    numbers = [row.when.position for row in rows if not row.when.clocks]
    if len(numbers) < len(rows) or None in numbers or period != Interval.of_day(period.first_day):
        return rows
    per_hour = 60 // step_minutes(rows, period)
    # The numbers of the steps of a 24-hour day, and of some of its hours.
    usual, third_hour = (
        list(range(1, 24 * per_hour + 1)),
        list(range(2 * per_hour + 1, 3 * per_hour + 1)),
    )
    first_two_hours, from_fourth_hour = usual[: 2 * per_hour], usual[3 * per_hour :]
    # No number is None here. Each `n or 0` below is only for the type checker.
    if (
        period.minutes < DAY_MINUTES
        and sorted(filter(None, numbers)) == first_two_hours + from_fourth_hour
    ):
        # Spring: the numbers skip the third hour, so the later ones move back by an hour.
        new_numbers = [(n or 0) - per_hour * ((n or 0) > 2 * per_hour) for n in numbers]
    elif period.minutes > DAY_MINUTES and numbers in (
        first_two_hours + third_hour + third_hour + from_fourth_hour,
        first_two_hours
        + third_hour
        + list(range(24 * per_hour + 1, 25 * per_hour + 1))
        + from_fourth_hour,
        first_two_hours + first_two_hours[per_hour:] + third_hour + from_fourth_hour,
    ):
        # Autumn: the extra hour is numbered as the third hour, as hour 25 or as the second hour.
        # The rows are numbered afresh in their order, unless a B comes before an A.
        folds = [row.when.fold for row in rows if row.when.fold is not None]
        new_numbers = list(range(1, len(rows) + 1)) if folds == sorted(folds) else []
    elif period.minutes > DAY_MINUTES and per_hour > 1 and any(row.when.fold for row in rows):
        # Autumn: the steps of the extra hour are marked B. They and all later ones move on an hour.
        are_late = [
            (n or 0) > 3 * per_hour or row.when.fold == 1
            for n, row in zip(numbers, rows, strict=True)
        ]
        new_numbers = [
            (n or 0) + per_hour * late for n, late in zip(numbers, are_late, strict=True)
        ]
    else:
        return rows
    # If `new_numbers` is empty, so is the list below, and the rows are returned as they are.
    renumbered = zip(rows, new_numbers, strict=False)
    return [
        row._replace(when=replace(row.when, position=n, fold=None)) for row, n in renumbered
    ] or rows


def _by_day(rows: Rows, period: Interval) -> dict[Interval, int]:
    """Return the row of each hour if there is a row for each day of the period, or else {}."""
    # No period is longer than about three years, or 1,100 days.
    days = list(period.days()) if period.is_whole_days and 1 < len(rows) < 1100 else []
    # Each row must state the time 00:00, and the date of its day.
    if len(days) != len(rows) or any(row.when.clocks != (Clock(0),) for row in rows):
        return {}
    if not all(
        row.when.dates and day in row.when.dates[0] for row, day in zip(rows, days, strict=True)
    ):
        return {}
    pairs = zip(rows, days, strict=True)
    return {hour: row.number for row, day in pairs for hour in Interval.of_day(day).split(60)}


def _in_zone(rows: Rows, period: Interval, heading: str, zone: Zone) -> dict[Interval, int]:
    """Return the row of each step, for times in a zone other than the market's.

    Refuse unless the rows run through exactly the period, forwards or backwards.
    """
    minutes = step_minutes(rows, period)
    require_within(period.minutes // minutes, MAX_ROWS, "time steps")
    steps = period.split(minutes) if period.minutes % minutes == 0 else []
    starts, ends = bool(STARTS.search(heading)), bool(ENDS.search(heading))
    first = _wall(period.start, zone)
    # Single times are doubtful if the period starts one step after the zone's midnight, and the
    # heading does not call them starts. In EET, 01:00 to 00:00 are the starts of the hours of the
    # market's day, but also the ends of the hours of EET's own day.
    doubtful = _minutes(first) == minutes and not starts

    def fits(step: Interval, row: StepRow) -> bool:
        """Whether the row's time, read in the zone, is that of the step."""
        clocks, dates = row.when.clocks, row.when.dates
        start, end = _wall(step.start, zone), _wall(step.end, zone)
        # When the clocks change during a step, people write its end either as the clock shows it,
        # or as the start plus the step's length.
        counted = start + (step.end - step.start)
        # A step's last minute may stand for its end, as in 00:00-00:59.
        stated = [(clock.minutes + (clock.minutes % 15 == 14)) % DAY_MINUTES for clock in clocks]
        if len(clocks) == 1 and ends and not starts:  # The row gives only the step's end.
            days = {end.date(), start.date()}
            return stated[0] in map(_minutes, (end, counted)) and not (
                dates and days.isdisjoint(dates[0])
            )
        # Otherwise it must give the start beyond doubt. A date or an end must fit too, if given.
        if (
            not clocks
            or (len(clocks) == 1 and doubtful)
            or (dates and start.date() not in dates[0])
        ):
            return False
        return stated[0] == _minutes(start) and {*stated[1:]} <= {_minutes(end), _minutes(counted)}

    for ordered in (rows, rows[::-1]) if len(rows) == len(steps) else ():
        if all(map(fits, steps, ordered)):
            return {step: row.number for step, row in zip(steps, ordered, strict=True)}
    raise Refusal(
        ReasonCode.INTERVAL,
        f"{zone.where} says that times are in {zone.words}; expected CET/CEST, in which "
        f"{period.local()} is {period}. In {zone.words} its rows must run in order from "
        f"{first:%H:%M}, each as in {first:%H:%M}-{first + HOUR:%H:%M}.",
    )


def _require_no_wrap(placed: dict[Interval, int], rows: Rows, period: Interval) -> None:
    """Refuse rows that are in order except for one jump back, as from 23:00 to 00:00.

    Such a table most likely shows the market's day in another zone, without saying so.
    """
    # For each row's number, its place in the order of time.
    index = {number: n for n, number in enumerate(placed.values())}
    # A row without text is not in the file, but was added for a step that a list of bids omits.
    order = [index[row.number] for row in rows if row.text]
    # A table may run forwards or backwards. A drop is a row that is earlier than the one before.
    # The rows wrap if there is one drop and they end earlier than they began, as in 1, 2, 3, 0.
    for ordered in order, order[::-1]:
        drops = [n for n, (a, b) in enumerate(pairwise(ordered), 1) if a > b]
        if len(ordered) > 2 and len(drops) == 1 and ordered[-1] < ordered[0]:
            # Name the row at the jump, counting from the end if the order was reversed.
            row = [candidate for candidate in rows if candidate.text][
                drops[0] if ordered is order else -drops[0]
            ]
            raise Refusal(
                ReasonCode.INTERVAL,
                f"{_where(row)}: the rows wrap round midnight, as another zone's day does; "
                f"expected {period.local()} from 00:00 CET/CEST, or a row such as: Time zone, EET.",
            )


def _require_agreement(placed: dict[Interval, int], rows: Rows, zone: Zone) -> None:
    """Refuse a row whose step number or weekday contradicts its time.

    Numbers may count from 0 or 1, by step or by hour, and in sequence or by the clock. All rows
    must follow the scheme that fits the most.
    """
    # For each row's number, the index of its step and that step.
    steps = {number: (n, step) for n, (step, number) in enumerate(placed.items())}
    numbered_rows = [row for row in rows if row.when.clocks and row.when.position is not None]

    def numbers(row: StepRow) -> list[int]:
        """Return the row's step number under each of the eight schemes."""
        (n, step), per_hour = steps[row.number], max(1, 60 // steps[row.number][1].minutes)
        by_clock = _minutes(_wall(step.start)) // step.minutes
        # The step in sequence and by the clock, and then its hour in the same two ways.
        from_zero = n, by_clock, n // per_hour, by_clock // per_hour
        return [index + first for first in (1, 0) for index in from_zero]

    # How many rows fit each scheme `k`. In a tie, the first scheme wins.
    fitting = Counter(
        k for row in numbered_rows for k, n in enumerate(numbers(row)) if n == row.when.position
    )
    scheme = min(fitting, key=lambda k: (-fitting[k], k), default=0)
    for row in numbered_rows:
        if (expected := numbers(row)[scheme]) != row.when.position:
            raise Refusal(
                ReasonCode.POSITION, f"{_where(row)}: that time is number {expected} of the day."
            )
    for row in rows:
        step = steps[row.number][1]
        days = {_wall(instant, zone).weekday() for instant in (step.start, step.end)}
        if not weekdays_in(row.text) <= days:
            raise Refusal(
                ReasonCode.INTERVAL, f"{_where(row)}: the weekday is not that of the date."
            )


def place_rows(rows: Rows, period: Interval, heading: str, zone: Zone) -> dict[Interval, int]:
    """Return the row number of each step of the period, in time order.

    `heading` is the text above the times, and `zone` is the time zone that the table states.
    """
    # The patterns that tell starts from ends know only English words.
    heading = re.sub(r"(?i)\b(von|bis|ende)\b", lambda word: _GERMAN[word[0].lower()], heading)
    if len(rows) == 1 and rows[0].when.whole:
        # Any date in the row must be the period's first or last day.
        ends = {period.first_day, period.last_day}
        if any(ends.isdisjoint(days) for days in rows[0].when.dates):
            raise Refusal(
                ReasonCode.INTERVAL, f"{_where(rows[0])}: the table is for {period.local()}."
            )
        return {period: rows[0].number}
    if by_day := _by_day(rows, period):
        return by_day
    # The offset from UTC that each row states, in hours, or None.
    offsets = [
        next((c.offset for c in row.when.clocks if c.offset is not None), None) for row in rows
    ]
    if zone is not MARKET and None in offsets:  # Some rows depend on the table's own zone.
        placed = _in_zone(rows, period, heading, zone)
    else:
        placed = rows_by_step(_numbered_across_a_change(rows, period), period, heading)
        _require_no_wrap(placed, rows, period)
    # In a table that is not in the market's zone, a row's own offset must be that of UTC, or one
    # that the table's zone has during the period.
    allowed = {0, *(ahead // HOUR for ahead in zone.over(period))}
    for row, offset in zip(rows, offsets, strict=True) if zone is not MARKET else ():
        if offset is not None and offset not in allowed:
            raise Refusal(
                ReasonCode.INTERVAL, f"{_where(row)}: the table says that it is in {zone.words}."
            )
    _require_agreement(placed, rows, zone)
    return placed


def missing_steps(rows: Rows, period: Interval) -> list[When]:
    """Return the times of the day's steps that have no row.

    The list is empty unless the period is one day, and all rows state a start and an end that are
    the same known step length apart.
    """
    spans = [row.when.clocks for row in rows]
    # The lengths in minutes that the rows state; 0 for a row without both a start and an end.
    lengths = {
        (clocks[1].minutes - clocks[0].minutes) % DAY_MINUTES if len(clocks) == 2 else 0
        for clocks in spans
    }
    if (
        len(lengths) != 1
        or not lengths <= STEP_NAMES.keys()
        or period != Interval.of_day(period.first_day)
    ):
        return []
    present, (minutes,) = {clocks[0].minutes for clocks in spans}, lengths
    # Each step's start on the wall clock, with the hours by which that is ahead of UTC.
    starts = (
        (_wall(step.start), MARKET.ahead(step.start) // HOUR) for step in period.split(minutes)
    )
    return [
        # The time as a row would state it: one unambiguous date, and the start with its offset.
        When((frozenset({wall.date()}),), (Clock(_minutes(wall), ahead),))
        for wall, ahead in starts
        if _minutes(wall) not in present
    ]
