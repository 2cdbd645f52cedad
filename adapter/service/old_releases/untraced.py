"""The conventions of release 0.1.0, which journaled none: the few that it can have had."""

from calendar import SUNDAY, monthrange
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, date, datetime
from functools import cache
from typing import TypeVar

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.entry import EntryKind
from adapter.archive.proofs import decode
from adapter.core.engine.conventions import ClockChanges, Conventions
from adapter.core.engine.setup import Edition
from adapter.core.values.calendar import DAY, YEARS
from adapter.service.config.almanac import installed_holidays
from adapter.shipped import shipped
from adapter.store import journal, search
from adapter.store.records import StoredRecords

T = TypeVar("T")
RELEASE = "0.1.0"
_LISTED_YEARS = range(2026, 2031)
# A node that began with traces has its keys as the first entry, and its conventions as the second.
BORN_TRACED = 2


def first_traced(connection: Connection) -> int:
    """The entry from which on there are traces."""
    found = search.find_all(connection, search.of_subject(EntryKind.CONVENTIONS))
    return next((e.number for e in found if e.kind is EntryKind.CONVENTIONS), search.BEYOND)


def possible_in(connection: Connection, installed: Conventions) -> list[Conventions]:
    """For a node's own journal. The likeliest are those that were journaled at its upgrade."""
    first, start, end = first_traced(connection), journal.get(connection, 1), None
    if first != search.BEYOND:
        installed = decode(journal.content_of(connection, first)[0], Conventions, f"entry {first}")
        end = journal.get(connection, first - 1)
    end = end or journal.last(connection)
    years = range(start.stamp.year, end.stamp.year + 1) if start and end else _LISTED_YEARS
    return possible(installed, StoredRecords(connection).find(Edition), years)


def possible(
    likeliest: Conventions, editions: Iterable[Edition], years: range
) -> list[Conventions]:
    """One for each calendar that makes a difference to what is decided in those years."""
    countries = sorted({edition.rules.calendar.holidays for edition in editions})
    known = {c: likeliest.holidays.get(c) or installed_holidays(c) for c in countries}
    distinct: dict[frozenset[tuple[str, date]], Conventions] = {}
    for holidays in known, *_as_listed(known):
        telling = frozenset(
            (country, day)
            for country, days in holidays.items()
            for day in days
            if years.start <= day.year <= years.stop and day.weekday() != SUNDAY
        )
        assumed = replace(likeliest, release=RELEASE, amendments=(), directions={})
        distinct.setdefault(telling, replace(assumed, holidays=holidays, zone=_clock_changes()))
    return list(distinct.values())


def best(
    attempt: Callable[[Conventions], T], fits: Callable[[T], bool], of: list[Conventions]
) -> T:
    """The first attempt that fits, or else the likeliest."""
    first = attempt(of[0])
    return first if fits(first) else next(filter(fits, map(attempt, of[1:])), first)


def _as_listed(known: dict[str, frozenset[date]]) -> Iterator[dict[str, frozenset[date]]]:
    whole, *differences = _listed()
    for differing in {}, *differences:
        yield {
            country: frozenset(day for day in days if day.year not in _LISTED_YEARS)
            | (whole[country] ^ differing.get(country, frozenset()))
            if country in whole
            else days
            for country, days in known.items()
        }


@cache
def _listed() -> list[dict[str, frozenset[date]]]:
    text = (shipped("config") / f"holidays-{RELEASE}.toml").read_bytes()
    return [
        {country: frozenset(map(date.fromisoformat, days.split())) for country, days in one.items()}
        for one in msgspec.toml.decode(text, type=dict[str, dict[str, str]]).values()
    ]


@cache
def _clock_changes() -> ClockChanges:
    """By the European rule that was in force when it was released."""

    def last_sunday(year: int, month: int) -> datetime:
        last = datetime(year, month, monthrange(year, month)[1], 1, tzinfo=UTC)
        return last - DAY * (last.isoweekday() % 7)

    changes = {datetime(YEARS[0], 1, 1, tzinfo=UTC): 60}
    for year in YEARS:
        changes |= {last_sunday(year, 3): 120, last_sunday(year, 9 if year < 1996 else 10): 60}
    return tuple(changes.items())
