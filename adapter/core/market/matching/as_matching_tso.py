"""Matching for both sides, and telling the neighbour the result."""

from datetime import datetime

from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.confirming import confirm
from adapter.core.market.matching.match_view import MatchView, NeighbourPerspective
from adapter.core.market.matching.reports import (
    News,
    report_news,
    send_anomalies,
    send_confirmation,
)
from adapter.core.market.model.sessions import Session, SessionPhase
from adapter.core.values.calendar import MINUTE


def final_at(records: Records, session: Session) -> datetime:
    delay = rules_of(records, session.edition).nomination.matching_delay_minutes
    return session.cut_off + MINUTE * delay


def match(turn: Turn, board: MatchView) -> None:
    session = board.session
    if session.phase is not SessionPhase.CONFIRMED and board.neighbour:
        report_news(turn, board)
        tell_neighbour(turn, session)
    waiting = turn.get(Gate, f"{GateKind.FINAL_MATCH}/{session.id}") or turn.now < final_at(
        turn, session
    )
    # With nothing nominated here, every value is 0 whatever the neighbour says.
    due = (
        session.phase is SessionPhase.CLOSED and not waiting and (board.neighbour or not board.ours)
    )
    if due or session.phase is SessionPhase.CONFIRMED:
        if session.phase is SessionPhase.CONFIRMED and board.neighbour and not board.ours:
            report_news(turn, board)
        session = confirm(turn, board)
    if session.phase is SessionPhase.CONFIRMED:
        tell_neighbour(turn, session)


def tell_neighbour(turn: Turn, session: Session, again: bool = False) -> None:
    """Each of its schedules is answered, and so is each change of what holds."""
    board, news = NeighbourPerspective(turn, session), News(turn, session)
    final = board.final if session.phase is SessionPhase.CONFIRMED else None
    for theirs in board.nominations:
        state = sorted((board.compared if final is None else final).items())
        if news.to(theirs.party, (theirs.entry, final is None, state)) or again:
            send_confirmation(turn, board, theirs, final)
            if final is None:
                send_anomalies(turn, board, theirs.party, list(board.compared), [theirs])
            news.keep()
