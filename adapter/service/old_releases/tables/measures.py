"""Words anywhere in a table that would change what its numbers mean: zone, unit and currency."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, tzinfo
from datetime import timezone as fixed_zone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from adapter.core.values.calendar import HOUR, MINUTE, Interval, market_zone
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.service.old_releases.tables import labels
from adapter.service.old_releases.tables.cells import Cell, column_name, text_of
from adapter.service.old_releases.tables.outline import Outline

_ZONE = re.compile(
    r"(?:(?:UTC|GMT)(?![A-Z])|\b(?i:utc|gmt)\b)(?: ?(?P<hours>[+-] ?\d\d?)(?::?00)?(?![:\d]))?"
    r"|(?<![A-Za-z])(?:WET|OES?Z|(?i:EES?T|WES?T(?= ?\))|BST|MSK))(?![A-Za-z])"
    r"|\b(?P<name>(?:Europe|Etc|Asia|America|Atlantic)/[\w+-]{2,30})"
    r"|(?i:(?:(?:eastern|western) european|greenwich mean|universal)(?: summer)? time)"
)
# Windows names the zone by its winter offset and some cities, all year round.
_MARKET_TIME = re.compile(r"(?i)(?<!not )(?<![a-z])(CES?T|MES?Z)(?![a-z])|\(UTC\+01:00\) \w")
# A title may well say when the file was exported, in any zone.
MOMENT = re.compile(
    r"(?i)(\d[-./]\d\d+\.?|\d{4}),? ?(at |T)?"
    r"\d\d?:\d\d(:\d\d)?( ?[ap]m)? ?\(?[a-z]{3,4}\b([+-][\d:]+)?"
)
_POWER = r"[kG]Wh?|(kilo|giga)watts?"
_CURRENCY = (
    r"BAM|BGN|CHF|CZK|DKK|GBP|HRK|HUF|MKD|NOK|PLN|RON|RSD|SEK|UAH|USD"
    r"|Ft|Kč|lei|zł|лв|ct|cents?|[$£]"
)
_OTHER_POWER = re.compile(rf"(?i)(?<![a-z])({_POWER})(?![a-z])")
_ENERGY = re.compile(r"(?i)\bMWh\b")
_OTHER_PRICE = re.compile(
    rf"(?i:(?<![a-z])({_CURRENCY}|{_POWER})(?![a-z])|(/|per )(day|month|year))"
    r"|\b(?!EUR|VAT|NET|BID|PER|MWH|MAX|AND)[A-Z]{3}\b"
)


def _as_a_unit(words: str) -> re.Pattern[str]:
    """In a title, KW may be a week and Ron a person."""
    before, after = r"(?:^|\bin |\bunits?:? ?|[(\[/])", r"(?:$|[)\]/.,;]| per\b)"
    return re.compile(rf"(?i){before}({words}){after}")


_POWER_IN_TITLE, _CURRENCY_IN_TITLE = _as_a_unit(_POWER), _as_a_unit(_CURRENCY)


def _is_market_time(found: re.Match[str], period: Interval) -> bool:
    zone: tzinfo = UTC
    with suppress(ValueError, OSError, ZoneInfoNotFoundError):
        if found["name"]:
            zone = ZoneInfo(found["name"])
        elif found["hours"]:
            zone = fixed_zone(HOUR * int(found["hours"].replace(" ", "")))
    instants = period.start, period.start + (period.end - period.start) / 2, period.end - MINUTE
    return all(
        t.astimezone(zone).utcoffset() == t.astimezone(market_zone()).utcoffset() for t in instants
    )


def require_market_time(outline: Outline, period: Interval) -> None:
    """A heading such as Time (UTC) would shift every value, unless each row names its zone."""
    if all(any(c.offset is not None for c in row.when.clocks) for row in outline.steps):
        return
    for row, texts in outline.asides():
        for zone in _other_zones(texts, period):
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Row {row + 1} says that times are in {zone}; expected CET/CEST, in which "
                f"{period.local()} is {period}.",
            )


def _other_zones(texts: list[str], period: Interval) -> Iterator[str]:
    """Beside the words CET or CEST, UTC+1 only explains them."""
    explained = any(map(_MARKET_TIME.search, texts))
    for text in (one for one in texts if not _MARKET_TIME.search(one)):
        for found in _ZONE.finditer(MOMENT.sub("", text)):
            if not ((explained and found["hours"]) or _is_market_time(found, period)):
                yield found[0]


def check_asides(outline: Outline, priced: bool, faults: Faults) -> None:
    """Titles and footnotes speak for all columns. Their own headings are checked with each."""
    own = outline.column_headings()
    for row, text in ((n, text) for n, texts in outline.asides() if n not in own for text in texts):
        if found := _POWER_IN_TITLE.search(text):
            faults.add(
                ReasonCode.QUANTITY, f"Row {row + 1} speaks of {found[1]}; expected values in MW."
            )
        if priced and (found := _CURRENCY_IN_TITLE.search(text)):
            fault = f"Row {row + 1} speaks of {found[1]}; expected prices in EUR/MWh."
            faults.add(ReasonCode.MARKET_RULE, fault)


def check_unit(column: int, headings: list[Cell], faults: Faults) -> None:
    text = " ".join(map(text_of, headings))
    if found := _OTHER_POWER.search(text) or _ENERGY.search(text):
        faults.add(
            ReasonCode.QUANTITY, f"Column {column_name(column)} is in {found[0]}; expected MW."
        )


def check_currency(column: int, headings: list[Cell], faults: Faults) -> None:
    for cell in headings:
        text = text_of(cell)
        if _OTHER_PRICE.search(text) if labels.is_price(cell) else _CURRENCY_IN_TITLE.search(text):
            unit = re.sub(r"(?i)^prices? ?(in\b)?", "", text).strip(" ()[]")[:40]
            fault = f"Column {column_name(column)} is priced in {unit}; expected EUR/MWh."
            faults.add(ReasonCode.MARKET_RULE, fault)
