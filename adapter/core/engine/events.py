"""The events by which one part of the market triggers rules in another, without importing it.

A rule calls `Turn.emit`. The handlers listed in `decide.EVENTS` then run after the rule, in the
same turn. Events are not stored.
"""

from datetime import date

from msgspec import Struct

from adapter.core.values.calendar import Interval
from adapter.core.values.timeframes import Timeframe


class Event(Struct, frozen=True):
    """Something that has happened in the current turn."""


class MoneyRecorded(Event, frozen=True):
    """An amount that a trader owes or is owed has been stored, as the `MoneyEvent` with this id."""

    id: str


class AccountChanged(Event, frozen=True):
    """A trader has paid, or its guarantee has changed."""

    party: str


class ExclusionChanged(Event, frozen=True):
    """A trader has been excluded, or readmitted."""

    party: str
    excluded: bool


class Billed(Event, frozen=True):
    """A trader has been sent an invoice or a credit note."""

    party: str


class SchedulesConfirmed(Event, frozen=True):
    """A day's nominations of one timeframe have been confirmed: all, or some windows of them."""

    border: str
    day: date
    timeframe: Timeframe


class WindowAdvanced(Event, frozen=True):
    """An intraday window has passed its gate or, if `closed`, its cut-off."""

    session: str
    closed: bool


class RightsChanged(Event, frozen=True):
    """The MW of a right on this border have changed for this time."""

    border: str
    during: Interval
    timeframe: Timeframe


class RightsPaid(Event, frozen=True):
    """Rights have been marked as paid, or as unpaid again after a payment was reversed."""

    border: str
    during: Interval


class CompensationDue(Event, frozen=True):
    """A price or a curtailment may have changed what is owed for a day's long-term rights."""

    border: str
    day: date


class Curtailed(Event, frozen=True):
    """This node has worked out and made the cuts for a curtailment."""

    # The key of the `Curtailment` record.
    notice: str
    # The rights that lost MW, or under which a confirmed schedule lost MW.
    cais: tuple[str, ...]


class LimitChanged(Event, frozen=True):
    """A curtailment has come into force, or is lifted."""

    border: str
    during: Interval


class RightsNoticed(Event, frozen=True):
    """The holders have been reminded of this day's long-term rights, as their gate is near."""

    border: str
    day: date


class AuctionDecided(Event, frozen=True):
    """An auction's results have been published, or the auction has been cancelled."""

    auction: str


class AlarmCleared(Event, frozen=True):
    """The operator has cleared an alarm."""

    name: str
