"""The neighbouring TSO's control area schedule."""

from datetime import date

from adapter.core.ground.calendar import DAY, Interval, day_of
from adapter.core.ground.codes import Contract, DocumentType, Why
from adapter.core.ground.faults import Faults, Refusal
from adapter.core.ground.messages import Document
from adapter.core.machinery.revisions import Submission, next_revision
from adapter.core.machinery.senders import Sender
from adapter.core.machinery.setup import Border
from adapter.core.machinery.turn import Turn
from adapter.core.market.matching.board import Board
from adapter.core.market.matching.comparison import same_values
from adapter.core.market.matching.cycle import match
from adapter.core.market.matching.lines import delivery_day, horizons_of, read_line
from adapter.core.market.matching.model import (
    Line,
    NeighbourSchedule,
    Session,
    SessionPhase,
    keep_session,
    session_for,
)
from adapter.core.market.matching.nominations import MAX_DAYS_AHEAD


def border_with(turn: Turn, sender: Sender, document: Document) -> Border:
    """The border that a neighbour's document is about, even if it has no series."""
    theirs = [border for border in turn.setup.borders if border.neighbour == sender.eic]
    if not theirs:
        raise Refusal(Why.SENDER, f"{sender.eic} is not the neighbouring TSO on any border here.")
    areas = {area for one in document.series for area in (one.out_area, one.in_area)}
    named = [
        b
        for b in theirs
        if b.neighbour_area in areas or document.domain in (b.neighbour_area, b.code)
    ]
    if len(named or theirs) > 1:
        raise Refusal(Why.AREA, "The domain and the series must name exactly one border.")
    return (named or theirs)[0]


def receive_control_area_schedule(turn: Turn, sender: Sender, document: Document) -> None:
    if document.type != DocumentType.CONTROL_AREA_SCHEDULE:
        raise Refusal(
            Why.SENDER, f"The document type is {document.type}; a TSO's schedule has A04."
        )
    border, day = border_with(turn, sender, document), delivery_day(document.interval)
    if abs(day - day_of(turn.now)) > DAY * MAX_DAYS_AHEAD:
        raise Refusal(Why.GATE, f"{day} is more than {MAX_DAYS_AHEAD} days away.")
    found = (session_for(turn, border, day, long_term) for long_term in horizons_of(document))
    sessions = {session.long_term: session for session in found if session}
    if not sessions:
        raise Refusal(Why.MARKET_RULE, f"{border.name} has no process of type {document.process}.")
    lines = _read_lines(turn, border, day, document, sessions)
    slot = f"{sender.eic}/schedule/{border.name}/{day}/{document.process}"
    revision = next_revision(turn.get(Submission, slot), document)
    turn.put(Submission(slot=slot, document=document.id, revision=revision))
    turn.about(border.name, Interval.of_day(day))
    for long_term, session in sessions.items():
        _take(turn, session, document, lines[long_term])


def _read_lines(
    turn: Turn, border: Border, day: date, document: Document, sessions: dict[bool, Session]
) -> dict[bool, list[Line]]:
    """A CAI that is unknown here is no fault: such a series matches nothing and gets 0."""
    faults, seen = Faults(), set()
    lines: dict[bool, list[Line]] = {long_term: [] for long_term in sessions}
    for series in document.series:
        with faults.collecting():
            if turn.setup.crossing(series.id, series.out_area, series.in_area)[0] != border:
                raise Refusal(Why.AREA, f"Series {series.id} does not cross {border.name}.")
            line = read_line(series, Interval.of_day(day))
            long_term = series.contract != Contract.DAILY
            if line.trade in seen:
                raise Refusal(
                    Why.SERIES_CONFLICT, f"Series {series.id} repeats another's parties and CAI."
                )
            seen.add(line.trade)
            if long_term not in lines:
                raise Refusal(
                    Why.MARKET_RULE,
                    f"Series {series.id} has contract type {series.contract}, which process type "
                    f"{document.process} does not cover on {border.name}.",
                )
            lines[long_term].append(line)
    faults.refuse_if_any()
    return lines


def _take(turn: Turn, session: Session, document: Document, lines: list[Line]) -> None:
    if turn.get(Session, session.id) is None:
        keep_session(turn, session)
    board = Board(turn, session)
    if board.neighbour_has_closed and session.phase is SessionPhase.CONFIRMED:
        old = {trade: line.mw for trade, line in board.theirs.items()}
        if len(old) == len(lines) and all(
            same_values(old.get(n.trade, (-1,)), n.mw) for n in lines
        ):
            return
        raise Refusal(
            Why.GATE, f"The {session.label} are confirmed on your closing schedule, which stands."
        )
    created = document.created or turn.now
    if session.phase is SessionPhase.CONFIRMED and board.ours and created < session.cut_off:
        turn.warn(
            Why.INFORMATION,
            f"The {session.label} are confirmed; only a closing schedule can change them.",
        )
        return
    turn.put(
        NeighbourSchedule(
            session=session.id,
            party=document.sender,
            role=document.sender_role,
            process=document.process,
            document=document.id,
            revision=document.revision,
            entry=turn.entry,
            created=created,
            lines=tuple(lines),
        )
    )
    match(turn, session)
    after = turn.get(Session, session.id)
    if session.phase is SessionPhase.CONFIRMED and after and after.confirmed != session.confirmed:
        turn.alarm(
            f"revised/{session.id}",
            f"The {session.label} were confirmed without the neighbour. Its schedule has come "
            "since and differs, so revised confirmations were sent.",
        )
