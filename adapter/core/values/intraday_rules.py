"""The table `[intraday]` of a rulebook: the rounds, and each delivery window's deadlines."""

from datetime import date, datetime, time
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta, field

from adapter.core.values.calendar import DAY, MINUTE, Interval, at
from adapter.core.values.sections import Section

MinutesAhead = Annotated[int, Meta(ge=0, le=720)]


class Round(Section, frozen=True, kw_only=True):
    """One intraday auction: when it takes bids, and which hours of the day it sells."""

    opens_at: time
    closes_at: time
    # Whether both times are on the day before delivery.
    day_before: bool = False
    # The hours on the clock at which delivery starts and ends.
    from_hour: Annotated[int, Meta(ge=0, le=23)]
    to_hour: Annotated[int, Meta(ge=1, le=24)]

    def __post_init__(self) -> None:
        if self.closes_at <= self.opens_at:
            raise ValueError("closes_at: expected a time after opens_at")
        if self.to_hour <= self.from_hour:
            raise ValueError("to_hour: expected an hour after from_hour")
        if 2 in (self.from_hour, self.to_hour):
            raise ValueError("from_hour, to_hour: expected no 2, which a clock change skips")

    def delivery(self, day: date) -> Interval:
        end = at(day + DAY) if self.to_hour == 24 else at(day, time(self.to_hour))
        return Interval(at(day, time(self.from_hour)), end)

    def bidding(self, day: date) -> Interval:
        held_on = day - DAY if self.day_before else day
        return Interval(at(held_on, self.opens_at), at(held_on, self.closes_at))

    @property
    def minutes_ahead(self) -> int:
        """The minutes on the clock from the close of bidding to delivery."""
        hours = self.from_hour + 24 * self.day_before - self.closes_at.hour
        return 60 * hours - self.closes_at.minute


class IntradayRules(Section, frozen=True, kw_only=True):
    """How intraday capacity is allocated, and the deadlines of each delivery window.

    Each deadline lies so many elapsed minutes before the start of its window.
    """

    # The auctions of a day. Without any, capacity is allocated first come, first served.
    rounds: Annotated[tuple[Round, ...], Meta(max_length=24)] = field(default=(), name="round")
    # For first come, first served: when requests open on the day before, and when a window closes.
    opens_at: time = time(18)
    closes_minutes: MinutesAhead = 60
    # Whether a request that does not fit gets what is left in each step, instead of nothing.
    partial: bool = False
    window_minutes: Literal[15, 60, 240] = 60
    gate_minutes: MinutesAhead
    cut_off_minutes: MinutesAhead
    # The last moment, at which the node confirms even without the neighbour's last word.
    confirm_minutes: MinutesAhead

    def __post_init__(self) -> None:
        if not self.gate_minutes >= self.cut_off_minutes > self.confirm_minutes:
            raise ValueError(
                "expected the gate, the cut-off and the last moment to confirm in that order"
            )
        closures = [auction.minutes_ahead for auction in self.rounds] or [self.closes_minutes]
        if min(closures) <= self.gate_minutes:
            raise ValueError("gate_minutes: expected a gate after the allocation has closed")
        if any(a.to_hour > b.from_hour for a, b in pairwise(self.rounds)):
            raise ValueError("round: expected the rounds in order of delivery, without overlap")
        if any(60 * auction.from_hour % self.window_minutes for auction in self.rounds):
            raise ValueError("round: expected each round to begin with a window")

    def windows(self, day: date) -> tuple[Interval, ...]:
        """Return the day's delivery windows, in order."""
        return Interval.of_day(day).split_by_clock(self.window_minutes)

    def open_from(self, day: date, now: datetime) -> datetime:
        """Return the start of the day's first window that still takes requests, or its end."""
        closed_until = now + MINUTE * self.closes_minutes
        starts = (window.start for window in self.windows(day) if window.start > closed_until)
        return next(starts, at(day + DAY))
