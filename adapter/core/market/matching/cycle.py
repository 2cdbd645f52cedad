"""A session from its gate to the final confirmation.

Confirmed values are a function of the two closing schedules, the rights and the curtailments.
Each TSO computes it again whenever one of those changes, so both end at the same values in
whatever order their messages cross.
"""

from functools import reduce

from msgspec.structs import replace

from adapter.core.ground import codes
from adapter.core.ground.calendar import MINUTE, local
from adapter.core.ground.codes import DocumentType, Kind, MarketRole
from adapter.core.ground.messages import LAST_REVISION, Document
from adapter.core.machinery.events import RightsChanged, SchedulesConfirmed
from adapter.core.machinery.gates import Step
from adapter.core.machinery.turn import Turn
from adapter.core.market.matching.board import Board
from adapter.core.market.matching.comparison import Values, lower_of, same_values
from adapter.core.market.matching.lines import line_series
from adapter.core.market.matching.model import Flow, Line, Session, SessionPhase, Trade
from adapter.core.market.matching.reports import report_news, send_confirmation
from adapter.core.market.rights.model import Right
from adapter.core.market.rights.notices import send_rights

# Revisions end at 999; the last ones are kept for closing schedules.
LAST_INTERMEDIATE_REVISION = LAST_REVISION - 20


def _subject(turn: Turn, name: str) -> Session:
    session = turn.get(Session, name)
    assert session is not None, "a session is stored with its gates"
    turn.about(session.border, session.span)
    return session


def rights_notice(turn: Turn, name: str) -> None:
    session = _subject(turn, name)
    rights = [
        right
        for right in turn.find(Right, session.border, session.span)
        if right.is_long_term == session.long_term
    ]
    send_rights(turn, rights, session.span, f"Nominate before {local(session.gate)}.")


def nomination_gate(turn: Turn, name: str) -> None:
    corrected(turn, replace(_subject(turn, name), phase=SessionPhase.CORRECTING))


def corrected(turn: Turn, session: Session) -> None:
    """This side's nominations have changed during the correction cycle."""
    if session.revision < LAST_INTERMEDIATE_REVISION:
        session = _send_schedule(turn, session)
    match(turn, turn.put(session))


def cut_off(turn: Turn, name: str) -> None:
    session = _subject(turn, name)
    if session.phase is not SessionPhase.CONFIRMED:
        session = replace(session, phase=SessionPhase.CLOSED)
        patience = turn.rules(session.edition).nomination.neighbour_patience_minutes
        turn.schedule(Step.NEIGHBOUR_OVERDUE, name, session.cut_off + MINUTE * patience)
    match(turn, turn.put(_send_schedule(turn, session)))


def neighbour_overdue(turn: Turn, name: str) -> None:
    session = _subject(turn, name)
    neighbour = turn.setup.border(session.border).neighbour
    turn.alarm(
        f"neighbour/{name}",
        f"The {session.label} closed at {local(session.cut_off)}, and {neighbour} has sent no "
        "closing schedule. Wait, or confirm without the neighbour.",
    )


def rematch(turn: Turn, event: RightsChanged) -> None:
    for session in turn.find(Session, event.border, event.during):
        if session.long_term == event.long_term:
            match(turn, session)


def match(turn: Turn, session: Session) -> None:
    """Do whatever the session's phase and the neighbour's last word allow."""
    if session.phase is SessionPhase.OPEN:
        return
    board = Board(turn, session)
    if session.phase is SessionPhase.CORRECTING:
        if board.neighbour:
            report_news(turn, board)
    elif session.phase is SessionPhase.CONFIRMED:
        if board.neighbour and not board.ours:
            report_news(turn, board)
        confirm(turn, board)
    # With nothing nominated here, every value is 0 whatever the neighbour says.
    elif board.neighbour_has_closed or not board.ours:
        if board.neighbour:
            report_news(turn, board)
        confirm(turn, board)


def confirm(turn: Turn, board: Board) -> None:
    """Send final confirmations: the first ones, or revised ones to those whose values changed."""
    session = board.session
    ceilings: dict[Trade, list[Values]] = {}
    for ceiling in session.ceilings:
        ceilings.setdefault(ceiling.trade, []).append(ceiling.mw)
    flows = []
    for trade in sorted(board.ours):
        mw = board.compared[trade].confirmed
        flows.append(Flow(trade, mw, reduce(lower_of, ceilings.get(trade, ()), mw)))
    before = board.final
    final = {flow.trade: flow.mw for flow in flows}
    for nomination in board.nominations:
        trades = [line.trade for line in nomination.lines]
        if not all(t in before and same_values(before[t], final[t]) for t in trades):
            send_confirmation(turn, board, nomination, final)
    turn.unschedule(session.id, Step.NEIGHBOUR_OVERDUE)
    turn.all_clear(f"neighbour/{session.id}")
    if session.phase is not SessionPhase.CONFIRMED or tuple(flows) != session.confirmed:
        confirmed = replace(session, phase=SessionPhase.CONFIRMED, confirmed=tuple(flows))
        turn.put(replace(confirmed, confirmed_entry=turn.entry))
    turn.tell(SchedulesConfirmed(session.border, session.day, session.long_term))


def _send_schedule(turn: Turn, session: Session) -> Session:
    """Send this side's nominations. The document's creation time says whether it is the last."""
    session = replace(session, revision=session.revision + 1)
    border = turn.setup.border(session.border)
    lines = [line for one in Board(turn, session).nominations for line in one.lines]
    # Series are numbered afresh: a trader's own ids are not unique, nor the neighbour's business.
    numbered = (Line(str(n), session.revision, one.trade, one.mw) for n, one in enumerate(lines, 1))
    document = Document(
        kind=Kind.SCHEDULE,
        id=f"CAS-{session.id}",
        revision=session.revision,
        type=DocumentType.CONTROL_AREA_SCHEDULE,
        process=session.process,
        interval=session.span,
        domain=border.domain,
        series=tuple(line_series(session, line) for line in numbered),
        extra={"classification": codes.Classification.DETAIL},
    )
    turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)
    return session
