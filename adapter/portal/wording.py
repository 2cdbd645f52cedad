"""Times and numbers as the pages spell them."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any

from adapter.core.ground.calendar import HOUR, Interval, local, market_zone
from adapter.core.ground.series import euros

_INSTANT = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
_ABBREVIATIONS = {"eic", "cai", "mw", "eur", "vat", "iban", "uiosi"}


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
