"""A trader's intraday series beside their counterparts.

Each is shown once for the whole day, and each of its steps has its window's phase.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.matching.comparison import Comparison
from adapter.core.market.matching.intraday.changes import is_correctable
from adapter.core.market.matching.intraday.day import DayView
from adapter.core.market.matching.match_view import (
    MatchView,
    load_match_view,
)
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import IntradayDay, Session, SessionPhase, intraday_rules
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.series import coarsen, stretch, zeros
from adapter.service.views.series_pairs import (
    MatchedStep,
    SeriesPair,
    curtailed_from_right,
    is_compared,
    matched_steps,
    propose_correction,
)


def intraday_pairs(
    records: Records, day: IntradayDay, party: str, planned: Sequence[Trade] = ()
) -> list[SeriesPair]:
    """Return the party's intraday series on one border, each over the whole day.

    The trades in `planned` are included even if nobody has nominated them yet.
    """
    area, windows = setup_of(records).border(day.border).area, DayView(records, day)
    view = load_match_view(records, day)
    comparisons = {
        trade: comparison
        for trade, comparison in view.compared.items()
        if trade.party_in(area) == party and (trade in view.ours or is_compared(view))
    }
    for trade in (trade for trade in planned if trade not in comparisons):
        comparisons[trade] = view.against({trade: zeros(day.span)})[trade]._replace(theirs=None)
    if not comparisons:
        return []
    # This view has the confirmed MW on both sides where they are final, so that only the windows
    # still to come can have a mismatch.
    cais = {trade.cai for trade in comparisons}
    ahead = load_match_view(records, day, cais, windows.as_confirmed).compared
    cuts = _cuts_since_cut_off(windows.windows)
    pairs = []
    for trade, comparison in comparisons.items():
        steps = _intraday_steps(records, view, windows, trade, comparison, cuts.get(trade, NOTHING))
        pair = _intraday_pair(records, view, windows, trade, comparison, steps)
        mismatches = ahead[trade].mismatches if pair.compared and trade in ahead else ()
        pairs.append(replace(pair, mismatches=mismatches))
    return pairs


def _cuts_since_cut_off(windows: Sequence[Session]) -> dict[Trade, Bands]:
    """Return the MW that curtailments have taken from each trade after it was confirmed."""
    cuts: dict[Trade, Bands] = {}
    for window in windows:
        for flow in (flow for flow in window.confirmed if flow.mw != flow.matched_mw):
            cut = Bands.of(window.span, flow.matched_mw) - Bands.of(window.span, flow.mw)
            cuts[flow.trade] = cuts.get(flow.trade, NOTHING) + cut
    return cuts


def _window_of_each(windows: DayView, count: int) -> list[Session | None]:
    """Return the window of each step, for a day of `count` steps."""
    return windows.window_of[:: windows.count // count]


def _intraday_pair(
    records: Records,
    view: MatchView,
    windows: DayView,
    trade: Trade,
    comparison: Comparison,
    steps: list[MatchedStep],
) -> SeriesPair:
    """Return one trade's pair, without its mismatches."""
    day, compared = windows.day, is_compared(view)
    border = setup_of(records).border(day.border)
    # The windows in which the series has MW, each with whether it can be corrected there.
    used = [
        (window, step.phase is SessionPhase.CORRECTING and bool(step.editable_until))
        for step, window in zip(steps, _window_of_each(windows, len(steps)), strict=True)
        if window and (step.mine or step.theirs or step.holds)
    ]
    urgent = (window for window, correctable in used if correctable)
    coming = (window for window, _ in used if window.phase is not SessionPhase.CONFIRMED)
    wanted = stretch(propose_correction(comparison) or comparison.ours or (0,), len(steps))
    mine = tuple(step.mine or 0 for step in steps)
    # Later windows are left alone, since the partner may simply not have nominated them yet.
    proposal = tuple(
        new if step.phase is SessionPhase.CORRECTING and step.editable_until else old
        for step, old, new in zip(steps, mine, wanted, strict=True)
    )
    export, import_ = border.directions
    return SeriesPair(
        session=day,
        cycle=next(urgent, None) or next(coming, used[-1][0] if used else day),
        trade=trade,
        direction=(export if trade.out_area == border.area else import_).name,
        partner=trade.party_in(border.neighbour_area),
        series=view.ours[trade].id if trade in view.ours else "",
        compared=compared,
        mismatches=(),
        steps=steps,
        proposal=proposal if compared and proposal != mine else None,
    )


def _intraday_steps(
    records: Records,
    view: MatchView,
    windows: DayView,
    trade: Trade,
    comparison: Comparison,
    cut: Bands,
) -> list[MatchedStep]:
    """Return a trade's steps, each within one window. `cut` is what it lost after the cut-off."""
    span, compared = windows.span, is_compared(view)
    confirmed = windows.confirmed(trade)
    right_cut = curtailed_from_right(records, view, trade)
    minutes = min(intraday_rules(records, windows.day.edition).window_minutes, cut.step_minutes)
    count = max(len(comparison.right), len(coarsen(confirmed, span.minutes // minutes)))
    would_hold = stretch(comparison.confirmed, count)
    theirs = stretch(comparison.theirs or (0,), count)
    steps, step_windows = [], _window_of_each(windows, count)
    for n, step in enumerate(matched_steps(span, comparison, compared, would_hold)):
        window = step_windows[n]
        # A window that closed before the rulebook came has no session, and 0 MW for good.
        phase = window.phase if window else SessionPhase.CONFIRMED
        is_mismatched = is_correctable(view, trade, step.mine or 0, theirs[n], would_hold[n])
        until = None
        if window and is_mismatched and phase in (SessionPhase.OPEN, SessionPhase.CORRECTING):
            until = window.cut_off
        elif window and phase is SessionPhase.OPEN:
            until = window.gate
        holds = step.holds if compared else None
        if phase is SessionPhase.CONFIRMED:
            holds = confirmed[n * windows.count // count]
        steps.append(
            replace(
                step,
                holds=holds,
                right_cut=right_cut.at(step.when.start),
                cut=cut.at(step.when.start),
                phase=phase,
                editable_until=until,
                gate=window.gate if window else None,
            )
        )
    return steps
