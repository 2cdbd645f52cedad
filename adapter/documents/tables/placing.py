"""Deciding which row of a table stands for which time step.

`place_rows` handles the special cases: one row for the whole period, a row for each day, times in
another zone, and numbered steps on the day of a clock change. It leaves the usual case to `steps`.
It then checks the result against everything else that the rows say about their time.

A row's `number` is its place in the sheet, and its `when` is what it says about its time:

- `clocks`: no time of day, a single one, or a start and an end.
- `dates`: for each date, the set of days that it may mean, since 01/02 is ambiguous.
- `position`: the number of its step, as in H3.
- `whole`: whether it says "Whole period" or the like.

As in `datetime`, a time's `fold` is 0 in the first and 1 in the second of the two autumn hours that
have the same clock time. Tables mark them A and B.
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
from adapter.documents.tables.steps import (
    ENDS,
    STARTS,
    STEP_NAMES,
    StepRow,
    rows_by_step,
    step_minutes,
)
from adapter.documents.tables.times import DAY_MINUTES, Clock, StatedTime
from adapter.documents.tables.zones import MARKET, Zone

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
    """Return the rows without those for hours that this day does not have.

    A sheet that serves for every day of the year has rows for 25 hours. `holds` tells whether a row
    holds "nothing", "zeros" or "values". Refuse values for a repeated hour on a day that has none.
    """
    # This concerns only a table for one day, with a row for each hour at least.
    if period != Interval.of_day(period.first_day) or len(rows) < 23:
        return rows
    minutes = step_minutes(rows, period)
    count = period.minutes // minutes
    count_in_24_hours, count_in_25_hours = 24 * 60 // minutes, 25 * 60 // minutes
    kept: list[StepRow] = []
    for row in rows:
        is_repeated = row.when.fold == 1 or any(clock.fold == 1 for clock in row.when.clocks[:1])
        is_25th_hour = is_repeated or (row.when.position or 0) > count_in_24_hours
        # A row that is merely numbered too high, and has values, is kept for later checks to judge.
        if count <= count_in_24_hours and is_25th_hour:
            if holds(row) != "values":
                continue
            if is_repeated:
                raise Refusal(
                    ReasonCode.INTERVAL, f"{_where(row)}: {period.local()} has no repeated hour."
                )
        kept.append(row)
    # Drop the empty rows too, if that leaves exactly one row for each step, and the sheet has no
    # more rows than a day of 25 hours needs.
    empty = {row.number for row in kept if holds(row) == "nothing"}
    if len(empty) == len(kept) - count and len(kept) <= count_in_25_hours:
        return [row for row in kept if row.number not in empty]
    return kept


def _renumber_for_clock_change(rows: Rows, period: Interval) -> Rows:
    """Return the rows numbered 1, 2, 3 and so on, if their numbers skip or repeat an hour.

    People number them so on the day of a clock change. Any other rows are returned unchanged.
    """
    positions = [row.when.position for row in rows if not row.when.clocks]
    numbers = [position for position in positions if position is not None]
    if len(numbers) < len(rows) or period != Interval.of_day(period.first_day):
        return rows
    per_hour = 60 // step_minutes(rows, period)

    def hours(first: int, last: int) -> list[int]:
        """Return the numbers of the steps in these hours, counted from 1."""
        return list(range((first - 1) * per_hour + 1, last * per_hour + 1))

    is_spring, is_autumn = period.minutes < DAY_MINUTES, period.minutes > DAY_MINUTES
    if is_spring and sorted(n for n in numbers if n != 0) == hours(1, 2) + hours(4, 24):
        # The numbers skip the third hour, as the clock does. A row numbered 0 keeps its number.
        renumbered = [number - per_hour if number > 2 * per_hour else number for number in numbers]
    elif is_autumn and numbers in (
        hours(1, 3) + hours(3, 24),  # 1, 2, 3, 3, 4, ...
        hours(1, 3) + hours(25, 25) + hours(4, 24),  # 1, 2, 3, 25, 4, ...
        hours(1, 2) + hours(2, 24),  # 1, 2, 2, 3, 4, ...
    ):
        # The extra hour's rows stand where they belong in time, under a repeated number or as hour
        # 25. So the order of the rows decides, unless a B comes before an A.
        folds = [row.when.fold for row in rows if row.when.fold is not None]
        if folds != sorted(folds):
            return rows
        renumbered = list(range(1, len(rows) + 1))
    elif is_autumn and per_hour > 1 and any(row.when.fold for row in rows):
        # The steps of the extra hour are marked B. They and all later steps move on by an hour.
        renumbered = [
            number + per_hour if number > 3 * per_hour or row.when.fold == 1 else number
            for number, row in zip(numbers, rows, strict=True)
        ]
    else:
        return rows
    return [
        row._replace(when=replace(row.when, position=number, fold=None))
        for row, number in zip(rows, renumbered, strict=True)
    ]


def _by_day(rows: Rows, period: Interval) -> dict[Interval, int]:
    """Map each hour to its day's row number if the table has one row a day; else return {}."""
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
    """Return the row of each step for times in another zone than the market's.

    The rows must cover exactly the period, in order or backwards. Any other table is too doubtful.
    """
    minutes = step_minutes(rows, period)
    require_within(period.minutes // minutes, MAX_ROWS, "time steps")
    steps = period.split(minutes) if period.minutes % minutes == 0 else []
    says_starts, says_ends = bool(STARTS.search(heading)), bool(ENDS.search(heading))
    first = _wall(period.start, zone)
    # In EET the market's day starts at 01:00. Rows of 01:00, 02:00, ... 00:00 may then be the
    # starts of its hours, or else the ends of the hours of EET's own day. Only a heading can tell.
    begins_one_step_after_midnight = _minutes(first) == minutes
    single_time_is_ambiguous = begins_one_step_after_midnight and not says_starts

    def fits(step: Interval, row: StepRow) -> bool:
        """Whether the row's time, read in the zone, is that of the step."""
        clocks, dates = row.when.clocks, row.when.dates
        start, end = _wall(step.start, zone), _wall(step.end, zone)
        # When the clocks change during a step, people write its end either as the clock shows it,
        # or as the start plus the step's length.
        counted = start + (step.end - step.start)
        end_minutes = {_minutes(end), _minutes(counted)}
        stated = [clock.rounded_minutes for clock in clocks]
        if len(clocks) == 1 and says_ends and not says_starts:  # The row gives only the step's end.
            date_fits = not dates or start.date() in dates[0] or end.date() in dates[0]
            return stated[0] in end_minutes and date_fits
        if not clocks or (len(clocks) == 1 and single_time_is_ambiguous):
            return False
        if dates and start.date() not in dates[0]:
            return False
        return stated[0] == _minutes(start) and set(stated[1:]) <= end_minutes

    for ordered in rows, rows[::-1]:
        if len(rows) == len(steps) and all(map(fits, steps, ordered)):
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
    in_file = [row for row in rows if row.text]
    order = [index[row.number] for row in in_file]
    # A table may run forwards or backwards. A drop is a row that is earlier than the one before.
    for ordered in order, order[::-1]:
        drops = [n for n, (a, b) in enumerate(pairwise(ordered), 1) if a > b]
        ends_before_it_begins = len(ordered) > 2 and ordered[-1] < ordered[0]
        if len(drops) == 1 and ends_before_it_begins:
            # Name the row just below the jump. In reverse, `drops` counts from the file's end.
            row = in_file[drops[0] if ordered is order else -drops[0]]
            raise Refusal(
                ReasonCode.INTERVAL,
                f"{_where(row)}: the rows wrap round midnight, as another zone's day does; "
                f"expected {period.local()} from 00:00 CET/CEST, or a row such as: Time zone, EET.",
            )


def _require_agreement(placed: dict[Interval, int], rows: Rows, zone: Zone) -> None:
    """Refuse a row whose number or weekday contradicts its time."""
    # For each row's number, the index of its step and that step.
    steps = {number: (n, step) for n, (step, number) in enumerate(placed.items())}
    numbered_and_timed = [row for row in rows if row.when.clocks and row.when.position is not None]

    def numbers(row: StepRow) -> list[int]:
        """Return the row's number under each scheme of numbering that people use.

        A scheme counts steps or hours, in sequence or by the clock, and from 1 or from 0.
        """
        n, step = steps[row.number]
        per_hour = max(1, 60 // step.minutes)
        by_clock = _minutes(_wall(step.start)) // step.minutes
        from_zero = [n, by_clock, n // per_hour, by_clock // per_hour]
        from_one = [index + 1 for index in from_zero]
        return from_one + from_zero

    # How many rows fit each scheme. A scheme is an index into the result of `numbers`.
    fitting = Counter(
        scheme
        for row in numbered_and_timed
        for scheme, number in enumerate(numbers(row))
        if number == row.when.position
    )
    # The table's scheme is the one that most rows fit; in a tie, the first of those.
    scheme = min(fitting, key=lambda scheme: (-fitting[scheme], scheme), default=0)
    for row in numbered_and_timed:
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
        placed = rows_by_step(_renumber_for_clock_change(rows, period), period, heading)
        _require_no_wrap(placed, rows, period)
    # If the table states another zone, a row may state only an offset of that zone, or UTC.
    allowed = {0, *(ahead // HOUR for ahead in zone.offsets_during(period))}
    for row, offset in zip(rows, offsets, strict=True):
        if zone is not MARKET and offset is not None and offset not in allowed:
            raise Refusal(
                ReasonCode.INTERVAL, f"{_where(row)}: the table says that it is in {zone.words}."
            )
    _require_agreement(placed, rows, zone)
    return placed


def missing_steps(rows: Rows, period: Interval) -> list[StatedTime]:
    """Return the times of the day's steps that have no row.

    The result is empty unless the period is one day, and every row states a start and an end that
    are one step apart.
    """
    spans = [row.when.clocks for row in rows]
    # The lengths in minutes that the rows state; 0 for a row without both a start and an end.
    lengths = {
        (clocks[1].minutes - clocks[0].minutes) % DAY_MINUTES if len(clocks) == 2 else 0
        for clocks in spans
    }
    if len(lengths) != 1:
        return []
    (minutes,) = lengths
    if minutes not in STEP_NAMES or period != Interval.of_day(period.first_day):
        return []
    # Each row's start, and its zone if it tells the two autumn hours apart by CEST or CET.
    present = {
        (start.minutes, start.offset or end.offset if _is_repeated(start, period) else None)
        for start, end in spans
    }
    # Each step's start on the wall clock, with the hours by which that is ahead of UTC.
    starts = (
        (_wall(step.start), MARKET.ahead(step.start) // HOUR) for step in period.split(minutes)
    )
    return [
        StatedTime(dates=(frozenset({wall.date()}),), clocks=(Clock(_minutes(wall), ahead),))
        for wall, ahead in starts
        if present.isdisjoint({(_minutes(wall), None), (_minutes(wall), ahead)})
    ]


def _is_repeated(clock: Clock, day: Interval) -> bool:
    """Whether this time on the wall clock comes twice on that day."""
    return day.minutes > DAY_MINUTES and clock.minutes // 60 == 2 and clock.offset != 0
