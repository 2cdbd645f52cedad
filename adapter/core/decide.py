"""The core's front door: one function for each kind of journal entry that is decided."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from adapter.core.ground.codes import Kind, Why
from adapter.core.ground.faults import Faults, Refusal
from adapter.core.ground.messages import Document, Reason
from adapter.core.machinery import events
from adapter.core.machinery.actions import Action
from adapter.core.machinery.amendments import Amendment
from adapter.core.machinery.conventions import Conventions
from adapter.core.machinery.envelope import acknowledge, check_address, check_codes
from adapter.core.machinery.gates import Gate, Step
from adapter.core.machinery.records import Changes, Records
from adapter.core.machinery.senders import Role, Sender
from adapter.core.machinery.turn import Turn
from adapter.core.market import alarms, complaints, parties, planning
from adapter.core.market.auctions import actions as auction_actions
from adapter.core.market.auctions import bids, capacity, closing, neighbour
from adapter.core.market.curtailment import orders
from adapter.core.market.matching import actions as session_actions
from adapter.core.market.matching import cycle, exchange, nominations, partners, status
from adapter.core.market.rights import compensation, intake, mirror, payment, resale, transfers
from adapter.core.market.settlement import (
    accounts,
    billing,
    corrections,
    guarantees,
    interest,
    ledger,
    payments,
    standing,
)


def _neighbours_rights(turn: Turn, sender: Sender, document: Document) -> None:
    if document.has_reason(Why.CURTAILMENT):
        orders.follow_curtailment(turn, sender, document)
    elif document.series:
        mirror.follow_register(turn, sender, document)
    else:
        session_actions.follow_moved_gates(turn, sender, document)


DOCUMENTS: dict[tuple[Role, Kind], Callable[[Turn, Sender, Document], None]] = {
    (Role.TRADER, Kind.BID): bids.receive_bids,
    (Role.TRADER, Kind.RIGHTS): intake.receive_request,
    (Role.TRADER, Kind.SCHEDULE): nominations.receive_nomination,
    (Role.TRADER, Kind.STATUS_REQUEST): status.receive_status_request,
    (Role.TSO, Kind.AUCTION_SPECIFICATION): neighbour.receive_specification,
    (Role.TSO, Kind.CAPACITY): capacity.receive_capacity,
    (Role.TSO, Kind.PUBLICATION): neighbour.receive_publication,
    (Role.TSO, Kind.RIGHTS): _neighbours_rights,
    (Role.TSO, Kind.SCHEDULE): exchange.receive_control_area_schedule,
    (Role.TSO, Kind.TOTAL_RESULT): neighbour.receive_total_result,
    (Role.OPERATOR, Kind.CAPACITY): capacity.receive_capacity,
    (Role.OPERATOR, Kind.PUBLICATION): neighbour.receive_publication,
}

GATES: dict[Step, Callable[[Turn, str], None]] = {
    Step.PLAN: planning.plan,
    Step.OFFER: capacity.offer_gate,
    Step.BIDS_CLOSE: closing.bids_close,
    Step.PUBLIC_RESULTS: closing.public_results,
    Step.RESULTS: closing.own_results,
    Step.TRANSFER_EXPIRY: transfers.expire,
    Step.BILLING: billing.billing_run,
    Step.DEFAULT: standing.invoice_in_default,
    Step.GUARANTEE_DUE: standing.guarantee_due,
    Step.COMPLAINT_DUE: complaints.complaint_due,
    Step.RIGHTS_NOTICE: cycle.rights_notice,
    Step.NOMINATION_GATE: cycle.nomination_gate,
    Step.CUT_OFF: cycle.cut_off,
    Step.NEIGHBOUR_OVERDUE: cycle.neighbour_overdue,
}

EVENTS: dict[type[events.Event], Sequence[Callable[[Turn, Any], None]]] = {
    events.RightsChanged: [cycle.rematch],
    events.SchedulesConfirmed: [capacity.offer_netted_capacity, compensation.after_confirmation],
    events.DailyPriceKnown: [compensation.after_daily_price],
    events.MoneyRecorded: [ledger.enter, guarantees.demand_cover],
    events.AccountChanged: [standing.review],
    events.RightsPaid: [compensation.after_payment],
    events.AuctionDecided: [resale.settle_monthly_resales, capacity.offer_what_is_left],
}

_ACTIONS: tuple[type[Action], ...] = (
    parties.RegisterParty,
    parties.AdmitTrader,
    parties.ExcludeTrader,
    parties.NotifyParty,
    partners.RegisterPartnership,
    auction_actions.ScheduleAuction,
    auction_actions.MoveAuction,
    auction_actions.PostponeAuction,
    auction_actions.CancelAuction,
    auction_actions.WarnOfFallback,
    auction_actions.AnnounceFallback,
    auction_actions.ReportCoupling,
    session_actions.MoveGate,
    session_actions.ConfirmWithoutNeighbour,
    orders.Curtail,
    payment.MarkPaid,
    accounts.SetIssuer,
    accounts.SetCustomer,
    payments.RecordPayment,
    payments.ImportPayments,
    corrections.ReversePayment,
    corrections.ReissueInvoice,
    interest.RecordBaseRate,
    guarantees.RecordGuarantee,
    standing.ConfirmDefault,
    standing.DismissDefault,
    standing.Deregister,
    complaints.FileComplaint,
    complaints.AnswerComplaint,
    alarms.RaiseAlarm,
    alarms.ClearAlarm,
)
ACTIONS = {action.verb: action for action in _ACTIONS}


@dataclass(frozen=True)
class Decision:
    """All that follows from one entry. A refused one changes nothing, but may be answered."""

    refusal: Refusal | None = None
    changes: Changes = field(default_factory=dict)
    mail: Sequence[Document] = ()
    tags: frozenset[str] = frozenset()
    result: object = None


@dataclass(frozen=True)
class Moment:
    """The state that an entry meets, its stamp, its number and its salt."""

    records: Records
    now: datetime
    entry: int
    salt: bytes = b""
    # Filled while deciding: the amendments that would have had a say, had they been in force.
    missed: set[Amendment] = field(default_factory=set)

    def turn(self) -> Turn:
        return Turn(self.records, self.now, self.entry, self.salt, self.missed)


def decide_document(moment: Moment, sender: Sender, document: Document) -> Decision:
    turn = moment.turn()
    turn.topics.add_document(document, turn.setup)
    try:
        check_address(turn.setup, sender, document)
        if document.kind is Kind.ACKNOWLEDGEMENT:
            alarms.receive_acknowledgement(turn, sender, document)
            return _accepted(turn)
        _receive(turn, sender, document)
    except Refusal as refusal:
        return reject(moment, sender, document, refusal, frozenset(turn.topics.tags))
    _follow_events(turn)
    acknowledge(turn, sender, document, accepted=True, reasons=turn.warnings)
    return _accepted(turn)


def _receive(turn: Turn, sender: Sender, document: Document) -> None:
    receive = DOCUMENTS.get((sender.role, document.kind))
    if receive is None:
        kinds = ", ".join(kind.label for role, kind in DOCUMENTS if role is sender.role)
        raise Refusal(
            Why.SENDER,
            f"The role {sender.role} sends no {document.kind.label} documents here; expected "
            f"{kinds or 'none'}.",
        )
    faults = Faults()
    check_codes(turn.setup, document, faults)
    with faults.collecting():
        receive(turn, sender, document)
    faults.refuse_if_any()


def reject(
    moment: Moment,
    sender: Sender,
    document: Document | None,
    refusal: Refusal,
    tags: frozenset[str] = frozenset(),
) -> Decision:
    """Answer a message that changes nothing. `document` is as much of it as could be read."""
    turn = moment.turn()
    if document:
        turn.topics.add_document(document, turn.setup)
    if document is None or document.kind is not Kind.ACKNOWLEDGEMENT:
        reasons: Sequence[Reason] = refusal.reasons
        acknowledge(turn, sender, document, accepted=False, reasons=reasons)
    return Decision(refusal, mail=turn.mail, tags=tags | turn.topics.tags)


def decide_gate(moment: Moment, gate: Gate) -> Decision:
    """A gate takes effect as of its deadline, however late it fires."""
    turn = Turn(moment.records, gate.due, moment.entry, missed=moment.missed)
    turn.remove(gate)
    GATES[gate.step](turn, gate.subject)
    return _accepted(turn)


def abandon_gate(moment: Moment, gate: Gate) -> Decision:
    """Give up a gate that cannot be decided, so that it does not hold up all the others."""
    turn = moment.turn()
    turn.remove(gate)
    turn.alarm(f"gate/{gate.key}", f"The gate {gate.key} failed and had no effect; see the log.")
    return Decision(Refusal(Why.UNREADABLE, "The gate failed."), turn.changes)


def decide_action(moment: Moment, action: Action | planning.Configuration) -> Decision:
    turn = moment.turn()
    try:
        result = action.apply(turn)
    except Refusal as refusal:
        return Decision(refusal, tags=frozenset(turn.topics.tags))
    return _accepted(turn, result)


def decide_conventions(moment: Moment, new: Conventions) -> Decision:
    turn = moment.turn()
    old = turn.get(Conventions, "")
    if dropped := set(old.amendments if old else ()) - set(new.amendments):
        return Decision(Refusal(Why.VERSION, f"The amendment {min(dropped)} cannot be undone."))
    turn.put(new)
    return _accepted(turn)


def _follow_events(turn: Turn) -> None:
    while turn.events:
        event = turn.events.pop(0)
        for follow in EVENTS.get(type(event), ()):
            follow(turn, event)


def _accepted(turn: Turn, result: object = None) -> Decision:
    _follow_events(turn)
    return Decision(None, turn.changes, turn.mail, frozenset(turn.topics.tags), result)
