"""The conventions: what decisions depend on apart from the borders and their rulebooks.

They come from the installed release, its libraries and the settings. They are journaled whenever
they change, so that an audit decides each entry under the conventions of its time.
"""

from datetime import date, datetime
from typing import ClassVar

from adapter.core.engine.records import Record, Records
from adapter.core.values.rulebook import Rulebook
from adapter.core.values.working_days import WorkingDays

# Pairs of an instant and the minutes by which market time is ahead of UTC from then on.
ClockChanges = tuple[tuple[datetime, int], ...]


class Conventions(Record, frozen=True, kw_only=True):
    """The conventions in force. A node has one such record."""

    kind: ClassVar[str] = "conventions"
    # The version of Tieline that journaled them.
    release: str
    # The names of the amendments in force: see adapter.core.engine.amendments.
    amendments: tuple[str, ...] = ()
    # The public holidays, by country.
    holidays: dict[str, frozenset[date]]
    zone: ClockChanges
    # The ENTSO-E codes that the settings put in place of Tieline's usual ones, in the form
    # {kind of document: {field: {usual code: replacement}}}.
    codes: dict[str, dict[str, dict[str, str]]] = {}
    # For reading spreadsheets: the out area and in area that a name such as HU-HR stands for.
    directions: dict[str, tuple[str, str]] = {}
    # For reading spreadsheets: the area to which the words "import" and "export" refer.
    home: str = ""
    # A digest of the official XML schemas, if documents are validated against those.
    schemas: str = ""
    # How many series a trader's document may have. With 0, only the general limit applies.
    trader_series: int = 0

    @property
    def key(self) -> str:
        return ""


def conventions_of(records: Records) -> Conventions:
    conventions = records.get(Conventions, "")
    assert conventions is not None, "a node journals its conventions before it decides anything"
    return conventions


def working_days(records: Records, rules: Rulebook) -> WorkingDays:
    """Return the rulebook's calendar, with the public holidays that are in force."""
    country = rules.calendar.holidays
    return WorkingDays(rules.calendar, conventions_of(records).holidays[country])
