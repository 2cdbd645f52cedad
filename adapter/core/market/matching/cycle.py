"""Takes a session from its gate to the final confirmation, as the table in `phases` prescribes.

The functions that take a session's id are gates: the core calls each when its deadline comes.
"""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from adapter.core.engine.events import RightsChanged, RightsNoticed, WindowAdvanced
from adapter.core.engine.gates import GateKind
from adapter.core.engine.setup import Matching
from adapter.core.engine.turn import Turn
from adapter.core.market.matching import as_equal, as_matching_tso, as_participant
from adapter.core.market.matching.batching import collect_if_large, stop_collecting
from adapter.core.market.matching.confirming import confirm_alone
from adapter.core.market.matching.default_nominations import enter_default_nominations
from adapter.core.market.matching.intraday import outage
from adapter.core.market.matching.match_view import MatchView, load_match_view
from adapter.core.market.matching.phases import EFFECTS, SessionEvent, after
from adapter.core.market.matching.schedules import send_schedule
from adapter.core.market.model.downtime import Loss, note_loss, was_missed
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session, last_moment
from adapter.core.market.rights.notices import send_rights
from adapter.core.values.calendar import local
from adapter.core.values.phases import SessionPhase


class _Mode(NamedTuple):
    """The rules of one mode of matching: by both TSOs, here alone, or by the neighbour alone."""

    match: Callable[[Turn, MatchView], None]
    overdue_at: Callable[[Turn, Session], datetime]
    # The document that a closed session needs from the neighbour, as an alarm names it.
    awaited: str


_MODES = {
    Matching.BOTH: _Mode(as_equal.match, as_equal.overdue_at, "closing schedule"),
    Matching.HERE: _Mode(as_matching_tso.match, as_matching_tso.final_at, "schedule"),
    Matching.NEIGHBOUR: _Mode(
        as_participant.match, as_participant.overdue_at, "final confirmation that holds"
    ),
}


def rights_notice(turn: Turn, session_id: str) -> None:
    """Send each holder the physical rights that it can nominate in the session, as a reminder."""
    session = _load(turn, session_id)
    rights = [
        right
        for right in turn.find(Right, session.border, session.span)
        if right.timeframe is session.timeframe
        and not turn.rules(right.edition).nomination.financial_rights
    ]
    send_rights(turn, rights, session.span, f"Nominate before {local(session.gate)}.")
    turn.emit(RightsNoticed(session.border, session.day))


def nomination_gate(turn: Turn, session_id: str) -> None:
    """End the nominations, and begin the correction cycle."""
    session = _load(turn, session_id)
    _end_nominations(turn, session)
    advance(turn, session, SessionEvent.GATE)


def cut_off(turn: Turn, session_id: str) -> None:
    """End the corrections, or the nominations if the rulebook has no correction cycle."""
    session = _load(turn, session_id)
    if session.phase is SessionPhase.OPEN:
        _end_nominations(turn, session)
    advance(turn, session, SessionEvent.CUT_OFF)


def _end_nominations(turn: Turn, session: Session) -> None:
    """Enter the default nominations, and tell the operator if holders found the node down."""
    enter_default_nominations(turn, session)
    if not was_missed(turn):
        return
    # Another office went on selling meanwhile, and its results have yet to arrive.
    is_sold_elsewhere = turn.setup.border(session.border).external_office(session.timeframe)
    if is_sold_elsewhere or turn.find(
        Right,
        session.border,
        session.span,
        lambda right: right.timeframe is session.timeframe and right.mw.within(session.span),
    ):
        note_loss(turn, Loss.NOMINATIONS, session.id, turn.now)


def final_match(turn: Turn, session_id: str) -> None:
    """Match for the last time as the matching TSO, or raise an alarm if a schedule is missing."""
    view = MatchView(turn, _load(turn, session_id))
    match(turn, view.session)
    if view.ours and not view.neighbour:  # There are nominations here, but no schedule from there.
        neighbour_overdue(turn, session_id)


def neighbour_overdue(turn: Turn, session_id: str) -> None:
    """Raise the alarm that a closed session still waits for the neighbour."""
    session = _load(turn, session_id)
    neighbour = turn.setup.border(session.border).neighbour
    text = (
        f"The {session.label} closed at {local(session.cut_off)}, and {neighbour} has sent no "
        f"{_MODES[session.matching].awaited}. Wait, or confirm without the neighbour."
    )
    if session.window:
        outage.note_overdue(turn, session, text)
    else:
        turn.raise_alarm(f"neighbour/{session_id}", text)


def confirm_at_last_moment(turn: Turn, session_id: str) -> None:
    """Confirm an intraday window on the last values received, since delivery does not wait."""
    # The neighbour's word may be here, if only a dispute about an auction has held the window up.
    match(turn, _load(turn, session_id))
    if (session := _load(turn, session_id)).phase is SessionPhase.CLOSED:
        session = confirm_alone(turn, load_match_view(turn, session))
        outage.note_confirmed_alone(turn, session, _MODES[session.matching].awaited)


def after_correction(turn: Turn, session: Session) -> None:
    """Match and send a trader's correction: at once, or on a large border with the next ones."""
    if not collect_if_large(turn, session):
        advance(turn, session, SessionEvent.CORRECTION)


def send_corrections(turn: Turn, session_id: str) -> None:
    """Match and send the corrections that have been collected."""
    session = _load(turn, session_id)
    if session.phase is SessionPhase.CORRECTING and turn.now < session.cut_off:
        advance(turn, session, SessionEvent.CORRECTION)


def advance(turn: Turn, session: Session, event: SessionEvent) -> None:
    """Move the session on by an event, store it, and match it.

    The event's row of `EFFECTS` gives the next phase. For each mode of matching, the row may name a
    gate that ends the wait for the neighbour, and a condition for sending the neighbour a schedule.
    """
    effect, mode, before = EFFECTS[event], session.matching, session
    session = after(event, before)
    if mode in effect.next_gate and session.phase is SessionPhase.CLOSED:
        turn.schedule(effect.next_gate[mode], session.id, overdue_at(turn, session))
        if session.window:
            turn.schedule(GateKind.LAST_MOMENT, session.id, last_moment(turn, session))
    if session.window:
        # The windows of a day share one schedule to the neighbour, which is sent for all of them.
        turn.emit(WindowAdvanced(session.id, closed=event is SessionEvent.CUT_OFF))
    elif mode in effect.sends_schedule:
        has_collected = stop_collecting(turn, session)
        if effect.sends_schedule[mode](before) or (has_collected and event is SessionEvent.CUT_OFF):
            session = send_schedule(turn, session)
    match(turn, turn.put(session))


def match(turn: Turn, session: Session) -> None:
    """Compare the two sides, and send the reports or confirmations that are due in this phase."""
    if session.phase is not SessionPhase.OPEN:
        _MODES[session.matching].match(turn, load_match_view(turn, session))


def rematch(turn: Turn, event: RightsChanged) -> None:
    """Match again each session whose rights have changed."""
    for session in turn.find(Session, event.border, event.during):
        if session.timeframe is event.timeframe:
            match(turn, session)


def overdue_at(turn: Turn, session: Session) -> datetime:
    """Return the time from which the operator may confirm without the neighbour."""
    return _MODES[session.matching].overdue_at(turn, session)


def _load(turn: Turn, session_id: str) -> Session:
    """Return a gate's session, and file the entry under its border and day."""
    session = turn.get(Session, session_id)
    assert session is not None, "a session is stored with its gates"
    turn.tag(session.border, session.span)
    return session
