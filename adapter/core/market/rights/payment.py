"""Marking the hours of a long-term right as paid or unpaid.

Only paid hours can be transferred or resold. Settlement marks them as payments come in, and the
operator can do so by hand.
"""

from datetime import date
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.events import RightsPaid
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Right, right_of
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal


def mark_paid(turn: Turn, right: Right, during: Interval) -> Right:
    """Mark the right as paid during that time, and return it as stored."""
    if not during.overlaps(right.period):
        return right
    during = during.common(right.period)
    turn.tag(right.border, during, cai=right.cai)
    turn.emit(RightsPaid(right.border, during))
    # `paid` is 1 in each paid hour, so the maximum is the union of the old hours and the new.
    return turn.put(replace(right, paid=Bands.combine(max, right.paid, Bands.flat(during, 1))))


def mark_unpaid(turn: Turn, right: Right, during: Interval) -> None:
    """Mark the right as unpaid during that time.

    MW that were transferred while the right counted as paid stay with the transferee.
    """
    turn.emit(RightsPaid(right.border, during))  # The event stands for a change either way.
    turn.put(replace(right, paid=right.paid - right.paid.within(during)))


class MarkPaid(Action, frozen=True, kw_only=True):
    """Mark a long-term right as paid: all of it, or only one month."""

    verb: ClassVar[str] = "mark-paid"
    cai: Text
    month: date | None = None

    def apply(self, turn: Turn) -> dict[str, object]:
        right = right_of(turn, self.cai)
        if not (right.office and right.is_long_term):
            raise Refusal(
                ReasonCode.CAI, f"CAI {right.cai} is not a long-term right that this node keeps."
            )
        during = Interval.of_month(self.month) if self.month else right.period
        if not during.overlaps(right.period):
            raise Refusal(ReasonCode.INTERVAL, f"CAI {right.cai} is for {right.period.local()}.")
        paid = mark_paid(turn, right, during).paid
        return {"cai": right.cai, "paid": [when.local() for when, _ in paid.runs()]}
