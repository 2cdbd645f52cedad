"""A trader's position on one delivery day: its MW by trade and time step, in all timeframes.

Pages, templates, explanations, the API and the command line all show these values, and work out no
MW of their own. `adapter.core.market.explanation.position` makes them from the records.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from enum import StrEnum
from itertools import groupby
from typing import NamedTuple, TypeVar

from msgspec import Struct
from msgspec.structs import astuple, replace

from adapter.core.values.calendar import Interval
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import Timeframe

T = TypeVar("T")
# Two values that differ by this factor or more suggest a typing error.
TYPO_FACTOR = 5


class Mismatch(StrEnum):
    """Why a series does not match."""

    VALUES_DIFFER = "values_differ"
    NO_COUNTERPART = "no_counterpart"
    ABOVE_RIGHT = "above_right"

    @property
    def label(self) -> str:
        return "above the right" if self is Mismatch.ABOVE_RIGHT else self.replace("_", " ")


class LossCause(StrEnum):
    """Why MW that were nominated are not confirmed."""

    # The other side nominated less, or nothing.
    MISMATCH = "mismatch"
    # The neighbouring TSO's values were missing, and the step was confirmed without them.
    NEIGHBOUR_SILENT = "neighbour_silent"
    ABOVE_RIGHT = "above_right"
    # Either the right was curtailed before the cut-off, or the schedule after it.
    CURTAILED = "curtailed"

    @property
    def label(self) -> str:
        """The words that follow "lost" in a sentence."""
        return _LOSS_LABELS[self]


_LOSS_LABELS = {
    LossCause.MISMATCH: "to a mismatch",
    LossCause.NEIGHBOUR_SILENT: "for want of the neighbouring TSO's values",
    LossCause.ABOVE_RIGHT: "above the right",
    LossCause.CURTAILED: "to a curtailment",
}


class Loss(Struct, frozen=True):
    mw: int
    cause: LossCause

    def __str__(self) -> str:
        return f"{self.mw} MW lost {self.cause.label}"


class Change(NamedTuple):
    """Two values that both hold throughout a period, such as the MW before and after a cut."""

    when: Interval
    old_mw: int
    new_mw: int


class PositionStep(Struct, frozen=True, kw_only=True):
    """The MW of one trade in one hour or quarter-hour."""

    start: datetime
    end: datetime
    # The phase and the gate of the session, or of the intraday window, in which the step lies.
    phase: SessionPhase
    gate: datetime | None
    # Until when the trader may change the step as things stand, or None if it may not.
    open_until: datetime | None
    # What the right holds, and what curtailments have taken from it. Trades may share a right.
    right_mw: int
    right_curtailed_mw: int
    # None if the trade is not nominated on this side.
    nominated_mw: int | None
    # Whether a default nomination gave `nominated_mw`, or in an open phase will give it.
    by_default: bool
    # None if the other side has not nominated the trade, or its values are not yet disclosed.
    partner_mw: int | None
    mismatches: tuple[Mismatch, ...]
    # What would be confirmed if nothing changed. None before the two sides are compared, and once
    # the step is confirmed.
    expected_mw: int | None
    # What the trader could nominate to end a mismatch, or None if it has nothing to correct.
    correction_mw: int | None
    # None until the step is confirmed. The losses then add up to the rest of `nominated_mw`.
    confirmed_mw: int | None
    losses: tuple[Loss, ...]

    @property
    def when(self) -> Interval:
        return Interval(self.start, self.end)

    @property
    def is_open(self) -> bool:
        return self.open_until is not None

    @property
    def is_empty(self) -> bool:
        """Whether the step has neither a nomination nor a right, and never had."""
        held = self.right_mw or self.right_curtailed_mw
        return not (held or self.nominated_mw or self.partner_mw or self.confirmed_mw)

    @property
    def lost_mw(self) -> int:
        return sum(loss.mw for loss in self.losses)

    def lost_to(self, cause: LossCause) -> int:
        return sum(loss.mw for loss in self.losses if loss.cause is cause)


def _runs(
    steps: Iterable[PositionStep], value: Callable[[PositionStep], T | None]
) -> list[tuple[Interval, T]]:
    """Return each run of steps with the same value, except those whose value is None."""
    runs = ((key, list(run)) for key, run in groupby(steps, value))
    return [(Interval(run[0].start, run[-1].end), key) for key, run in runs if key is not None]


class TradePosition(Struct, frozen=True, kw_only=True):
    """One trade over the whole day, or a right under which nothing is nominated yet."""

    border: str
    direction: str
    timeframe: Timeframe
    out_area: str
    in_area: str
    out_party: str
    in_party: str
    contract: str
    cai: str
    # The party that nominates at the neighbouring TSO.
    partner: str
    # Whether the trade fits its right. Only the other side can nominate one that does not.
    has_right: bool
    # Whether the trader may nominate on this border at all, which an exclusion can prevent.
    is_admitted: bool
    # The ids of the series, and of the trader's document with its process type. All are empty if
    # the trade is not nominated on this side, and the last two if it is nominated by default.
    series: str
    document: str
    process: str
    # The phase and deadlines that count now: those of the day's session, or of the intraday window
    # in which the trader has to act next.
    phase: SessionPhase
    gate: datetime
    cut_off: datetime
    window: Interval | None
    # Whether the other side's values have come, and may be shown.
    compared: bool
    # If so, the partner's MW are known only as far as the neighbouring TSO reports them.
    matched_by_neighbour: bool
    # The mismatches of the series as a whole, leaving out intraday windows that are confirmed.
    mismatches: tuple[Mismatch, ...]
    steps: tuple[PositionStep, ...]

    @property
    def day(self) -> date:
        return self.steps[0].when.first_day

    @property
    def is_intraday(self) -> bool:
        return self.timeframe is Timeframe.INTRADAY

    @property
    def is_unused_right(self) -> bool:
        """Whether neither side has nominated the trade, so that it only stands for a right."""
        return not (self.series or any(step.partner_mw or step.confirmed_mw for step in self.steps))

    @property
    def by_default(self) -> bool:
        return bool(self.series) and not self.document

    @property
    def shown(self) -> list[PositionStep]:
        """The steps worth showing. An intraday series is often for a few hours only."""
        return [step for step in self.steps if not (self.is_intraday and step.is_empty)]

    @property
    def state(self) -> str:
        """The phase in one word, unless something went otherwise than nominated."""
        if self.is_curtailed:
            return "curtailed"
        if any(step.losses for step in self.steps):
            return "reduced"
        if self.is_unused_right:
            return "not nominated"
        return "mismatch" if self.needs_correction else self.phase

    @property
    def awaits_neighbour(self) -> bool:
        """Whether the gate has passed, and the neighbouring TSO's values have not come."""
        is_due = self.phase in (SessionPhase.CORRECTING, SessionPhase.CLOSED)
        return is_due and bool(self.series) and not self.compared

    @property
    def needs_correction(self) -> bool:
        """Whether the series has a mismatch that the trader may correct in a correction cycle."""
        correcting = (step for step in self.steps if step.phase is SessionPhase.CORRECTING)
        return bool(self.mismatches) and any(step.is_open for step in correcting)

    @property
    def differs_ahead(self) -> bool:
        """Whether an intraday series has a mismatch in a window that is still open."""
        open_steps = (step for step in self.steps if step.phase is SessionPhase.OPEN)
        return bool(self.mismatches) and any(step.mismatches for step in open_steps)

    @property
    def is_curtailed(self) -> bool:
        return any(s.right_curtailed_mw or s.lost_to(LossCause.CURTAILED) for s in self.steps)

    @property
    def right_cuts(self) -> list[Change]:
        """The periods in which the right was curtailed, with its MW before and after."""
        runs = _runs(self.steps, lambda step: (step.right_curtailed_mw, step.right_mw))
        return [Change(when, left + cut, left) for when, (cut, left) in runs if cut]

    @property
    def losses(self) -> list[str]:
        """A sentence for each period in which less is confirmed than was nominated."""
        runs = _runs(self.steps, lambda step: (step.nominated_mw, step.confirmed_mw, step.losses))
        return [
            f"{when.local()}: {confirmed} of {nominated} MW confirmed; "
            f"{', '.join(map(str, losses))}."
            for when, (nominated, confirmed, losses) in runs
            if losses
        ]

    @property
    def correction(self) -> list[Change]:
        """The periods that the proposed correction changes, with the MW before and after."""
        runs = _runs(self.steps, lambda step: (step.nominated_mw or 0, step.correction_mw))
        return [Change(when, old, new) for when, (old, new) in runs if new is not None]

    @property
    def likely_typos(self) -> list[Change]:
        """The periods that suggest a typing error, with the trader's and the partner's MW.

        An empty cell is read as 0, so a 0 on one side counts too, unless it is 0 all day.
        """
        sides = [(step.nominated_mw or 0, step.partner_mw or 0) for step in self.steps]
        if not all(map(any, zip(*sides, strict=True))):
            return []

        def if_correcting(step: PositionStep) -> tuple[int, int] | None:
            is_correcting = step.phase is SessionPhase.CORRECTING
            return (step.nominated_mw or 0, step.partner_mw or 0) if is_correcting else None

        return [
            Change(when, *both)
            for when, both in _runs(self.steps, if_correcting)
            if any(both) and max(both) >= TYPO_FACTOR * min(both)
        ]


class TotalStep(Struct, frozen=True, kw_only=True):
    """The sums over a direction's trades in one hour or quarter-hour."""

    start: datetime
    end: datetime
    # Each right counts once, whether it is the trader's own or a partner's that it uses.
    right_mw: int
    right_curtailed_mw: int
    nominated_mw: int
    # What is confirmed so far, or None if nothing is yet.
    confirmed_mw: int | None
    lost_mw: int
    # The part of `nominated_mw` that is neither confirmed nor lost yet.
    pending_mw: int

    @property
    def when(self) -> Interval:
        return Interval(self.start, self.end)


class DirectionTotal(Struct, frozen=True):
    direction: str
    steps: tuple[TotalStep, ...]

    @property
    def runs(self) -> list[TotalStep]:
        """The steps, with each run of equal ones joined into one."""
        runs = (list(run) for _, run in groupby(self.steps, lambda step: astuple(step)[2:]))
        return [replace(run[0], end=run[-1].end) for run in runs]


class Position(Struct, frozen=True, kw_only=True):
    """All of a trader's trades and rights on one delivery day, on this TSO's borders."""

    party: str
    day: date
    # The node's time when this was read.
    as_of: datetime
    trades: tuple[TradePosition, ...]
    totals: tuple[DirectionTotal, ...]
    # Why default nominations for the day would not be used, in sentences.
    warnings: tuple[str, ...] = ()


def mw_range(values: Sequence[int | None]) -> str:
    """Format the lowest and highest of the known values, as in "5 to 20"; "" if none is known."""
    known = [value for value in values if value is not None]
    return " to ".join(map(str, sorted({min(known), max(known)}))) if known else ""
