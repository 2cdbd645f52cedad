"""A session from its gate to the final confirmation.

Where both TSOs match, confirmed values are a function of the two closing schedules, the rights and
the curtailments. Each computes it again whenever one of those changes, so both end at the same
values in whatever order their messages cross.
"""

from collections.abc import Callable
from datetime import datetime

from msgspec.structs import replace

from adapter.core.engine.events import RightsChanged, RightsNoticed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.setup import Matching
from adapter.core.engine.turn import Turn
from adapter.core.market.matching import as_matching_tso, as_participant
from adapter.core.market.matching.confirming import confirm
from adapter.core.market.matching.default_nominations import enter_default_nominations
from adapter.core.market.matching.match_view import MatchView, load_match_view
from adapter.core.market.matching.reports import report_news
from adapter.core.market.matching.schedules import LAST_INTERMEDIATE_REVISION, send_schedule
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session, SessionPhase
from adapter.core.market.rights.notices import send_rights
from adapter.core.values.calendar import MINUTE, local


def _subject(turn: Turn, name: str) -> Session:
    session = turn.get(Session, name)
    assert session is not None, "a session is stored with its gates"
    turn.tag(session.border, session.span)
    return session


def rights_notice(turn: Turn, name: str) -> None:
    session = _subject(turn, name)
    rights = [
        right
        for right in turn.find(Right, session.border, session.span)
        if right.is_long_term == session.long_term
        and not turn.rules(right.edition).nomination.financial_rights
    ]
    send_rights(turn, rights, session.span, f"Nominate before {local(session.gate)}.")
    turn.emit(RightsNoticed(session.border, session.day))


def nomination_gate(turn: Turn, name: str) -> None:
    session = _subject(turn, name)
    enter_default_nominations(turn, session)
    corrected(turn, replace(session, phase=SessionPhase.CORRECTING))


def corrected(turn: Turn, session: Session) -> None:
    """This side's nominations have changed during the correction cycle."""
    if session.matching is not Matching.HERE and session.revision < LAST_INTERMEDIATE_REVISION:
        session = send_schedule(turn, session)
    match(turn, turn.put(session))


def overdue_at(turn: Turn, session: Session) -> datetime:
    """From when the operator may confirm without the neighbour."""
    final = as_matching_tso.final_at(turn, session)
    patience = turn.rules(session.edition).nomination.neighbour_patience_minutes
    alone = session.cut_off + MINUTE * patience
    return {Matching.HERE: final, Matching.NEIGHBOUR: max(alone, final + MINUTE)}.get(
        session.matching, alone
    )


def cut_off(turn: Turn, name: str) -> None:
    session = _subject(turn, name)
    if session.phase is SessionPhase.OPEN:
        enter_default_nominations(turn, session)
    unsent = session.phase is SessionPhase.OPEN or session.revision >= LAST_INTERMEDIATE_REVISION
    if session.phase is not SessionPhase.CONFIRMED:
        session = replace(session, phase=SessionPhase.CLOSED)
        step = (
            GateKind.FINAL_MATCH
            if session.matching is Matching.HERE
            else GateKind.NEIGHBOUR_OVERDUE
        )
        turn.schedule(step, name, overdue_at(turn, session))
    if session.matching is Matching.BOTH or (session.matching is Matching.NEIGHBOUR and unsent):
        session = send_schedule(turn, session)
    match(turn, turn.put(session))


def final_match(turn: Turn, name: str) -> None:
    board = MatchView(turn, _subject(turn, name))
    match(turn, board.session)
    if board.ours and not board.neighbour:
        neighbour_overdue(turn, name)


def neighbour_overdue(turn: Turn, name: str) -> None:
    session = _subject(turn, name)
    neighbour = turn.setup.border(session.border).neighbour
    awaited = {Matching.HERE: "schedule", Matching.NEIGHBOUR: "final confirmation that holds"}
    turn.raise_alarm(
        f"neighbour/{name}",
        f"The {session.label} closed at {local(session.cut_off)}, and {neighbour} has sent no "
        f"{awaited.get(session.matching, 'closing schedule')}. Wait, or confirm without the "
        "neighbour.",
    )


def rematch(turn: Turn, event: RightsChanged) -> None:
    for session in turn.find(Session, event.border, event.during):
        if session.long_term == event.long_term:
            match(turn, session)


def match(turn: Turn, session: Session) -> None:
    """Do whatever the session's phase and the neighbour's last word allow."""
    if session.phase is not SessionPhase.OPEN:
        _MATCH[session.matching](turn, load_match_view(turn, session))


def _as_one_of_two(turn: Turn, board: MatchView) -> None:
    phase = board.session.phase
    # With nothing nominated here, every value is 0 whatever the neighbour says.
    closes = phase is SessionPhase.CLOSED and (board.neighbour_has_closed or not board.ours)
    undecided = phase is SessionPhase.CORRECTING or closes
    if board.neighbour and (undecided or (phase is SessionPhase.CONFIRMED and not board.ours)):
        report_news(turn, board)
    if closes or phase is SessionPhase.CONFIRMED:
        confirm(turn, board)


_MATCH: dict[Matching, Callable[[Turn, MatchView], None]] = {
    Matching.BOTH: _as_one_of_two,
    Matching.HERE: as_matching_tso.match,
    Matching.NEIGHBOUR: as_participant.match,
}
