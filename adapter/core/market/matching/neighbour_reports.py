"""The records of what the neighbour has reported, where it is the matching TSO."""

from datetime import datetime
from typing import ClassVar, Literal

from msgspec import Struct

from adapter.core.engine.records import Record
from adapter.core.market.model.flows import Trade
from adapter.core.values.messages import Reason

# The most reasons that are kept for one trade.
MAX_REASONS = 10


class ReportLine(Struct, frozen=True):
    """One trade in a report.

    In a confirmation, `mw` is what is confirmed. In an anomaly report it is what the other side
    nominated, or empty if the report does not say.
    """

    trade: Trade
    mw: tuple[int, ...]
    reasons: tuple[Reason, ...] = ()


class Report(Struct, frozen=True, kw_only=True):
    """One confirmation or anomaly report, as far as it concerns one session."""

    document: str
    entry: int
    created: datetime
    lines: tuple[ReportLine, ...]
    final: bool = False
    # The operator has accepted it, though it is above a nomination or a right.
    accepted: bool = False


class NeighbourReports(Record, frozen=True, kw_only=True):
    """The neighbour's latest reports on a session."""

    kind: ClassVar[str] = "told"
    session: str
    confirmation: Report | None = None
    anomalies: Report | None = None
    # A final confirmation that was rejected, and waits for the operator.
    rejected: Report | None = None
    # Each round of matching brings a confirmation and perhaps an anomaly report, in either order.
    # This names the one of the two that has come so far in the current round, if only one has.
    alone: Literal["confirmation", "anomalies", ""] = ""

    @property
    def key(self) -> str:
        return self.session

    @property
    def final(self) -> Report | None:
        """The confirmation, if it is a final one."""
        return self.confirmation if self.confirmation and self.confirmation.final else None
