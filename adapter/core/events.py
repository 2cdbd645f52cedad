"""What one part of the rules tells the others, so that none has to import the next."""

from datetime import date

from msgspec import Struct

from adapter.core.calendar import Interval


class Event(Struct, frozen=True):
    border: str


class SchedulesConfirmed(Event, frozen=True):
    day: date
    long_term: bool


class RightsChanged(Event, frozen=True):
    during: Interval
    long_term: bool


class RightsPaid(Event, frozen=True):
    during: Interval


class DailyPriceKnown(Event, frozen=True):
    day: date


class AuctionDecided(Event, frozen=True):
    """Its results are out, or it is cancelled."""

    auction: str
