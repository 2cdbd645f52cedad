"""The operator's actions on a session, and the rule that copies a gate moved by the neighbour."""

from datetime import date, datetime, timedelta
from typing import ClassVar, Literal

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Instant, Text
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border, Matching
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.as_participant import rejected_windows
from adapter.core.market.matching.confirming import (
    WAITING_GATES,
    confirm_alone,
    disputed_auctions,
)
from adapter.core.market.matching.cycle import overdue_at
from adapter.core.market.matching.exchange import border_with
from adapter.core.market.matching.incoming_reports import adopt
from adapter.core.market.matching.lines import delivery_day
from adapter.core.market.matching.match_view import ReportedMatchView, load_match_view
from adapter.core.market.matching.phases import SessionEvent, after
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.node_notices import (
    MOVED_GATES,
    TO_THE_SECOND,
    read_time,
)
from adapter.core.market.model.sessions import (
    Session,
    ensure_stored,
    last_moment,
    require_intraday_day,
    session_at,
    store_session,
)
from adapter.core.market.parties import ask_operator_to_tell, send_to_traders
from adapter.core.market.rights.notices import rights_document
from adapter.core.values.calendar import MINUTE, at, day_of, local
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document, Reason
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import Timeframe

Rights = Literal["daily", "long_term", "intraday"]


def named_session(
    records: Records, border: Border, day: date, rights: str, window: datetime | None
) -> Session:
    """Return the session of those rights on that day: if intraday, the one that has `window`."""
    timeframe = Timeframe(rights)
    if (timeframe is Timeframe.INTRADAY) != (window is not None):
        raise Refusal(
            ReasonCode.INTERVAL,
            "window: expected the start of one for intraday rights, and only then.",
        )
    if window and day_of(window) != day:
        raise Refusal(ReasonCode.INTERVAL, f"window: {local(window)} is not on {day}.")
    if session := session_at(records, border, timeframe, window or at(day)):
        return session
    if window and border.intraday:
        raise Unknown(f"{border.name} has no intraday window at {local(window)}.")
    raise Unknown(f"{border.name} has no {rights} rulebook.")


class SessionAction(Action, frozen=True, kw_only=True):
    """An action on one session."""

    border: Text
    day: date
    rights: Rights = "daily"
    # For intraday rights, the start of the delivery window.
    window: Instant | None = None

    def session(self, turn: Turn) -> Session:
        """Return the session, and tag the entry with its border and day."""
        border = turn.setup.present_border(self.border)
        session = named_session(turn, border, self.day, self.rights, self.window)
        turn.tag(session.border, session.span)
        return session


def _summary(session: Session) -> dict[str, object]:
    return {name: getattr(session, name) for name in ("id", "phase", "gate", "cut_off")}


def moved_gates_notice(turn: Turn, session: Session, cause: str) -> Document:
    """Return a rights document without series that announces the session's new deadlines.

    It gives them twice: as a sentence for people, and as a line that another Tieline reads. `cause`
    follows the sentence and says why they moved; it may be the `reason` of the operator's action.
    """
    text = (
        f"The {session.label} now close at {local(session.gate)}, with the cut-off at "
        f"{local(session.cut_off)}. {cause}"
    )
    for_nodes = MOVED_GATES.write(
        rights=session.timeframe,
        gate=f"{session.gate:{TO_THE_SECOND}}",
        cut_off=f"{session.cut_off:{TO_THE_SECOND}}",
        moved=f"{session.moved:{TO_THE_SECOND}}",
    )
    reasons = [Reason(ReasonCode.INFORMATION, text), for_nodes]
    return rights_document(turn, session.border, session.span, series=(), reasons=reasons)


def _require_in_order(
    turn: Turn, session: Session, gate: datetime, cut_off: datetime, code: ReasonCode
) -> None:
    """Refuse deadlines that leave no time to confirm the session before its delivery."""
    if not gate <= cut_off < session.span.start:
        raise Refusal(code, "Expected the gate, the cut-off and delivery in that order.")
    if not session.window:
        return
    # Where one TSO matches, its final match comes some minutes after the cut-off.
    delay = turn.rules(session.edition).nomination.matching_delay_minutes
    latest = last_moment(turn, session) - MINUTE * delay * (session.matching is not Matching.BOTH)
    if cut_off >= latest:
        raise Refusal(
            code,
            f"Expected a cut-off before {local(latest)}, in time for the last moment to confirm.",
        )


def _require_auctions_before(turn: Turn, session: Session, gate: datetime) -> None:
    """Refuse a nomination gate unless all auctions still to give rights for it do so before it."""
    for auction in turn.find(Auction, session.border, session.span):
        # A cleared auction has its result, but has not yet turned it into rights.
        awaited = auction.is_undecided or auction.phase is Phase.CLEARED
        # Continuous allocation closes window by window, whatever the gate.
        feeds_session = auction.timeframe is session.timeframe and not auction.continuous
        if feeds_session and awaited and gate <= auction.rights_due:
            raise Refusal(
                ReasonCode.GATE,
                f"Auction {auction.id} gives its rights only at {local(auction.rights_due)}; "
                "expected a later gate, or move the auction first.",
            )


class MoveGate(SessionAction, frozen=True, kw_only=True):
    """Move a nomination gate or cut-off. The traders and the neighbour are told."""

    verb: ClassVar[str] = "move-gate"
    gate: Instant | None = None
    cut_off: Instant | None = None

    def apply(self, turn: Turn) -> dict[str, object]:
        session = self.session(turn)
        if not (self.gate or self.cut_off):
            raise Refusal(ReasonCode.MARKET_RULE, "Expected a new gate, a new cut-off, or both.")
        for name, old, new in (
            ("gate", session.gate, self.gate),
            ("cut-off", session.cut_off, self.cut_off),
        ):
            # Both the current deadline and the new one must still lie ahead.
            if new and min(old, new) <= turn.now:
                raise Refusal(
                    ReasonCode.GATE, f"The {name} cannot move: {local(min(old, new))} is past."
                )
        gate = self.gate or session.gate
        # Without a correction cycle, the cut-off is the gate and moves with it.
        cut_off = self.cut_off or (gate if session.cut_off == session.gate else session.cut_off)
        _require_in_order(turn, session, gate, cut_off, ReasonCode.MARKET_RULE)
        if self.gate:
            _require_auctions_before(turn, session, self.gate)
        moved = turn.now.replace(microsecond=0)
        # `session.moved` is the time of the last move. The neighbour copies a move only if it is
        # later than that, and the notice gives times in whole seconds. So each move is dated at
        # least a second after the last.
        if session.moved:
            moved = max(moved, session.moved + timedelta(seconds=1))
        if session.window:
            ensure_stored(turn, session)
        session = store_session(turn, replace(session, gate=gate, cut_off=cut_off, moved=moved))
        border = turn.setup.border(session.border)
        notice = moved_gates_notice(turn, session, self.reason)
        task = (
            f"Ask it to close the {session.label} at {local(gate)}, with the cut-off at "
            f"{local(cut_off)}."
        )
        # Only a Tieline understands the notice, so it goes to the neighbour only if that may be
        # one. Unless the neighbour is known to be one, an alarm gives the operator `task`.
        may_be_tieline = ask_operator_to_tell(turn, border, session.id, task)
        if may_be_tieline:
            turn.send(notice, border.neighbour, MarketRole.SYSTEM_OPERATOR)
        send_to_traders(turn, border.name, notice)
        return _summary(session)


def follow_moved_gates(turn: Turn, sender: Sender, document: Document) -> None:
    """Move a session's deadlines as the neighbour's notice says.

    Both TSOs must use the same cut-off, or they would differ on which of the schedules that they
    exchange is the final one.
    """
    # Each notice is a match of a regular expression, with a named group for each field.
    for notice in MOVED_GATES.find_in(document):
        border = border_with(turn, sender, document)
        stated = document.interval
        window = stated.start if stated and notice["rights"] == Timeframe.INTRADAY else None
        day = day_of(window) if window else delivery_day(stated)
        session = named_session(turn, border, day, notice["rights"], window)
        turn.tag(session.border, session.span)
        if window:
            ensure_stored(turn, session)
        try:
            gate, cut_off, moved = (
                read_time(notice[field], TO_THE_SECOND) for field in ("gate", "cut_off", "moved")
            )
        except ValueError:
            raise Refusal(
                ReasonCode.INTERVAL, f"The times in {notice[0]!r} cannot be read."
            ) from None
        _require_in_order(turn, session, gate, cut_off, ReasonCode.INTERVAL)
        # Two moves may cross on the way; both nodes then keep the later one. Of two that were made
        # in the same second, both keep the one with the later deadlines.
        last_move = session.moved, session.cut_off, session.gate
        if session.moved is None or (moved, cut_off, gate) > last_move:
            _reschedule(turn, replace(session, gate=gate, cut_off=cut_off, moved=moved))


def _reschedule(turn: Turn, session: Session) -> None:
    """Store the session with its new deadlines, and reopen it unless it has confirmed values."""
    # `ours` are the series nominated at this node. A confirmed session that has none can safely be
    # reopened, since no trader here loses a confirmation.
    if session.phase is SessionPhase.CONFIRMED and load_match_view(turn, session).ours:
        # The values here stay final. But the neighbour waits for a schedule that this node sends
        # after the new cut-off, so the cut-off gate is scheduled to fire again at that time.
        turn.put(session)
        turn.schedule(GateKind.CUT_OFF, session.id, session.cut_off)
        return
    # `after` returns the session in the phase that follows the event.
    if turn.now < session.gate:
        session = after(SessionEvent.GATE_POSTPONED, session)
    else:
        session = after(SessionEvent.CUT_OFF_POSTPONED, session)
    turn.unschedule(session.id, *WAITING_GATES)
    turn.clear_alarm(f"neighbour/{session.id}")
    store_session(turn, session)
    send_to_traders(
        turn, session.border, moved_gates_notice(turn, session, "The neighbouring TSO moved them.")
    )


class ConfirmWithoutNeighbour(SessionAction, frozen=True, kw_only=True):
    """Confirm on the last values received, when the neighbour's last word is overdue."""

    verb: ClassVar[str] = "confirm-without-neighbour"

    def apply(self, turn: Turn) -> dict[str, object]:
        session = self.session(turn)
        if session.phase is not SessionPhase.CLOSED:
            raise Refusal(
                ReasonCode.GATE,
                f"The {session.label} are {session.phase}, not waiting for the neighbour; "
                f"the cut-off is at {local(session.cut_off)}.",
            )
        if turn.now < (overdue := overdue_at(turn, session)):
            raise Refusal(ReasonCode.GATE, f"The neighbour has until {local(overdue)} to close.")
        view = load_match_view(turn, session)
        if disputed := disputed_auctions(turn, view):
            raise Refusal(
                ReasonCode.MARKET_RULE,
                f"The neighbour has rejected the results of {', '.join(disputed)}; take back "
                "those that it holds, or use uphold-results.",
            )
        return _summary(confirm_alone(turn, view))


class AcceptConfirmation(SessionAction, frozen=True, kw_only=True):
    """Accept the matching TSO's final confirmation, though it is above a nomination or a right."""

    verb: ClassVar[str] = "accept-confirmation"

    def apply(self, turn: Turn) -> dict[str, object]:
        if self.rights == "intraday" and self.window is None:
            return {"accepted": [_accept(turn, window) for window in self._all_rejected(turn)]}
        return _accept(turn, self.session(turn))

    def _all_rejected(self, turn: Turn) -> list[Session]:
        """Return the day's windows that have a rejected confirmation. Refuse if there are none."""
        border = turn.setup.border(self.border)
        day = require_intraday_day(turn, border, self.day)
        turn.tag(border.name, day.span)
        if not (windows := rejected_windows(turn, day)):
            raise _none_rejected(day)
        return windows


def _accept(turn: Turn, session: Session) -> dict[str, object]:
    view = ReportedMatchView(turn, session)
    # A final confirmation that was refused as too high is kept as `rejected`.
    if not (rejected := view.reports.rejected):
        raise _none_rejected(session)
    adopt(turn, view, replace(rejected, accepted=True))
    # The session is read again, since adopting the confirmation has changed it.
    return _summary(turn.get(Session, session.id) or session)


def _none_rejected(session: Session) -> Refusal:
    text = f"No final confirmation of the {session.label} is rejected."
    return Refusal(ReasonCode.MARKET_RULE, text)
