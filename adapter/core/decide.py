"""The entry point of the core: one function for each kind of journal entry that is decided.

The tables at the top give the rule for every document, gate, event and action. Each `decide_`
function runs that rule in a new `Turn`, then runs the handlers of the events that the rule emitted,
and returns the outcome as a `Decision`. Nothing is stored or sent here.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from adapter.core.engine import events
from adapter.core.engine.actions import Action
from adapter.core.engine.amendments import (
    CATCHING_UP,
    OWN_FAILURES,
    RECEIPTS,
    WARNINGS_ACKNOWLEDGED,
    Amendment,
)
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.envelope import (
    acknowledge,
    check_address,
    check_codes,
    without_other_business,
)
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Changes, Records
from adapter.core.engine.senders import NO_PLACE, Place, Role, Sender
from adapter.core.engine.turn import RefusalWithEffect, Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market import (
    alarms,
    code_tables,
    complaints,
    parties,
    planning,
    retries,
    standing_orders,
)
from adapter.core.market.agreement import (
    catching_up,
    exclusions,
    older_neighbour,
    rejections,
    restoring,
    routing,
    taking_back,
    taking_back_schedules,
)
from adapter.core.market.auctions import actions as auction_actions
from adapter.core.market.auctions import (
    bids,
    capacity,
    closing,
    intraday_offer,
    late_capacity,
    neighbour,
    offers,
    suspension,
)
from adapter.core.market.configuration.applying import Configuration
from adapter.core.market.curtailment import enforcement, orders
from adapter.core.market.intraday_series import with_usable_series
from adapter.core.market.matching import actions as session_actions
from adapter.core.market.matching import (
    cycle,
    exchange,
    finalised,
    nominations,
    partners,
    reconciling,
    status,
)
from adapter.core.market.matching.intraday import finals, neighbour_reports, sending
from adapter.core.market.model.downtime import NoteLateStart
from adapter.core.market.offices import reports as office_reports
from adapter.core.market.offices import statements
from adapter.core.market.rights import compensation, intake, payment, prices, resale, transfers
from adapter.core.market.settlement import (
    accounts,
    advances,
    billing,
    corrections,
    debtors,
    defaults,
    forfeiture,
    guarantees,
    interest,
    ledger,
    payments,
)
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Failure, Faults, Refusal
from adapter.core.values.messages import Document, Reason

Receive = Callable[[Turn, Sender, Document], None]


# The rule for each kind of document, by the role of its sender.
DOCUMENTS: dict[tuple[Role, Kind], Receive] = {
    (Role.TRADER, Kind.BID): bids.receive_bids,
    (Role.TRADER, Kind.RIGHTS): intake.receive_request,
    (Role.TRADER, Kind.SCHEDULE): nominations.receive_nomination,
    (Role.TRADER, Kind.STATUS_REQUEST): status.receive_status_request,
    (Role.TSO, Kind.ANOMALY): neighbour_reports.receive_report,
    (Role.TSO, Kind.AUCTION_SPECIFICATION): neighbour.receive_specification,
    (Role.TSO, Kind.CAPACITY): capacity.receive_capacity,
    (Role.TSO, Kind.CONFIRMATION): neighbour_reports.receive_report,
    (Role.TSO, Kind.PUBLICATION): neighbour.receive_publication,
    (Role.TSO, Kind.RIGHTS): routing.neighbours_rights,
    (Role.TSO, Kind.SCHEDULE): exchange.receive_control_area_schedule,
    (Role.TSO, Kind.STATUS_REQUEST): catching_up.answer_neighbour,
    (Role.TSO, Kind.TOTAL_RESULT): routing.neighbours_results,
    (Role.ALLOCATOR, Kind.AUCTION_SPECIFICATION): neighbour.receive_specification,
    (Role.ALLOCATOR, Kind.CAPACITY): capacity.receive_capacity,
    (Role.ALLOCATOR, Kind.PUBLICATION): neighbour.receive_publication,
    (Role.ALLOCATOR, Kind.RIGHTS): statements.receive_rights,
    (Role.ALLOCATOR, Kind.TOTAL_RESULT): statements.receive_results,
    (Role.OPERATOR, Kind.CAPACITY): capacity.receive_capacity,
    (Role.OPERATOR, Kind.PUBLICATION): neighbour.receive_publication,
}
# Once its amendment is in force, each of these kinds waits until all earlier messages are decided.
# Such documents change what traders may do. If one were decided ahead of an earlier message, that
# message could be refused although it was valid when it arrived.
IN_ORDER_OF_RECEIPT: dict[tuple[Role, Kind], Amendment] = {
    (role, kind): RECEIPTS
    for role in (Role.TSO, Role.ALLOCATOR)
    for kind in (Kind.AUCTION_SPECIFICATION, Kind.CAPACITY, Kind.RIGHTS, Kind.TOTAL_RESULT)
}
# Each of these kinds is refused from that role until the given amendment is in force.
_ACCEPTED_SINCE: dict[tuple[Role, Kind], Amendment] = {
    (Role.TSO, kind): CATCHING_UP for kind in (Kind.ANOMALY, Kind.CONFIRMATION, Kind.STATUS_REQUEST)
}

# A restore from a backup may lose documents that the node had sent. The operator can hand these
# back, and the sender then has `taking_back` set. This is the rule for each kind of such document.
TAKEN_BACK: dict[Kind, Receive] = {
    Kind.CONFIRMATION: taking_back_schedules.take_back_schedule,
    Kind.RIGHTS: taking_back.take_back_rights,
    Kind.SCHEDULE: taking_back_schedules.take_back_schedule,
    Kind.TOTAL_RESULT: taking_back.take_back_results,
}


def _catch_up(turn: Turn, subject: str) -> None:
    """After a restore, ask the neighbours what was missed, and tell them what stands here."""
    catching_up.ask_neighbours(turn, subject)
    reconciling.state_again(turn)


# The rule for each kind of gate. A `Gate` has its kind in `step`. The rule is called with the
# gate's `subject`, such as the id of an auction.
GATES: dict[GateKind, Callable[[Turn, str], None]] = {
    GateKind.PLAN: planning.plan,
    GateKind.OFFER: offers.publish_due_offer,
    GateKind.BIDS_CLOSE: closing.close_at_deadline,
    GateKind.PUBLIC_RESULTS: closing.publish_totals,
    GateKind.RESULTS: closing.allocate_at_deadline,
    GateKind.TRANSFER_EXPIRY: transfers.expire_transfer,
    GateKind.PRICES_DUE: compensation.recompute_at_price_deadline,
    GateKind.BILLING: billing.run_billing,
    GateKind.DEFAULT: defaults.propose_for_invoice,
    GateKind.GUARANTEE_DUE: defaults.propose_for_guarantee,
    GateKind.GUARANTEE_ENDING: guarantees.warn_of_expiry,
    GateKind.DEBT: debtors.warn_of_daily_debt,
    GateKind.COMPLAINT_DUE: complaints.complaint_due,
    GateKind.RIGHTS_NOTICE: cycle.rights_notice,
    GateKind.NOMINATION_GATE: cycle.nomination_gate,
    GateKind.CUT_OFF: cycle.cut_off,
    GateKind.EXCHANGE: sending.exchange_collected,
    GateKind.FINAL_MATCH: cycle.final_match,
    GateKind.NEIGHBOUR_OVERDUE: cycle.neighbour_overdue,
    GateKind.LAST_MOMENT: cycle.confirm_at_last_moment,
    GateKind.DIFFERENCE_DUE: reconciling.difference_due,
    GateKind.CATCH_UP: _catch_up,
}

# The handlers of each event, in the order in which they run.
EVENTS: dict[type[events.Event], Sequence[Callable[[Turn, Any], None]]] = {
    events.RightsChanged: [enforcement.after_change, cycle.rematch, sending.after_rights_change],
    events.LimitChanged: [enforcement.after_change, intraday_offer.after_limit_change],
    events.WindowAdvanced: [sending.after_advance],
    events.RightsNoticed: [debtors.warn_of_unpaid_rights],
    events.SchedulesConfirmed: [
        finals.send_finals,
        offers.offer_netted_capacity,
        intraday_offer.after_confirmation,
        compensation.recompute_after_confirmation,
        enforcement.after_confirmation,
        finalised.finalise,
        office_reports.report_nominations,
    ],
    events.Curtailed: [office_reports.report_curtailment],
    events.CompensationDue: [compensation.recompute_when_due],
    events.MoneyRecorded: [
        ledger.post_money_event,
        guarantees.demand_cover,
        advances.apply_credit_to_award,
    ],
    events.AccountChanged: [
        advances.mark_covered_months,
        defaults.review_default,
        debtors.clear_debt_alarms,
    ],
    events.AlarmCleared: [older_neighbour.after_alarm_cleared],
    events.Billed: [advances.mark_covered_months],
    events.ExclusionChanged: [exclusions.tell_other_offices],
    events.RightsPaid: [compensation.recompute_after_payment],
    events.AuctionDecided: [
        resale.settle_monthly_resales,
        offers.offer_what_is_left,
        late_capacity.compare_outcome,
        enforcement.after_auction,
    ],
}

_ACTIONS: tuple[type[Action], ...] = (
    parties.RegisterParty,
    parties.AdmitTrader,
    parties.ExcludeTrader,
    parties.NotifyParty,
    code_tables.SetCodes,
    partners.RegisterPartnership,
    auction_actions.ScheduleAuction,
    auction_actions.MoveAuction,
    auction_actions.PostponeAuction,
    auction_actions.CancelAuction,
    auction_actions.WarnOfFallback,
    auction_actions.AnnounceFallback,
    auction_actions.ReportCoupling,
    suspension.SuspendAllocation,
    suspension.ResumeAllocation,
    session_actions.MoveGate,
    session_actions.ConfirmWithoutNeighbour,
    session_actions.AcceptConfirmation,
    rejections.UpholdResults,
    restoring.Resume,
    NoteLateStart,
    restoring.ReleaseGates,
    orders.Curtail,
    orders.ShortenCurtailment,
    orders.LiftCurtailment,
    payment.MarkPaid,
    prices.StateNoPrices,
    standing_orders.SetDefaultBid,
    standing_orders.SetDefaultNomination,
    standing_orders.WithdrawDefaultNomination,
    accounts.SetIssuer,
    accounts.SetCustomer,
    payments.RecordPayment,
    payments.ImportPayments,
    corrections.ReversePayment,
    corrections.ReissueInvoice,
    interest.RecordBaseRate,
    guarantees.RecordGuarantee,
    defaults.ConfirmDefault,
    defaults.DismissDefault,
    defaults.DrawGuarantee,
    forfeiture.ReleaseRights,
    forfeiture.Deregister,
    complaints.FileComplaint,
    complaints.AnswerComplaint,
    alarms.RaiseAlarm,
    alarms.ClearAlarm,
)
ACTIONS = {action.verb: action for action in _ACTIONS}


@dataclass(frozen=True)
class Decision:
    """The outcome of one entry, for the service to store and send.

    Even a refused entry may have changes and documents, such as an alarm and an acknowledgement.
    """

    refusal: Refusal | None = None
    changes: Changes = field(default_factory=dict)
    outgoing: Sequence[Document] = ()
    # The tags under which the archive files the entry.
    tags: frozenset[str] = frozenset()
    # What an action returns to its caller.
    result: object = None


@dataclass(frozen=True)
class Moment:
    """The context in which one entry is decided."""

    # The market's state before the entry.
    records: Records
    # The entry's stamp, its number in the journal, and its own random bytes.
    now: datetime
    entry: int
    salt: bytes = b""
    # The message's place in the order of arrival.
    place: Place = NO_PLACE
    # Filled while deciding: the amendments that a rule asked about and that were not in force.
    missed: set[Amendment] = field(default_factory=set)

    def turn(self) -> Turn:
        """Return a new turn for the entry, with no changes yet."""
        return Turn(self.records, self.now, self.entry, self.salt, self.missed, self.place)


def decide_document(
    moment: Moment, sender: Sender, sent: Document, assumed: Sequence[Reason] = ()
) -> Decision:
    """Apply or refuse a document, and acknowledge it unless it is an acknowledgement itself.

    A party may have its own variants of ENTSO-E's codes, and `sent` is the document before these
    are translated. `assumed` holds warnings about what had to be assumed to read it. Raises
    `MustWait` if earlier messages have to be decided first.
    """
    turn = moment.turn()
    # A document that is taken back was written by this node, in the codes of its receiver.
    codes = turn.codes_of(sent.receiver if sender.taking_back else sender.eic)
    document = codes.from_party(sent)
    # The turn's topics, such as a border and a day, become the entry's tags in the archive.
    turn.topics.add_document(document, turn.setup)
    try:
        check_address(turn, sender, document)
        if document.kind is Kind.ACKNOWLEDGEMENT and not sender.taking_back:
            rejections.receive_acknowledgement(turn, sender, document)
            return _finish(turn)
        # A schedule may hold other business too, such as domestic trade. That is left out.
        _receive(turn, sender, without_other_business(turn, document))
    except Refusal as refusal:
        # An earlier message from the neighbour or an auction office may yet make the document
        # valid, by granting the right, raising the capacity or moving the gate. If such a message
        # is still undecided, this raises `MustWait`.
        turn.wait_for_role(Role.TSO, Role.ALLOCATOR)
        return reject(moment, sender, sent, refusal, frozenset(turn.topics.tags))
    older_neighbour.note_intraday_document(turn, sender, document)
    # The events are handled before the acknowledgement is written, so that it has all warnings.
    _handle_events(turn)
    rejections.note_acceptance(turn, sender, document)
    _warn_of_assumptions(turn, assumed)
    acknowledge(turn, sender, sent, accepted=True, reasons=turn.warnings)
    return _finish(turn)


@since(WARNINGS_ACKNOWLEDGED)
def _warn_of_assumptions(turn: Turn, assumed: Sequence[Reason]) -> None:
    """Put the warnings from reading the document ahead of the rules' own warnings."""
    turn.warnings = [*assumed, *turn.warnings]


def _rule_for(turn: Turn, sender: Sender, document: Document) -> Receive:
    """Return the rule for the document. Refuses a kind that this sender may not send."""
    rules = {kind: rule for (role, kind), rule in DOCUMENTS.items() if role is sender.role}
    if sender.taking_back:
        taking_back.require_lost(turn, document)
        rules = TAKEN_BACK
    needed_amendment = _ACCEPTED_SINCE.get((sender.role, document.kind))
    if document.kind in rules and (needed_amendment is None or turn.amended(needed_amendment)):
        return rules[document.kind]
    who = "A node takes back" if sender.taking_back else f"The role {sender.role} sends"
    kinds = ", ".join(kind.label for kind in rules)
    raise Refusal(
        ReasonCode.SENDER,
        f"{who} no {document.kind.label} documents here; expected {kinds or 'none'}.",
    )


def _receive(turn: Turn, sender: Sender, document: Document) -> None:
    """Check the document's codes and run its rule. A refusal lists the faults that either found."""
    receive, faults = _rule_for(turn, sender, document), Faults()
    ordering_amendment = IN_ORDER_OF_RECEIPT.get((sender.role, document.kind))
    if ordering_amendment and turn.amended(ordering_amendment):
        turn.wait_for_role(*Role)  # the earlier messages of every sender
    check_codes(turn, document, faults)
    try:
        if usable := with_usable_series(turn, sender, document):
            receive(turn, sender, usable)
    except RefusalWithEffect:
        # Such a refusal still changes something, as by saving the document for the operator. A
        # document with faulty codes must not have that effect, so it gets an ordinary refusal.
        faults.refuse_if_any()
        raise
    except Refusal as refusal:
        for reason in refusal.reasons:
            faults.add(reason.code, reason.text)
    faults.refuse_if_any()


def reject(
    moment: Moment,
    sender: Sender,
    document: Document | None,
    refusal: Refusal,
    tags: frozenset[str] = frozenset(),
) -> Decision:
    """Return the decision for a refused message: a negative acknowledgement, and any alarm.

    `document` is as much of the message as could be read.
    """
    turn = moment.turn()
    if document:
        turn.topics.add_document(document, turn.setup)
    if document is None or document.kind is not Kind.ACKNOWLEDGEMENT:
        reasons: Sequence[Reason] = refusal.reasons
        acknowledge(turn, sender, document, accepted=False, reasons=reasons)
    if isinstance(refusal, RefusalWithEffect):
        refusal.effect(turn)
    elif isinstance(refusal, Failure):
        _note_failure(turn, sender, document, refusal)
    else:
        rejections.note_refusal(turn, sender, document, refusal)
    return Decision(refusal, turn.changes, turn.outgoing, tags | turn.topics.tags)


@changed_by(OWN_FAILURES)
def _note_failure(turn: Turn, sender: Sender, document: Document | None, refusal: Refusal) -> None:
    """Raise the alarm that the node itself has failed on a message."""
    text = f"The node failed on entry {turn.entry}, from {sender.eic}; see the log."
    turn.raise_alarm("failure", text)


def decide_gate(moment: Moment, gate: Gate) -> Decision:
    """Fire a gate. Its rule runs as of the deadline, and has `turn.actual_time` for the delay."""
    turn = Turn(moment.records, gate.due, moment.entry, missed=moment.missed, fired=moment.now)
    turn.remove(gate)
    # A restore loses the time since the backup. A gate that was due in that time may be held until
    # the operator releases it, and its rule is then skipped for now.
    if not restoring.hold_if_lost(turn, gate):
        GATES[gate.step](turn, gate.subject)
    return _finish(turn)


def abandon_gate(moment: Moment, gate: Gate) -> Decision:
    """Give up a gate that cannot be decided, so that it does not hold up all the others."""
    turn = moment.turn()
    turn.remove(gate)
    turn.raise_alarm(
        f"gate/{gate.key}", f"The gate {gate.key} failed and had no effect; see the log."
    )
    return Decision(Refusal(ReasonCode.UNREADABLE, "The gate failed."), turn.changes)


def decide_action(moment: Moment, action: Action | Configuration, key: str = "") -> Decision:
    """Apply or refuse an action, or a new configuration.

    `key` is an optional idempotency key. An action that has already succeeded under that key is not
    applied again, and returns its first result.
    """
    turn = moment.turn()
    try:
        result = (
            retries.apply_once(turn, action, key)
            if key and isinstance(action, Action)
            else action.apply(turn)
        )
    except Refusal as refusal:
        return Decision(refusal, tags=frozenset(turn.topics.tags))
    return _finish(turn, result)


def decide_conventions(moment: Moment, new: Conventions) -> Decision:
    """Store new conventions. Refuses any that lack an amendment which is already in force."""
    turn = moment.turn()
    old = turn.get(Conventions, "")  # There is only one such record, so its key is empty.
    if dropped := set(old.amendments if old else ()) - set(new.amendments):
        return Decision(
            Refusal(ReasonCode.VERSION, f"The amendment {min(dropped)} cannot be undone.")
        )
    turn.put(new)
    return _finish(turn)


def _handle_events(turn: Turn) -> None:
    """Run the handlers of the turn's events, including the events that those handlers emit."""
    while turn.events:
        event = turn.events.pop(0)
        for handler in EVENTS.get(type(event), ()):
            handler(turn, event)


def _finish(turn: Turn, result: object = None) -> Decision:
    """Handle the remaining events, and return the turn as an accepted decision."""
    _handle_events(turn)
    reconciling.state_changes(turn)
    older_neighbour.withhold_intraday(turn)
    return Decision(None, turn.changes, turn.outgoing, frozenset(turn.topics.tags), result)


@_note_failure.superseded
def _note_failure_as_refusal(
    turn: Turn, sender: Sender, document: Document | None, refusal: Refusal
) -> None:
    """Treat the node's own failure like any other refusal, without the `failure` alarm."""
    rejections.note_refusal(turn, sender, document, refusal)
