"""Finding where in a file a fault lies, so that a page can mark it.

A reason is only a code and a sentence, as an acknowledgement carries it. Sentences name their place
in set forms (`Series 7, 2027-01-12 08:00-09:00 CET`, `Line 12`, `cell C14`), which are parsed here.
"""

import re
from collections.abc import Collection, Iterable
from datetime import UTC, date, datetime, time

from msgspec import Struct

from adapter.core.values.calendar import DAY, HOUR, YEARS, Interval, at
from adapter.core.values.messages import Reason
from adapter.documents.context import Layout, Reading
from adapter.documents.tables.cells import cell_name

_SERIES = re.compile(r"(?:Series|Bid) ")
_NAME_END = re.compile(r"[,: ]")
# "Cell C14:" at the start of a sentence, or ", cell C14:" within it.
_CELL = re.compile(r"(?:^Cell|, cell) ([A-Z]{1,3})([0-9]+):")
# "Line 12" or "Row 12" at the start of a sentence, or a phrase such as "on line 12" within it.
_LINE = re.compile(r"(?:^Line|^Row|(?:on|from) line|: Line|, line) ([0-9]{1,9})\b")
_DAY, _CLOCK = r"(\d{4}-\d\d-\d\d)", r"(\d\d):(\d\d)"
# "2027-01-12 08:00-09:00 CET"
_WITHIN_A_DAY = re.compile(rf"{_DAY} {_CLOCK}-{_CLOCK} (CES?T)")
# "2027-01-12 22:00 CET to 2027-01-13 06:00 CET"
_ACROSS = re.compile(rf"{_DAY} {_CLOCK} (CES?T) to {_DAY} {_CLOCK} (CES?T)")
# ", 2027-01-12:" or ", 2027-01-12 to 2027-01-18,"
_WHOLE_DAYS = re.compile(rf", {_DAY}(?: to {_DAY})?[:,]")


class Fault(Struct, frozen=True, omit_defaults=True):
    """A reason with its place. Parts that do not apply or are not known are empty."""

    code: str
    text: str
    series: str = ""
    # The time steps, in UTC.
    start: datetime | None = None
    end: datetime | None = None
    # The line of an XML file, or the row of a table.
    line: int | None = None
    # The first cell of a table that is affected, such as C14.
    cell: str = ""


def locate_faults(reasons: Iterable[Reason], reading: Reading) -> tuple[Fault, ...]:
    """Return each reason as a `Fault`, with the place in the file that its sentence names."""
    # `whole` has the series that could be read, even if the document is refused.
    names = {series.id for series in reading.whole.series} if reading.whole else set()
    return tuple(_locate(reason, names, reading.layout) for reason in reasons)


def beside_faulty_cells(reasons: Iterable[Reason], reading: Reading) -> tuple[Reason, ...]:
    """Return the reasons against `reading.stand_in`, but not those about its made-up values."""
    unreadable = locate_faults(reading.refusal.reasons if reading.refusal else (), reading)

    def is_made_up(fault: Fault) -> bool:
        """Whether the fault begins and ends in steps with an unreadable cell."""
        cells = [cell for cell in unreadable if fault.series in ("", cell.series)]
        starts, ends = {cell.start for cell in cells}, {cell.end for cell in cells}
        return fault.start in starts and fault.end in ends

    located = locate_faults(reasons, reading)
    return tuple(Reason(fault.code, fault.text) for fault in located if not is_made_up(fault))


def _locate(reason: Reason, names: Collection[str], layout: Layout | None) -> Fault:
    """Return the reason with its place. `names` are the ids of the document's series.

    Only a table has a `layout`, which gives each series' column and each time step's row, from 0.
    """
    text = reason.text
    series, when = _series_in(text, names), _interval_in(text)
    line = int(found[1]) if (found := _LINE.search(text)) else None
    cell = ""
    if found := _CELL.search(text):
        cell, line = found[1] + found[2], int(found[2])
    elif layout and when and series in layout.columns:
        row = next((row for step, row in layout.rows.items() if step.overlaps(when)), None)
        if row is not None:
            # A bid's price is in the column after its MW.
            place = row, layout.columns[series] + (1 if "the price is" in text else 0)
            # If the reader has rearranged the table, `origins` says where the file has that cell.
            file_row, file_column = layout.origins.get(place, place)
            cell, line = cell_name(file_row, file_column), file_row + 1
    start, end = (when.start, when.end) if when else (None, None)
    return Fault(reason.code, text, series, start, end, line, cell)


def _series_in(text: str, names: Collection[str]) -> str:
    """Return the id of the series that the sentence begins with, or "".

    An id may itself hold spaces and commas, so the longest known one is taken.
    """
    if not (found := _SERIES.match(text)):
        return ""
    rest = text[found.end() :][:100]  # This is enough for any id.
    beginnings = [rest[: end.start()] for end in _NAME_END.finditer(rest)]
    return next((name for name in reversed(beginnings) if name in names), "")


def _day(text: str) -> date:
    if (day := date.fromisoformat(text)).year not in YEARS:
        raise ValueError(text)
    return day


def _instant(day: str, hour: str, minute: str, zone: str) -> datetime:
    """Return a time in CET or CEST as UTC. The hours are added last, since they may be 24."""
    hours_ahead_of_utc = 2 if zone == "CEST" else 1
    without_hours = datetime.combine(_day(day), time(0, int(minute)), UTC)
    return without_hours + HOUR * (int(hour) - hours_ahead_of_utc)


def _interval_in(text: str) -> Interval | None:
    """Return the interval that the sentence names in local time, or None."""
    try:
        # Where several are named, the last is the narrowest.
        if within := _WITHIN_A_DAY.findall(text):
            day, hour, minute, end_hour, end_minute, zone = within[-1]
            return Interval(
                _instant(day, hour, minute, zone), _instant(day, end_hour, end_minute, zone)
            )
        if found := _ACROSS.search(text):
            return Interval(_instant(*found.groups()[:4]), _instant(*found.groups()[4:]))
        if found := _WHOLE_DAYS.search(text):
            return Interval(at(_day(found[1])), at(_day(found[2] or found[1]) + DAY))
    except ValueError:
        pass  # a party's own text that only looks like a time
    return None
