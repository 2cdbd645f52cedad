"""Deadlines that are still to come. A gate is removed in the transaction in which it fires."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from enum import StrEnum
from typing import ClassVar

from adapter.core.engine.records import Record
from adapter.core.values.calendar import Interval


class GateKind(StrEnum):
    """What a gate does. Gates of one instant fire in this order."""

    PLAN = "plan"
    TRANSFER_EXPIRY = "transfer_expiry"
    RIGHTS_NOTICE = "rights_notice"
    NOMINATION_GATE = "nomination_gate"
    CUT_OFF = "cut_off"
    FINAL_MATCH = "final_match"
    NEIGHBOUR_OVERDUE = "neighbour_overdue"
    OFFER = "offer"
    BIDS_CLOSE = "bids_close"
    PUBLIC_RESULTS = "public_results"
    RESULTS = "results"
    PRICES_DUE = "prices_due"
    BILLING = "billing"
    DEFAULT = "default"
    DEBT = "debt"
    GUARANTEE_DUE = "guarantee_due"
    GUARANTEE_ENDING = "guarantee_ending"
    COMPLAINT_DUE = "complaint_due"
    CATCH_UP = "catch_up"


# What is too late for these is refused.
CLOSING = (
    GateKind.TRANSFER_EXPIRY,
    GateKind.NOMINATION_GATE,
    GateKind.CUT_OFF,
    GateKind.FINAL_MATCH,
    GateKind.BIDS_CLOSE,
)
_ORDER = {step: rank for rank, step in enumerate(GateKind)}


class Gate(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "gate"
    step: GateKind
    subject: str
    due: datetime

    @property
    def key(self) -> str:
        return f"{self.step}/{self.subject}"

    @property
    def span(self) -> Interval:
        return Interval(self.due, self.due + timedelta(microseconds=1))


def first(gates: Iterable[Gate]) -> Gate | None:
    return min(gates, key=lambda gate: (gate.due, _ORDER[gate.step], gate.subject), default=None)
