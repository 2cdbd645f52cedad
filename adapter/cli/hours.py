"""Some hours of a day as they are typed and printed, such as 10:00-12:00 in market time."""

import re
from datetime import UTC, date, datetime, time

import click

from adapter.core.values.calendar import DAY, Interval, market_zone

_CLOCK = r"([01]?[0-9]|2[0-3]|24(?!:[1-9]))(?::(00|15|30|45))? ?(CES?T)?"
_HOURS = re.compile(f"{_CLOCK}-{_CLOCK}")


def parse_hours(text: str, day: date) -> Interval:
    """Return the part of the day that a text such as 10-12 or 10:15-24:00 names.

    A time that the day has twice needs its zone, as in 02:00CEST-02:00CET.
    """
    if not (match := _HOURS.fullmatch(text.upper())):
        raise click.UsageError(
            f"Expected hours such as 10:00-12:00 or 10:15-10:45, in quarter-hours; got {text!r}."
        )
    parts = match.groups()
    start, end = _instant(day, *parts[:3]), _instant(day, *parts[3:])
    if end <= start:
        raise click.UsageError(
            f"{text} does not end after it starts. A day ends at 24:00; give each day by itself."
        )
    return Interval(start, end)


def _instant(day: date, hour: str, minute: str | None, zone: str | None) -> datetime:
    """Return the one instant at which the market's clocks show this time, in `zone` if given."""
    days_on, hour_of_day = divmod(int(hour), 24)
    wall = datetime.combine(day + DAY * days_on, time(hour_of_day, int(minute or 0)))
    clock = f"{int(hour):02}:{wall:%M}"
    # The two folds differ only at a clock change. A skipped time comes back from UTC as another.
    folds = (wall.replace(tzinfo=market_zone(), fold=fold).astimezone(UTC) for fold in (0, 1))
    by_zone = {
        shown.tzname(): instant
        for instant in folds
        if (shown := instant.astimezone(market_zone())).replace(tzinfo=None) == wall
    }
    if not by_zone:
        raise click.UsageError(
            f"{day} has no {clock}: the clocks go from 02:00 to 03:00. The hour before the change "
            "is 01:00-03:00."
        )
    if zone in by_zone or (zone is None and len(by_zone) == 1):
        return by_zone[zone or next(iter(by_zone))]
    cause = f"is not in {zone}" if zone else "comes twice"
    choices = " or ".join(f"{clock}{name}" for name in by_zone)
    raise click.UsageError(f"{clock} {cause} on {day}; write {choices}.")


def format_hours(during: Interval) -> str:
    """Format a part of a day as `parse_hours` reads it, with zones only on a day that has two."""
    day = Interval.of_day(during.first_day)
    form = "%H:%M" if day.minutes == 24 * 60 else "%H:%M%Z"
    start, end = (f"{when.astimezone(market_zone()):{form}}" for when in (during.start, during.end))
    return f"{start}-{end.replace('00:00', '24:00') if during.end == day.end else end}"
