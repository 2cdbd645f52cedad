"""Receives confirmations and anomaly reports from a neighbour that is the matching TSO.

Each document becomes a `Report` for every session that it is about. `as_participant` then acts on
the stored reports. A *view* shows one session, with its stored `reports`, the series nominated here
(`ours`) and the MW last confirmed (`final`). A *trade* is what identifies a series: its areas,
parties, CAI and contract type.

Each *round* of the neighbour's matching brings an intermediate confirmation (A07) and perhaps an
anomaly report, in either order. `reports.alone` names the kind that has come while the other has
not, or is empty. The final confirmation (A08) ends the matching. It is stored like the others, as
`reports.confirmation`; the property `reports.final` returns that report only if it is a final one.
"""

from collections.abc import Iterator
from functools import partial

from msgspec.structs import replace

from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border, Matching
from adapter.core.engine.turn import RefusalWithEffect, Turn
from adapter.core.market.matching.as_participant import (
    end_objection,
    excess_in,
    object_to,
    with_their_curtailments,
)
from adapter.core.market.matching.confirming import warn_if_revised
from adapter.core.market.matching.cycle import match
from adapter.core.market.matching.exchange import border_with, require_near
from adapter.core.market.matching.lines import delivery_day, trade_of
from adapter.core.market.matching.match_view import ReportedMatchView
from adapter.core.market.matching.neighbour_reports import (
    MAX_REASONS,
    NeighbourReports,
    Report,
    ReportLine,
)
from adapter.core.market.matching.waiting import wait_for_corrections
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session, session_for, store_session
from adapter.core.values.calendar import MINUTE, Interval, local
from adapter.core.values.codes import Contract, DocumentType, Kind, Process, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import whole_mw
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe

# On the document as a whole, these reasons apply to each of its series.
_CAUSES_OF_ALL = ReasonCode.CURTAILMENT, ReasonCode.FORCE_MAJEURE


def receive_confirmation(turn: Turn, sender: Sender, document: Document) -> None:
    """Store an intermediate confirmation, or adopt a final one, and match again."""
    final = document.type == DocumentType.FINAL_CONFIRMATION
    reports = list(_reports(turn, sender, document))
    require_confirmation_type(document)
    for view, report in reports:
        if final:
            _take_final(turn, view, replace(report, final=True))
            warn_of_omissions(turn, view, document, report)
        elif store_intermediate(turn, view, document.kind, report):
            match(turn, view.session)


def require_confirmation_type(document: Document) -> None:
    if document.type not in (
        DocumentType.INTERMEDIATE_CONFIRMATION,
        DocumentType.FINAL_CONFIRMATION,
    ):
        raise Refusal(
            ReasonCode.MARKET_RULE, f"The document type is {document.type}; expected A07 or A08."
        )


def receive_anomalies(turn: Turn, sender: Sender, document: Document) -> None:
    """Store an anomaly report, and match again."""
    for view, report in list(_reports(turn, sender, document)):
        if store_intermediate(turn, view, document.kind, report):
            match(turn, view.session)


def store_intermediate(turn: Turn, view: ReportedMatchView, kind: Kind, report: Report) -> bool:
    """Store an intermediate confirmation or an anomaly report, and return whether it counts."""
    reports = view.reports
    is_anomaly = kind is Kind.ANOMALY
    if not _is_current(
        turn, view, report, reports.anomalies if is_anomaly else reports.confirmation
    ):
        return False
    if is_anomaly:
        alone = "" if _completes(reports, "confirmation", report) else "anomalies"
        turn.put(replace(reports, anomalies=report, alone=alone))
    elif _completes(reports, "anomalies", report):
        turn.put(replace(reports, confirmation=report, alone=""))
    else:
        # A new round begins, so the anomalies of the last one no longer hold.
        turn.put(replace(reports, confirmation=report, anomalies=None, alone="confirmation"))
    return True


def _completes(reports: NeighbourReports, other: str, report: Report) -> bool:
    """Whether the report belongs to the same round as the stored report of the other kind.

    `other` names that kind's field in `reports`: "confirmation" or "anomalies". The two are of one
    round if the stored one is still alone, and they are dated within a minute of each other.
    """
    first: Report | None = getattr(reports, other)
    return (
        reports.alone == other
        and first is not None
        and abs(report.created - first.created) <= MINUTE
    )


def _is_current(turn: Turn, view: ReportedMatchView, report: Report, last: Report | None) -> bool:
    """Whether an intermediate report still counts. If it does not, its sender is warned."""
    session = view.session
    # `last` is the stored report of the same kind. If it is final, it wins even at an equal date.
    is_outdated = last and (
        report.created < last.created or (last.final and report.created == last.created)
    )
    if session.phase is SessionPhase.CONFIRMED:
        turn.warn(
            ReasonCode.INFORMATION, f"The {session.label} are confirmed; only an A08 changes them."
        )
    elif last and is_outdated:
        turn.warn(ReasonCode.INFORMATION, f"It is not used, since {last.document} is later.")
    else:
        return True
    return False


def _take_final(turn: Turn, view: ReportedMatchView, report: Report) -> None:
    """Adopt a final confirmation, unless it is outdated or above a nomination or a right."""
    session, last = view.session, view.reports.final
    if last and report.created < last.created:
        raise Refusal(
            ReasonCode.OUTDATED,
            f"It is dated {local(report.created)}, before {last.document}, which stands.",
        )
    if excess := excess_in(view, report):
        # Despite the refusal, the report is kept, and an alarm lets the operator accept it.
        keep = partial(object_to, session=session, report=report, excess=excess)
        raise RefusalWithEffect(
            ReasonCode.DISAGREED, f"The confirmation is too high: {excess}", keep
        )
    adopt(turn, view, report)


def warn_of_omissions(
    turn: Turn, before: ReportedMatchView, document: Document, report: Report
) -> None:
    """Raise an alarm if a final confirmation leaves out series that it was expected to have.

    A series that is left out counts as 0, but the sender may only have split its document. `before`
    is the view from before the confirmation was adopted.
    """
    expected = {trade for trade, mw in before.final.items() if any(mw)}
    nominated = {trade for trade, line in before.ours.items() if any(line.mw)}
    stated, name = {line.trade for line in report.lines}, f"left-out/{before.session.book}"
    # Whatever was confirmed earlier is expected. So is all that was nominated, if the document says
    # that it adjusts nothing, or if it has series but none of this session.
    if document.has_reason(ReasonCode.UNADJUSTED) or (document.series and not stated):
        expected |= nominated
    if missing := sorted(expected - stated):
        turn.raise_alarm(
            name,
            f"The final confirmation {document.id} leaves out {len(missing)} series of the "
            f"{before.session.label}, the first under CAI {missing[0].cai}, so they are 0. Ask "
            "whether that is meant.",
        )
    elif nominated <= stated and not before.session.window:
        # An earlier alarm stays until no nominated series is left out. The windows of a day share
        # theirs, which only the operator clears.
        turn.clear_alarm(name)


def adopt(turn: Turn, view: ReportedMatchView, report: Report) -> None:
    """Store a final confirmation as the one that holds, and confirm its values here."""
    session = view.session
    # This also drops any confirmation that was `rejected` as too high and waited for the operator.
    turn.put(replace(view.reports, confirmation=report, rejected=None))
    end_objection(turn, session)
    # Where the report lowers a trade for a curtailment, the session notes that, for compensation.
    match(turn, turn.put(with_their_curtailments(session, report)))
    # The operator may have confirmed alone while this report was overdue. Warn if values change.
    # `view.reports` is cached, so it still holds the reports from before this one.
    if not view.reports.final:
        warn_if_revised(turn, session)


def _reports(
    turn: Turn, sender: Sender, document: Document
) -> Iterator[tuple[ReportedMatchView, Report]]:
    """Check the document, and yield a view and a report for each session that it is about."""
    border, day = border_with(turn, sender, document), delivery_day(document.interval)
    require_near(turn, day)
    found = (session_for(turn, border, day, timeframe) for timeframe in DAY_AHEAD)
    sessions = [session for session in found if session and session.matching is Matching.NEIGHBOUR]
    if not sessions:
        raise Refusal(
            ReasonCode.SENDER,
            f"You are not the matching TSO of {border.name} here; expected a schedule of type A04.",
        )
    stated = read_report_lines(turn, border, document, Interval.of_day(day))
    if document.series and not stated:
        raise Refusal(ReasonCode.AREA, f"None of its series crosses {border.name}.")
    if stray := set(map(_timeframe, stated)) - {session.timeframe for session in sessions}:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"You match no {max(stray).label} nominations on {border.name}."
        )
    turn.tag(border.name, Interval.of_day(day))
    # A report dated in the future makes those that follow it look outdated. Intermediate ones would
    # then be ignored without an alarm, so their date is capped at the present. A final one keeps
    # its date, which alone tells which of two finals holds. If a later final is then refused as
    # outdated, an alarm tells the operator.
    created = document.created or turn.now
    if document.type != DocumentType.FINAL_CONFIRMATION:
        created = min(created, turn.now)
    for session in _sessions_meant(sessions, document, stated):
        wait_for_corrections(turn, session)
        view = ReportedMatchView(
            turn, turn.get(Session, session.id) or store_session(turn, session)
        )
        lines = tuple(
            with_values(view, document, line)
            for line in stated
            if _timeframe(line) is session.timeframe
        )
        report = Report(document=document.id, entry=turn.entry, created=created, lines=lines)
        yield view, report


def _timeframe(line: ReportLine) -> Timeframe:
    return Timeframe.of(line.trade.contract)


def _sessions_meant(
    sessions: list[Session], document: Document, stated: list[ReportLine]
) -> list[Session]:
    """Return the sessions that the document speaks for.

    In those, a series that is left out counts as 0. The document speaks for a session if:

    - it has series under that session's rights (long-term or daily),
    - it answers the schedule that this node sent for that session,
    - it has that session's process type (long-term or day-ahead), or
    - its process type is the whole day, it answers no schedule, and the cut-off has passed.
    """
    answers_a_schedule = any(
        session.schedule_id == document.source_document for session in sessions
    )
    whole_day = document.process == Process.SCHEDULE_DAY and not answers_a_schedule
    named = [
        session
        for session in sessions
        if any(_timeframe(line) is session.timeframe for line in stated)
        or session.schedule_id == document.source_document
        or session.process == document.process
        or (whole_day and session.phase in (SessionPhase.CLOSED, SessionPhase.CONFIRMED))
    ]
    if named:
        return named
    if document.process in (Process.DAY_AHEAD, Process.LONG_TERM):
        raise Refusal(
            ReasonCode.MARKET_RULE, f"You match no process of type {document.process} here."
        )
    # The document points to no session. Take the only one, or else those that are past their
    # nomination gate and not yet confirmed.
    under_way = (SessionPhase.CORRECTING, SessionPhase.CLOSED)
    found = [session for session in sessions if session.phase in under_way or len(sessions) == 1]
    if not found:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            "It has no series and confirms no schedule by its id, so it could be for long-term "
            "or for daily rights.",
        )
    return found


def read_report_lines(
    turn: Turn, border: Border, document: Document, span: Interval
) -> list[ReportLine]:
    """Return one line for each trade in the document, with its reasons and its MW during `span`."""
    faults = Faults()
    stated: dict[Trade, ReportLine] = {}
    of_all = tuple(reason for reason in document.reasons if reason.code in _CAUSES_OF_ALL)
    for series in document.series:
        # A series that does not concern this node is skipped, unless it is the document's only
        # series. `_trade` then refuses it.
        if _is_for_others(turn, series) and len(document.series) > 1:
            turn.warn(
                ReasonCode.INFORMATION, f"Series {series.id} is not for this node, and is left out."
            )
            continue
        with faults.collecting():
            trade = _trade(turn, border, series)
            known = stated.get(trade, ReportLine(trade, mw=()))
            # An anomaly report may have a trade twice: as this node sent it, and as the other side
            # did. The MW are taken only from the other side's series, and the reasons from both.
            # `source_party` is the original sender of a series that the report quotes.
            ours = series.source_party == turn.setup.eic
            if known.mw and document.kind is not Kind.ANOMALY:
                raise Refusal(
                    ReasonCode.SERIES_CONFLICT,
                    f"Series {series.id} repeats another's parties and CAI.",
                )
            mw = known.mw if ours or not series.periods else whole_mw(series, span)
            notes = (reason for period in series.periods for _, reason in period.notes)
            reasons: dict[Reason, None] = dict.fromkeys(
                (*known.reasons, *series.reasons, *notes, *of_all)
            )
            stated[trade] = ReportLine(trade, mw, tuple(reasons)[:MAX_REASONS])
    faults.refuse_if_any()
    return list(stated.values())


def _is_for_others(turn: Turn, series: TimeSeries) -> bool:
    """Whether the series crosses no border here, or is all 0 under an unknown contract type.

    The latter is of a product that this node does not handle, and leaving it out loses no MW.
    """
    if not turn.setup.crosses(series.out_area, series.in_area):
        return True
    all_zero = bool(series.periods) and not any(any(period.kw) for period in series.periods)
    return all_zero and series.contract not in ("", *Contract)


def _trade(turn: Turn, border: Border, series: TimeSeries) -> Trade:
    """Return the series' trade. A missing contract type is taken from the right."""
    if not series.contract and (right := turn.get(Right, series.cai)):
        series = replace(series, contract=right.contract)
    crossed, _ = turn.setup.direction_between(series.id, series.out_area, series.in_area)
    if crossed != border:
        raise Refusal(ReasonCode.AREA, f"Series {series.id} does not cross {border.name}.")
    complete = series.out_party and series.in_party and series.cai
    if not (complete and series.contract in tuple(Contract)):
        raise Refusal(
            ReasonCode.CAI,
            f"Series {series.id} needs both parties, the CAI, and contract type A01, A03, A04 or "
            "A07.",
        )
    return trade_of(series)


def with_values(view: ReportedMatchView, document: Document, stated: ReportLine) -> ReportLine:
    """Return the line, with the nominated MW filled in if a confirmation states none for it.

    Refuse such a line unless it was nominated here and the confirmation says that it has adjusted
    nothing.
    """
    if stated.mw or document.kind is Kind.ANOMALY:
        return stated
    if not (document.has_reason(ReasonCode.UNADJUSTED) and (own := view.ours.get(stated.trade))):
        raise Refusal(
            ReasonCode.QUANTITY,
            f"The series under CAI {stated.trade.cai} has no period; expected its MW, be they 0.",
        )
    return replace(stated, mw=own.mw)
