"""Gates: the deadlines still to come, at each of which a rule runs.

A gate is a record, and is removed in the transaction in which it fires. `decide.GATES` gives the
rule for each kind.
"""

from collections.abc import Collection, Iterable
from datetime import datetime, timedelta
from enum import StrEnum
from typing import ClassVar

from adapter.core.engine.records import Record
from adapter.core.values.calendar import Interval


class GateKind(StrEnum):
    """What a gate does. Gates that are due at the same instant fire in this order."""

    # Each midnight, the coming auctions and sessions are stored with their gates.
    PLAN = "plan"
    TRANSFER_EXPIRY = "transfer_expiry"
    # Holders are told which long-term rights they may nominate.
    RIGHTS_NOTICE = "rights_notice"
    NOMINATION_GATE = "nomination_gate"
    CUT_OFF = "cut_off"
    # The changes that have been collected on a large border are matched and sent.
    EXCHANGE = "exchange"
    # Shortly after the cut-off, a TSO that matches for both sides confirms the schedules.
    FINAL_MATCH = "final_match"
    # The neighbour's closing schedule or final confirmation is late, which raises an alarm.
    NEIGHBOUR_OVERDUE = "neighbour_overdue"
    # An intraday window is about to be delivered, and is confirmed even without the neighbour.
    LAST_MOMENT = "last_moment"
    # The two TSOs' confirmed values have differed for too long, which raises an alarm.
    DIFFERENCE_DUE = "difference_due"
    # An auction's offered capacity is published.
    OFFER = "offer"
    BIDS_CLOSE = "bids_close"
    # A long-term auction's totals are published.
    PUBLIC_RESULTS = "public_results"
    # A long-term auction's bidders get their own results and rights.
    RESULTS = "results"
    # The prices on which a day's compensation depends should be known by now.
    PRICES_DUE = "prices_due"
    BILLING = "billing"
    # The last day to pay an invoice has passed, so its trader is checked for default.
    DEFAULT = "default"
    # An invoice for daily capacity has been unpaid for too long, which raises an alarm.
    DEBT = "debt"
    # A trader's guarantee has expired or was due to be topped up.
    GUARANTEE_DUE = "guarantee_due"
    # A trader's guarantee will soon expire.
    GUARANTEE_ENDING = "guarantee_ending"
    # The time to answer a complaint has run out.
    COMPLAINT_DUE = "complaint_due"
    # After a restore from a backup, the node asks its neighbours what it has missed.
    CATCH_UP = "catch_up"


# The gates that end a time for submissions: a message that comes later is refused.
CLOSING_GATES = (
    GateKind.TRANSFER_EXPIRY,
    GateKind.NOMINATION_GATE,
    GateKind.CUT_OFF,
    GateKind.FINAL_MATCH,
    GateKind.LAST_MOMENT,
    GateKind.BIDS_CLOSE,
)
_ORDER = {step: rank for rank, step in enumerate(GateKind)}


class Gate(Record, frozen=True, kw_only=True):
    """One deadline. There is at most one of each kind for each subject."""

    kind: ClassVar[str] = "gate"
    # The kind of gate. The name `kind` is taken by the kind of record.
    step: GateKind
    # The id of what the gate is for, such as an auction or a session; empty if it is for the node.
    subject: str
    due: datetime

    @property
    def key(self) -> str:
        return f"{self.step}/{self.subject}"

    @property
    def span(self) -> Interval:
        """The instant `due` as the shortest interval, so that gates can be found by time."""
        return Interval(self.due, self.due + timedelta(microseconds=1))


def due_first(gates: Collection[Gate]) -> list[Gate]:
    """Return the gates that share the earliest deadline, in the order in which they fire."""
    due = min((gate.due for gate in gates), default=None)
    together = (gate for gate in gates if gate.due == due)
    return sorted(together, key=lambda gate: (_ORDER[gate.step], gate.subject))


def first(gates: Iterable[Gate]) -> Gate | None:
    """Return the gate that fires first, or None if there is none."""
    return next(iter(due_first(list(gates))), None)


def only_open_bidding(gates: Iterable[Gate]) -> bool:
    """Whether bidding opens at one of these gates, and nothing closes at any of them."""
    steps = {gate.step for gate in gates}
    return GateKind.OFFER in steps and steps.isdisjoint(CLOSING_GATES)
