"""Working out the conventions (holidays and time zone) under which release 0.1.0 decided.

That release journaled neither conventions nor traces (the digests of the records that each entry
wrote), so its entries are called *untraced*. Its holidays came from whichever version of the
`holidays` library was installed. The few calendars that it can have had are listed in
config/holidays-0.1.0.toml, and an audit tries each.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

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
from adapter.service.config.calendars import installed_holidays
from adapter.shipped import shipped
from adapter.store import journal, search
from adapter.store.records import StoredRecords

T = TypeVar("T")
RELEASE = "0.1.0"
# The years that the file of holidays covers.
_LISTED_YEARS = range(2026, 2031)
# What `first_traced` returns for a node that never ran 0.1.0: its first entry states its keys, and
# its second its conventions.
BORN_TRACED = 2


def first_traced(connection: Connection) -> int:
    """Return the number of the first entry with a trace, or one beyond all if there is none."""
    # Traces begin with the first entry that journals conventions. Such an entry has its kind as its
    # subject too. The search is by subject, which the database indexes, and then checks the kind.
    found = search.find_all(connection, search.of_subject(EntryKind.CONVENTIONS))
    return next(
        (entry.number for entry in found if entry.kind is EntryKind.CONVENTIONS),
        search.PAST_LAST_ENTRY,
    )


def possible_in(connection: Connection, installed: Conventions) -> list[Conventions]:
    """Return the candidate conventions for a node's own journal, the likeliest first.

    The likeliest are those that the node journaled at its upgrade, or else the installed ones.
    """
    # `first` is the first traced entry's number. `start` and `end` become the first and the last
    # untraced entry. If none is traced, `end` is the journal's last. An empty journal has neither.
    first, start, end = first_traced(connection), journal.get(connection, 1), None
    if first != search.PAST_LAST_ENTRY:
        installed = decode(journal.content_of(connection, first)[0], Conventions, f"entry {first}")
        end = journal.get(connection, first - 1)
    end = end or journal.last(connection)
    years = range(start.stamp.year, end.stamp.year + 1) if start and end else _LISTED_YEARS
    return possible(installed, StoredRecords(connection).find(Edition), years)


def possible(
    likeliest: Conventions, editions: Iterable[Edition], years: range
) -> list[Conventions]:
    """Return the candidate conventions: one for each possible calendar of holidays.

    The first has the holidays of `likeliest`. A calendar is left out if it agrees with an earlier
    one in `years`, for the countries that the rulebooks in `editions` name.
    """
    countries = sorted({edition.rules.calendar.holidays for edition in editions})
    known = {
        country: likeliest.holidays.get(country) or installed_holidays(country)
        for country in countries
    }
    distinct: dict[frozenset[tuple[str, date]], Conventions] = {}
    for holidays in known, *_as_listed(known):
        # Calendars count as the same if they agree on these days. `years.stop` is the year after
        # the last, into which deadlines may reach. A Sunday is no working day in any case.
        relevant_holidays = frozenset(
            (country, day)
            for country, days in holidays.items()
            for day in days
            if years.start <= day.year <= years.stop and day.weekday() != SUNDAY
        )
        # Release 0.1.0 had no amendments. The borders' `directions` are left empty here, because
        # the replay takes them from the journaled setup.
        assumed = replace(likeliest, release=RELEASE, amendments=(), directions={})
        distinct.setdefault(
            relevant_holidays, replace(assumed, holidays=holidays, zone=_clock_changes())
        )
    return list(distinct.values())


def best(
    attempt: Callable[[Conventions], T], fits: Callable[[T], bool], of: list[Conventions]
) -> T:
    """Call `attempt` on each of the candidates in `of`, and return the first result that `fits`.

    If none fits, return the result for the first candidate.
    """
    first = attempt(of[0])
    return first if fits(first) else next(filter(fits, map(attempt, of[1:])), first)


def _as_listed(known: dict[str, frozenset[date]]) -> Iterator[dict[str, frozenset[date]]]:
    """Yield each calendar in the file, completed by the `known` holidays of all other years."""
    first_calendar, *differences = _listed()
    # Each calendar is the first one with its `differing` days added or removed by `^`. The empty
    # `{}` gives the first one itself. A country that the file omits keeps all its known holidays.
    for differing in {}, *differences:
        yield {
            country: frozenset(day for day in days if day.year not in _LISTED_YEARS)
            | (first_calendar[country] ^ differing.get(country, frozenset()))
            if country in first_calendar
            else days
            for country, days in known.items()
        }


@cache
def _listed() -> list[dict[str, frozenset[date]]]:
    """Return the file's calendars: the first in full, and the others as differences from it."""
    text = (shipped("config") / f"holidays-{RELEASE}.toml").read_bytes()
    return [
        {
            country: frozenset(map(date.fromisoformat, days.split()))
            for country, days in calendar.items()
        }
        for calendar in msgspec.toml.decode(text, type=dict[str, dict[str, str]]).values()
    ]


@cache
def _clock_changes() -> ClockChanges:
    """Return market time's changes of offset, by the European rule at the time of 0.1.0."""

    def last_sunday(year: int, month: int) -> datetime:
        # The month's last day at 01:00 UTC, the hour at which the clocks change.
        last = datetime(year, month, monthrange(year, month)[1], 1, tzinfo=UTC)
        return last - DAY * (last.isoweekday() % 7)  # Go back by the days since Sunday.

    # The values are minutes ahead of UTC. Until 1995, summer time ended in September.
    changes = {datetime(YEARS[0], 1, 1, tzinfo=UTC): 60}
    for year in YEARS:
        changes |= {last_sunday(year, 3): 120, last_sunday(year, 9 if year < 1996 else 10): 60}
    return tuple(changes.items())
