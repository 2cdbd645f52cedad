"""Words anywhere in a table that would change what its numbers mean: zone, unit and currency."""

import re
from contextlib import suppress
from datetime import UTC, tzinfo
from datetime import timezone as fixed_zone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from adapter.core.calendar import HOUR, MARKET_ZONE, MINUTE, Interval
from adapter.core.codes import Why
from adapter.core.faults import Faults, Refusal
from adapter.documents.tables import labels
from adapter.documents.tables.cells import Cell, column_name, text_of
from adapter.documents.tables.outline import Outline

_ZONE = re.compile(
    r"(?:(?:UTC|GMT)(?![A-Z])|\b(?i:utc|gmt)\b)(?: ?(?P<hours>[+-] ?\d\d?)(?::?00)?(?![:\d]))?"
    r"|(?<![A-Za-z])(?:WET|OES?Z|(?i:EES?T|WES?T(?= ?\))|BST|MSK))(?![A-Za-z])"
    r"|\b(?P<name>(?:Europe|Etc|Asia|America|Atlantic)/[\w+-]{2,30})"
)
_MARKET_TIME = re.compile(r"(?i)(?<![a-z])(CES?T|MES?Z)(?![a-z])")
# A title may well say when the file was exported, in any zone.
_MOMENT = re.compile(r"(?i)(?<![+\-\d:])\d\d?:\d\d(:\d\d)? ?\(?[a-z]{3,4}\b([+-][\d:]+)?")
_OTHER_POWER = re.compile(r"(?i)(?<![a-z])[kG]Wh?(?![a-z])")
_ENERGY = re.compile(r"(?i)\bMWh\b")
_OTHER_CURRENCY = re.compile(
    r"(?i)\b(BAM|BGN|CHF|CZK|DKK|GBP|HRK|HUF|MKD|NOK|PLN|RON|RSD|SEK|UAH|USD"
    r"|Ft|Kč|lei|zł|лв|ct|cents?)\b|[$£]"
)
_EURO_WORDS = {"bid", "price", "prices", "in", "eur", "euro", "euros", "per", "mwh", "mw", "h"}


def _is_market_time(found: re.Match[str], period: Interval) -> bool:
    zone: tzinfo = UTC
    with suppress(ValueError, OSError, ZoneInfoNotFoundError):
        if found["name"]:
            zone = ZoneInfo(found["name"])
        elif found["hours"]:
            zone = fixed_zone(HOUR * int(found["hours"].replace(" ", "")))
    instants = period.start, period.start + (period.end - period.start) / 2, period.end - MINUTE
    return all(
        t.astimezone(zone).utcoffset() == t.astimezone(MARKET_ZONE).utcoffset() for t in instants
    )


def require_market_time(outline: Outline, period: Interval) -> None:
    """A heading such as Time (UTC) would shift every value, unless each row names its zone."""
    if all(any(c.offset is not None for c in row.when.clocks) for row in outline.steps):
        return
    for row, text in outline.asides():
        for found in () if _MARKET_TIME.search(text) else _ZONE.finditer(_MOMENT.sub("", text)):
            if not _is_market_time(found, period):
                raise Refusal(
                    Why.INTERVAL,
                    f"Row {row + 1} says that times are in {found[0]}; expected CET/CEST, in "
                    f"which {period.local()} is {period}.",
                )


def check_asides(outline: Outline, priced: bool, faults: Faults) -> None:
    """Titles and footnotes speak for all columns. Their own headings are checked with each."""
    own = outline.column_headings()
    for row, text in (one for one in outline.asides() if one[0] not in own):
        if found := _OTHER_POWER.search(text):
            faults.add(Why.QUANTITY, f"Row {row + 1} speaks of {found[0]}; expected values in MW.")
        if priced and (found := _OTHER_CURRENCY.search(text)):
            text = f"Row {row + 1} speaks of {found[0]}; expected prices in EUR/MWh."
            faults.add(Why.MARKET_RULE, text)


def check_unit(column: int, headings: list[Cell], faults: Faults) -> None:
    text = " ".join(map(text_of, headings))
    if found := _OTHER_POWER.search(text) or _ENERGY.search(text):
        faults.add(Why.QUANTITY, f"Column {column_name(column)} is in {found[0]}; expected MW.")


def check_currency(column: int, headings: list[Cell], faults: Faults) -> None:
    for cell in headings:
        text = text_of(cell)
        words = set(re.findall(r"[^\W\d_]+", text.lower()))
        unknown = labels.is_price(cell) and words - _EURO_WORDS
        if unknown or _OTHER_CURRENCY.search(text) or _OTHER_POWER.search(text):
            unit = re.sub(r"(?i)^prices? ?(in\b)?", "", text).strip(" ()[]")[:40]
            text = f"Column {column_name(column)} is priced in {unit}; expected EUR/MWh."
            faults.add(Why.MARKET_RULE, text)
