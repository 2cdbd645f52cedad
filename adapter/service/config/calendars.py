"""Public holidays and the clock changes of market time, in the form in which they are journaled.

Decisions use the journaled values, so that an upgrade of a library cannot change the past. This
module takes the values from the installed libraries, and turns journaled clock changes back into a
time zone.
"""

import struct
from bisect import bisect_left
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache, lru_cache
from io import BytesIO
from zoneinfo import ZoneInfo

import holidays

from adapter.core.engine.conventions import ClockChanges
from adapter.core.values.calendar import DAY, INSTALLED_ZONE, MINUTE, YEARS
from adapter.core.values.working_days import CalendarRules, WorkingDays

_FIRST = datetime(YEARS[0], 1, 1, tzinfo=UTC)
# The step in which clock changes are searched for. Europe's clocks have never changed twice in it.
_SEARCH_STEP = DAY * 14
# The zone's abbreviations, by minutes ahead of UTC.
_NAMES = {60: "CET", 120: "CEST"}


@cache
def installed_holidays(country: str) -> frozenset[date]:
    """Return a country's public holidays in all supported years, from the `holidays` library.

    Raise NotImplementedError for a country that the library does not know.
    """
    return frozenset(holidays.country_holidays(country, years=YEARS))


@cache
def clock_changes(zone: tzinfo = INSTALLED_ZONE) -> ClockChanges:
    """Return each instant at which the zone's UTC offset changes, with the new offset in minutes.

    The first item is the start of the supported years, with the offset at that time.
    """

    def offset_at(instant: datetime) -> int:
        return (instant.astimezone(zone).utcoffset() or timedelta()) // MINUTE

    def change_after(start: datetime, old: int) -> datetime:
        """Find by bisection the first minute after `start` whose offset is not `old`."""
        # The key is False before the change and True from then on, so look for the first True.
        minutes = range(_SEARCH_STEP // MINUTE + 1)
        return start + MINUTE * bisect_left(
            minutes, True, key=lambda minute: offset_at(start + MINUTE * minute) != old
        )

    now, offset = _FIRST, offset_at(_FIRST)
    changes = {now: offset}
    while now.year in YEARS:
        if (new := offset_at(now + _SEARCH_STEP)) != offset:
            changes[change_after(now, offset)] = new
            offset = new
        now += _SEARCH_STEP
    return tuple(changes.items())


@lru_cache(maxsize=8)
def zone_of(changes: ClockChanges) -> tzinfo:
    """Return a time zone that has exactly these clock changes.

    ZoneInfo takes its rules only as a TZif file (RFC 8536), so such a file is built in memory.
    """
    offsets = list(dict.fromkeys(offset for _, offset in changes))
    if not 0 < len(offsets) <= 16 or any(abs(offset) >= 24 * 60 for offset in offsets):
        raise ValueError("zone: expected 1 to 16 offsets, each of less than a day")
    # Each offset gets a "local time type": its seconds, a DST flag (never set here), and where its
    # name begins. An offset that has no abbreviation is named by its hours, such as "+03".
    time_types, names = b"", b""
    for offset in offsets:
        time_types += struct.pack(">lBB", offset * 60, False, len(names))
        names += _NAMES.get(offset, f"{offset / 60:+03g}").encode() + b"\0"

    def header(change_count: int, type_count: int, name_bytes: int) -> bytes:
        # After 15 reserved bytes come six counts. The first three are of data that is left out.
        counts = 0, 0, 0, change_count, type_count, name_bytes
        return b"TZif2" + bytes(15) + struct.pack(">6l", *counts)

    times = b"".join(struct.pack(">q", int(when.timestamp())) for when, _ in changes)
    type_indexes = bytes(offsets.index(offset) for _, offset in changes)
    second_version = (
        header(len(changes), len(offsets), len(names)) + times + type_indexes + time_types + names
    )
    # The file has an empty block of version 1, the block of version 2, and an empty footer.
    return ZoneInfo.from_file(BytesIO(header(0, 0, 0) + second_version + b"\n\n"))


def installed_calendar(rules: CalendarRules) -> WorkingDays:
    """Return the working days under these rules, with the installed library's holidays."""
    return WorkingDays(rules, installed_holidays(rules.holidays))
