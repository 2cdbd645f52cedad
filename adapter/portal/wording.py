"""Times and numbers as the pages spell them."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any

from adapter.core.values.bands import Bands
from adapter.core.values.calendar import HOUR, Interval, local, market_zone
from adapter.core.values.series import euros

_INSTANT = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
_EIC = re.compile(r"(?<![\w-])[0-9]{2}X[A-Z0-9-]{13}(?![\w-])")
_ABBREVIATIONS = {"eic", "cai", "mw", "eur", "vat", "iban", "uiosi", "ntc", "url", "ca"}
TIMES = "Start UTC", "End UTC", "Market time"


def times(slot: Interval) -> tuple[str, ...]:
    """For a CSV file, under the headings `TIMES`."""
    return *str(slot).split("/"), slot.local()


def clock(instant: datetime) -> str:
    return f"{instant.astimezone(market_zone()):%H:%M %Z}"


def to_the_second(instant: datetime) -> str:
    return f"{instant.astimezone(market_zone()):%Y-%m-%d %H:%M:%S %Z}"


def long_day(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def step(when: Interval) -> str:
    """A time step within its day. Each of the two autumn hours says which it is."""
    if when.end - when.start > HOUR:
        return when.local()
    start = when.start.astimezone(market_zone())
    end = when.end.astimezone(timezone(start.utcoffset() or timedelta()))
    until = "24:00" if end.date() > start.date() else f"{end:%H:%M}"
    twice = start.replace(fold=0).utcoffset() != start.replace(fold=1).utcoffset()
    which = (" (first)", " (second)")[start.fold] if twice else ""
    return f"{start:%H:%M}-{until} {start:%Z}{which}"


def span(row: Mapping[str, Any]) -> str:
    return Interval(row["start"], row["end"]).local()


def countdown(until: datetime, now: datetime) -> str:
    """The script goes on from here in the same words."""
    minutes, seconds = divmod(int((until - now).total_seconds()), 60)
    hours, minutes = divmod(minutes, 60)
    if until <= now:
        return "passed"
    if hours >= 24:
        return f"in {hours // 24} d {hours % 24} h"
    return f"in {hours} h {minutes:02} min" if hours else f"in {minutes} min {seconds:02} s"


def number(value: int | Decimal | None) -> str:
    return "\u2013" if value is None else f"{value:,}".replace(",", "\u202f")


def extremes(values: list[int] | list[Decimal]) -> str:
    low, high = number(min(values, default=None)), number(max(values, default=None))
    return low if low == high else f"{low} to {high}"


def label(name: str) -> str:
    words = re.split(r"[_-]", re.sub(r"_cents$", "_eur", name))
    text = " ".join(word.upper() if word in _ABBREVIATIONS else word for word in words)
    text = text.replace("cut off", "cut-off").replace("long term", "long-term")
    return text[:1].upper() + text[1:]


def fact(value: object, name: str = "") -> str:
    """A plain value of an action or of its outcome."""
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


def named(text: str, names: Mapping[str, str]) -> str:
    """With each known party's name before its code."""
    return _EIC.sub(lambda eic: f"{names[eic[0]]} ({eic[0]})" if eic[0] in names else eic[0], text)


def as_labelled(problem: str, labels: Mapping[str, str]) -> str:
    """With a form's own words where the rules name a field."""
    fields = re.compile(r"^[a-z_]+(?=[:\[.])|\b[a-z]+(?:_[a-z]+)+\b")
    problem = fields.sub(lambda name: labels.get(name[0], name[0]), problem)
    return re.sub(r"(?<=: )missing$", "this must be filled in.", problem)


def hours(when: Interval) -> str:
    """A stretch within one day."""
    return when.local().removeprefix(f"{when.first_day}").strip() or "all day"


def mwh(mw: Bands | None) -> str:
    return number(None if mw is None else Decimal(mw.value_minutes) / 60)


def with_period(row: Mapping[str, object]) -> dict[str, object]:
    """One column in place of a start and an end."""
    try:
        period = Interval(
            *(datetime.fromisoformat(str(row[end])) for end in ("start", "end"))
        ).local()
    except (KeyError, ValueError, OverflowError):
        return dict(row)
    merged = (("period", period) if name == "start" else (name, one) for name, one in row.items())
    return {name: one for name, one in merged if name != "end"}
