"""A curtailment: its public notice, and the limit that stands until it is lifted."""

from datetime import datetime
from typing import ClassVar

from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Direction
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Reason
from adapter.core.values.series import MAX_MW
from adapter.core.values.wording import Wording

MAX_DAYS = 366


class Curtailment(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "curtailment"
    entry: int
    at: datetime
    border: str
    direction: Direction
    period: Interval
    force_majeure: bool
    reason: Wording
    # The TSO that ordered it and its entry there, by which both nodes know it.
    origin: str = ""
    # The most that the direction may carry; MAX_MW where no figure is set. It is None where only
    # the cuts are known, as from other software.
    ceiling: Bands | None = None
    # As it was ordered, if by an amount. Where no figure is set, each offer is so much lower.
    by_mw: int | None = None
    # 1 for the hours in which it no longer holds.
    lifted: Bands = NOTHING

    @property
    def key(self) -> str:
        return f"{self.entry:012}"

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.period

    @property
    def reasons(self) -> tuple[Reason, Reason]:
        why = ReasonCode.FORCE_MAJEURE if self.force_majeure else ReasonCode.NETWORK_SECURITY
        what = f"{self.direction.name} is curtailed for {self.period.local()}."
        return Reason(ReasonCode.CURTAILMENT, what), Reason(why, self.reason)

    @property
    def hours(self) -> Bands:
        """1 while it is in force."""
        return Bands.flat(self.period, 1) - self.lifted

    @property
    def capped(self) -> Bands:
        """1 while it is in force with a figure."""
        if self.ceiling is None:
            return NOTHING
        return self.hours.where(Bands.flat(self.period, MAX_MW) - self.ceiling)

    def excess(self, mw: Bands) -> Bands:
        return (mw - (self.ceiling or NOTHING)).where(self.capped).positive()


def curtailments_along(
    records: Records, border: str, direction: Direction, during: Interval
) -> list[Curtailment]:
    """Those that are lifted too."""
    return records.find(Curtailment, border, during, lambda one: one.direction == direction)
