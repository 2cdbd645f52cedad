"""The operator's actions that suspend and resume intraday allocation."""

from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Instant, Text
from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.intraday_offer import follow_capacity
from adapter.core.market.model.timetable import intraday_auctions, store_auction
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

# The longest time that one action may cover.
_LONGEST = DAY * 7


class _AllocationAction(Action, frozen=True, kw_only=True):
    """An action on one direction's intraday allocation for some hours."""

    direction: Text
    start: Instant
    end: Instant

    def change(self, turn: Turn, suspend: bool) -> dict[str, list[str]]:
        """Suspend or resume the hours in each auction that is still open, and return those."""
        border, direction = turn.setup.direction_named(self.direction)
        if not (border.intraday and border.intraday.office):
            raise Refusal(
                ReasonCode.RECEIVER, f"This node allocates no intraday capacity on {border.name}."
            )
        during = Interval(self.start, self.end)
        step = turn.rules(border.intraday.edition).auction.step_minutes
        if not (during.is_whole_steps(step) and self.start < self.end <= self.start + _LONGEST):
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Expected whole steps of {step} minutes, for at most {_LONGEST.days} days.",
            )
        changed = []
        for day in during.days():
            for auction in intraday_auctions(turn, border, direction, day):
                hours = Bands.flat(during, 1).within(auction.period)
                suspended = auction.suspended.outside(hours) + (hours if suspend else NOTHING)
                is_open = auction.is_undecided and turn.now < auction.deadlines["closes"]
                if is_open and suspended != auction.suspended:
                    turn.tag(border.name, auction.period, auction.id)
                    changed.append(store_auction(turn, replace(auction, suspended=suspended)))
        if not changed:
            state = "open to suspend" if suspend else "suspended"
            raise Refusal(
                ReasonCode.GATE, f"Nothing of {direction.name} is {state} for {during.local()}."
            )
        follow_capacity(turn, border, during)
        for auction in changed:
            if not auction.suspended:
                turn.clear_alarm(f"suspended/{auction.id}")
        return {"auctions": [auction.id for auction in changed]}


class SuspendAllocation(_AllocationAction, frozen=True, kw_only=True):
    """Offer no intraday capacity in one direction for some hours. Rights already given stand."""

    verb: ClassVar[str] = "suspend-allocation"

    def apply(self, turn: Turn) -> dict[str, list[str]]:
        return self.change(turn, suspend=True)


class ResumeAllocation(_AllocationAction, frozen=True, kw_only=True):
    """Offer intraday capacity again in hours for which it was suspended."""

    verb: ClassVar[str] = "resume-allocation"

    def apply(self, turn: Turn) -> dict[str, list[str]]:
        return self.change(turn, suspend=False)
