"""Takes the neighbour's intraday schedule into the windows that can still use it.

The schedule is never rejected for what it says of closed steps. Those keep their stored values, and
an alarm rises if the new ones are neither what the neighbour sent before nor what was confirmed.
"""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from adapter.core.engine.setup import Matching
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.cycle import match
from adapter.core.market.matching.intraday.day import DayView, current_day, is_held
from adapter.core.market.matching.intraday.finals import send_finals_again
from adapter.core.market.matching.intraday.sending import report, send_day_again
from adapter.core.market.matching.lines import matching_period, within_period
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.matching.waiting import wait_for_corrections
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import (
    IntradayDay,
    Line,
    NeighbourSchedule,
    Session,
    intraday_rules,
    last_moment,
    session_id,
)
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import MINUTE, Interval, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import VALID_KW, zeros
from adapter.core.values.timeframes import Timeframe


def take_schedule(
    turn: Turn, day: IntradayDay, theirs: NeighbourSchedule, period: Interval
) -> None:
    """Store the schedule's values within its matching `period`, and match again."""
    view, last = DayView(turn, day), turn.get(NeighbourSchedule, day.id)
    for window in view.windows:
        if window.phase is SessionPhase.CORRECTING:
            wait_for_corrections(turn, window)
    turn.wait_for(turn.setup.border(day.border).allocators)
    before = {line.trade: line for line in (last.lines if last else ())}
    # A series that is left out is 0 wherever the schedule counts.
    stated = {trade: replace(line, mw=zeros(day.span), stated=()) for trade, line in before.items()}
    stated |= {line.trade: line for line in theirs.lines}
    closed = view.runs(lambda window: _is_closed_to_neighbour(turn, window, last))
    lines, deviations = [], []
    for trade, sent in stated.items():
        old = before.get(trade)
        line = within_period(sent, old, day.span, period)
        if old is None or line.mw != old.mw:
            deviations += _deviations(view, line, old, closed)
            line = line.keeping(view.overlaid(line.mw, old.mw if old else None, closed))
        lines.append(line)
    sent_trades = {line.trade for line in theirs.lines}
    lines = [line for line in lines if line.trade in sent_trades or any(line.mw)]
    # A window that has had its closing schedule keeps it, whatever date a later one bears.
    created = max(theirs.created, last.created) if last else theirs.created
    turn.put(replace(theirs, lines=_with_unique_ids(lines, sent_trades), created=created))
    if day.matching is Matching.BOTH and not day.revision:
        # Even an empty schedule lets the neighbour tell its traders of a missing counterpart.
        send_day_again(turn, current_day(turn, day))
    for window in view.windows:
        if window.phase is SessionPhase.CLOSED:
            match(turn, window)
    has_changed = {line.trade: line.mw for line in lines} != {
        trade: line.mw for trade, line in before.items()
    }
    # The matching TSO answers every schedule.
    if has_changed or last is None or day.matching is Matching.HERE:
        report(turn, DayView(turn, day))
    if deviations:
        _raise_deviation(turn, day, theirs.document, deviations)
        if day.matching is Matching.HERE:
            send_finals_again(turn, DayView(turn, day), theirs.party)


def without_closed_faults(turn: Turn, day: Session, series: TimeSeries) -> TimeSeries:
    """Return the series with 0 in place of each invalid quantity whose last moment has passed."""
    closed_until = turn.now + MINUTE * intraday_rules(turn, day.edition).confirm_minutes
    periods = []
    for period in series.periods:
        closed = max(0, (closed_until - period.start) // (MINUTE * period.step_minutes) + 1)
        valid = tuple(kw if kw in VALID_KW else 0 for kw in period.kw[:closed])
        periods.append(replace(period, kw=valid + period.kw[closed:]))
    return replace(series, periods=tuple(periods))


def _with_unique_ids(lines: list[Line], sent: Collection[Trade]) -> tuple[Line, ...]:
    """Return the lines. One that the schedule has left out gives up its id, which may be reused."""
    return tuple(
        line if line.trade in sent else replace(line, id=line.trade.series_id) for line in lines
    )


def _is_closed_to_neighbour(turn: Turn, window: Session, last: NeighbourSchedule | None) -> bool:
    """Whether the neighbour can no longer change its values in the window."""
    both_match = window.matching is Matching.BOTH
    if both_match and last and last.created >= window.cut_off and not is_held(window, turn.now):
        return True  # Its closing schedule has come.
    if window.phase is not SessionPhase.CONFIRMED:
        return False
    # With nothing nominated here, a window is confirmed at the cut-off, ahead of the neighbour's
    # closing schedule. That may still bring the neighbour's last corrections.
    return bool(window.packed_flows) or not both_match or turn.now >= last_moment(turn, window)


def _deviations(view: DayView, line: Line, old: Line | None, closed: list[slice]) -> list[str]:
    """Describe the line's first closed step that is neither as sent before nor as confirmed."""
    new, before = view.by_step(line.mw), view.by_step(old.mw if old else None)
    last_sent = view.by_step(old.stated) if old and old.stated else before
    changed = [run for run in closed if new[run] not in (before[run], last_sent[run])]
    confirmed = view.confirmed(line.trade) if changed else ()
    for step in (step for run in changed for step in range(run.start, run.stop)):
        window = view.window_of[step]
        is_final = window is None or window.phase is SessionPhase.CONFIRMED
        if new[step] not in (before[step], last_sent[step]) and not (
            is_final and new[step] == confirmed[step]
        ):
            outcome = f", and {confirmed[step]} MW is confirmed" if is_final else ""
            return [
                f"{new[step]} MW under CAI {line.trade.cai} from "
                f"{local(view.time_of(step).start)}, where it had sent "
                f"{last_sent[step]} MW{outcome}"
            ]
    return []


def check_repeated(turn: Turn, session: Session, document: Document, lines: Sequence[Line]) -> None:
    """Check the series that an intraday schedule repeats of a confirmed day-ahead session.

    They are ignored, and raise the same alarm as the closed steps of an intraday series.
    """
    if session.matching is Matching.NEIGHBOUR:
        return  # The neighbour's own nominations are not known here.
    view, day, deviations = MatchView(turn, session), session.span, []
    period = Bands.flat(matching_period(document, day), 1)
    last = turn.get(NeighbourSchedule, session_id(session.border, session.day, Timeframe.INTRADAY))
    repeated = {line.trade: line.mw for line in (last.repeated if last else ())}
    for line in lines:
        if repeated.get(line.trade) == line.mw:
            continue
        sent, earlier = Bands.of(day, line.mw), view.theirs.get(line.trade)
        from_earlier = sent - Bands.of(day, earlier.mw if earlier else (0,))
        from_confirmed = sent - Bands.of(day, view.final.get(line.trade, (0,)))
        if wrong := from_earlier.where(from_confirmed).where(period):
            start = wrong.span.start
            deviations.append(f"{sent.at(start)} MW under CAI {line.trade.cai} from {local(start)}")
    if deviations:
        _raise_deviation(turn, session, document.id, deviations)


def _raise_deviation(
    turn: Turn, session: Session, document: str, deviations: Sequence[str]
) -> None:
    more = f" So do {len(deviations) - 1} more series." if len(deviations) > 1 else ""
    text = f"{document} changes closed steps of the {session.label}: {deviations[0]}.{more}"
    turn.warn(ReasonCode.GATE, f"{text} Closed steps are ignored.")
    turn.raise_or_clear_alarm(
        f"closed-steps/{session.book}",
        f"The neighbour's schedule {text} They are ignored; ask what the neighbour has confirmed.",
    )
