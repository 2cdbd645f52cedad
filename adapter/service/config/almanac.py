"""Holidays and clock changes: out of the installed libraries into the journal, and back."""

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
# Europe's clocks have never changed twice within this.
_LOOK = DAY * 14
_NAMES = {60: "CET", 120: "CEST"}


@cache
def installed_holidays(country: str) -> frozenset[date]:
    """Raises NotImplementedError for a country that the library does not know."""
    return frozenset(holidays.country_holidays(country, years=YEARS))


@cache
def clock_changes(zone: tzinfo = INSTALLED_ZONE) -> ClockChanges:
    def ahead(instant: datetime) -> int:
        return (instant.astimezone(zone).utcoffset() or timedelta()) // MINUTE

    def change_after(start: datetime, old: int) -> datetime:
        minutes = range(_LOOK // MINUTE + 1)
        return start + MINUTE * bisect_left(
            minutes, True, key=lambda n: ahead(start + MINUTE * n) != old
        )

    now, offset = _FIRST, ahead(_FIRST)
    changes = {now: offset}
    while now.year in YEARS:
        if (new := ahead(now + _LOOK)) != offset:
            changes[change_after(now, offset)] = offset = new
        now += _LOOK
    return tuple(changes.items())


@lru_cache(maxsize=8)
def zone_of(changes: ClockChanges) -> tzinfo:
    """ZoneInfo takes its rules only as a TZif file (RFC 8536), so one is written for it."""
    offsets = list(dict.fromkeys(ahead for _, ahead in changes))
    if not 0 < len(offsets) <= 16 or any(abs(ahead) >= 24 * 60 for ahead in offsets):
        raise ValueError("zone: expected 1 to 16 offsets, each of less than a day")
    kinds, names = b"", b""
    for ahead in offsets:
        kinds += struct.pack(">lBB", ahead * 60, False, len(names))
        names += _NAMES.get(ahead, f"{ahead / 60:+03g}").encode() + b"\0"

    def header(*counts: int) -> bytes:
        return b"TZif2" + bytes(15) + struct.pack(">6l", 0, 0, 0, *counts)

    times = b"".join(struct.pack(">q", int(when.timestamp())) for when, _ in changes)
    places = bytes(offsets.index(ahead) for _, ahead in changes)
    second_version = header(len(changes), len(offsets), len(names)) + times + places + kinds + names
    return ZoneInfo.from_file(BytesIO(header(0, 0, 0) + second_version + b"\n\n"))


def installed_calendar(rules: CalendarRules) -> WorkingDays:
    return WorkingDays(rules, installed_holidays(rules.holidays))
