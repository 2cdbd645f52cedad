"""Checking a table's headings and titles for a time zone, unit or currency that is not supported.

The checks of zones and titles here are those of release 0.1.0. Release 0.2 has its own, in zones.py
and remainder.py. An `Outline` is a table whose rows are sorted into parts. Its `steps` are the
rows of values, and its `asides` the texts that are neither fields nor values, such as titles.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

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

# A mention of a time zone other than CET or CEST. The four lines match "UTC" or "GMT+02:00" (with
# the group `hours`); an abbreviation such as "EET" ("West" only before a closing bracket);
# "Europe/Sofia" (the group `name`); and "Eastern European Time".
_ZONE = re.compile(
    r"(?:(?:UTC|GMT)(?![A-Z])|\b(?i:utc|gmt)\b)(?: ?(?P<hours>[+-] ?\d\d?)(?::?00)?(?![:\d]))?"
    r"|(?<![A-Za-z])(?:WET|OES?Z|(?i:EES?T|WES?T(?= ?\))|BST|MSK))(?![A-Za-z])"
    r"|\b(?P<name>(?:Europe|Etc|Asia|America|Atlantic)/[\w+-]{2,30})"
    r"|(?i:(?:(?:eastern|western) european|greenwich mean|universal)(?: summer)? time)"
)
# A mention of CET or CEST, or of the German MEZ or MESZ, but not "not CET". Windows calls that zone
# "(UTC+01:00) Amsterdam, ..." all year round.
_MARKET_TIME = re.compile(r"(?i)(?<!not )(?<![a-z])(CES?T|MES?Z)(?![a-z])|\(UTC\+01:00\) \w")
# A timestamp with a zone, such as "2027-01-11 09:30 UTC". Of its date, only the last digits are
# matched. It is taken to say when the file was exported, so its zone is ignored.
MOMENT = re.compile(
    r"(?i)(\d[-./]\d\d+\.?|\d{4}),? ?(at |T)?"
    r"\d\d?:\d\d(:\d\d)?( ?[ap]m)? ?\(?[a-z]{3,4}\b([+-][\d:]+)?"
)
_POWER = r"[kG]Wh?|(kilo|giga)watts?"
_CURRENCY = (
    r"BAM|BGN|CHF|CZK|DKK|GBP|HRK|HUF|MKD|NOK|PLN|RON|RSD|SEK|UAH|USD"
    r"|Ft|Kč|lei|zł|лв|ct|cents?|[$£]"
)
# A unit such as kW or GWh with no letter beside it. Unlike `\b`, this also matches in "100kW".
_OTHER_POWER = re.compile(rf"(?i)(?<![a-z])({_POWER})(?![a-z])")
_ENERGY = re.compile(r"(?i)\bMWh\b")
# What a heading such as "Price" must not say: another currency, a unit such as kWh, or "per day".
# Any word of three capitals is taken for a currency too, except for EUR and a few such as VAT.
_OTHER_PRICE = re.compile(
    rf"(?i:(?<![a-z])({_CURRENCY}|{_POWER})(?![a-z])|(/|per )(day|month|year))"
    r"|\b(?!EUR|VAT|NET|BID|PER|MWH|MAX|AND)[A-Z]{3}\b"
)


def _as_a_unit(words: str) -> re.Pattern[str]:
    """Compile a pattern that matches the words only where they are used as a unit, as in "(RON)".

    Elsewhere in a heading, Ron may be a person.
    """
    # A unit starts the text, or follows "in", "unit:", a bracket or a slash. After it comes the end
    # of the text, punctuation or "per".
    before, after = r"(?:^|\bin |\bunits?:? ?|[(\[/])", r"(?:$|[)\]/.,;]| per\b)"
    return re.compile(rf"(?i){before}({words}){after}")


_POWER_IN_TITLE, _CURRENCY_IN_TITLE = _as_a_unit(_POWER), _as_a_unit(_CURRENCY)


def _is_market_time(found: re.Match[str], period: Interval) -> bool:
    """Whether the zone that `_ZONE` matched has the market's offset throughout the period."""
    # Any zone without a valid name or offset is treated as UTC, which is never the market's time.
    zone: tzinfo = UTC
    with suppress(ValueError, OSError, ZoneInfoNotFoundError):
        if found["name"]:
            zone = ZoneInfo(found["name"])
        elif found["hours"]:
            zone = fixed_zone(HOUR * int(found["hours"].replace(" ", "")))
    # The middle is compared too, since a year begins and ends in winter time.
    instants = period.start, period.start + (period.end - period.start) / 2, period.end - MINUTE
    return all(
        instant.astimezone(zone).utcoffset() == instant.astimezone(market_zone()).utcoffset()
        for instant in instants
    )


def require_market_time(outline: Outline, period: Interval) -> None:
    """Refuse a table that mentions another time zone, unless every row states its own offset.

    A heading such as "Time (UTC)" would otherwise shift every value.
    """
    if all(any(clock.offset is not None for clock in row.when.clocks) for row in outline.steps):
        return
    for row, texts in outline.asides():
        for zone in _other_zones(texts, period):  # The first one is enough to refuse.
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Row {row + 1} says that times are in {zone}; expected CET/CEST, in which "
                f"{period.local()} is {period}.",
            )


def _other_zones(texts: list[str], period: Interval) -> Iterator[str]:
    """Yield the mentions of other zones in one row's texts.

    A text that says CET or CEST is skipped. If the row has such a text, an offset such as UTC+1 in
    its other texts is ignored too, since the offset only explains that name.
    """
    explained = any(map(_MARKET_TIME.search, texts))
    for text in (candidate for candidate in texts if not _MARKET_TIME.search(candidate)):
        for found in _ZONE.finditer(MOMENT.sub("", text)):
            if not ((explained and found["hours"]) or _is_market_time(found, period)):
                yield found[0]


def check_asides(outline: Outline, priced: bool, faults: Faults) -> None:
    """Add a fault for each title or footnote that names another unit or currency.

    Column headings are skipped, since they are checked with their columns.
    """
    heading_rows = outline.column_headings()
    for row, text in (
        (n, text) for n, texts in outline.asides() if n not in heading_rows for text in texts
    ):
        if found := _POWER_IN_TITLE.search(text):
            faults.add(
                ReasonCode.QUANTITY, f"Row {row + 1} speaks of {found[1]}; expected values in MW."
            )
        if priced and (found := _CURRENCY_IN_TITLE.search(text)):
            fault = f"Row {row + 1} speaks of {found[1]}; expected prices in EUR/MWh."
            faults.add(ReasonCode.MARKET_RULE, fault)


def check_unit(column: int, headings: list[Cell], faults: Faults) -> None:
    """Add a fault if the headings of a column of quantities name another unit than MW."""
    text = " ".join(map(text_of, headings))
    if found := _OTHER_POWER.search(text) or _ENERGY.search(text):
        faults.add(
            ReasonCode.QUANTITY, f"Column {column_name(column)} is in {found[0]}; expected MW."
        )


def check_currency(column: int, headings: list[Cell], faults: Faults) -> None:
    """Add a fault for each heading of a column of prices that names another unit than EUR/MWh."""
    for cell in headings:
        text = text_of(cell)
        # A heading that says "Price" must not mention another unit at all. Any other may hold a
        # name such as Ron, so there a currency counts only if it is written as a unit: "(RON)".
        if _OTHER_PRICE.search(text) if labels.is_price(cell) else _CURRENCY_IN_TITLE.search(text):
            # The fault quotes only the unit: "RON" from "Price in (RON)".
            unit = re.sub(r"(?i)^prices? ?(in\b)?", "", text).strip(" ()[]")[:40]
            fault = f"Column {column_name(column)} is priced in {unit}; expected EUR/MWh."
            faults.add(ReasonCode.MARKET_RULE, fault)
