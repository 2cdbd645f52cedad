"""Reading the cells that state a field of a table: ids, codes, parties, and the delivery period.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from datetime import UTC, date, datetime, time
from typing import Any

from adapter.core.values.calendar import DAY, HOUR, MINUTE, Interval, at, day_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import LAST_REVISION
from adapter.documents.formats.values import read_instant, read_span
from adapter.service.old_releases.tables import labels
from adapter.service.old_releases.tables.auction_ids import AUCTION_ID, parse_auction_id
from adapter.service.old_releases.tables.bearing import direction_in
from adapter.service.old_releases.tables.cells import Cell, Unusable, cell_name, shown, text_of
from adapter.service.old_releases.tables.outline import Outline
from adapter.service.old_releases.tables.times import When, read_when

# A longer id would not fit into every document that answers this one.
ID_LENGTH = 60
_EICS = ("sender", "receiver", "domain", "out_area", "in_area", "out_party", "in_party", "subject")


def stated_value(name: str, cell: Cell) -> Any:
    """Return the cell's value for the field `name`, or refuse it.

    The text of a refusal is worded to follow "Cell B2: ".
    """
    text = text_of(cell)
    code, expected = ReasonCode.UNREADABLE, "a value"
    if isinstance(cell, Unusable):
        pass  # it is refused below, whatever the field
    elif name in ("revision", "version"):
        # From 1 to 999, also as a spreadsheet may write it: "007", "7.0" or "7,00".
        if found := re.fullmatch(r"0*([1-9][0-9]{0,2})([.,]0*)?", text):
            return int(found[1])
        code, expected = ReasonCode.VERSION, f"a whole number from 1 to {LAST_REVISION}"
    elif name == "created":
        return read_instant(text.upper(), zone_required=False)
    elif name in ("id", "cai", "auction"):
        if len(text) <= ID_LENGTH and text.isprintable():
            # Auction ids, and the CAIs made from them, have capitals only. Other ids are as typed.
            return text.upper() if name != "id" and AUCTION_ID.match(text.upper()) else text
        expected = f"at most {ID_LENGTH} printable characters"
    elif name == "direction":
        if direction := direction_in(text.upper()):
            return direction
        code, expected = ReasonCode.AREA, "two zones such as HU-HR, the exporting one first"
    elif name in _EICS:
        # That an EIC has 16 characters is checked later, as in any document. Here a code is refused
        # only beyond 18 characters, the most that the XML schemas allow for an area.
        if len(text) <= 18:
            return text.upper()
        code, expected = (
            ReasonCode.AREA if "area" in name else ReasonCode.PARTY,
            "an EIC of 16 characters",
        )
    else:
        # Any other field holds a code, for which a word may stand, such as "daily" for A01.
        words = labels.WORDS.get(name, {})
        text = words.get(labels.bare(text).upper(), text.upper())
        # A code has three characters, or is a product's number, such as 8716867000016.
        if re.fullmatch(r"[A-Z][0-9A-Z]{2}|[0-9]{13}", text):
            return str(text)
        expected = " or ".join([*map(str.lower, words), "a code such as A01"])
    raise Refusal(code, f"it is {shown(cell)}; expected {expected}")


def value_at(outline: Outline, row: int, column: int, name: str, faults: Faults) -> Any:
    """Return a cell's value for the field `name`, or None if the cell is empty or faulty."""
    try:
        cell = outline.rows[row][column]
        return None if cell == "" else stated_value(name, cell)
    except Refusal as refusal:
        faults.add(refusal.reasons[0].code, f"Cell {cell_name(row, column)}: {refusal}.")
        return None


def delivery_of(auction: str) -> Interval | None:
    """Return the delivery period that an auction's id implies, or None if it is no such id."""
    parts = parse_auction_id(auction)
    # The parts are the direction, the horizon (such as daily or monthly) and the first day.
    return parts[1].delivery(parts[2]) if parts else None


def period_of(outline: Outline, auctions: list[str]) -> Interval:
    """Return the period that the table is for.

    That is the one in its header, or else the one that an id in `auctions` implies, or else the day
    of its first time step. `outline` holds the table's cells, and says where header and steps are.
    """
    implied = next(filter(None, map(delivery_of, auctions)), None)
    name = next((name for name in ("day", "period") if name in outline.header), None)
    if name:
        return period_at(outline, *outline.header[name], implied)
    if implied:
        return implied
    first = outline.steps[0]
    # `when` holds the dates and times of day with which the row begins.
    if not first.when.dates:
        raise Refusal(
            ReasonCode.INTERVAL, "The table names no day; add a row such as: Day, 2027-01-12."
        )
    where = f"Row {first.number + 1}, {first.text}"
    return Interval.of_day(_business_day(_certain(first.when.dates[0], where), first.when))


def _business_day(day: date, when: When) -> date:
    """Return the market day in which a row's time falls. `day` is the date that the row states.

    The two differ only if the time states a zone: 23:00 UTC is in the next market day.
    """
    if not when.clocks or (clock := when.clocks[0]).offset is None:
        return day
    # Take the stated time as if it were UTC, then subtract the hours by which its zone is ahead.
    wall = datetime.combine(day, time.min, UTC) + MINUTE * clock.minutes
    return day_of(wall - HOUR * (clock.offset or 0))


def period_at(outline: Outline, row: int, column: int, implied: Interval | None) -> Interval:
    """Return the period in a cell: a day, a first and last day, or an ISO 8601 interval.

    `implied` is the period that is known from elsewhere. It settles a date such as 01/02/2027.
    """
    cell, where = outline.rows[row][column], f"Cell {cell_name(row, column)}"
    when = read_when([cell])
    # Two dates, each with a time of day, are an ISO 8601 interval.
    if when and len(when.dates) == len(when.clocks) == 2:
        try:
            return read_span(text_of(cell).upper())
        except Refusal as refusal:
            raise Refusal(ReasonCode.INTERVAL, f"{where}: {refusal}.") from None
    # Otherwise there must be one or two dates, with no time of day other than midnight.
    if not when or len(when.dates) not in (1, 2) or any(c.minutes for c in when.clocks):
        raise Refusal(
            ReasonCode.INTERVAL,
            f"{where}: it is {shown(cell)}; expected a date such as 2027-01-12.",
        )
    # Each date is the set of days that it may mean. A single date is both the first and the last.
    firsts, lasts = when.dates[0], when.dates[-1]
    if implied and implied.first_day in firsts and implied.last_day in lasts:
        return implied
    first, last = (_certain(days, f"{where}, {shown(cell)}") for days in (firsts, lasts))
    if first > last:
        raise Refusal(ReasonCode.INTERVAL, f"{where}: {shown(cell)} ends before it starts.")
    return Interval(at(first), at(last + DAY))


def _certain(days: frozenset[date], where: str) -> date:
    """Return the only day that a date may mean, or refuse the date as ambiguous."""
    if len(days) > 1:
        meanings = " or ".join(map(str, sorted(days)))
        raise Refusal(
            ReasonCode.INTERVAL, f"{where}: the date is ambiguous; write it as {meanings}."
        )
    return min(days)
