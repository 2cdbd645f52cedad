"""Checking what a trader's schedule may change, given the gates and its earlier nominations.

Before the nomination gate a schedule may change anything. From then until the cut-off it may only
correct series that do not match, or add a missing counterpart. After that it may only repeat what
stands. A `Line` is one nominated series, and its `trade` is the areas, parties and CAI that it
shares with its counterpart across the border.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from adapter.core.engine.amendments import AS_CONFIRMED
from adapter.core.engine.stamps import stamp_against
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.matching.comparison import Values
from adapter.core.market.matching.default_nominations import made_by_default
from adapter.core.market.matching.lines import (
    PROCESSES,
    check_one_series_a_trade,
    matching_period,
    within_period,
)
from adapter.core.market.matching.match_view import load_match_view
from adapter.core.market.matching.waiting import wait_for_others_on_the_rights
from adapter.core.market.model.sessions import (
    Line,
    Nomination,
    Session,
    intraday_day,
    session_for,
    session_id,
)
from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults
from adapter.core.values.messages import Document
from adapter.core.values.series import same_values, stretch
from adapter.core.values.timeframes import Timeframe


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
    lines = (
        side[series_id] for side in (before, after) for series_id in changed if series_id in side
    )
    cais = {line.trade.cai for line in lines}
    view = load_match_view(turn, session, cais)
    wait_for_others_on_the_rights(turn, view, cais)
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
    came = stamp_against(turn.now, session.cut_off)
    return f"{session.label} closed at {local(session.cut_off)}; this came at {came}."


def check_some_gate_open(
    turn: Turn, day: date, document: Document, sessions: list[Session], faults: Faults
) -> None:
    """Add a fault if every session that the document could be for is past its cut-off."""
    if not document.series:
        # An empty document names no border, so it could be for any.
        sessions = [
            session
            for border in turn.setup.borders
            for timeframe in PROCESSES[document.process]
            if (session := session_for(turn, border, day, timeframe))
        ]
    elif Timeframe.INTRADAY in PROCESSES[document.process]:
        # During the day, a document of all timeframes may so far have only closed series.
        days = (intraday_day(turn, turn.setup.border(session.border), day) for session in sessions)
        sessions = [*sessions, *filter(None, days)]
    if sessions and all(turn.now >= session.cut_off for session in sessions):
        last = max(sessions, key=lambda session: session.cut_off)
        faults.add(ReasonCode.GATE, f"The {_closed(turn, last)}")


def _elsewhere(turn: Turn, session: Session, document: Document) -> Iterator[tuple[str, Line]]:
    """Yield the lines of the sender's other documents in the session, each with its document's id.

    A sender has at most one document for each process type.
    """
    processes = sorted(PROCESSES.keys() - {document.process})
    keys = [f"{session.id}/{document.sender}/{process}" for process in processes]
    turn.prefetch(Nomination, keys)
    for key in keys:
        if other := turn.get(Nomination, key):
            yield from ((other.document, line) for line in other.lines)


@changed_by(AS_CONFIRMED)
def without_repeats(
    turn: Turn, session: Session, document: Document, earlier: Sequence[Line], lines: list[Line]
) -> list[Line]:
    """Return the lines of a long-term or daily session, as far as they say anything new.

    `earlier` are the lines of the document's last revision. After the cut-off, a step may come back
    as it was confirmed, and keeps its accepted value. A line that only repeats one from the
    sender's other documents is then left out. So is a new line of zeros, from the gate on.
    """
    day, own = session.span, {line.id: line for line in earlier}
    period = (
        matching_period(document, day) if _is_revised_during_day(turn, session, document) else day
    )
    if turn.now < session.gate and period == day:
        return lines
    default = made_by_default(turn, session, document.sender)
    others = {line.trade: line for line in (default.lines if default else ())}
    others |= {line.trade: line for _, line in _elsewhere(turn, session, document)}
    confirmed = {flow.trade: flow.mw for flow in session.confirmed}
    # A line that was left out of this session last time is kept with the intraday ones.
    book = session_id(session.border, session.day, Timeframe.INTRADAY)
    intraday = turn.get(Nomination, f"{book}/{document.sender}/{document.process}")
    repeated = {line.trade: line.mw for line in (intraday.repeated if intraday else ())}
    is_closed, kept = turn.now >= session.cut_off, []
    for stated in lines:
        accepted = own.get(stated.id) or others.get(stated.trade)
        line = within_period(stated, accepted, day, period)
        if accepted is None:
            if any(line.mw) or turn.now < session.gate:
                kept.append(line)
            continue
        allowed = accepted.mw, accepted.stated, confirmed.get(line.trade), repeated.get(line.trade)
        if not (is_closed and line.trade == accepted.trade and _repeats(line.mw, allowed)):
            kept.append(line)
        elif line.id in own:
            kept.append(line.keeping(accepted.mw))
    return kept


def _is_revised_during_day(turn: Turn, session: Session, document: Document) -> bool:
    """Whether the document is one of those that are revised during the day."""
    has_intraday = turn.setup.border(session.border).intraday is not None
    return has_intraday and Timeframe.INTRADAY in PROCESSES[document.process]


def _repeats(mw: Values, allowed: Iterable[Values | None]) -> bool:
    """Whether each step has the value that one of the `allowed` rows has there."""
    rows = mw, *filter(None, allowed)
    count = max(map(len, rows))
    steps = zip(*(stretch(row, count) for row in rows), strict=True)
    return all(value in others for value, *others in steps)


def check_doubles(
    turn: Turn, session: Session, document: Document, lines: Sequence[Line], faults: Faults
) -> None:
    """Add a fault for each trade that has a second series, in any of the sender's documents."""
    seen = {
        line.trade: f"{line.id} of document {name}"
        for name, line in _elsewhere(turn, session, document)
    }
    check_one_series_a_trade(lines, seen, faults)


@without_repeats.superseded
def _without_exact_repeats(
    turn: Turn, session: Session, document: Document, earlier: Sequence[Line], lines: list[Line]
) -> list[Line]:
    """Omit only the lines that repeat the sender's other documents exactly, after the cut-off."""
    if turn.now < session.cut_off:
        return lines
    closed = {line.trade: line for _, line in _elsewhere(turn, session, document)}
    return [line for line in lines if not _same(closed.get(line.trade), line)]
