"""The record of a curtailment, with the limit that it sets on a direction until it is lifted."""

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

# The longest period that one curtailment may cover.
MAX_DAYS = 366


class Curtailment(Record, frozen=True, kw_only=True):
    """One order to cut a direction's capacity for a period."""

    kind: ClassVar[str] = "curtailment"
    # The number and the stamp of the journal entry that brought it to this node.
    entry: int
    at: datetime
    border: str
    direction: Direction
    period: Interval
    force_majeure: bool
    reason: Wording
    # The id by which both nodes know it: the EIC of the TSO that ordered it, and the entry there.
    origin: str = ""
    # The most MW that the direction may carry, or MAX_MW in hours without a ceiling. It is None if
    # only the cuts are known and not the limit, as when other software reports them.
    ceiling: Bands | None = None
    # The amount, if the order was to cut by so many MW. In hours without a ceiling, each offer is
    # lowered by this amount.
    by_mw: int | None = None
    # 1 in the hours for which it has been lifted.
    lifted: Bands = NOTHING
    # An auction office's document may cut several directions. Each gets a record of its own under
    # the same entry, and `part` numbers these from 0.
    part: int = 0

    @property
    def key(self) -> str:
        return self.key_of(self.entry, self.part)

    @staticmethod
    def key_of(entry: int, part: int = 0) -> str:
        return f"{entry:012}/{part}" if part else f"{entry:012}"

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.period

    @property
    def reasons(self) -> tuple[Reason, Reason]:
        """The two reasons that documents give for it: what is curtailed, and why."""
        cause = ReasonCode.FORCE_MAJEURE if self.force_majeure else ReasonCode.NETWORK_SECURITY
        text = f"{self.direction.name} is curtailed for {self.period.local()}."
        return Reason(ReasonCode.CURTAILMENT, text), Reason(cause, self.reason)

    @property
    def hours(self) -> Bands:
        """Bands that are 1 in the hours in which it is in force, and 0 in all others."""
        return Bands.flat(self.period, 1) - self.lifted

    @property
    def capped(self) -> Bands:
        """Bands that are 1 in the hours in which it is in force and has a ceiling."""
        if self.ceiling is None:
            return NOTHING
        # The difference is 0 exactly where the ceiling is MAX_MW, which means that there is none.
        return self.hours.where(Bands.flat(self.period, MAX_MW) - self.ceiling)

    def excess(self, mw: Bands) -> Bands:
        """Return the MW by which `mw` exceeds the ceiling, in the hours that have one."""
        return (mw - (self.ceiling or NOTHING)).where(self.capped).positive()


def curtailments_along(
    records: Records, border: str, direction: Direction, during: Interval
) -> list[Curtailment]:
    """Return all curtailments of the direction during that time, including lifted ones."""
    return records.find(
        Curtailment, border, during, lambda curtailment: curtailment.direction == direction
    )


def curtailments_numbered(records: Records, entry: int) -> list[Curtailment]:
    """Return the curtailments that a journal entry brought: none, one, or one for each part."""
    found: list[Curtailment] = []
    while part := records.get(Curtailment, Curtailment.key_of(entry, len(found))):
        found.append(part)
    return found
