"""What one part of the rules tells the others, so that none has to import the next."""

from datetime import date

from msgspec import Struct

from adapter.core.values.calendar import Interval


class Event(Struct, frozen=True):
    pass


class MoneyRecorded(Event, frozen=True):
    id: str


class AccountChanged(Event, frozen=True):
    """A trader has paid, or its guarantee has changed."""

    party: str


class ExclusionChanged(Event, frozen=True):
    party: str
    excluded: bool


class Billed(Event, frozen=True):
    party: str


class SchedulesConfirmed(Event, frozen=True):
    border: str
    day: date
    long_term: bool


class RightsChanged(Event, frozen=True):
    border: str
    during: Interval
    long_term: bool


class RightsPaid(Event, frozen=True):
    """Or no longer paid, after a payment was reversed."""

    border: str
    during: Interval


class CompensationDue(Event, frozen=True):
    """What a day's long-term rights are owed may have changed, by a price or a curtailment."""

    border: str
    day: date


class Curtailed(Event, frozen=True):
    """By this node's operator. Each of these rights has lost MW, or has a schedule that did."""

    notice: str
    cais: tuple[str, ...]


class LimitChanged(Event, frozen=True):
    """A curtailment has come into force, or is lifted."""

    border: str
    during: Interval


class RightsNoticed(Event, frozen=True):
    """The nomination gate for this day's long-term rights is near."""

    border: str
    day: date


class AuctionDecided(Event, frozen=True):
    """Its results are out, or it is cancelled."""

    auction: str
