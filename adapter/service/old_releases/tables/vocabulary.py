"""The labels and spellings of time steps that a table may use.

`FIRST` is the vocabulary of release 0.1.0. `CURRENT` is that of release 0.2, which adds the forms
that are found in other systems' workbooks.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from adapter.service.old_releases.tables import labels
from adapter.service.old_releases.tables.cells import Cell
from adapter.service.old_releases.tables.times import When, read_when

# Whether a field belongs to each series (and not to the header), and its name.
Field = tuple[bool, str]


class Vocabulary(NamedTuple):
    # For a label, gives the field that it names.
    field_of: Callable[[Cell], Field | None]
    # For the cells at the start of a row, gives the time that they state.
    when: Callable[[Sequence[Cell]], When | None]


# Mostly the element names of ESS, ECAN and CIM, which TSOs' own workbooks have as row labels.
_HEADER = {
    "created": "MessageDateTime CreationDateTime createdDateTime",
    "period": "ScheduleTimeInterval BidTimeInterval CapacityTimeInterval",
    "day": "DeliveryDay TradingDay ScheduleDate",
    "matching": "MatchingPeriod",
    "classification": "ScheduleClassificationType ClassificationType",
    "subject": "SubjectParty",
    "subject_role": "SubjectRole",
    "zone": "TimeZone TZ",
}
_SERIES = {
    "id": "SendersTimeSeriesIdentification TimeSeriesIdentification BidIdentification BidNo",
    "version": "SendersTimeSeriesVersion TimeSeriesVersion",
    "auction": "AuctionIdentification auction.mRID",
    "out_area": "out_Domain.mRID",
    "in_area": "in_Domain.mRID",
    "out_party": "out_MarketParticipant.mRID",
    "in_party": "in_MarketParticipant.mRID",
    "contract": "marketAgreement.type",
    "cai": "marketAgreement.mRID",
    "unit": "MeasureUnit MeasureUnitQuantity Units",
    "price_unit": "MeasureUnitPrice",
    "direction": "Direction",
    "interval": "TimeInterval",
    "resolution": "Resolution",
}
# The `Field` for each label above. The keys are the labels without case and punctuation.
_FURTHER = {
    labels.bare(name): (part is _SERIES, field)
    for part in (_HEADER, _SERIES)
    for field, names in part.items()
    for name in names.split()
}
# Words that may stand before a step's number.
_NUMBERED = "pos|position|period|interval|step|mtu|isp|hr|hour|std|stunde|ora|óra|sat"
# When the clocks go back in autumn, an hour occurs twice. `times` knows the two as "a" and "b", as
# in 3a and 3b. These are other marks for the second one.
_SECOND = r"(?:\*|'|x|bis|dst|\((?:2|b|dst)\)|_2)"
# Patterns with their replacements, which are applied in this order to the text in lower case.
_RESPELLINGS = [
    (re.compile(pattern), spelled)
    for pattern, spelled in (
        # JAO's products: B01------- to B24-------, and B03DST----.
        (r"^b(\d\d)-*$", r"\1"),
        (r"^b(\d\d)dst-*$", r"\1b"),
        # "hour 3" becomes "3".
        (rf"^(?:{_NUMBERED})\W{{0,2}}(?=\d)", ""),
        # "3h" and "3. óra" become "3".
        (r"^(\d\d?)\.? ?(?:h|óra|ora|sat)$", r"\1"),
        # "h3*" becomes "h3b".
        (rf"^((?:h|he|q|qh)? ?\d{{1,3}}) ?{_SECOND}$", r"\1b"),
        # "h3 (a)" and "h3 a" become "h3a".
        (r"^((?:h|he|q|qh)? ?\d{1,3}) ?(?:\(([ab])\)|([ab]))$", r"\1\2\3"),
        # "02:00 (2)" becomes "02:00 b", and "02:00 (1)" becomes "02:00 a".
        (r"(?<=\d) ?(?:bis|\((?:2|b)\)|\(\*\))$", " b"),
        (r"(?<=\d) ?\((?:1|a)\)$", " a"),
        # "02:00 dst" becomes "02:00". After a clock time, some tables mean the first of the two
        # hours by "dst" and others the second, so the order of the rows must tell.
        (r"(?<=:\d\d) ?\(?dst\)?$", ""),
        # "EET" or "EEST" is dropped. The module `strict` reads it, as the whole table's time zone.
        (r" ?\(?\bees?t\b\)?", ""),
    )
]
# As in "H3 Q2", which begins at 02:15.
_HOUR_AND_QUARTER = re.compile(r"h ?(\d\d?)([ab])? ?-?q ?([1-4])")


def _respelled(cell: Cell) -> Cell:
    """Return a cell's text rewritten in a form that `times` can parse."""
    if not isinstance(cell, str) or len(cell) > 120:  # No time is spelled at such length.
        return cell
    text = cell.lower()
    if (both := _HOUR_AND_QUARTER.fullmatch(text)) and int(both[1]):
        # The groups are the hour, its mark "a" or "b", and the quarter. Both numbers count from 1.
        return f"{int(both[1]) - 1}{both[2] or ''}:{15 * (int(both[3]) - 1):02}"
    for pattern, spelled in _RESPELLINGS:
        text = pattern.sub(spelled, text)
    return text


def _when(cells: Sequence[Cell]) -> When | None:
    """Return the time that the cells at the beginning of a row state, or None."""
    found = read_when([_respelled(cell) for cell in cells])
    if found and found.whole and len(cells) > 1:
        # One cell says "Whole period". The other cells must be readable by themselves, and may give
        # dates, but no time step.
        others = read_when(
            [cell for cell in cells if not (alone := read_when([cell])) or not alone.whole]
        )
        return replace(found, dates=others.dates) if others and not others.is_step else None
    # `clocks` are the step's start and end. A `fold` is a mark for one of the two autumn hours.
    if found and len(found.clocks) == 2 and found.clocks[0].fold is None:
        start, end = found.clocks
        # In 02:00-03:00* the mark is about the whole step, so it is moved to the start. In
        # 02:00-02B:00 it is about the end, and stays there.
        if end.fold is not None and start.minutes < end.minutes and start.minutes // 60 == 2:
            return replace(found, clocks=(replace(start, fold=end.fold), replace(end, fold=None)))
    return found


FIRST = Vocabulary(labels.field_of, read_when)
CURRENT = Vocabulary(lambda cell: labels.field_of(cell) or _FURTHER.get(labels.bare(cell)), _when)
