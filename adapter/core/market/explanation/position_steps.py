"""Reads one trade's part of a position, step by step, from the session that matches it.

A `Comparison` of the two sides is worked out afresh. What has really been confirmed is in the
sessions' flows.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, rules_of, setup_of
from adapter.core.market.explanation.step_mw import StepMW
from adapter.core.market.matching.comparison import Comparison, Values
from adapter.core.market.matching.intraday.changes import is_correctable
from adapter.core.market.matching.intraday.day import DayView, is_closed
from adapter.core.market.matching.match_view import (
    ReportedMatchView,
    is_compared,
    load_match_view,
    may_use,
)
from adapter.core.market.matching.neighbour_reports import ReportLine
from adapter.core.market.model.flows import Flow, Trade
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.model.sessions import (
    IntradayDay,
    Nomination,
    Session,
    hours_of,
    intraday_rules,
)
from adapter.core.market.parties import require_admitted
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.phases import SessionPhase
from adapter.core.values.position import Mismatch, PositionStep, TradePosition
from adapter.core.values.series import coarsen, lower_of, part_of, stretch, zeros

_MISMATCHES = {
    ReasonCode.VALUES_DIFFER: Mismatch.VALUES_DIFFER,
    ReasonCode.NO_COUNTERPART: Mismatch.NO_COUNTERPART,
    ReasonCode.ABOVE_RIGHT: Mismatch.ABOVE_RIGHT,
}


class BookReader:
    """The reader of a party's trades on one border, day and timeframe. It keeps what it loads."""

    def __init__(
        self,
        records: Records,
        party: str,
        border: Border,
        book: Session,
        now: datetime,
        step_minutes: int,
    ) -> None:
        self._records, self._party, self._border, self._now = records, party, border, now
        self.book, self.view = book, load_match_view(records, book)
        self._windows = DayView(records, book) if isinstance(book, IntradayDay) else None
        if self._windows:
            step_minutes = min(step_minutes, intraday_rules(records, book.edition).window_minutes)
        self._least_steps = book.span.minutes // step_minutes
        # A thousand trades may share a right, so what `_use_of_right` finds is kept by CAI.
        self._uses: dict[str, Sequence[Values]] = {}
        # Where the neighbour matches, its anomalies by the session's id.
        self._anomalies: dict[str, dict[Trade, ReportLine]] = {}

    @cached_property
    def _compared(self) -> bool:
        return is_compared(self.view)

    @cached_property
    def _is_admitted(self) -> bool:
        bar_excluded = rules_of(self._records, self.book.edition).nomination.barred_when_excluded
        try:
            require_admitted(self._records, self._party, self._border.name, bar_excluded)
        except Refusal:
            return False
        return self._border in setup_of(self._records).borders  # It may be a former one.

    @cached_property
    def _confirmed_sessions(self) -> list[Session]:
        sessions = self._windows.windows if self._windows else [self.book]
        return [session for session in sessions if session.phase is SessionPhase.CONFIRMED]

    @cached_property
    def _flows(self) -> dict[Trade, list[tuple[Interval, Flow]]]:
        """By trade, its flow in each confirmed session, with that session's time."""
        flows = defaultdict(list)
        for session in self._confirmed_sessions:
            for flow in session.confirmed:
                flows[flow.trade].append((session.span, flow))
        return flows

    @cached_property
    def _sources(self) -> dict[Trade, Nomination]:
        return {line.trade: source for source in self.view.nominations for line in source.lines}

    @cached_property
    def _under_right(self) -> dict[str, list[Trade]]:
        """By CAI, the trades of either side that may use the right."""
        trades = defaultdict(list)
        for trade in filter(self.right_of, self.view.compared):
            trades[trade.cai].append(trade)
        return trades

    def disclosed_trades(self) -> list[Trade]:
        """Return the party's nominated and confirmed trades, then any of the other side alone."""
        theirs = self.view.compared if self._compared else ()
        trades = dict.fromkeys([*self.view.ours, *self._flows, *theirs])
        return [trade for trade in trades if trade.party_in(self._border.area) == self._party]

    def right_of(self, trade: Trade) -> Right | None:
        """Return the trade's right, unless the trade may not use it and so may not know of it."""
        right = self.view.rights.get(trade.cai)
        return right if right and may_use(trade, right) else None

    def curtailments_of(self, right: Right) -> list[Movement]:
        """Return the movements by which the right was curtailed on this day."""
        return self._records.find(
            Movement, right.cai, self.book.span, lambda movement: movement.cause is Cause.CURTAILED
        )

    def position(self, trade: Trade) -> TradePosition:
        border, source = self._border, self._sources.get(trade)
        comparison = self._comparison(trade)
        rows = self._by_step(trade, comparison)
        times = self.book.span.split(self.book.span.minutes // len(rows))
        sessions = self._sessions(len(rows))
        steps = [
            self._step(trade, comparison, *step) for step in zip(times, sessions, rows, strict=True)
        ]
        current = self._current_session(steps, sessions)
        export, import_ = border.directions
        own_document = source if source and not source.by_default else None
        return TradePosition(
            border=border.name,
            direction=(export if trade.out_area == border.area else import_).name,
            timeframe=self.book.timeframe,
            out_area=trade.out_area,
            in_area=trade.in_area,
            out_party=trade.out_party,
            in_party=trade.in_party,
            contract=trade.contract,
            cai=trade.cai,
            partner=trade.party_in(border.neighbour_area),
            has_right=self.right_of(trade) is not None,
            is_admitted=self._is_admitted,
            series=self.view.ours[trade].id if source else "",
            document=own_document.document if own_document else "",
            process=own_document.process if own_document else "",
            phase=current.phase,
            gate=current.gate,
            cut_off=current.cut_off,
            window=current.window,
            compared=self._compared,
            matched_by_neighbour=isinstance(self.view, ReportedMatchView),
            mismatches=self._series_mismatches(trade),
            steps=tuple(steps),
        )

    def _comparison(self, trade: Trade) -> Comparison:
        """Return the trade's comparison. What it has of the other side may not be disclosed yet."""
        if trade in self.view.compared:
            return self.view.compared[trade]
        right, nothing = self.right_of(trade), zeros(self.book.span)
        held = self._values(right.mw.within(self.book.span)) if right else nothing
        return Comparison(None, None, held, agreed=nothing, confirmed=nothing, mismatches=())

    def _by_step(self, trade: Trade, comparison: Comparison) -> list[StepMW]:
        """Return the trade's MW, in steps no finer than the MW and the windows need."""
        flows = self._flows.get(trade, ())
        # Until the sides are compared, nothing that follows from the other side's MW may show.
        disclosed = (comparison.theirs, comparison.confirmed) if self._compared else (None, None)
        columns = (
            comparison.ours,
            *disclosed,
            self._values(self._matched(trade)),
            self._values(Bands.total(Bands.of(span, flow.mw) for span, flow in flows)),
            comparison.right,
            *self._use_of_right(trade),
        )
        count = max(self._least_steps, *(len(mw or ()) for mw in columns))
        rows = list(zip(*(stretch(mw or (0,), count) for mw in columns), strict=True))
        return [StepMW(*row) for row in coarsen(rows, self._least_steps)]

    def _matched(self, trade: Trade) -> Bands:
        flows = self._flows.get(trade, ())
        return Bands.total(Bands.of(span, flow.matched_mw) for span, flow in flows)

    def _sharing(self, trade: Trade) -> Sequence[Trade]:
        """Return the nominated trades that share the trade's right."""
        return self._under_right.get(trade.cai, ()) if self.right_of(trade) else ()

    def _use_of_right(self, trade: Trade) -> Sequence[Values]:
        """Return the fields of `StepMW` that are the same for all trades under the right."""
        if not (right := self.right_of(trade)):
            return [()] * 5
        if right.cai not in self._uses:
            day, cuts, sharing = self.book.span, self.curtailments_of(right), self._sharing(trade)
            sides = [self.view.compared[other] for other in sharing]
            on_both = [(c.ours, c.theirs) for c in sides if c.ours and c.theirs and self._compared]
            use = (
                Bands.total(-cut.mw for cut in cuts),
                Bands.total(-cut.mw.where(self._hours_closed_at(cut.at)) for cut in cuts),
                Bands.of_sum(day, (comparison.ours for comparison in sides if comparison.ours)),
                Bands.of_sum(day, (lower_of(*both) for both in on_both)),
                Bands.total(map(self._matched, sharing)),
            )
            self._uses[right.cai] = [self._values(mw.within(day)) for mw in use]
        return self._uses[right.cai]

    def _hours_closed_at(self, time: datetime) -> Bands:
        return hours_of(session for session in self._confirmed_sessions if session.cut_off <= time)

    def _values(self, mw: Bands) -> Values:
        return mw.steps(self.book.span, mw.step_minutes)

    def _sessions(self, count: int) -> Sequence[Session | None]:
        """Return the session of each step; None for a window from before the intraday rulebook."""
        if self._windows is None:
            return [self.book] * count
        return self._windows.window_of[:: self._windows.count // count]

    def _current_session(
        self, steps: Sequence[PositionStep], sessions: Sequence[Session | None]
    ) -> Session:
        """Return the session in which the trader has to act next, or else its last one."""
        stored = [pair for pair in zip(steps, sessions, strict=True) if pair[1]]
        nominated = [(s, w) for s, w in stored if s.nominated_mw or s.partner_mw or s.confirmed_mw]
        used = nominated or [(s, w) for s, w in stored if not s.is_empty] or stored
        urgent = (w for s, w in used if s.phase is SessionPhase.CORRECTING and s.is_open)
        coming = (w for s, w in used if s.phase is not SessionPhase.CONFIRMED)
        last = used[-1][1] if used else None
        return next(urgent, None) or next(coming, None) or last or self.book

    def _series_mismatches(self, trade: Trade) -> tuple[Mismatch, ...]:
        if not self._compared:
            return ()
        # The day's own view has the confirmed MW on both sides where they are final, so that only
        # the windows still to come can have a mismatch.
        comparison = (self._windows.match_view if self._windows else self.view).compared.get(trade)
        return tuple(_MISMATCHES[code] for code in comparison.mismatches) if comparison else ()

    def _step(
        self,
        trade: Trade,
        comparison: Comparison,
        when: Interval,
        session: Session | None,
        mw: StepMW,
    ) -> PositionStep:
        # A window that closed before the rulebook came has 0 MW for good.
        phase = session.phase if session else SessionPhase.CONFIRMED
        is_final, source = phase is SessionPhase.CONFIRMED, self._sources.get(trade)
        partner_mw = mw.theirs if self._compared and comparison.theirs is not None else None
        on_both_sides = source is not None and partner_mw is not None
        if session and is_final and isinstance(self.view, ReportedMatchView):
            quoted = self._quoted(trade, session, when)
            mw, partner_mw = mw.as_reported(quoted, len(self._sharing(trade)))
            on_both_sides = source is not None
        open_until = self._open_until(trade, comparison, session, mw) if session else None
        may_correct = self._compared and open_until and phase is SessionPhase.CORRECTING
        is_above_right = ReasonCode.ABOVE_RIGHT in comparison.mismatches
        is_alone = session and (session.alone_entry if session.window else not self._compared)
        return PositionStep(
            start=when.start,
            end=when.end,
            phase=phase,
            gate=session.gate if session else None,
            open_until=open_until,
            right_mw=mw.right,
            right_curtailed_mw=mw.right_cut,
            nominated_mw=mw.ours if source else None,
            by_default=bool(source and source.by_default),
            partner_mw=partner_mw,
            mismatches=mw.mismatches(self._compared, on_both_sides),
            expected_mw=mw.would_hold if self._compared and not is_final else None,
            correction_mw=mw.correction(is_above_right) if may_correct else None,
            confirmed_mw=mw.confirmed if is_final else None,
            losses=mw.losses(bool(is_alone)) if is_final else (),
        )

    def _quoted(self, trade: Trade, session: Session, when: Interval) -> int | None:
        """Return the partner's MW by the neighbour's last anomaly report on a confirmed session."""
        # A window keeps its own report, since the day's later ones have it as it was confirmed.
        if session.id not in self._anomalies:
            self._anomalies[session.id] = ReportedMatchView(self._records, session).anomalies
        if (anomaly := self._anomalies[session.id].get(trade)) is None:
            return None
        if anomaly.mw:
            return part_of(anomaly.mw, session.span, when)[0]
        codes = {reason.code for reason in anomaly.reasons}
        return 0 if ReasonCode.NO_COUNTERPART in codes else None

    def _open_until(
        self, trade: Trade, comparison: Comparison, session: Session, mw: StepMW
    ) -> datetime | None:
        """Return until when the step may be changed, by the rules in `matching`."""
        if is_closed(session, self._now) or not (self.right_of(trade) and self._is_admitted):
            return None
        if session.window:
            is_known = trade in self.view.compared
            may_correct = is_known and is_correctable(
                self.view, trade, mw.ours, mw.theirs, mw.would_hold
            )
            # A mismatch that is known before the gate leaves the step open beyond it, if it lasts.
            if may_correct and (self._compared or self._now >= session.gate):
                return session.cut_off
        elif self._now >= session.gate:
            # Any step of a series may change, as long as the series is not known to match.
            if trade in self.view.ours:
                may_correct = self.view.neighbour is None or bool(comparison.mismatches)
            else:
                may_correct = trade in self.view.theirs
            return session.cut_off if may_correct else None
        return session.gate if self._now < session.gate else None
