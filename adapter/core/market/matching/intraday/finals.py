"""Sends the final confirmations of intraday windows.

A final confirmation covers a *run*: adjacent windows that are all confirmed. That is the day from
its start to the end of the latest window. Only while a window is stuck is there a second run, which
starts after it. So a confirmation never states a value that is not final.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from adapter.core.engine.events import SchedulesConfirmed
from adapter.core.engine.records import new_records
from adapter.core.engine.setup import Matching
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.confirming import impose
from adapter.core.market.matching.intraday import outage
from adapter.core.market.matching.intraday.day import DayView, current_day
from adapter.core.market.matching.intraday.unused import report_unused
from adapter.core.market.matching.match_view import MatchView, NeighbourPerspective, load_match_view
from adapter.core.market.matching.neighbour_reports import MAX_REASONS
from adapter.core.market.matching.reports import (
    ReportLog,
    causes_of_change,
    confirmed_series,
    first_difference,
    repeated_series,
    send_confirmed_series,
)
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import NeighbourSchedule, Nomination, Session, session_id
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Reason
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import part_of, same_values
from adapter.core.values.timeframes import Timeframe


def send_finals(turn: Turn, event: SchedulesConfirmed) -> None:
    """Confirm to each party that has something in a window which this entry has confirmed."""
    if event.timeframe is not Timeframe.INTRADAY:
        return
    changed = [
        window
        for window in new_records(turn.changes, Session)
        if window.book == session_id(event.border, event.day, event.timeframe)
        and window.phase is SessionPhase.CONFIRMED
        and window.confirmed_entry == turn.entry
    ]
    if not changed:
        return
    day = DayView(turn, current_day(turn, changed[0]))
    views = [load_match_view(turn, window) for window in changed]
    for run in day.confirmed_runs:
        steps = range(run.start, run.stop)
        if in_run := [view for view in views if day.steps_of(view.session.span).start in steps]:
            _confirm_run(turn, day, run, in_run)
    outage.note_confirmed(turn, day.windows, changed)
    if turn.now >= day.day.cut_off and day.is_over:
        report_unused(turn, day)


def _confirm_run(turn: Turn, day: DayView, run: slice, changed: Sequence[MatchView]) -> None:
    """Send the run to each party for which its `changed` windows bring anything new."""
    trades = {trade for view in changed for trade in view.final}
    # A window that was stuck joins two runs, which is news to the parties in the later windows too.
    goes_on = max(day.steps_of(view.session.span).stop for view in changed) < run.stop
    if not (trades or goes_on or any(view.theirs for view in changed)):
        return
    log, nominations = ReportLog(turn, day.day), turn.find(Nomination, day.day.id)
    parties = {trade.party_in(turn.setup.area) for trade in trades}
    for nomination in (own for own in nominations if goes_on or own.party in parties):
        last = day.last_step_of((line.trade for line in nomination.lines), run)
        values = [
            day.confirmed(line.trade)[run.start : (last or 0) + 1] for line in nomination.lines
        ]
        if last is not None and log.update(f"{nomination.key}/final", (run.start, last, values)):
            _send(turn, day, run, nomination, changed)
    nominated = {line.trade for nomination in nominations for line in nomination.lines}
    # A trade that was not nominated here has MW only if the operator has accepted that.
    for trade in sorted(trades - nominated):
        impose(turn, _part(day, run), trade, day.confirmed(trade)[run])
    theirs = turn.get(NeighbourSchedule, day.day.id) if day.day.matching is Matching.HERE else None
    if theirs:
        _send(
            turn,
            day,
            run,
            theirs,
            [NeighbourPerspective(MatchView(turn, view.session)) for view in changed],
        )
    log.save()


def send_finals_again(turn: Turn, day: DayView, party: str) -> None:
    """Send a trader, or the neighbour whose schedule this node matches, all that is final."""
    theirs = turn.get(NeighbourSchedule, day.day.id)
    for nomination in *turn.find(Nomination, day.day.id), *filter(None, [theirs]):
        for run in day.confirmed_runs if nomination.party == party else ():
            if any(day.window_of[run]):
                _send(turn, day, run, nomination, explained=())


def _part(day: DayView, run: slice) -> Session:
    """Return a session that spans the run, by which its series are written."""
    return replace(
        day.day, window=Interval(day.time_of(run.start).start, day.time_of(run.stop).start)
    )


def _send(
    turn: Turn,
    day: DayView,
    run: slice,
    nomination: Nomination,
    explained: Sequence[MatchView],
) -> None:
    """Send a nomination's final confirmation of the run.

    It gives the causes of changes in the `explained` windows. Earlier ones have had theirs, and
    only their curtailments are named again.
    """
    part, marks_steps = _part(day, run), turn.codes_of(nomination.party).current
    series, cuts = list(repeated_series(turn, part, nomination)), _curtailments(day, part.span)
    for line in nomination.lines:
        mw = day.confirmed(line.trade)[run]
        nominated = replace(line, mw=part_of(line.mw, day.span, part.span))
        causes = [cause for view in explained for cause in _causes(view, line.trade)]
        if line.trade in cuts and all(cause.code != ReasonCode.CURTAILMENT for cause in causes):
            causes.append(cuts[line.trade])
        series.append(confirmed_series(part, nominated, mw, causes[:MAX_REASONS], marks_steps))
    to_neighbour = isinstance(nomination, NeighbourSchedule)
    send_confirmed_series(turn, part, nomination, series, final=True, to_neighbour=to_neighbour)


def _curtailments(day: DayView, span: Interval) -> dict[Trade, Reason]:
    """Return a reason for each trade that has lost confirmed MW to a curtailment in that time."""
    reasons: dict[Trade, Reason] = {}
    for window in day.windows:
        if window.packed_flows and window.packed_flows.curtailed_mw and span.covers(window.span):
            for flow in (flow for flow in window.confirmed if flow.mw != flow.matched_mw):
                cut = first_difference(window, flow.matched_mw, flow.mw, "{} MW is cut to {} MW")
                reasons.setdefault(
                    flow.trade, Reason(ReasonCode.CURTAILMENT, f"By curtailment, {cut}")
                )
    return reasons


def _causes(view: MatchView, trade: Trade) -> list[Reason]:
    """Return why the window has confirmed other MW for the trade than were nominated, if it has."""
    line = view.ours.get(trade)
    if line is None or same_values(line.mw, view.final[trade]):
        return []
    return causes_of_change(view, line, view.compared[trade], view.final[trade])
