"""The operator's actions that order a curtailment, shorten it and lift it.

A *use* of capacity is an auction's offer, a right or a confirmed trade; `use.of` is that record.
Its *tier* is its kind, such as "unsold", by which the rulebook says what is cut first. A
curtailment cuts the uses that exist, and sets a *ceiling*: the most MW that the direction may carry
while it is in force.

A curtailment's `origin` is the id by which both nodes know it, and starts with the ordering TSO's
EIC. It is empty if the nodes share no ceiling for it, as when other software reported the cuts.
"""

from collections.abc import Callable
from typing import Annotated, ClassVar

from msgspec import Meta
from msgspec.structs import replace

from adapter.core.engine.actions import Action, Instant, Megawatts, Text
from adapter.core.engine.amendments import STANDING_LIMITS
from adapter.core.engine.events import LimitChanged
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.curtailment.cutting import apply_cuts, state_limit
from adapter.core.market.curtailment.effects import publish_end
from adapter.core.market.curtailment.overload import overloads, unknown_ntc_warnings
from adapter.core.market.curtailment.plan import (
    Cut,
    curtailment_order,
    curtailment_step,
    require_no_session_waiting,
    share_out,
)
from adapter.core.market.limits import CapacityUse, capacity_uses
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import (
    MAX_DAYS,
    Curtailment,
    curtailments_along,
    curtailments_numbered,
)
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.rights.compensation import compensable_mw
from adapter.core.market.rights.money import amount_cents
from adapter.core.market.rights.prices import market_spread
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, Interval, at, local, step_start
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.series import MAX_MW

# A curtailment's number, which is that of the journal entry that brought it.
Number = Annotated[int, Meta(ge=0, lt=10**12)]


_STEPS = {15: "quarter-hour", 60: "hour"}


class Curtail(Action, frozen=True, kw_only=True):
    """Cut one direction by so many MW, or down to so many, in whole steps. The reason is public."""

    verb: ClassVar[str] = "curtail"
    direction: Text
    start: Instant
    end: Instant
    by_mw: Megawatts | None = None
    to_mw: Megawatts | None = None
    force_majeure: bool = False
    emergency: bool = False

    def apply(self, turn: Turn) -> dict[str, object]:
        border, direction = turn.setup.direction_named(self.direction)
        during = Interval(self.start, self.end)
        if (self.by_mw is None) == (self.to_mw is None):
            raise Refusal(ReasonCode.QUANTITY, "Expected either by_mw or to_mw.")
        step = curtailment_step(turn, border)
        if not (
            during.is_whole_steps(step) and self.start < self.end <= self.start + DAY * MAX_DAYS
        ):
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Expected whole {_STEPS[step]}s, from one {_STEPS[step]} to {MAX_DAYS} days.",
            )
        if self.start < step_start(turn.now, step):
            raise Refusal(ReasonCode.GATE, "Hours that have passed cannot be curtailed.")
        require_no_session_waiting(turn, border, during)
        ordered_mw = Bands.flat(during, self.by_mw or self.to_mw or 0)
        uses = list(capacity_uses(turn, border, direction, during))
        cuts = share_out(
            uses,
            curtailment_order(turn, border),
            # The MW that must go, given the total that is in use.
            lambda total: ordered_mw if self.to_mw is None else (total - ordered_mw).positive(),
        )
        curtailment = Curtailment(
            entry=turn.entry,
            at=turn.now,
            border=border.name,
            direction=direction,
            period=during,
            force_majeure=self.force_majeure,
            reason=self.reason,
        )
        curtailment = _with_limit(turn, self, curtailment, uses, cuts)
        if not (self.force_majeure or self.emergency):
            _require_not_firm(turn, cuts)
        apply_cuts(turn, curtailment, cuts)
        turn.emit(LimitChanged(border.name, during))
        # The sessions' schedules are lowered only after this action, when its events are handled.
        # So the check for an overload is told by how much they are about to fall.
        relief = Bands.total(planned.lost for planned in cuts if isinstance(planned.use.of, Trade))
        return {
            "curtailment": curtailment.entry or None,  # A preview has the entry number 0.
            "cuts": [row for planned in cuts for row in _rows(turn, curtailment, planned)],
            "warnings": [
                *filter(None, overloads(turn, curtailment, during, relief).values()),
                *unknown_ntc_warnings(turn, curtailment, cuts),
            ],
        }


@changed_by(STANDING_LIMITS)
def _with_limit(
    turn: Turn, order: Curtail, curtailment: Curtailment, uses: list[CapacityUse], cuts: list[Cut]
) -> Curtailment:
    """Return the curtailment with the ceiling that the order sets.

    Refuses an order that repeats one in force, or that is to cut by 0 MW. Any other is accepted
    even if it cuts nothing now, since it limits later uses.
    """
    total = Bands.total(use.mw for use in uses)
    ceiling = Bands.flat(curtailment.period, order.to_mw or 0)
    if order.by_mw is not None:
        # The ceiling is what the cut leaves. In hours with no capacity in use there is nothing to
        # subtract from, so there it is MAX_MW, which stands for no ceiling.
        unlimited = Bands.flat(curtailment.period, MAX_MW)
        left = (total - Bands.flat(curtailment.period, order.by_mw)).positive().at_most(unlimited)
        all_hours = Bands.flat(curtailment.period, 1)
        unused_hours = all_hours - all_hours.where(total)
        ceiling = left + unlimited.where(unused_hours)
    # A curtailment's `hours` are Bands of 1s for the hours of its period that are not lifted.
    for other in curtailments_along(
        turn, curtailment.border, curtailment.direction, curtailment.period
    ):
        if order.to_mw is None:
            repeats = other.by_mw == order.by_mw
        else:
            to_same_mw = (
                other.by_mw is None
                and other.ceiling is not None
                and other.ceiling.where(other.hours) == ceiling
            )
            # If the uses have grown beyond that ceiling, the order may be given again to cut them.
            repeats = to_same_mw and not other.excess(total)
        if repeats and other.hours == curtailment.hours:
            raise Refusal(
                ReasonCode.VERSION,
                f"The same curtailment is in force since {local(other.at)}, as number "
                f"{other.entry}. To cut further, state a lower to_mw.",
            )
    origin = turn.new_id(f"{turn.setup.eic}/{turn.entry}")
    if not cuts and order.by_mw == 0:
        raise _cuts_nothing(curtailment)
    return replace(curtailment, origin=origin, ceiling=ceiling, by_mw=order.by_mw)


def _cuts_nothing(curtailment: Curtailment) -> Refusal:
    text = f"That cuts nothing on {curtailment.direction.name} for {curtailment.period.local()}."
    return Refusal(ReasonCode.QUANTITY, text)


def _require_not_firm(turn: Turn, cuts: list[Cut]) -> None:
    """Refuse to cut rights or schedules once their rulebook has made them firm."""
    for planned in cuts:
        target = planned.use.of
        # An unsold offer is never firm. An auction's use of any other tier stands for awards that
        # are not rights yet, and those become firm as rights do.
        if isinstance(target, Auction) and planned.use.tier == "unsold":
            continue
        # A trade falls under the rulebook of the right on which it is nominated.
        held = target if isinstance(target, Auction | Right) else turn.get(Right, target.cai)
        firm_at = turn.rules(held.edition).curtailment.firm_at if held else None
        day = planned.lost.span.first_day
        if firm_at is not None and turn.now >= (deadline := at(day - DAY, firm_at)):
            raise Refusal(
                ReasonCode.GATE,
                f"The {planned.use.tier} rights for {day} are firm since {local(deadline)}. To cut "
                "them, state force_majeure or emergency.",
            )


def _lift(turn: Turn, number: int, kept: Callable[[Interval], Interval]) -> dict[str, object]:
    """Lift a curtailment from the current step on, except in the interval that `kept` returns.

    `kept` is called with the curtailment's whole period. What was cut stays cut, and stays
    compensated. Only later offers get the freed capacity.
    """
    # An office's document may cut several directions under one number. Each of them is a part.
    if not (parts := curtailments_numbered(turn, number)):
        raise Unknown(f"There is no curtailment {number}; see tieline rights curtailments.")
    if parts[0].origin and not parts[0].origin.startswith(turn.setup.eic):
        raise Refusal(
            ReasonCode.SENDER, f"The neighbour ordered curtailment {number}; ask it to lift it."
        )
    whole_period = Bands.total(Bands.flat(part.period, 1) for part in parts).span
    staying = kept(whole_period)
    ended_by_part = [_lift_part(turn, part, staying) for part in parts]
    ended = Bands.highest(ended_by_part)  # 1 in the hours that were lifted in any part.
    if not ended:
        raise Refusal(
            ReasonCode.INTERVAL, f"That ends none of curtailment {number}'s hours to come."
        )
    return {"curtailment": number, "lifted": [when.local() for when, _ in ended.runs()]}


def _lift_part(turn: Turn, curtailment: Curtailment, staying: Interval) -> Bands:
    """Lift the hours to come that lie outside `staying`, announce that, and return those hours."""
    step = curtailment_step(turn, turn.setup.border(curtailment.border))
    past = Interval(curtailment.period.start, step_start(turn.now, step))
    ahead = curtailment.hours - curtailment.hours.within(past)
    if not (ending := ahead - ahead.within(staying)):
        return NOTHING
    curtailment = turn.put(replace(curtailment, lifted=curtailment.lifted + ending))
    publish_end(turn, curtailment, ending)
    if curtailment.origin:
        # The neighbour is sent the new ceiling. Unless the neighbour is known to run Tieline, the
        # operator gets this task, in which "it" is the neighbour.
        task = f"Tell it that {curtailment.direction.name} is free again for {ending.span.local()}."
        state_limit(turn, curtailment, task)
    turn.emit(LimitChanged(curtailment.border, curtailment.period))
    return ending


class ShortenCurtailment(Action, frozen=True, kw_only=True):
    """Let a curtailment start later or end earlier. What it has cut stays cut."""

    verb: ClassVar[str] = "shorten-curtailment"
    curtailment: Number
    start: Instant | None = None
    end: Instant | None = None

    def apply(self, turn: Turn) -> dict[str, object]:
        parts = curtailments_numbered(turn, self.curtailment)
        step = curtailment_step(turn, turn.setup.border(parts[0].border)) if parts else 60
        if any(
            instant and instant != step_start(instant, step) for instant in (self.start, self.end)
        ):
            raise Refusal(ReasonCode.INTERVAL, f"Expected whole {_STEPS[step]}s.")
        return _lift(turn, self.curtailment, self._kept)

    def _kept(self, old: Interval) -> Interval:
        """Return the part of the old period that stays curtailed."""
        new = Interval(self.start or old.start, self.end or old.end)
        if not old.start <= new.start < new.end <= old.end:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Expected hours within {old.local()}; or use lift-curtailment.",
            )
        return new


class LiftCurtailment(Action, frozen=True, kw_only=True):
    """End a curtailment's limit from the current step on. What it has cut stays cut."""

    verb: ClassVar[str] = "lift-curtailment"
    curtailment: Number

    def apply(self, turn: Turn) -> dict[str, object]:
        # An empty interval keeps no hour curtailed.
        return _lift(turn, self.curtailment, kept=lambda old: Interval(old.start, old.start))


def _rows(turn: Turn, curtailment: Curtailment, planned: Cut) -> list[dict[str, object]]:
    """Return a cut as the operator is shown it: one row for each stretch of equal values."""
    target, before = planned.use.of, planned.use.mw
    right = None if isinstance(target, Auction) else turn.get(Right, target.cai)
    paid = (
        compensable_mw(turn, right, planned.lost, curtailment.force_majeure) if right else NOTHING
    )
    what = {Auction: "offer", Right: "right", Trade: "schedule"}[type(target)]
    return [
        {
            "group": planned.use.tier,
            "what": what,
            "id": target.id if isinstance(target, Auction) else target.cai,
            "holder": right.holder if right else "",
            "start": when.start,
            "end": when.end,
            "before_mw": mw,
            "after_mw": mw - lost,
            "compensation_cents": _compensation(turn, curtailment, right, paid.within(when)),
        }
        for stretch, lost in planned.lost.runs()
        for when, mw in before.runs(stretch)
    ]


def _compensation(
    turn: Turn, curtailment: Curtailment, right: Right | None, mw: Bands
) -> int | None:
    """Return the cents that are owed for these MW, or None while a day-ahead price is missing."""
    if not (right and mw):
        return 0
    if curtailment.force_majeure or turn.rules(right.edition).curtailment.paid_at != "spread":
        return amount_cents(mw, right.price_cents)
    prices = [market_spread(turn, right, day) for day in mw.span.days()]
    priced_hours = Bands.total(price.known for price in prices)
    if mw != mw.where(priced_hours):
        return None
    return amount_cents(mw, Bands.total(price.cents for price in prices))


@_with_limit.superseded
def _without_limit(
    turn: Turn, order: Curtail, curtailment: Curtailment, uses: list[CapacityUse], cuts: list[Cut]
) -> Curtailment:
    """Set no ceiling, and so refuse any order that cuts nothing now."""
    if not cuts:
        raise _cuts_nothing(curtailment)
    return curtailment
