"""Parsing dates and times of day as people and spreadsheets write them.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time

from adapter.core.values.calendar import YEARS
from adapter.service.old_releases.tables.cells import Cell, text_of
from adapter.service.old_releases.tables.labels import WHOLE_PERIOD, bare

DAY_MINUTES = 24 * 60
_MAX_CHARACTERS = 120
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
# After an optional weekday come five forms, one to a line: 2027-01-12, 20270112, 12.01.2027,
# 12 Jan 2027, and Jan 12, 2027. A group's name is y, m, d or s (separator) and the number of its
# form. The third starts with the groups `a` and `b`, which are day and month in either order. The
# look-arounds keep a date from starting or ending inside a number or a time. The final "t" matches
# the T in 2027-01-12T08:00.
_DATE = re.compile(
    r"(?:\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?(?<![\d:])(?:"
    r"(?P<y1>\d{4})(?P<s1>[-./]) ?(?P<m1>\d\d?)(?P=s1) ?(?P<d1>\d\d?)"
    r"|(?P<y2>(?:19|20|21)\d\d)(?P<m2>\d\d)(?P<d2>\d\d)"
    r"|(?P<a>\d\d?)(?P<s3>[-./]) ?(?P<b>\d\d?)(?P=s3) ?(?P<y3>\d{4}|\d\d)"
    rf"|(?P<d4>\d\d?)(?:st|nd|rd|th|\.)?[ -]?(?P<m4>{_MONTH}),?[ -]?(?P<y4>\d{{4}}|\d\d)"
    rf"|(?P<m5>{_MONTH}) (?P<d5>\d\d?)(?:st|nd|rd|th)?,? (?P<y5>\d{{4}})"
    r")(?![\d:])\.?(?:t(?=\d))?",
    re.ASCII,
)
# A time such as 08:00, 8.00 or 8h00, with an optional am or pm (`half`). The A, B or * of the
# repeated autumn hour may stand `early`, as in 02B:00, or `late`, as in 02:00 B. Last may come a
# `zone` such as CET, or the hours `ahead` of UTC, as in UTC+1 or +01:00.
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?P<early>[ab])?[:.h](?P<minute>[0-5]\d)(?P<seconds>:00(?:\.0+)?)?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?: ?(?P<late>[ab]\b|\*))?"
    r"(?: ?\(?(?:(?P<zone>cest|cet|mesz|mez|z|utc|gmt)\b(?!\+)"
    r"|(?:utc|gmt)?\+(?P<ahead>\d\d?)(?::?00)?(?![\d:]))\)?)?",
    re.ASCII,
)
# A range of whole hours, as in 8-9.
_HOURS = re.compile(r"(\d\d?)([ab])? ?- ?(\d\d?)[ab]?h?", re.ASCII)
# A step's number, as in 3, H3, QH 12 or 3B.
_POSITION = re.compile(r"(?:h|he|q|qh|hour|pos)? ?(\d{1,5})\.?([ab])?", re.ASCII)
# What may stand between and around times, as in "from 08:00 to 09:00 h".
_BETWEEN = re.compile(r"\b(?:to|from|h)\b|[-/,]")
_ZONE_HOURS = {"cest": 2, "mesz": 2, "cet": 1, "mez": 1, "z": 0, "utc": 0, "gmt": 0}
_WHOLE = (bare(WHOLE_PERIOD), "base", "baseload", "band", "allday", "wholeday", "allhours")


@dataclass(frozen=True)
class Clock:
    """A time of day, in minutes after midnight."""

    minutes: int
    # Hours ahead of UTC, if stated.
    offset: int | None = None
    # 0 for the first and 1 for the second of the two autumn hours, if marked.
    fold: int | None = None


@dataclass(frozen=True)
class When:
    """The time that the cells at the start of a row state."""

    # Each date is the set of days that it may mean.
    dates: tuple[frozenset[date], ...] = ()
    # No time, a single time, or a start and an end.
    clocks: tuple[Clock, ...] = ()
    # The step's number, as in H3.
    position: int | None = None
    # 0 for the A and 1 for the B of an hour number such as 3B.
    fold: int | None = None
    # Whether the cells say "Whole period" or the like.
    whole: bool = False

    @property
    def is_step(self) -> bool:
        """Whether this names a time step, and not just a date."""
        return bool(self.clocks or self.whole or self.position is not None)


def _days(found: re.Match[str]) -> frozenset[date]:
    """Return every day that a match of `_DATE` may mean. 01/02/2027 has two meanings."""
    # Each possible (year, month, day). Only the third form of `_DATE` can give more than one.
    orders = [(found[f"y{n}"], found[f"m{n}"], found[f"d{n}"]) for n in "1245" if found[f"y{n}"]]
    if year := found["y3"]:
        orders.append((year, found["b"], found["a"]))
        # The American order, with the month first, is not written with dots.
        if found["s3"] != ".":
            orders.append((year, found["a"], found["b"]))
        # In 27-01-12 the year may come first, and the group `y3` is then the day.
        if len(year) == len(found["a"]) == 2:
            orders.append((found["a"], found["b"], year))
    days = set()
    for year, month, day in orders:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        with suppress(ValueError):
            days.add(date(int(year) + (2000 if len(year) == 2 else 0), number, int(day)))
    return frozenset(day for day in days if day.year in YEARS)


def dates_in(text: str) -> list[frozenset[date]]:
    """Return each date that stands anywhere in the text, as the set of days that it may mean."""
    return list(filter(None, map(_days, _DATE.finditer(text.lower()))))


def _fold(letter: str | None) -> int | None:
    """Return 0 for the mark A, 1 for B or *, and None for no mark."""
    return None if not letter else int(letter != "a")


def _clock(found: re.Match[str]) -> Clock:
    hour = int(found["hour"])
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    offset = int(found["ahead"]) if found["ahead"] else _ZONE_HOURS.get(found["zone"])
    return Clock(hour * 60 + int(found["minute"]), offset, _fold(found["early"] or found["late"]))


def _spelled(cell: Cell) -> str:
    """Return a cell as lower-case text for the patterns to match, with plain hyphens."""
    if type(cell) is date and cell.year <= 1900:
        # A spreadsheet stores times as days since 1900. So 24:00 is the number 1, and reads back as
        # a date of that year or just before.
        return "24:00"
    if isinstance(cell, datetime | time):
        # Times that a spreadsheet has added up may be off by a fraction of a second.
        seconds = cell.hour * 3600 + cell.minute * 60 + cell.second + round(cell.microsecond / 1e6)
        # A date up to 1900 is only the spreadsheet's starting point: the cell has a time alone.
        day = f"{cell.date()} " if isinstance(cell, datetime) and cell.year > 1900 else ""
        return f"{day}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return re.sub("[\u2010-\u2015\u2212]", "-", text_of(cell).lower())


def read_when(cells: Sequence[Cell]) -> When | None:
    """Return the time that the cells state together, or None unless every word is understood."""
    dates: list[frozenset[date]] = []
    clocks: list[Clock] = []
    position = fold = None
    for text in (_spelled(cell) for cell in cells if cell != ""):
        if len(text) > _MAX_CHARACTERS:
            return None
        if bare(text) in _WHOLE:
            return When(whole=True)
        if text in _ZONE_HOURS and clocks:
            # A zone in a cell of its own applies to the start time.
            clocks[0] = Clock(clocks[0].minutes, _ZONE_HOURS[text], clocks[0].fold)
        elif hours := _HOURS.fullmatch(text):
            clocks += Clock(int(hours[1]) * 60, fold=_fold(hours[2])), Clock(int(hours[3]) * 60)
        elif (numbered := _POSITION.fullmatch(text)) and position is None:
            position, fold = int(numbered[1]), _fold(numbered[2])
        else:
            # If the text has anything besides times and the words between them, it may have dates.
            # Take those out first, so that the 12.01 of 12.01.2027 is not read as a time.
            if _BETWEEN.sub("", _CLOCK.sub("", text)).strip():
                dates += map(_days, _DATE.finditer(text))
                text = _DATE.sub(" ", text)
            clocks += map(_clock, _CLOCK.finditer(text))
            # With the dates removed, anything besides times is a word that is not understood.
            if _BETWEEN.sub("", _CLOCK.sub("", text)).strip():
                return None
    # A date that does not exist, such as 31 February, is an empty set.
    if len(clocks) > 2 or not all(dates) or any(clock.minutes > DAY_MINUTES for clock in clocks):
        return None
    return When(tuple(dates), tuple(clocks), position, fold)
