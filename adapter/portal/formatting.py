"""Formatting times, numbers, labels and URLs for the pages. Templates use most of these too."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any
from urllib.parse import urlencode

from adapter.core.values.bands import Bands
from adapter.core.values.calendar import HOUR, Interval, local, market_zone
from adapter.core.values.series import euros

# A time in UTC, such as 2027-01-12T08:00:00Z.
_INSTANT = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
# A party's EIC, such as 10X1001A1001A329, unless it is part of a longer word or id.
_EIC = re.compile(r"(?<![\w-])[0-9]{2}X[A-Z0-9-]{13}(?![\w-])")
# A field's name in an error message. It begins the message, as in "mw: " or "documents.bid: ", or
# it is a word with an underscore. What the user typed is quoted, and is matched only to skip it.
_FIELD_NAME = re.compile(
    r"^(?:[a-z_]+\.)?(?P<leading>[a-z_-]+)(?=: )|(?<!\w)'[^']*'|\b[a-z]+(?:_[a-z]+)+\b"
)
# The words that `label` writes in capitals.
_ABBREVIATIONS = {"eic", "cai", "mw", "eur", "vat", "iban", "uiosi", "ntc", "url", "ca"}
TIME_HEADINGS = "Start UTC", "End UTC", "Market time"


def time_cells(slot: Interval) -> tuple[str, ...]:
    """Return a time step's cells in a CSV file, under the headings `TIME_HEADINGS`."""
    start_utc, end_utc = str(slot).split("/")
    return start_utc, end_utc, slot.local()


def clock(instant: datetime) -> str:
    return f"{instant.astimezone(market_zone()):%H:%M %Z}"


def to_the_second(instant: datetime) -> str:
    return f"{instant.astimezone(market_zone()):%Y-%m-%d %H:%M:%S %Z}"


def long_day(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def step(slot: Interval) -> str:
    """Format a time step without its date, as in "14:00-15:00 CET".

    The repeated hour in autumn is marked "(first)" or "(second)". A period of more than an hour is
    formatted in full.
    """
    if slot.end - slot.start > HOUR:
        return slot.local()
    start = slot.start.astimezone(market_zone())
    # The end keeps the start's UTC offset, even if the clocks change at that moment.
    end = slot.end.astimezone(timezone(start.utcoffset() or timedelta()))
    until = "24:00" if end.date() > start.date() else f"{end:%H:%M}"
    # `fold` is 0 in the first and 1 in the second of the two autumn hours with the same clock time.
    # Only in those two hours does the UTC offset depend on `fold`.
    is_repeated = start.replace(fold=0).utcoffset() != start.replace(fold=1).utcoffset()
    which = (" (first)", " (second)")[start.fold] if is_repeated else ""
    return f"{start:%H:%M}-{until} {start:%Z}{which}"


def time_of_day(slot: Interval) -> str:
    """Format a time step or an intraday window without its date."""
    return step(slot) if slot.end - slot.start <= HOUR else hours(slot)


def span(row: Mapping[str, Any]) -> str:
    """Format the period from a row's "start" to its "end" in market time."""
    return Interval(row["start"], row["end"]).local()


def countdown(until: datetime, now: datetime) -> str:
    """Format the time left, in the same words as `countdown` in portal.js, which updates it."""
    minutes, seconds = divmod(int((until - now).total_seconds()), 60)
    hours, minutes = divmod(minutes, 60)
    if until <= now:
        return "passed"
    if hours >= 24:
        return f"in {hours // 24} d {hours % 24} h"
    return f"in {hours} h {minutes:02} min" if hours else f"in {minutes} min {seconds:02} s"


def number(value: int | Decimal | None) -> str:
    """Format a number with narrow spaces between thousands, or None as a dash."""
    return "\u2013" if value is None else f"{value:,}".replace(",", "\u202f")


def value_range(values: list[int] | list[Decimal]) -> str:
    """Format the lowest and highest value, as in "5 to 20", or just one if they are equal."""
    low, high = number(min(values, default=None)), number(max(values, default=None))
    return low if low == high else f"{low} to {high}"


def label(name: str) -> str:
    """Turn a field name or a verb into a label: "amount_cents" becomes "Amount EUR"."""
    words = re.split(r"[_-]", re.sub(r"_cents$", "_eur", name))
    text = " ".join(word.upper() if word in _ABBREVIATIONS else word for word in words)
    text = text.replace("cut off", "cut-off").replace("long term", "long-term")
    return text[:1].upper() + text[1:]


def readable(value: object, name: str = "") -> str:
    """Format one value of an action or of its outcome. If `name` ends in "cents", show euros."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and name.endswith("cents"):
        return number(euros(value))
    if isinstance(value, str) and _INSTANT.fullmatch(value):
        try:
            return local(datetime.fromisoformat(value))
        except (ValueError, OverflowError):
            return value
    return local(value) if isinstance(value, datetime) else str(value)


def with_party_names(text: str, names: Mapping[str, str]) -> str:
    """Return the text with each known party's name in front of its EIC."""
    return _EIC.sub(lambda m: f"{names[m[0]]} ({m[0]})" if m[0] in names else m[0], text)


def with_field_labels(problem: str, labels: Mapping[str, str]) -> str:
    """Return an error message with the form's labels in place of field names.

    A name that begins the message gets a label even if the page has no such field, as when the
    fault is in the page's address.
    """

    def labelled(found: re.Match[str]) -> str:
        if name := found["leading"]:
            return labels.get(name) or label(name)
        return labels.get(found[0], found[0])

    return _FIELD_NAME.sub(labelled, problem)


def hours(period: Interval) -> str:
    """Format a period within one day without its date, or as "all day"."""
    # `local` gives the date and then the times, or only the date for a whole day.
    return period.local().removeprefix(f"{period.first_day}").strip() or "all day"


def mwh(mw: Bands | None) -> str:
    """Format the energy of `mw` in MWh. `value_minutes` is that energy in MW times minutes."""
    return number(None if mw is None else Decimal(mw.value_minutes) / 60)


def with_period(row: Mapping[str, object]) -> dict[str, object]:
    """Return the row with one column "period" in place of "start" and "end", if it has them."""
    try:
        start = datetime.fromisoformat(str(row["start"]))
        end = datetime.fromisoformat(str(row["end"]))
        period = Interval(start, end).local()
    except (KeyError, ValueError, OverflowError):
        return dict(row)
    merged: dict[str, object] = {}
    for name, value in row.items():
        if name == "start":
            merged["period"] = period
        elif name != "end":
            merged[name] = value
    return merged


def link(path: str, **parameters: object) -> str:
    """Return the path with a query string, leaving out parameters that are None or empty."""
    given = {name: value for name, value in parameters.items() if value not in (None, "")}
    return f"{path}?{urlencode(given, errors='replace')}" if given else path
