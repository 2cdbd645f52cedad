"""A trader's series beside its counterpart, step by step, with a proposal to match them.

In a `Comparison`, `agreed` is the lower side's MW, and `confirmed` is as much of `agreed` as fits
the right. `Values` are MW for each hour or quarter-hour of the day.
"""

from datetime import datetime
from hashlib import sha256

import msgspec
from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.market.matching.comparison import Comparison, Values
from adapter.core.market.matching.match_view import (
    MatchView,
    may_use,
)
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Cause, Movement
from adapter.core.market.model.sessions import IntradayDay, Session, SessionPhase
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.series import equal_runs, stretch
from adapter.core.values.timeframes import DAY_AHEAD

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


def is_compared(view: MatchView) -> bool:
    """Whether the gate has passed and the neighbour's values have arrived.

    Until the gate, nobody is told what the other side has nominated. Intraday values are the
    exception: they are compared as soon as they come.
    """
    is_early = view.session.phase is SessionPhase.OPEN and view.session.timeframe in DAY_AHEAD
    return not is_early and view.neighbour is not None


def curtailed_from_right(records: Records, view: MatchView, trade: Trade) -> Bands:
    """Return the MW that curtailments took from the trade's right."""
    # Anyone can nominate any CAI, so only those who may use the right learn of its curtailment.
    if not ((right := view.rights.get(trade.cai)) and may_use(trade, right)):
        return NOTHING
    movements = records.find(Movement, trade.cai, view.session.span)
    return Bands.total(-movement.mw for movement in movements if movement.cause is Cause.CURTAILED)


def matched_steps(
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


def propose_correction(comparison: Comparison) -> Values | None:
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
