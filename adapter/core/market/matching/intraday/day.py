"""A view of an intraday day across its windows, in *steps*: the day's quarter-hours, by index."""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cached_property
from itertools import groupby, repeat

from adapter.core.engine.records import Records
from adapter.core.market.matching.comparison import Values
from adapter.core.market.matching.match_view import MatchView, load_match_view
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import IntradayDay, Session, windows_of
from adapter.core.values.calendar import MINUTE, Interval
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import coarsen, stretch

STEP_MINUTES = 15


class DayView:
    """The windows of one day, and what they have confirmed so far.

    Like a `MatchView`, it keeps what it has loaded. So make a new one after changing a window.
    """

    def __init__(self, records: Records, day: IntradayDay) -> None:
        self._records = records
        self.day = day
        self.span = day.span
        # The number of steps.
        self.count = self.span.minutes // STEP_MINUTES
        self._confirmed: dict[Trade, Values] = {}

    @cached_property
    def windows(self) -> list[Session]:
        return windows_of(self._records, self.day)

    def steps_of(self, part: Interval) -> slice:
        """Return the steps that make up a part of the day."""
        first = (part.start - self.span.start) // (MINUTE * STEP_MINUTES)
        return slice(first, first + part.minutes // STEP_MINUTES)

    def time_of(self, step: int) -> Interval:
        start = self.span.start + MINUTE * STEP_MINUTES * step
        return Interval(start, start + MINUTE * STEP_MINUTES)

    def by_step(self, mw: Values | None) -> Values:
        """Return a whole day's values with one for each step; all 0 for None."""
        return stretch(mw or (0,), self.count)

    @cached_property
    def window_of(self) -> list[Session | None]:
        """Each step's window. It is None for a window that closed before the rulebook came."""
        found: list[Session | None] = [None] * self.count
        for window in self.windows:
            steps = self.steps_of(window.span)
            found[steps] = [window] * (steps.stop - steps.start)
        return found

    def runs(self, chosen: Callable[[Session], bool]) -> list[slice]:
        """Return each run of adjacent steps whose windows pass the test, or do not exist."""
        runs, first = [], 0
        for is_chosen, run in groupby(self.window_of, lambda window: not window or chosen(window)):
            end = first + len(list(run))
            if is_chosen:
                runs.append(slice(first, end))
            first = end
        return runs

    @cached_property
    def confirmed_runs(self) -> list[slice]:
        """The steps that are final. They are one run, unless a window is stuck."""
        return self.runs(lambda window: window.phase is SessionPhase.CONFIRMED)

    @property
    def is_over(self) -> bool:
        """Whether every window is confirmed."""
        return self.confirmed_runs == [slice(0, self.count)]

    @cached_property
    def _by_step(self) -> list[dict[str, int]]:
        """For each step, the confirmed MW by the trade's `text`."""
        found: list[dict[str, int]] = [{}] * self.count
        for window in self.windows:
            if packed := window.packed_flows:
                texts, steps = packed.texts, self.steps_of(window.span)
                rows = [dict(zip(texts, row, strict=True)) for row in packed.mw]
                found[steps] = stretch(rows, steps.stop - steps.start)
        return found

    @property
    def confirmed_trades(self) -> set[Trade]:
        """The trades that some window has confirmed, if only at 0 MW."""
        return set(map(Trade.from_text, set().union(*self._by_step)))

    def confirmed(self, trade: Trade) -> Values:
        """Return the trade's confirmed MW in each step, and 0 in those that are not final."""
        if trade not in self._confirmed:
            steps = map(dict.get, self._by_step, repeat(trade.text), repeat(0))
            self._confirmed[trade] = tuple(steps)
        return self._confirmed[trade]

    def last_step_of(self, trades: Iterable[Trade], run: slice) -> int | None:
        """Return the run's last step in which any of the trades is confirmed, if only at 0 MW."""
        texts = {trade.text for trade in trades}
        steps = reversed(range(run.start, run.stop))
        return next((step for step in steps if not texts.isdisjoint(self._by_step[step])), None)

    def overlaid(self, mw: Values, other: Values | None, runs: Iterable[slice]) -> Values:
        """Return `mw` with the values of `other` in these steps, no finer than is needed."""
        steps, replacement = list(self.by_step(mw)), self.by_step(other)
        for run in runs:
            steps[run] = replacement[run]
        return coarsen(steps, len(mw))

    def as_confirmed(self, trade: Trade, mw: Values) -> Values:
        """Return the MW with the confirmed ones in the steps that are final."""
        return self.overlaid(mw, self.confirmed(trade), self.confirmed_runs)

    @cached_property
    def match_view(self) -> MatchView:
        """The whole day's comparison. Both sides have the confirmed MW where those are final."""
        return load_match_view(self._records, self.day, restate=self.as_confirmed)


def current_day(records: Records, session: Session) -> IntradayDay:
    """Return the stored day of a window, or the stored version of a day."""
    day = records.get(IntradayDay, session.book)
    assert day is not None, "a day is stored with its windows, and before any document"
    return day


def is_closed(window: Session, now: datetime) -> bool:
    """Whether the window's values can no longer be changed from this side."""
    return now >= window.cut_off or window.phase in (SessionPhase.CLOSED, SessionPhase.CONFIRMED)


def is_held(window: Session, now: datetime) -> bool:
    """Whether the window's cut-off has passed without effect, because a restore has lost it."""
    return now >= window.cut_off and window.phase in (SessionPhase.OPEN, SessionPhase.CORRECTING)
