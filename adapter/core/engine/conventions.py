"""What decisions depend on beside the rulebooks. It is journaled whenever any of it changes."""

from datetime import date, datetime
from typing import ClassVar

from adapter.core.engine.records import Record, Records
from adapter.core.values.rulebook import Rulebook
from adapter.core.values.working_days import WorkingDays

# The minutes by which market time is ahead of UTC, from each of these instants on.
ClockChanges = tuple[tuple[datetime, int], ...]


class Conventions(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "conventions"
    release: str
    # By name: see adapter.core.engine.amendments.
    amendments: tuple[str, ...] = ()
    # By country.
    holidays: dict[str, frozenset[date]]
    zone: ClockChanges
    # By kind of document and field, the code that stands for each of Tieline's.
    codes: dict[str, dict[str, dict[str, str]]] = {}
    # The out area and in area that a table means by a name such as HU-HR.
    directions: dict[str, tuple[str, str]] = {}
    # The area by which a table's words import and export are judged.
    home: str = ""
    # A digest of the official schemas, if documents are validated by those.
    schemas: str = ""
    # How many series a trader's document may have. 0 is as many as any other.
    trader_series: int = 0

    @property
    def key(self) -> str:
        return ""


def conventions_of(records: Records) -> Conventions:
    conventions = records.get(Conventions, "")
    assert conventions is not None, "a node journals its conventions before it decides anything"
    return conventions


def working_days(records: Records, rules: Rulebook) -> WorkingDays:
    return WorkingDays(rules.calendar, conventions_of(records).holidays[rules.calendar.holidays])
