"""Explains how matching and curtailment led from a series' nominated MW to its confirmed MW.

A `Line` here is one sentence with the journal entries that prove it, whereas a `sessions.Line` is a
nominated series. Each quarter-hour is explained, and a run of them with the same sentences makes
one `Finding`. An intraday series is explained window by window. The MW are those of the party's
position; the sessions' views add how they came about.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border
from adapter.core.market.explanation.findings import (
    Finding,
    Line,
    describe_movements,
    findings_by_run,
)
from adapter.core.market.explanation.position import position_of, trade_in, with_default_nominations
from adapter.core.market.matching.default_nominations import order_of
from adapter.core.market.matching.intraday.day import DayView
from adapter.core.market.matching.match_view import MatchView, ReportedMatchView, load_match_view
from adapter.core.market.matching.neighbour_reports import ReportLine
from adapter.core.market.model import sessions
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Cause, Right
from adapter.core.market.model.sessions import IntradayDay, Nomination, session_for
from adapter.core.values.calendar import Interval, local
from adapter.core.values.phases import SessionPhase
from adapter.core.values.position import PositionStep, TradePosition
from adapter.core.values.series import part_of
from adapter.core.values.timeframes import Timeframe

QUARTER_MINUTES = 15


def explain_series(
    records: Records,
    border: Border,
    day: date,
    party: str,
    series_id: str,
    asked: Interval,
    now: datetime,
) -> list[Finding]:
    """Explain one of the party's series for the day, or all of them if `series_id` is empty.

    Only the time `asked` is covered.
    """
    foreseen, _ = with_default_nominations(records, party, day, now)
    position = position_of(records, party, day, now, QUARTER_MINUTES)
    findings: list[Finding] = []
    books = (session_for(records, border, day, timeframe) for timeframe in Timeframe)
    for book in filter(None, books):
        wanted = [
            trade
            for trade in position.trades
            if (trade.border, trade.timeframe) == (border.name, book.timeframe)
            and trade.series
            and series_id in ("", trade.series)
        ]
        if not wanted:
            continue
        cycles = DayView(records, book).windows if isinstance(book, IntradayDay) else [book]
        cais = {trade.cai for trade in wanted}
        views = [load_match_view(foreseen, s, cais) for s in cycles if s.span.overlaps(asked)]
        own = foreseen.find(Nomination, book.id, having=lambda n: n.party == party)
        sources = {line.trade: (source, line) for source in own for line in source.lines}
        for trade in wanted:
            findings += _explain_trade(records, views, trade, *sources[trade_in(trade)], asked)
    return findings


def _explain_trade(
    records: Records,
    views: Sequence[MatchView],
    trade: TradePosition,
    nomination: Nomination,
    line: sessions.Line,
    asked: Interval,
) -> Iterator[Finding]:
    """Yield the findings on a trade, which `line` nominates, in the sessions that `views` show."""
    explained: list[tuple[Interval, Iterator[Line]]] = []
    for view in views:
        explainer = _SeriesExplainer(records, view, nomination, line)
        steps = part_of(trade.steps, Interval.of_day(trade.day), view.session.span)
        explained += [(step.when, explainer.explain_step(step)) for step in steps]
    subject = f"Series {line.id} of document {nomination.document}"
    return findings_by_run(
        subject, [when for when, _ in explained], asked, lambda n: explained[n][1]
    )


class _SeriesExplainer:
    """The writer of the sentences about one nominated series in one session."""

    def __init__(
        self, records: Records, view: MatchView, nomination: Nomination, line: sessions.Line
    ) -> None:
        self._records, self._view, self._nomination = records, view, nomination
        self._session, self._line, self._trade = view.session, line, line.trade
        # The series' confirmed values, or None while it has none.
        self._flow = next(
            (flow for flow in view.session.confirmed if flow.trade == line.trade), None
        )

    def explain_step(self, step: PositionStep) -> Iterator[Line]:
        """Yield the sentences for one quarter-hour, in the order of events."""

        def at_step(row: Sequence[int]) -> int:
            """Return this step's value from the session's, which are by hour or quarter-hour."""
            return part_of(row, self._session.span, step.when)[0]

        session, neighbour_schedule, trade = self._session, self._view.neighbour, self._trade
        nominated = step.nominated_mw or 0
        if trade not in self._view.compared:
            # A window's view leaves out a trade in which neither side has any MW.
            yield Line("It nominates nothing in this time.")
            return
        yield self._explain_nomination(nominated)
        if session.phase is SessionPhase.OPEN:
            # The TSOs exchange open windows too, so a mismatch may be known already.
            if session.window and trade in self._view.theirs and neighbour_schedule:
                text = f"So far the other side nominates {step.partner_mw} MW."
                yield Line(text, (neighbour_schedule.entry,))
            yield Line(f"It is not matched yet; the gate is at {local(session.gate)}.")
            return
        if step.expected_mw is None and step.confirmed_mw is None:
            yield Line("It is not matched yet; the neighbouring TSO has sent nothing.")
            return
        # In a comparison, `agreed` is the lower of the two sides' MW, `right` is the MW that the
        # right holds, and `confirmed` is as much of `agreed` as the right allows.
        comparison = self._view.compared[trade]
        theirs = None if comparison.theirs is None else step.partner_mw
        if isinstance(self._view, ReportedMatchView):
            yield from self._explain_reports(self._view, at_step)
        else:
            yield self._explain_counterpart(nominated, theirs)
        if at_step(comparison.confirmed) < at_step(comparison.agreed):
            # The two sides agree on more than the right allows.
            rows = (c.agreed for t, c in self._view.compared.items() if t.cai == trade.cai)
            yield from self._explain_cut_to_right(
                step.when,
                held=step.right_mw,
                total=sum(map(at_step, rows)),
                agreed=at_step(comparison.agreed),
            )
        if step.confirmed_mw is None:
            yield Line(
                f"As things stand, {step.expected_mw} MW would be confirmed; the cut-off is at "
                f"{local(session.cut_off)}."
            )
            return
        if session.alone_entry:
            yield Line(
                "The neighbouring TSO's last word was missing, so the window was confirmed "
                "without it.",
                (session.alone_entry,),
            )
        matched = at_step(self._flow.matched_mw) if self._flow else 0
        if step.confirmed_mw < matched:
            yield from self._explain_curtailments(step.when, matched, step.confirmed_mw)
        yield Line(f"{step.confirmed_mw} MW is confirmed.", (session.confirmed_entry,))

    def _explain_nomination(self, mw: int) -> Line:
        own = self._nomination
        if not own.by_default:
            return Line(f"Revision {own.revision} nominates {mw} MW.", (own.entry,))
        standing_order = order_of(self._line)
        if self._session.phase is SessionPhase.OPEN:
            text = f"Unless a schedule comes, a default nomination will give {mw} MW."
            return Line(text, (standing_order,))
        # Each window's gate adds to an intraday default nomination, which names only the last one.
        entries = (standing_order,) if self._session.window else (standing_order, own.entry)
        return Line(f"No schedule had come, so a default nomination gave {mw} MW.", entries)

    def _explain_reports(
        self, view: ReportedMatchView, at_step: Callable[[Sequence[int]], int]
    ) -> Iterator[Line]:
        """Yield what the neighbour has reported, on a border where it does the matching."""
        # `reports.anomalies` is the last anomaly report, and `anomaly` its line for this series.
        reports, anomaly = view.reports, view.anomalies.get(self._trade)
        if anomaly and reports.anomalies:
            theirs = f" The other side nominates {at_step(anomaly.mw)} MW." if anomaly.mw else ""
            text = f"The matching TSO has reported an anomaly{_reason_codes(anomaly)}.{theirs}"
            yield Line(text, (reports.anomalies.entry,))
        if not (report := reports.confirmation):
            yield Line("The matching TSO has sent no confirmation that holds, which gives 0 MW.")
        else:
            stated = view.confirmation_lines.get(self._trade)
            verdict = (
                f"gives it {at_step(stated.mw)} MW{_reason_codes(stated)}"
                if stated
                else "leaves it out, which gives 0 MW"
            )
            which = "final" if report.final else "intermediate"
            accepted = " The operator has accepted that." if report.accepted else ""
            yield Line(
                f"The matching TSO's {which} confirmation {verdict}.{accepted}", (report.entry,)
            )
        if reports.rejected:
            text = "A final confirmation was rejected as too high, and waits for the operator."
            yield Line(text, (reports.rejected.entry,))

    def _explain_counterpart(self, ours: int, theirs: int | None) -> Line:
        """Return the sentence on the other side's series. `theirs` is None if there is none."""
        neighbour_schedule = self._view.neighbour
        if neighbour_schedule is None:
            return Line("The neighbouring TSO sent no schedule, and no counterpart gives 0 MW.")
        if theirs is None and self._session.window:
            text = "The other side nominates nothing for this trade and window; that gives 0 MW."
        elif theirs is None:
            text = (
                "The other side has no series with these areas, parties and CAI; that gives 0 MW."
            )
        elif theirs == ours:
            text = "The other side nominates the same."
        else:
            lower = min(ours, theirs)
            text = f"The other side nominates {theirs} MW; the lower value, {lower} MW, holds."
        return Line(text, (neighbour_schedule.entry,))

    def _explain_cut_to_right(
        self, when: Interval, held: int, total: int, agreed: int
    ) -> Iterator[Line]:
        """Yield how the series was cut to fit its right.

        The right has `held` MW. The two sides agree on `agreed` MW for this series, and on `total`
        MW for all series under the same CAI.
        """
        cai = self._trade.cai
        right = self._records.get(Right, cai)
        # Only the holder may see all changes to its right. A partner who nominates on the right
        # sees only the TSO's cuts.
        holds = right is not None and right.holder == self._nomination.party
        causes = set(Cause) if holds else {Cause.CURTAILED, Cause.MAINTENANCE}
        yield from describe_movements(self._records, cai, when, causes)
        if total == agreed:
            yield Line(f"CAI {cai} holds {held} MW, so {agreed} MW is cut to {held} MW.")
        else:
            yield Line(
                f"The series under CAI {cai} add up to {total} MW, and it holds {held} MW. Each "
                f"is cut in proportion and rounded down: {agreed} x {held} / {total} gives "
                f"{agreed * held // total} MW."
            )

    def _explain_curtailments(self, when: Interval, matched: int, final: int) -> Iterator[Line]:
        curtailments = [
            curtailment
            for curtailment in self._records.find(Curtailment, self._session.border, when)
            if curtailment.direction.out_area == self._trade.out_area
        ]
        reasons = "".join(
            f" Its reason: {text}"
            for text in dict.fromkeys(curtailment.reason for curtailment in curtailments)
        )
        yield Line(
            f"After the cut-off, curtailment took it from {matched} MW to {final} MW.{reasons}",
            tuple(curtailment.entry for curtailment in curtailments),
        )


def _reason_codes(stated: ReportLine) -> str:
    """Return the line's reason codes in brackets, to append to a sentence; "" if it has none."""
    codes = ", ".join(dict.fromkeys(reason.code for reason in stated.reasons))
    return f" ({codes})" if codes else ""
