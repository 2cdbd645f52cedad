"""What the matching TSO has told this node, where that is the neighbour."""

from datetime import datetime
from typing import ClassVar, Literal

from msgspec import Struct

from adapter.core.engine.records import Record
from adapter.core.market.model.sessions import Trade
from adapter.core.values.messages import Reason


class ReportLine(Struct, frozen=True):
    """In a confirmation `mw` is what holds. In an anomaly it is the other side's, if given."""

    trade: Trade
    mw: tuple[int, ...]
    reasons: tuple[Reason, ...] = ()


class Report(Struct, frozen=True, kw_only=True):
    document: str
    entry: int
    created: datetime
    lines: tuple[ReportLine, ...]
    final: bool = False
    # The operator has accepted it, though it is above a nomination or a right.
    accepted: bool = False


class NeighbourReports(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "told"
    session: str
    confirmation: Report | None = None
    anomalies: Report | None = None
    # A final confirmation that was rejected, and waits for the operator.
    rejected: Report | None = None
    # The two reports of one round come in either order. This one has come without the other.
    alone: Literal["confirmation", "anomalies", ""] = ""

    @property
    def key(self) -> str:
        return self.session

    @property
    def final(self) -> Report | None:
        return self.confirmation if self.confirmation and self.confirmation.final else None
