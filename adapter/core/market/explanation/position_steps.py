"""Reads one trade's part of a position, step by step, from the session that matches it.

In a `Comparison`, `agreed` is the lower side's MW, and `confirmed` is as much of that as fits the
right. Those are worked out afresh. What has really been confirmed is in the sessions' flows.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, rules_of
from adapter.core.market.matching.comparison import Comparison, Values, share_of_right
from adapter.core.market.matching.intraday.changes import is_correctable
from adapter.core.market.matching.intraday.day import DayView, is_closed
from adapter.core.market.matching.match_view import (
    ReportedMatchView,
    is_compared,
    load_match_view,
    may_use,
)
from adapter.core.market.model.flows import Flow, Trade
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.model.sessions import IntradayDay, Nomination, Session, intraday_rules
from adapter.core.market.parties import require_admitted
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.phases import SessionPhase
from adapter.core.values.position import Loss, LossCause, Mismatch, PositionStep, TradePosition
from adapter.core.values.series import coarsen, stretch, zeros

_MISMATCHES = {
    ReasonCode.VALUES_DIFFER: Mismatch.VALUES_DIFFER,
    ReasonCode.NO_COUNTERPART: Mismatch.NO_COUNTERPART,
    ReasonCode.ABOVE_RIGHT: Mismatch.ABOVE_RIGHT,
}


class _StepMW(NamedTuple):
    """A trade's MW in one step, with 0 for a side that has not nominated it."""

    ours: int
    right: int
    right_cut: int
    # The sum of `ours` over all trades under the right.
    all_ours: int
    theirs: int
    agreed: int
    would_hold: int
    all_agreed: int
    # What matching has confirmed, and what curtailments have left of that since.
    matched: int
    confirmed: int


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
        # A thousand trades may share a right, so what `_use_of` finds is kept by CAI.
        self._uses: dict[str, tuple[Values, Values, Values]] = {}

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
        return True

    @cached_property
    def _flows(self) -> dict[Trade, list[tuple[Interval, Flow]]]:
        """By trade, its flow in each confirmed session, with that session's time."""
        flows = defaultdict(list)
        for session in self._windows.windows if self._windows else [self.book]:
            for flow in session.confirmed if session.phase is SessionPhase.CONFIRMED else ():
                flows[flow.trade].append((session.span, flow))
        return flows

    @cached_property
    def _sources(self) -> dict[Trade, Nomination]:
        return {line.trade: source for source in self.view.nominations for line in source.lines}

    @cached_property
    def _under_right(self) -> dict[str, list[Comparison]]:
        """By CAI, the comparisons of all trades that may use the right."""
        comparisons = defaultdict(list)
        for trade, comparison in self.view.compared.items():
            if self.right_of(trade):
                comparisons[trade.cai].append(comparison)
        return comparisons

    def disclosed_trades(self) -> list[Trade]:
        """Return the party's nominated and confirmed trades, then any of the other side alone."""
        theirs = self.view.compared if self._compared else ()
        trades = dict.fromkeys([*self.view.ours, *self._flows, *theirs])
        return [trade for trade in trades if trade.party_in(self._border.area) == self._party]

    def right_of(self, trade: Trade) -> Right | None:
        """Return the trade's right, unless the trade may not use it and so may not know of it."""
        right = self.view.rights.get(trade.cai)
        return right if right and may_use(trade, right) else None

    def curtailed_from(self, right: Right) -> Bands:
        """Return the MW that curtailments have taken from the right on this day."""
        day = self.book.span
        cuts = self._records.find(Movement, right.cai, day, lambda m: m.cause is Cause.CURTAILED)
        return Bands.total(-cut.mw for cut in cuts).within(day)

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

    def _by_step(self, trade: Trade, comparison: Comparison) -> list[_StepMW]:
        """Return the trade's MW, in steps no finer than the MW and the windows need."""
        flows = self._flows.get(trade, ())
        matched = Bands.total(Bands.of(span, flow.matched_mw) for span, flow in flows)
        confirmed = Bands.total(Bands.of(span, flow.mw) for span, flow in flows)
        right, alone = self.right_of(trade), ((), comparison.ours or (), comparison.agreed)
        right_cut, all_ours, all_agreed = self._use_of(right) if right else alone
        # Until the sides are compared, nothing that follows from the other side's MW may show.
        with_theirs = comparison.theirs, comparison.agreed, comparison.confirmed, all_agreed
        columns = (
            *(comparison.ours, comparison.right, right_cut, all_ours),
            *(mw if self._compared else None for mw in with_theirs),
            *(self._values(matched), self._values(confirmed)),
        )
        count = max(self._least_steps, *(len(mw or ()) for mw in columns))
        rows = list(zip(*(stretch(mw or (0,), count) for mw in columns), strict=True))
        return [_StepMW(*row) for row in coarsen(rows, self._least_steps)]

    def _use_of(self, right: Right) -> tuple[Values, Values, Values]:
        """Return the MW curtailed from a right, and its trades' nominated and agreed totals."""
        if right.cai not in self._uses:
            day, sharing = self.book.span, self._under_right.get(right.cai, ())
            self._uses[right.cai] = (
                self._values(self.curtailed_from(right)),
                self._values(Bands.of_sum(day, (trade.ours for trade in sharing if trade.ours))),
                self._values(Bands.of_sum(day, (trade.agreed for trade in sharing))),
            )
        return self._uses[right.cai]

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
        mw: _StepMW,
    ) -> PositionStep:
        # A window that closed before the rulebook came has 0 MW for good.
        phase = session.phase if session else SessionPhase.CONFIRMED
        is_final, source = phase is SessionPhase.CONFIRMED, self._sources.get(trade)
        has_counterpart = self._compared and comparison.theirs is not None
        if is_final and self._is_known_only_by_result(trade):
            mw, has_counterpart = _as_reported(mw), True
        open_until = self._open_until(trade, comparison, session, mw) if session else None
        may_correct = self._compared and open_until and phase is SessionPhase.CORRECTING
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
            partner_mw=mw.theirs if has_counterpart else None,
            mismatches=_step_mismatches(mw, self._compared, bool(source) and has_counterpart),
            expected_mw=mw.would_hold if self._compared and not is_final else None,
            correction_mw=_correction(mw, comparison) if may_correct else None,
            confirmed_mw=mw.confirmed if is_final else None,
            losses=_losses(mw, bool(is_alone)) if is_final else (),
        )

    def _is_known_only_by_result(self, trade: Trade) -> bool:
        """Whether the neighbour matches, and has not quoted the other side's MW for this trade."""
        view = self.view
        if not isinstance(view, ReportedMatchView):
            return False
        return not ((anomaly := view.anomalies.get(trade)) and anomaly.mw)

    def _open_until(
        self, trade: Trade, comparison: Comparison, session: Session, mw: _StepMW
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


def _as_reported(mw: _StepMW) -> _StepMW:
    """Return a confirmed step's MW where the result is all that is known of the other side.

    If the right alone accounts for the result, the sides are taken to have agreed.
    """
    if mw.matched >= share_of_right(mw.ours, mw.all_ours, mw.right):
        agreed, all_agreed = mw.ours, mw.all_ours
    else:
        agreed = all_agreed = mw.matched
    return mw._replace(
        theirs=mw.matched, agreed=agreed, would_hold=mw.matched, all_agreed=all_agreed
    )


def _step_mismatches(mw: _StepMW, compared: bool, on_both_sides: bool) -> tuple[Mismatch, ...]:
    found = []
    if compared and mw.ours != mw.theirs:
        found.append(Mismatch.VALUES_DIFFER if on_both_sides else Mismatch.NO_COUNTERPART)
    if mw.ours > mw.right or mw.agreed > mw.would_hold:
        found.append(Mismatch.ABOVE_RIGHT)
    return tuple(found)


def _correction(mw: _StepMW, comparison: Comparison) -> int | None:
    """Return the MW that would end the step's mismatch, or None if the trader has them already.

    Those are the partner's, capped at the right. If the trader has nominated just those, but the
    right's trades together exceed it, they are this trade's share of it.
    """
    wanted = min(mw.theirs, mw.right)
    if wanted == mw.ours and ReasonCode.ABOVE_RIGHT in comparison.mismatches:
        wanted = mw.would_hold
    return None if wanted == mw.ours else wanted


def _losses(mw: _StepMW, is_alone: bool) -> tuple[Loss, ...]:
    """Return what a confirmed step has lost, in the order in which the rules take it.

    `is_alone` says that the step was confirmed without the neighbour's values.
    """
    # A figure that is worked out afresh can be below what was confirmed, as after the operator has
    # accepted the neighbour's result. No such figure counts as a loss.
    matched = min(mw.matched, mw.ours)
    agreed = max(mw.agreed, matched)
    # What matching would have given if the right had not been curtailed.
    with_whole_right = share_of_right(agreed, mw.all_agreed, mw.right + mw.right_cut)
    uncurtailed = max(with_whole_right, matched) if mw.right_cut else matched
    lost = {
        LossCause.NEIGHBOUR_SILENT if is_alone else LossCause.MISMATCH: mw.ours - agreed,
        LossCause.ABOVE_RIGHT: agreed - uncurtailed,
        LossCause.CURTAILED: uncurtailed - min(mw.confirmed, matched),
    }
    return tuple(Loss(lost_mw, cause) for cause, lost_mw in lost.items() if lost_mw)
