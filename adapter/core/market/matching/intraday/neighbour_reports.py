"""Takes the matching TSO's intraday confirmations and anomaly reports into the day's windows.

An intermediate report is stored for the whole day. A final confirmation is divided among the
windows that it covers and whose cut-off had passed when it was made. Each window adopts or rejects
its own part, so that one which is stuck holds up no other.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from functools import partial

from msgspec.structs import replace

from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border, Matching
from adapter.core.engine.turn import Alarm, RefusalWithEffect, Turn
from adapter.core.market.matching.as_participant import excess_in, object_to, rejected_windows
from adapter.core.market.matching.exchange import border_with, require_near
from adapter.core.market.matching.incoming_reports import (
    adopt,
    read_report_lines,
    receive_anomalies,
    receive_confirmation,
    require_confirmation_type,
    store_intermediate,
    warn_of_omissions,
    with_values,
)
from adapter.core.market.matching.intraday.day import STEP_MINUTES, DayView, current_day
from adapter.core.market.matching.intraday.sending import report
from adapter.core.market.matching.lines import PROCESSES, delivery_day
from adapter.core.market.matching.match_view import ReportedMatchView, lines_in_window
from adapter.core.market.matching.neighbour_reports import Report
from adapter.core.market.matching.waiting import wait_for_corrections
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    SCHEDULE_PREFIX,
    IntradayDay,
    Session,
    ensure_stored,
    intraday_day,
    is_before_our_time,
    session_for,
)
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval, local
from adapter.core.values.codes import Contract, DocumentType, Kind, Process, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import coarsen, extent, stretch, zeros
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe

# The start of the id of every report that a Tieline sends.
_TIELINE_PREFIX = "TL-"


def receive_report(turn: Turn, sender: Sender, document: Document) -> None:
    """Take a confirmation or an anomaly report, whichever timeframes it is about."""
    is_anomaly = document.kind is Kind.ANOMALY
    day_ahead_rule = receive_anomalies if is_anomaly else receive_confirmation
    if not _is_about_windows(turn, document):
        day_ahead_rule(turn, sender, document)
        return
    border, delivery = border_with(turn, sender, document), _day_reported(turn, document)
    if not is_anomaly:
        require_confirmation_type(document)
    own = tuple(series for series in document.series if _is_intraday_series(turn, series))
    others = tuple(series for series in document.series if not _is_intraday_series(turn, series))
    day = intraday_day(turn, border, delivery)
    if day and day.matching is Matching.NEIGHBOUR:
        turn.tag(border.name, day.span)
        ensure_stored(turn, day)
        _take(turn, border, day, replace(document, series=own))
    elif own or not others:
        raise Refusal(
            ReasonCode.SENDER,
            f"You match no intraday nominations on {border.name}; expected a schedule of type A04.",
        )
    for timeframe in DAY_AHEAD:
        repeated = tuple(series for series in others if Timeframe.of(series.contract) is timeframe)
        session = session_for(turn, border, delivery, timeframe)
        if not (repeated and session and session.matching is Matching.NEIGHBOUR):
            continue
        if is_before_our_time(turn, session):
            continue
        part = replace(document, series=repeated, interval=session.span, process=session.process)
        if document.type == DocumentType.FINAL_CONFIRMATION:
            _take_repeated(turn, border, session, part)
        elif (
            session.phase is not SessionPhase.CONFIRMED and _covered(part, session) == session.span
        ):
            day_ahead_rule(turn, sender, part)


def _take_repeated(turn: Turn, border: Border, session: Session, document: Document) -> None:
    """Take the long-term or daily series of an intraday final confirmation, if they are news.

    They replace the last final confirmation in the part of the day that they cover. Whatever is
    wrong with them, the document's windows must not be refused for it.
    """
    turn.tag(border.name, session.span)
    wait_for_corrections(turn, session)
    ensure_stored(turn, session)
    view, day, covered = ReportedMatchView(turn, session), session.span, _covered(document, session)
    last = view.reports.final
    if last is None and covered != day:
        text = f"The {session.label} still need a final confirmation of the whole day."
        turn.warn(ReasonCode.INFORMATION, text)
        return
    inside = Bands.flat(covered, 1)
    lines = {line.trade: line for line in (last.lines if last else ())}
    values = {trade: Bands.of(day, line.mw).outside(inside) for trade, line in lines.items()}
    for line in read_report_lines(turn, border, document, covered):
        mw = (
            Bands.of(covered, line.mw)
            if line.mw
            else Bands.of(day, with_values(view, document, line).mw)
        )
        values[line.trade] = values.get(line.trade, NOTHING) + mw.where(inside)
        lines[line.trade] = line
    stated = Report(
        document=document.id,
        entry=turn.entry,
        created=document.created or turn.now,
        lines=tuple(
            replace(lines[trade], mw=mw.steps(day, mw.step_minutes)) for trade, mw in values.items()
        ),
        final=True,
    )
    if last and (stated.created < last.created or _same_mw(last, stated, day)):
        return
    if excess := excess_in(view, stated):
        turn.warn(ReasonCode.DISAGREED, f"The confirmation is too high: {excess}")
        _object(turn, [(view, stated, excess)])
    else:
        adopt(turn, view, stated)


def _same_mw(a: Report, b: Report, span: Interval) -> bool:
    """Whether two reports give each trade the same MW, where a trade that is left out has 0."""

    def by_trade(report: Report) -> dict[Trade, Bands]:
        return {line.trade: Bands.of(span, line.mw) for line in report.lines if any(line.mw)}

    return by_trade(a) == by_trade(b)


def _is_intraday_series(turn: Turn, series: TimeSeries) -> bool:
    """Whether the series is intraday. A missing contract type is taken from the right."""
    right = None if series.contract else turn.get(Right, series.cai)
    return (right.contract if right else series.contract) == Contract.INTRADAY


def _is_about_windows(turn: Turn, document: Document) -> bool:
    """Whether the document has intraday series, or shows otherwise that it is about the windows."""
    if any(_is_intraday_series(turn, series) for series in document.series):
        return True
    answered = document.source_document.removeprefix(SCHEDULE_PREFIX)
    only_intraday = PROCESSES.get(document.process) == (Timeframe.INTRADAY,)
    is_total = document.process == Process.INTRADAY_TOTAL
    return only_intraday or is_total or turn.get(IntradayDay, answered) is not None


def _day_reported(turn: Turn, document: Document) -> date:
    """Return the day that the report is about. Its interval may be a part of that day."""
    stated = document.interval
    is_part_of_day = stated and Interval.of_day(stated.first_day).covers(stated)
    delivery = stated.first_day if stated and is_part_of_day else delivery_day(stated)
    require_near(turn, delivery)
    return delivery


def _take(turn: Turn, border: Border, day: IntradayDay, document: Document) -> None:
    """Take a report that has only intraday series."""
    view, covered = DayView(turn, day), _covered(document, day)
    turn.wait_for(border.allocators)
    for window in view.windows:
        if window.phase is SessionPhase.CORRECTING:
            wait_for_corrections(turn, window)
    stored, run = ReportedMatchView(turn, day), view.steps_of(covered)
    lines = []
    for line in read_report_lines(turn, border, document, covered):
        if line.mw:
            steps = [0] * view.count
            steps[run] = stretch(line.mw, run.stop - run.start)
            lines.append(replace(line, mw=coarsen(steps, len(zeros(day.span)))))
        else:
            lines.append(with_values(stored, document, line))
    created = document.created or turn.now
    stated = Report(document=document.id, entry=turn.entry, created=created, lines=tuple(lines))
    if document.type == DocumentType.FINAL_CONFIRMATION:
        _take_final(turn, view, document, replace(stated, final=True), covered)
    # An intermediate report that is dated in the future would make later ones look outdated.
    elif store_intermediate(
        turn, stored, document.kind, replace(stated, created=min(created, turn.now))
    ):
        report(turn, view)


def _covered(document: Document, day: Session) -> Interval:
    """Return the part of the day that the document's series cover, or else its own interval."""
    extents = (extent(series) for series in document.series if series.periods)
    covered = next(extents, document.interval or day.span)
    if not (day.span.covers(covered) and covered.is_whole_steps(STEP_MINUTES)):
        raise Refusal(
            ReasonCode.INTERVAL,
            f"The series cover {covered}; expected whole quarter-hours within {day.span}.",
        )
    return covered


def _take_final(
    turn: Turn, day: DayView, document: Document, final: Report, covered: Interval
) -> None:
    """Have each window adopt its part of a final confirmation, unless that part is too high."""
    last = day.day.last_final
    is_outdated = last is not None and final.created < last
    adopted, too_high = False, []
    for window in _windows_with_news(turn, day, final, covered):
        view = ReportedMatchView(turn, window)
        if is_outdated and window.phase is SessionPhase.CONFIRMED:
            continue
        part = replace(final, lines=lines_in_window(final.lines, window))
        if excess := excess_in(view, part):
            too_high.append((view, part, excess))
        else:
            adopt(turn, view, part)
            # A series of zeros is not left out, although the window's part does not list it.
            warn_of_omissions(turn, view, document, final)
            adopted = True
    if is_outdated and last and not (adopted or too_high):
        raise Refusal(
            ReasonCode.OUTDATED,
            f"It is dated {local(final.created)}, before the one of {local(last)}, which stands.",
        )
    if too_high:
        text = f"The confirmation is too high: {too_high[0][2]}"
        if not adopted:
            # Despite the refusal, the parts are kept, and an alarm lets the operator accept each.
            raise RefusalWithEffect(ReasonCode.DISAGREED, text, partial(_object, parts=too_high))
        turn.warn(ReasonCode.DISAGREED, f"{text} Its other windows are adopted.")
        _object(turn, too_high)
    if not is_outdated:
        turn.put(replace(current_day(turn, day.day), last_final=final.created))


def _object(turn: Turn, parts: Sequence[tuple[ReportedMatchView, Report, str]]) -> None:
    """Set aside each session's part, unless an earlier confirmation has brought the same one."""
    for view, part, excess in parts:
        known = view.reports.rejected
        if known is None or not _same_mw(known, part, view.session.span):
            object_to(turn, view.session, part, excess)


def _windows_with_news(
    turn: Turn, day: DayView, final: Report, covered: Interval
) -> Iterator[Session]:
    """Yield the windows for which the confirmation counts, except those that it only repeats."""
    # Other software may confirm the whole day each time, open windows included. A Tieline states
    # only what is final, so its date holds even if its clock is ahead of this node's.
    slack = timedelta(seconds=turn.rules(day.day.edition).nomination.clock_slack_seconds)
    by_tieline = final.document.startswith(_TIELINE_PREFIX)
    made = final.created if by_tieline else min(final.created, turn.now) + slack
    stated, differing = {line.trade: line.mw for line in final.lines}, set[int]()
    for trade in {*stated, *day.confirmed_trades}:
        pairs = zip(day.by_step(stated.get(trade)), day.confirmed(trade), strict=True)
        differing.update(step for step, (new, old) in enumerate(pairs) if new != old)
    has_objection = turn.get(Alarm, f"confirmation/{day.day.id}")
    rejected = {window.id for window in rejected_windows(turn, day.day)} if has_objection else ()
    for window in day.windows:
        if not covered.covers(window.span) or made < window.cut_off:
            continue
        steps = day.steps_of(window.span)
        if (
            window.phase is not SessionPhase.CONFIRMED
            or not differing.isdisjoint(range(steps.start, steps.stop))
            # In these two cases the last confirmation differs from what is confirmed here.
            or turn.get(Alarm, f"curtailed/{window.id}")
            or window.id in rejected
        ):
            yield window
