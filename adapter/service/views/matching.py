"""A trader's series beside its partner's and its right, and the correction that would match them.

The partner is the party that nominates the same trade at the neighbouring TSO.

A `MatchView` has a session's nominations at this TSO (`ours`), the neighbour's schedule, and for
each trade a `Comparison` of the two. In that, `agreed` is the lower side's MW, and `confirmed` is
as much of `agreed` as fits the right. `Values` are MW for each hour or quarter-hour of the day.

An intraday series is shown once for the whole day, and each of its steps has its window's phase.
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from hashlib import sha256
from itertools import product

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.matching.comparison import Comparison, Values
from adapter.core.market.matching.intraday.changes import is_correctable
from adapter.core.market.matching.intraday.day import DayView
from adapter.core.market.matching.match_view import (
    MatchView,
    load_match_view,
    may_use,
)
from adapter.core.market.model.rights import Cause, Movement
from adapter.core.market.model.sessions import (
    IntradayDay,
    Line,
    Session,
    SessionPhase,
    Trade,
    intraday_rules,
    session_id,
    stored_session,
)
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Process, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.series import coarsen, equal_runs, stretch, zeros
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive
from adapter.service.drafting import intraday as intraday_drafts
from adapter.service.drafting import nominations as nomination_drafts

# Two values that differ by this factor or more suggest a typing error.
TYPO_FACTOR = 5


class MatchedStep(Struct, frozen=True):
    """The MW of a series in one time step."""

    when: Interval
    # Nominated by the trader and by its partner. None if not nominated, or not yet disclosed.
    mine: int | None
    theirs: int | None
    # The MW of the right that the series uses.
    right: int
    # The MW that are confirmed, or would be if nothing changed. None until the sides are compared.
    holds: int | None
    # The mismatch in words, or empty.
    mismatch: str
    # The MW that curtailments took from the right, and from this series after the cut-off.
    right_cut: int = 0
    cut: int = 0
    # The phase of the session, or of the intraday window, in which the step lies.
    phase: SessionPhase = SessionPhase.OPEN
    # For an intraday step, the time until which the trader may change it, or None if it may not.
    editable_until: datetime | None = None
    # For an intraday step, its window's gate. A mismatch stays editable beyond it, if it lasts.
    gate: datetime | None = None

    @property
    def is_empty(self) -> bool:
        """Whether the step has neither a nomination nor a right, and never had."""
        return not (self.mine or self.theirs or self.right or self.holds or self.right_cut)


class SeriesPair(Struct, frozen=True):
    """A series and its counterpart across the border, as far as the trader may see them."""

    # For an intraday series, the `IntradayDay`.
    session: Session
    # The session whose phase and deadlines count now: `session`, or one of its windows.
    cycle: Session
    trade: Trade
    direction: str
    partner: str
    # The trader's id for the series. Empty if only the partner has nominated it.
    series: str
    # Whether the partner's values may be shown: see `is_compared`.
    compared: bool
    mismatches: tuple[ReasonCode, ...]
    steps: list[MatchedStep]
    # The MW that the trader could send as a correction, or None if it has nothing to correct.
    proposal: Values | None

    @property
    def is_intraday(self) -> bool:
        return isinstance(self.session, IntradayDay)

    @property
    def needs_correction(self) -> bool:
        """Whether the series has a mismatch in a correction cycle."""
        correcting = [step for step in self.steps if step.phase is SessionPhase.CORRECTING]
        if self.is_intraday:
            return self.compared and any(step.editable_until for step in correcting)
        return bool(self.mismatches and correcting)

    @property
    def differs_ahead(self) -> bool:
        """Whether an intraday series has a mismatch in a window that is still open."""
        open_steps = (step for step in self.steps if step.phase is SessionPhase.OPEN)
        return bool(self.mismatches) and any(step.mismatch for step in open_steps)

    @property
    def confirmed_mw(self) -> list[int]:
        """The MW of the steps that are confirmed. Empty intraday steps are left out."""
        return [step.holds or 0 for step in self.shown if step.phase is SessionPhase.CONFIRMED]

    @property
    def shown(self) -> list[MatchedStep]:
        """The steps worth showing. An intraday series is often for a few hours only."""
        return [step for step in self.steps if not (self.is_intraday and step.is_empty)]

    def editable_hours(self, now: datetime) -> Bands:
        """Return 1 in the steps of an intraday series that the trader may still change."""
        flags = [bool(step.editable_until and now < step.editable_until) for step in self.steps]
        return Bands.of(self.session.span, list(map(int, flags)))

    @property
    def is_curtailed(self) -> bool:
        return any(step.cut or step.right_cut for step in self.steps)

    @property
    def cuts(self) -> list[tuple[Interval, int, int]]:
        """The periods in which the confirmed schedule was curtailed, with MW before and after."""
        values = [(step.cut, step.holds or 0) for step in self.steps]
        runs = equal_runs(self.session.span, values)
        return [(when, left + cut, left) for when, (cut, left) in runs if cut]

    @property
    def right_cuts(self) -> list[tuple[Interval, int, int]]:
        """The periods in which the right was curtailed, with MW before and after."""
        runs = equal_runs(self.session.span, [(step.right_cut, step.right) for step in self.steps])
        return [(when, left + cut, left) for when, (cut, left) in runs if cut]

    @property
    def changes(self) -> list[tuple[Interval, int, int]]:
        """The periods that the proposal would change, with MW before and after."""
        values = [
            (step.mine or 0, new)
            for step, new in zip(self.steps, self.proposal or (), strict=False)
        ]
        runs = equal_runs(self.session.span, values) if values else ()
        return [(when, old, new) for when, (old, new) in runs if old != new]

    @property
    def likely_typos(self) -> list[tuple[Interval, int, int]]:
        """The periods that suggest a typing error, with the trader's and the partner's MW."""
        values = [
            (step.mine or 0, step.theirs or 0) if step.phase is SessionPhase.CORRECTING else (0, 0)
            for step in self.steps
        ]
        runs = equal_runs(self.session.span, values)
        return [
            (when, *both)
            for when, both in runs
            if min(both) > 0 and max(both) >= TYPO_FACTOR * min(both)
        ]

    @property
    def fingerprint(self) -> str:
        """A hash of the values shown, so that a correction is sent only if they are unchanged."""
        shown = self.session.id, self.trade, self.steps, self.proposal
        return sha256(msgspec.json.encode(shown)).hexdigest()[:32]


def series_pairs(records: Records, who: Principal, day: date, party: str = "") -> list[SeriesPair]:
    """Return a party's series for the day, each with its counterpart; mismatches first.

    A trader gets its own. The operator or an auditor names the `party`.
    """
    party = archive.queried_party(who, party)
    found = []
    for border, timeframe in product(setup_of(records).borders, Timeframe):
        session = stored_session(records, session_id(border.name, day, timeframe))
        if isinstance(session, IntradayDay):
            found += intraday_pairs(records, session, party)
        elif session:
            found += _session_pairs(records, session, party)
    return sorted(found, key=lambda pair: not pair.mismatches)


def is_compared(view: MatchView) -> bool:
    """Whether the gate has passed and the neighbour's values have arrived.

    Until the gate, nobody is told what the other side has nominated. Intraday values are the
    exception: they are compared as soon as they come.
    """
    is_early = view.session.phase is SessionPhase.OPEN and view.session.timeframe in DAY_AHEAD
    return not is_early and view.neighbour is not None


def _session_pairs(records: Records, session: Session, party: str) -> Iterator[SeriesPair]:
    border, view = setup_of(records).border(session.border), load_match_view(records, session)
    compared = is_compared(view)
    confirmed_flows = {flow.trade: flow for flow in session.confirmed}
    # `view.compared` has every trade of either side, even while `compared` is false.
    for trade, comparison in view.compared.items():
        line = view.ours.get(trade)
        # A trade that only the partner has nominated is hidden until the sides are compared.
        hidden = not line and not compared
        if trade.party_in(border.area) != party or hidden:
            continue
        correctable = (
            compared and comparison.mismatches and session.phase is SessionPhase.CORRECTING
        )
        flow = confirmed_flows.get(trade)
        # Until the trade is confirmed, the MW shown are those that the comparison would confirm.
        would_hold = comparison.confirmed if compared else None
        holds = flow.mw if flow else would_hold
        steps = _steps(session.span, comparison, compared, holds)
        right_cut = _curtailed_from_right(records, view, trade)
        # The MW that curtailments after the cut-off have taken from this trade.
        cut = (
            Bands.of(session.span, flow.matched_mw) - Bands.of(session.span, flow.mw)
            if flow
            else NOTHING
        )
        export, import_ = border.directions
        yield SeriesPair(
            session=session,
            cycle=session,
            trade=trade,
            direction=(export if trade.out_area == border.area else import_).name,
            partner=trade.party_in(border.neighbour_area),
            series=line.id if line else "",
            compared=compared,
            mismatches=comparison.mismatches if compared else (),
            steps=[
                replace(
                    step,
                    right_cut=right_cut.at(step.when.start),
                    cut=cut.at(step.when.start),
                    phase=session.phase,
                )
                for step in steps
            ],
            proposal=_proposal(comparison) if correctable else None,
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
    wanted = stretch(_proposal(comparison) or comparison.ours or (0,), len(steps))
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
    right_cut = _curtailed_from_right(records, view, trade)
    minutes = min(intraday_rules(records, windows.day.edition).window_minutes, cut.step_minutes)
    count = max(len(comparison.right), len(coarsen(confirmed, span.minutes // minutes)))
    would_hold = stretch(comparison.confirmed, count)
    theirs = stretch(comparison.theirs or (0,), count)
    steps, step_windows = [], _window_of_each(windows, count)
    for n, step in enumerate(_steps(span, comparison, compared, would_hold)):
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


def _curtailed_from_right(records: Records, view: MatchView, trade: Trade) -> Bands:
    """Return the MW that curtailments took from the trade's right."""
    # Anyone can nominate any CAI, so only those who may use the right learn of its curtailment.
    if not ((right := view.rights.get(trade.cai)) and may_use(trade, right)):
        return NOTHING
    movements = records.find(Movement, trade.cai, view.session.span)
    return Bands.total(-movement.mw for movement in movements if movement.cause is Cause.CURTAILED)


def _steps(
    day: Interval, comparison: Comparison, compared: bool, holds: Values | None
) -> list[MatchedStep]:
    """Return a step for each hour or quarter-hour, with the partner's MW only if `compared`."""
    # `holds` and the comparison may differ in resolution. The coarser values are then repeated.
    count = max(len(comparison.right), len(holds or ()))

    def per_step(values: Values | None) -> tuple[int | None, ...]:
        return stretch(values, count) if values else (None,) * count

    # The steps in which the two sides agree on more than fits the right.
    capped = [
        agreed > fits for agreed, fits in zip(comparison.agreed, comparison.confirmed, strict=True)
    ]
    rows = zip(
        day.split(day.minutes // count),
        per_step(comparison.ours),
        per_step(comparison.theirs if compared else None),
        stretch(comparison.right, count),
        per_step(holds),
        stretch(capped, count),
        strict=True,
    )
    steps = []
    for when, mine, theirs, right, held, capped_by_right in rows:
        words = []
        if compared and (mine or 0) != (theirs or 0):
            words.append("differs")
        if (mine or 0) > right or (compared and capped_by_right):
            words.append("above the right")
        steps.append(MatchedStep(when, mine, theirs, right, held, ", ".join(words)))
    return steps


def _proposal(comparison: Comparison) -> Values | None:
    """Return the MW that would end the mismatch, or None if the trader has them already.

    The proposal is the partner's values, capped at the right. If the trader has nominated just
    those, but the right's trades together exceed it, the proposal is this trade's share of it.
    """
    nothing = (0,) * len(comparison.right)
    ours = comparison.ours or nothing
    wanted = tuple(map(min, comparison.theirs or nothing, comparison.right))
    if wanted == ours and ReasonCode.ABOVE_RIGHT in comparison.mismatches:
        wanted = comparison.confirmed
    return None if wanted == ours else wanted


def find_correctable(records: Records, who: Principal, day: date, fingerprint: str) -> SeriesPair:
    """Return the series with this fingerprint. Refuse if it has changed or has no proposal."""
    pair = next((s for s in series_pairs(records, who, day) if s.fingerprint == fingerprint), None)
    if pair is None or pair.proposal is None:
        raise Refusal(
            ReasonCode.VERSION, "Nothing was sent: the values or the gate have changed. Look again."
        )
    return pair


def draft_correction(
    records: Records, who: Principal, day: date, fingerprint: str, now: datetime
) -> Document:
    """Return the next revision of the trader's schedule, with the proposal in one series."""
    pair = find_correctable(records, who, day, fingerprint)
    assert pair.proposal is not None
    if pair.is_intraday:
        hours = Bands.total(Bands.flat(when, 1) for when, _, _ in pair.changes)
        changes = {pair.trade: Bands.of(pair.session.span, pair.proposal)}
        return intraday_drafts.draft_hours(records, who.party, changes, hours, now)
    # A schedule is either for one session, or for the rights of all timeframes.
    processes = pair.session.process, Process.SCHEDULE_DAY, Process.INTRADAY_TOTAL
    documents = [
        nomination_drafts.current_schedule(records, who.party, day, process)
        for process in processes
    ]
    # Revise the document that has the series, or else one that has been sent, or else start one.
    with_series = (
        document
        for document in documents
        if any(line.trade == pair.trade for line in document.lines)
    )
    already_sent = (document for document in documents if document.revision)
    current = next(with_series, None) or next(already_sent, documents[0])
    series_id = pair.series or next(nomination_drafts.unused_ids(line.id for line in current.lines))
    # `draft_revision` gives the series its real version.
    corrected = Line(series_id, version=0, trade=pair.trade, mw=pair.proposal)
    lines = {line.id: line for line in current.lines} | {series_id: corrected}
    return nomination_drafts.draft_revision(records, current, list(lines.values()), now)
