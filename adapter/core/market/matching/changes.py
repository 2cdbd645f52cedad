"""Checking what a trader's schedule may change, given the gates and its earlier nominations.

Before the nomination gate a schedule may change anything. From then until the cut-off it may only
correct series that do not match, or add a missing counterpart. After that it may only repeat what
stands. A `Line` is one nominated series, and its `trade` is the areas, parties and CAI that it
shares with its counterpart across the border.
"""

from collections.abc import Iterator, Sequence
from datetime import date

from adapter.core.engine.turn import Turn
from adapter.core.market.matching.lines import PROCESSES, check_one_series_a_trade
from adapter.core.market.matching.match_view import load_match_view
from adapter.core.market.matching.waiting import wait_for_others_on_the_rights
from adapter.core.market.model.sessions import Line, Nomination, Session, session_for
from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults
from adapter.core.values.messages import Document
from adapter.core.values.series import same_values


def check_changes(
    turn: Turn,
    session: Session,
    old: Sequence[Line],
    new: Sequence[Line],
    unread: set[str],
    faults: Faults,
) -> bool:
    """Return whether the new lines change anything, and add a fault for each late change.

    `unread` has the ids of series that could not be read, which do not count as changes.
    """
    before, after = {line.id: line for line in old}, {line.id: line for line in new}
    changed = [
        series_id
        for series_id in before | after
        if series_id not in unread and not _same(before.get(series_id), after.get(series_id))
    ]
    if turn.now < session.gate or not changed:
        return bool(changed)
    if turn.now >= session.cut_off:
        for series_id in changed:
            faults.add(
                ReasonCode.GATE,
                f"Series {series_id} is new or changed, but {_closed(turn, session)}",
            )
        return True
    # Between the gate and the cut-off. The view compares this side's lines with the neighbour's
    # (`theirs`), and its `neighbour` is None until the neighbour's schedule has come.
    view = load_match_view(turn, session)
    lines = (
        side[series_id] for side in (before, after) for series_id in changed if series_id in side
    )
    wait_for_others_on_the_rights(turn, view, {line.trade.cai for line in lines})
    for series_id in changed:
        was, now = before.get(series_id), after.get(series_id)
        keeps_its_trade = was and now and now.trade == was.trade
        if was and view.neighbour and not view.compared[was.trade].mismatches:
            faults.add(
                ReasonCode.GATE, f"Series {series_id} is matched, and must come back unchanged."
            )
        elif now and not keeps_its_trade and now.trade not in view.theirs:
            faults.add(
                ReasonCode.GATE,
                f"Series {series_id} is a new trade, but the gate closed at {local(session.gate)}; "
                "only the missing counterpart of a series from the other side may be added.",
            )
    return True


def _same(was: Line | None, now: Line | None) -> bool:
    """Whether both lines exist, and have the same trade and MW."""
    return bool(was and now and was.trade == now.trade and same_values(was.mw, now.mw))


def _closed(turn: Turn, session: Session) -> str:
    """Return the end of a sentence which says that the session has closed."""
    return f"{session.label} closed at {local(session.cut_off)}; this came at {local(turn.now)}."


def check_some_gate_open(
    turn: Turn, day: date, document: Document, sessions: list[Session], faults: Faults
) -> None:
    """Add a fault if every session that the document could be for is past its cut-off."""
    if not document.series:
        # An empty document names no border, so it could be for any. PROCESSES says whether its
        # process type covers the long-term session (True), the daily one (False) or both.
        sessions = [
            session
            for border in turn.setup.borders
            for long_term in PROCESSES[document.process]
            if (session := session_for(turn, border, day, long_term))
        ]
    if sessions and all(turn.now >= session.cut_off for session in sessions):
        last = max(sessions, key=lambda session: session.cut_off)
        faults.add(ReasonCode.GATE, f"The {_closed(turn, last)}")


def _elsewhere(turn: Turn, session: Session, document: Document) -> Iterator[tuple[str, Line]]:
    """Yield the lines of the sender's other documents in the session, each with its document's id.

    A sender has at most one document for each process type: long-term, daily, or the whole day.
    """
    for process in sorted(PROCESSES.keys() - {document.process}):
        if other := turn.get(Nomination, f"{session.id}/{document.sender}/{process}"):
            yield from ((other.document, line) for line in other.lines)


def without_repeats(
    turn: Turn, session: Session, document: Document, lines: list[Line]
) -> list[Line]:
    """Return the lines. After the cut-off, omit any that repeat the sender's other documents.

    A document for the whole day may repeat what an earlier one nominated for a closed session.
    """
    if turn.now < session.cut_off:
        return lines
    closed = {line.trade: line for _, line in _elsewhere(turn, session, document)}
    return [line for line in lines if not _same(closed.get(line.trade), line)]


def check_doubles(
    turn: Turn, session: Session, document: Document, lines: Sequence[Line], faults: Faults
) -> None:
    """Add a fault for each trade that has a second series, in any of the sender's documents."""
    seen = {
        line.trade: f"{line.id} of document {name}"
        for name, line in _elsewhere(turn, session, document)
    }
    check_one_series_a_trade(lines, seen, faults)
