"""Matching where this node is the matching TSO: it compares both sides, and tells the neighbour."""

from datetime import datetime

from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.confirming import confirm
from adapter.core.market.matching.match_view import MatchView, NeighbourPerspective
from adapter.core.market.matching.reports import (
    ReportLog,
    report_changes,
    send_anomalies,
    send_confirmation,
)
from adapter.core.market.model.sessions import Session, SessionPhase
from adapter.core.values.calendar import MINUTE


def final_at(records: Records, session: Session) -> datetime:
    """Return the time of the final match, by which the neighbour's last schedule must be here."""
    delay = rules_of(records, session.edition).nomination.matching_delay_minutes
    return session.cut_off + MINUTE * delay


def match(turn: Turn, view: MatchView) -> None:
    """Report the state of matching to all sides, and confirm once the final match is due."""
    session = view.session
    if session.phase is not SessionPhase.CONFIRMED and view.neighbour:
        report_changes(turn, view)
        tell_neighbour(turn, session)
    final_gate = turn.get(Gate, f"{GateKind.FINAL_MATCH}/{session.id}")
    waiting = final_gate or turn.now < final_at(turn, session)
    # With nothing nominated here, every value is 0 whatever the neighbour says.
    due = session.phase is SessionPhase.CLOSED and not waiting and (view.neighbour or not view.ours)
    if due or session.phase is SessionPhase.CONFIRMED:
        if session.phase is SessionPhase.CONFIRMED and view.neighbour and not view.ours:
            report_changes(turn, view)
        session = confirm(turn, view)
    if session.phase is SessionPhase.CONFIRMED:
        tell_neighbour(turn, session)


def tell_neighbour(turn: Turn, session: Session, again: bool = False) -> None:
    """Send the neighbour a confirmation and any anomalies, if its schedule or the result is new.

    With `again` they are sent even if nothing has changed.
    """
    view, log = NeighbourPerspective(turn, session), ReportLog(turn, session)
    final = view.final if session.phase is SessionPhase.CONFIRMED else None
    for theirs in view.nominations:
        state = sorted((view.compared if final is None else final).items())
        if log.update(theirs.party, (theirs.entry, final is None, state)) or again:
            send_confirmation(turn, view, theirs, final)
            if final is None:
                send_anomalies(turn, view, theirs.party, list(view.compared), [theirs])
            log.save()
