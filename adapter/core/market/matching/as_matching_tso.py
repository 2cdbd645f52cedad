"""Matching where this node is the matching TSO: it compares both sides, and tells the neighbour."""

from datetime import datetime

from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.confirming import confirm
from adapter.core.market.matching.match_view import MatchView, NeighbourPerspective, Restate
from adapter.core.market.matching.reports import (
    ReportLog,
    report_changes,
    send_anomalies,
    send_confirmation,
)
from adapter.core.market.model.sessions import Session
from adapter.core.values.calendar import MINUTE
from adapter.core.values.phases import SessionPhase


def final_at(records: Records, session: Session) -> datetime:
    """Return the time of the final match, by which the neighbour's last schedule must be here."""
    delay = rules_of(records, session.edition).nomination.matching_delay_minutes
    return session.cut_off + MINUTE * delay


def match(turn: Turn, view: MatchView) -> None:
    """Report the state of matching to all sides, and confirm once the final match is due.

    `view.ours` are the trades nominated here, and `view.neighbour` is the neighbour's schedule, or
    None if none has come. A confirmed session is confirmed again, since its values may have
    changed.
    """
    session = view.session
    was_confirmed = session.phase is SessionPhase.CONFIRMED
    if not was_confirmed and view.neighbour:
        report_changes(turn, view)
        _report(turn, NeighbourPerspective(view, session))
    # A gate is a record that exists until it has fired.
    final_gate = turn.get(Gate, f"{GateKind.FINAL_MATCH}/{session.id}")
    waiting = final_gate or turn.now < final_at(turn, session)
    # The final match needs the neighbour's schedule, unless nothing is nominated here. Every value
    # is then 0, whatever the neighbour says.
    due = session.phase is SessionPhase.CLOSED and not waiting and (view.neighbour or not view.ours)
    if due or was_confirmed:
        if was_confirmed and view.neighbour and not view.ours:
            # Such a session may have been confirmed before the neighbour's schedule came. The
            # traders whom that schedule names are still told of the mismatch.
            report_changes(turn, view)
        session = confirm(turn, view)
    if session.phase is SessionPhase.CONFIRMED:
        _report(turn, NeighbourPerspective(view, session))


def tell_neighbour(
    turn: Turn, session: Session, again: bool = False, restate: Restate | None = None
) -> None:
    """Send the neighbour a confirmation and any anomalies, if its schedule or the result is new.

    With `again` they are sent even if nothing has changed. `restate` is as in a `MatchView`.
    """
    _report(turn, NeighbourPerspective(MatchView(turn, session, restate=restate)), again)


def _report(turn: Turn, view: NeighbourPerspective, again: bool = False) -> None:
    """Do the work of `tell_neighbour`. The view's `nominations` are its schedule, if any."""
    session = view.session
    if session.window:
        return  # The reports on an intraday window cover its whole day.
    log = ReportLog(turn, session)
    final = view.final if session.phase is SessionPhase.CONFIRMED else None
    for theirs in view.nominations:
        is_intermediate = final is None
        state = sorted((view.compared if final is None else final).items())
        is_news = log.update(theirs.party, (theirs.entry, is_intermediate, state))
        if is_news or again:
            send_confirmation(turn, view, theirs, final)
            if is_intermediate:
                send_anomalies(turn, view, theirs.party, list(view.compared), [theirs])
            log.save()
