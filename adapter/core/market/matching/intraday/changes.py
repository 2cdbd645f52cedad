"""Checks what a trader's intraday schedule changes, step by step.

Until its window's gate, a step may have any value. From then until the cut-off it may change only
if it does not match. After that it must come back as last accepted or as confirmed, and keeps the
accepted value. Lines are compared by their trade, since that is what the windows have confirmed.
"""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from adapter.core.engine.stamps import stamp_against
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.comparison import Values
from adapter.core.market.matching.default_nominations import made_by_default
from adapter.core.market.matching.intraday.day import DayView, is_closed, is_held
from adapter.core.market.matching.lines import matching_period, within_period
from adapter.core.market.matching.match_view import MatchView, ReportedMatchView, load_match_view
from adapter.core.market.matching.waiting import wait_for_others_on_the_rights
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import IntradayDay, Line, Nomination, Session
from adapter.core.values.calendar import Interval, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults
from adapter.core.values.messages import Document
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import coarsen, part_of, same_values, zeros


def revise_windows(
    turn: Turn,
    day: Session,
    document: Document,
    earlier: Sequence[Line],
    lines: list[Line],
    unread: set[str],
    faults: Faults,
) -> tuple[list[Line], bool]:
    """Return the lines to store for the day, and whether they change anything.

    `earlier` are the lines of the document's last revision. `unread` has the ids of the series that
    could not be read, which do not count as changes. Each late change adds a fault.
    """
    assert isinstance(day, IntradayDay)
    period = matching_period(document, day.span)
    # After a restore from a backup, lines may have been taken back that no revision here has had.
    stored = turn.get(Nomination, f"{day.id}/{document.sender}/{document.process}")
    own = {line.trade: line for line in (stored.lines if stored else earlier)}
    default = made_by_default(turn, day, document.sender)
    accepted = {line.trade: line for line in (default.lines if default else ())} | own
    new = [within_period(line, accepted.get(line.trade), day.span, period) for line in lines]
    ids, trades = {line.id for line in new}, {line.trade for line in new}
    dropped = [line for line in own.values() if line.trade not in trades and line.id not in unread]
    # A series id that now names another trade withdraws the one that it named before.
    withdrawn = [replace(line, mw=zeros(day.span)) for line in dropped if line.id in ids]
    changed = [
        line
        for line in (*new, *withdrawn)
        if not same_values(line.mw, accepted[line.trade].mw if line.trade in accepted else (0,))
    ]
    check = _StepCheck(turn, DayView(turn, day), {line.trade.cai for line in changed}, faults)
    allowed = {line.trade: check.allowed_mw(line, accepted.get(line.trade)) for line in changed}
    kept = [line.keeping(allowed.get(line.trade, line.mw)) for line in new]
    if check.has_corrected:
        turn.put(replace(day, corrected=True))
    is_changed = any(
        not same_values(mw, accepted[trade].mw if trade in accepted else (0,))
        for trade, mw in allowed.items()
    )
    return [*kept, *(line for line in dropped if line.id not in ids)], is_changed


class _StepCheck:
    """The check of each changed step against its window. `cais` are the changed lines' rights."""

    def __init__(self, turn: Turn, day: DayView, cais: Collection[str], faults: Faults) -> None:
        self._turn, self._day, self._cais, self._faults = turn, day, cais, faults
        # The view of each window in its correction cycle that has been needed so far, by its id.
        self._views: dict[str, MatchView] = {}
        # Whether a step has been changed in such a window.
        self.has_corrected = False

    def allowed_mw(self, line: Line, accepted: Line | None) -> Values:
        """Return the MW to store for the line, and add a fault for its first late change."""
        day, now = self._day, self._turn.now
        mw, old = list(day.by_step(line.mw)), day.by_step(accepted.mw if accepted else None)
        stated = day.by_step(accepted.stated) if accepted and accepted.stated else old
        for step in (step for step in range(day.count) if mw[step] != old[step]):
            window = day.window_of[step]
            if window and now < window.gate and not is_closed(window, now):
                continue
            if window and not is_closed(window, now):
                if self._is_mismatched(window, line.trade, day.time_of(step)):
                    self.has_corrected = True
                    continue
                cause = (
                    f"its gate closed at {local(window.gate)}, and it has no mismatch to correct"
                )
                expected = f"{old[step]} MW"
            elif mw[step] == stated[step] or (window and self._may_restate(window, line, step)):
                mw[step] = old[step]
                continue
            else:
                cause = f"it closed at {local(window.cut_off)}" if window else "it has closed"
                expected = self._closed_values(window, line.trade, step, stated[step])
            when, came = day.time_of(step), local(now)
            if window:
                missed = window.cut_off if is_closed(window, now) else window.gate
                when, came = window.span, stamp_against(now, missed)
            self._faults.add(
                ReasonCode.GATE,
                f"Series {line.id}, {when.local()}: {mw[step]} MW, but {cause}; expected "
                f"{expected}. This came at {came}.",
            )
            break
        return coarsen(mw, len(line.mw))

    def _may_restate(self, window: Session, line: Line, step: int) -> bool:
        """Whether the line may differ from the last accepted one in this closed step."""
        if is_held(window, self._turn.now):
            return True  # A restore has lost the window's values, so there is nothing to compare.
        mw = self._day.by_step(line.mw)[step]
        return (
            window.phase is SessionPhase.CONFIRMED and mw == self._day.confirmed(line.trade)[step]
        )

    def _closed_values(self, window: Session | None, trade: Trade, step: int, old: int) -> str:
        """Return the values that a closed step may have, in words."""
        confirmed = self._day.confirmed(trade)[step]
        if window and window.phase is SessionPhase.CONFIRMED and confirmed != old:
            return f"{old} MW as last accepted, or {confirmed} MW as confirmed"
        return f"{old} MW"

    def _is_mismatched(self, window: Session, trade: Trade, step: Interval) -> bool:
        """Whether the two sides differ in this step of the trade, or exceed the right together."""
        if window.id not in self._views:
            self._views[window.id] = load_match_view(self._turn, window, self._cais)
            wait_for_others_on_the_rights(self._turn, self._views[window.id], self._cais)
        view = self._views[window.id]
        if (comparison := view.compared.get(trade)) is None:
            return False
        sides = comparison.ours, comparison.theirs, comparison.confirmed
        return is_correctable(
            view, trade, *(part_of(mw or (0,), window.span, step)[0] for mw in sides)
        )


def is_correctable(view: MatchView, trade: Trade, ours: int, theirs: int, would_hold: int) -> bool:
    """Whether a step with these MW has a mismatch, so that it may change after its gate."""
    anomaly = view.anomalies.get(trade) if isinstance(view, ReportedMatchView) else None
    # The matching TSO may report other values without saying in which steps they differ.
    differs_somewhere = (
        anomaly is not None
        and not anomaly.mw
        and ReasonCode.NO_COUNTERPART not in view.compared[trade].mismatches
    )
    return differs_somewhere or not ours == theirs == would_hold
