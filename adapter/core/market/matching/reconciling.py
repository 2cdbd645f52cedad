"""Compares what the two TSOs have confirmed, where both match.

Each computes its values from its own register of rights, and the two registers may differ. So each
sends a *statement* (see `statements`) whenever its values change, and compares the other's with its
own. A neighbour that sends none raises nothing.

Values differ for a moment whenever a change is on its way. So a difference becomes the critical
alarm `differs/...` only when it has lasted for `PATIENCE`. Until then it is the notice
`comparing/...`, and even that only if the neighbour has stated its values in knowledge of ours.
Both end when the values agree. The windows of an intraday day share them.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import ClassVar, Literal

from msgspec.structs import replace

from adapter.core.engine.amendments import COMPARE_CONFIRMED
from adapter.core.engine.gates import GateKind
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.records import Record, new_records
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Matching
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.engine.versions import since
from adapter.core.market.matching.exchange import border_with
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.matching.statements import (
    NOT_SEEN,
    Rows,
    Statement,
    digest_of,
    read_rows,
    read_statement,
    send_statement,
    step_count,
    total_rows,
    trade_rows,
)
from adapter.core.market.model.node_notices import CONFIRMED
from adapter.core.market.model.sessions import Session
from adapter.core.values.calendar import DAY, MINUTE, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Document
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import equal_runs
from adapter.core.values.wording import Wording

# How long a change may take to reach both TSOs.
PATIENCE = MINUTE * 5
# The most windows, trades and stretches of time that an alarm lists.
MAX_WINDOWS_NAMED, MAX_TRADES_NAMED, MAX_RUNS_NAMED = 3, 5, 3
# Far enough ahead to include every session that can be confirmed yet.
_AHEAD = DAY * 30

Topic = Literal["", "comparing", "differs"]


class Reconciliation(Record, frozen=True, kw_only=True):
    """The last statement of each TSO on a session, and what has come of comparing them."""

    kind: ClassVar[str] = "reconciliation"
    session: str
    book: str
    ours: Statement | None = None
    theirs: Statement | None = None
    their_rows: Rows = {}
    # While the values differ: the subject of the gate at which patience ends, the topic of the
    # alarm if there is one yet, and what the difference is.
    gate: str = ""
    topic: Topic = ""
    difference: Wording = ""

    @property
    def key(self) -> str:
        return self.session

    @property
    def scope(self) -> str:
        return self.book


def _load(turn: Turn, session: Session) -> Reconciliation:
    stored = turn.get(Reconciliation, session.id)
    return stored or Reconciliation(session=session.id, book=session.book)


def state_changes(turn: Turn) -> None:
    """State and compare each session that the entry has confirmed, changed or reopened.

    This runs last, so that a statement follows whatever caused it, such as a curtailment.
    """
    for session in new_records(turn.changes, Session):
        if session.matching is Matching.BOTH:
            is_reopened = session.confirmed_entry and session.phase is not SessionPhase.CONFIRMED
            if is_reopened or session.confirmed_entry == turn.entry:
                _after_change(turn, session)


@since(COMPARE_CONFIRMED)
def _after_change(turn: Turn, session: Session) -> None:
    state, digest = _load(turn, session), digest_of(session)
    if state.ours:
        is_news = digest != state.ours.digest
    else:
        # Where nothing was nominated there is nothing to say, since a neighbour with MW speaks
        # first. But a restored node may have forgotten that it once stated some.
        lost = turn.get(LostTime, "")
        is_news = bool(
            session.confirmed or state.theirs or (lost and session.cut_off <= lost.until)
        )
    if is_news and session.phase is SessionPhase.CONFIRMED:
        _compare(turn, session, _state(turn, session, state, digest), digest, is_news)
    elif state.gate:
        _compare(turn, session, state, digest, is_news=False)


@since(COMPARE_CONFIRMED)
def state_again(turn: Turn) -> None:
    """After a restore, state every session that the lost time may have changed."""
    lost = turn.get(LostTime, "")
    assert lost is not None, "only a restored node catches up"
    for border in turn.setup.borders:
        during = Interval(lost.since, lost.until + _AHEAD)
        for session in turn.find(Session, border.name, during, _is_comparable):
            if (state := _load(turn, session)).ours or session.confirmed:
                turn.tag(session.border, session.span)
                turn.put(_state(turn, session, state, digest_of(session)))


def _is_comparable(session: Session) -> bool:
    return session.matching is Matching.BOTH and session.phase is SessionPhase.CONFIRMED


def _state(
    turn: Turn, session: Session, state: Reconciliation, digest: str, lists_trades: bool = False
) -> Reconciliation:
    """Send a statement, unless the neighbour runs other software. The caller stores the result."""
    # Each statement is dated after all earlier ones, including any that a restore has lost.
    dates = [turn.actual_time]
    if state.ours:
        dates.append(state.ours.as_of + timedelta.resolution)
    if lost := turn.get(LostTime, ""):
        dates.append(lost.until + timedelta(seconds=1))
    seen = state.theirs.digest if state.theirs else NOT_SEEN
    ours = Statement(digest=digest, as_of=max(dates), seen=seen, lists_trades=lists_trades)
    if turn.setup.border(session.border).neighbour_software == "tieline":
        send_statement(turn, session, ours)
    return replace(state, ours=ours)


def receive_statement(turn: Turn, sender: Sender, document: Document) -> None:
    """Compare the neighbour's statement with this side's values, and answer it if need be."""
    border, notice = border_with(turn, sender, document), CONFIRMED.find_in(document)[0]
    theirs, span = read_statement(notice), document.interval
    assert span is not None, "a rights document has a period"
    turn.tag(border.name, span)
    terms = span, notice["rights"], Matching.BOTH
    found = turn.find(
        Session, border.name, span, lambda s: (s.span, s.timeframe, s.matching) == terms
    )
    if not found:
        turn.warn(
            ReasonCode.INFORMATION,
            f"No such nominations for {span.local()} are matched by both TSOs here, so the values "
            "are not compared.",
        )
        return
    session = found[0]
    state, rows = _load(turn, session), read_rows(document, session)
    if state.theirs and theirs.as_of <= state.theirs.as_of:
        return  # It is a repeat, or a later one has overtaken it.
    is_news = state.theirs is None or state.theirs.digest != theirs.digest
    state, digest = replace(state, theirs=theirs, their_rows=rows), digest_of(session)
    if session.phase is SessionPhase.CONFIRMED and _needs_answer(theirs, state.ours, digest):
        state = _state(turn, session, state, digest, lists_trades=theirs.digest != digest)
    _compare(turn, session, state, digest, is_news)


def _needs_answer(theirs: Statement, ours: Statement | None, digest: str) -> bool:
    """Whether the neighbour lacks this side's values or, if they differ, this side's trades."""
    if theirs.digest == digest:
        return theirs.seen not in (NOT_SEEN, digest)
    both_have_listed = theirs.lists_trades and ours is not None and ours.lists_trades
    return not (both_have_listed and theirs.seen == digest)


def _compare(
    turn: Turn, session: Session, state: Reconciliation, digest: str, is_news: bool
) -> None:
    """Store the state, and begin, update or end the watch on a difference.

    `is_news` says that either side's values have changed.
    """
    before, theirs = state.topic, state.theirs
    if theirs is None or theirs.digest == digest or session.phase is not SessionPhase.CONFIRMED:
        if state.gate:
            turn.unschedule(state.gate, GateKind.DIFFERENCE_DUE)
        state = replace(state, gate="", topic="", difference="")
    else:
        state = replace(
            state,
            gate=state.gate or _wait_until(turn, session, turn.actual_time + PATIENCE),
            topic=before or ("comparing" if theirs.seen == digest else ""),
            difference=_describe(turn, session, theirs, state.their_rows, digest),
        )
    _store(turn, state, before, is_news)


def _wait_until(turn: Turn, session: Session, due: datetime) -> str:
    """Set the gate at which patience with a difference ends, and return its subject."""
    subject = f"{session.id}/{turn.entry}"
    turn.schedule(GateKind.DIFFERENCE_DUE, subject, due)
    return subject


def difference_due(turn: Turn, subject: str) -> None:
    """Raise the critical alarm, since a difference has lasted. `subject` is "session/entry"."""
    session = turn.get(Session, subject.partition("/")[0])
    assert session is not None, "a confirmed session is never removed"
    turn.tag(session.border, session.span)
    state = _load(turn, session)
    if not state.topic and turn.actual_time > turn.now + PATIENCE:
        # The node was down, so the neighbour's answer has had no chance to arrive.
        turn.put(replace(state, gate=_wait_until(turn, session, turn.actual_time + PATIENCE)))
    else:
        _store(turn, replace(state, topic="differs"), state.topic, is_news=True)


def _store(turn: Turn, state: Reconciliation, before: Topic, is_news: bool) -> None:
    """Store the state, and update the alarms of its present topic and of the one `before`."""
    turn.put(state)
    if before and before != state.topic:
        _update_alarm(turn, state.book, before, is_news=False)
    if state.topic:
        _update_alarm(turn, state.book, state.topic, is_news or before != state.topic)


def _update_alarm(turn: Turn, book: str, topic: Topic, is_news: bool) -> None:
    """Make the alarm list the day's differences. One that was cleared rises again only on news."""
    name = f"{topic}/{book}"
    states = turn.find(Reconciliation, book, having=lambda state: state.topic == topic)
    if not states:
        turn.clear_alarm(name)
        return
    sentences = [state.difference for state in states[-MAX_WINDOWS_NAMED:]]
    if (earlier := len(states) - MAX_WINDOWS_NAMED) > 0:
        sentences.append(f"Earlier windows that differ too: {earlier}.")
    sentences.append(
        "A change may still be on its way to one of the TSOs."
        if topic == "comparing"
        else "Find out which TSO lacks a revision of the rights, a curtailment or a schedule, and "
        "have it sent again."
    )
    if alarm := turn.get(Alarm, name):
        # The alarm keeps its entry, so the operator need not acknowledge it again.
        turn.put(replace(alarm, text=" ".join(sentences)))
    elif is_news:
        turn.raise_alarm(name, " ".join(sentences))


def _describe(turn: Turn, session: Session, statement: Statement, theirs: Rows, digest: str) -> str:
    """Return sentences that say where the values differ, as far as the neighbour has said."""
    border = turn.setup.border(session.border)
    ours = total_rows(turn, session) | (trade_rows(session) if statement.lists_trades else {})
    differing = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
    ways = {direction.out_area: direction.name for direction in border.directions}
    labels = {area: f"In all, {name}" for area, name in ways.items() if area in differing}
    trades = [name for name in differing if name not in ways]
    labels |= _trade_labels(turn, session, trades[:MAX_TRADES_NAMED], ways)
    sentences = [f"{border.neighbour} has confirmed other MW for the {session.label}."]
    for name, label in labels.items():
        rows = (side.get(name, (0,) * step_count(session)) for side in (ours, theirs))
        sentences.append(f"{label}: {'; '.join(_differing_runs(session.span, *rows))}.")
    if len(trades) > MAX_TRADES_NAMED:
        sentences.append(f"More trades that differ: {len(trades) - MAX_TRADES_NAMED}.")
    if statement.seen != digest:
        sentences.append("That is its last word, and it has not answered the values here yet.")
    elif not statement.lists_trades:
        sentences.append("It has not listed its trades yet.")
    return " ".join(sentences)


def _trade_labels(
    turn: Turn, session: Session, names: list[str], ways: dict[str, str]
) -> dict[str, str]:
    """Return the words for each trade of which a statement has only the `series_id`."""
    if not names:
        return {}
    known = {flow.trade.series_id: flow.trade for flow in session.confirmed}
    if not known.keys() >= set(names):
        # A trade that was not nominated here is in the neighbour's schedule, if that has come.
        view = MatchView(turn, session)
        known |= {trade.series_id: trade for trade in view.theirs}
    return {
        name: f"CAI {trade.cai}, {ways[trade.out_area]}, from {trade.out_party} to {trade.in_party}"
        if (trade := known.get(name))
        else f"A trade that is unknown here ({name})"
        for name in names
    }


def _differing_runs(
    span: Interval, ours: tuple[int, ...], theirs: tuple[int, ...]
) -> Iterator[str]:
    """Describe the first stretches of time in which two rows differ."""
    pairs = equal_runs(span, list(zip(ours, theirs, strict=True)))
    runs = [(when, here, there) for when, (here, there) in pairs if here != there]
    for when, here, there in runs[:MAX_RUNS_NAMED]:
        yield f"{here} MW here and {there} MW there for {when.local()}"
    if later := runs[MAX_RUNS_NAMED:]:
        yield f"and more within {Interval(later[0][0].start, later[-1][0].end).local()}"
