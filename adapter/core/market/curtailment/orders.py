"""A curtailment as the operator orders, shortens and lifts it."""

from collections.abc import Callable
from typing import Annotated, ClassVar

from msgspec import Meta
from msgspec.structs import replace

from adapter.core.engine.actions import Action, Instant, Megawatts, Text
from adapter.core.engine.amendments import STANDING_LIMITS
from adapter.core.engine.events import LimitChanged
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.curtailment.cutting import cut, state_limit
from adapter.core.market.curtailment.effects import publish_end
from adapter.core.market.curtailment.overload import overloads, unjudged
from adapter.core.market.curtailment.plan import (
    Cut,
    order_on,
    require_no_session_waiting,
    share_out,
)
from adapter.core.market.limits import CapacityUse, capacity_uses
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import MAX_DAYS, Curtailment, curtailments_along
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Trade
from adapter.core.market.rights.compensation import compensable
from adapter.core.market.rights.money import amount_cents
from adapter.core.market.rights.spread import spread
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, HOUR, Interval, at, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.series import MAX_MW

Number = Annotated[int, Meta(ge=0, lt=10**12)]


class Curtail(Action, frozen=True, kw_only=True):
    """Cut one direction by so many MW, or down to so many, in whole hours. The reason is public."""

    verb: ClassVar[str] = "curtail"
    direction: Text
    start: Instant
    end: Instant
    by_mw: Megawatts | None = None
    to_mw: Megawatts | None = None
    force_majeure: bool = False
    emergency: bool = False

    def apply(self, turn: Turn) -> dict[str, object]:
        border, direction = turn.setup.heading(self.direction)
        during = Interval(self.start, self.end)
        if (self.by_mw is None) == (self.to_mw is None):
            raise Refusal(ReasonCode.QUANTITY, "Expected either by_mw or to_mw.")
        if not during.is_whole_hours or not HOUR <= self.end - self.start <= DAY * MAX_DAYS:
            raise Refusal(
                ReasonCode.INTERVAL, f"Expected whole hours, from one hour to {MAX_DAYS} days."
            )
        if self.start + HOUR <= turn.now:
            raise Refusal(ReasonCode.GATE, "Hours that have passed cannot be curtailed.")
        require_no_session_waiting(turn, border, during)
        level = Bands.flat(during, self.by_mw or self.to_mw or 0)
        at_stake = list(capacity_uses(turn, border, direction, during))
        cuts = share_out(
            at_stake,
            order_on(turn, border),
            lambda total: level if self.to_mw is None else (total - level).positive(),
        )
        notice = Curtailment(
            entry=turn.entry,
            at=turn.now,
            border=border.name,
            direction=direction,
            period=during,
            force_majeure=self.force_majeure,
            reason=self.reason,
        )
        notice = _with_limit(turn, self, notice, at_stake, cuts)
        if not (self.force_majeure or self.emergency):
            _require_not_firm(turn, cuts)
        cut(turn, notice, cuts)
        turn.emit(LimitChanged(border.name, during))
        relief = Bands.total(c.lost for c in cuts if isinstance(c.stake.of, Trade))
        return {
            "curtailment": notice.entry or None,
            "cuts": [row for one in cuts for row in _rows(turn, notice, one)],
            "warnings": [
                *filter(None, overloads(turn, notice, during, relief).values()),
                *unjudged(turn, notice, cuts),
            ],
        }


@changed_by(STANDING_LIMITS)
def _with_limit(
    turn: Turn, order: Curtail, notice: Curtailment, uses: list[CapacityUse], cuts: list[Cut]
) -> Curtailment:
    """Return the curtailment with the ceiling that the order sets. Refuses one without effect."""
    total = Bands.total(use.mw for use in uses)
    ceiling = Bands.flat(notice.period, order.to_mw or 0)
    if order.by_mw is not None:
        # In hours with no capacity in use there is nothing to subtract from, so no figure is set.
        unset = Bands.flat(notice.period, MAX_MW)
        left = (total - Bands.flat(notice.period, order.by_mw)).positive().at_most(unset)
        ceiling = left + unset - unset.where(total)
    for other in curtailments_along(turn, notice.border, notice.direction, notice.period):
        alike = other.by_mw == order.by_mw and (
            order.to_mw is None
            or (other.ceiling is not None and other.ceiling.where(other.hours) == ceiling)
        )
        # A curtailment that is exceeded may be ordered again, to cut what has come since.
        exceeded = order.to_mw is not None and other.excess(total)
        if alike and other.hours == notice.hours and not exceeded:
            raise Refusal(
                ReasonCode.VERSION,
                f"The same curtailment is in force since {local(other.at)}, as number "
                f"{other.entry}. To cut further, state a lower to_mw.",
            )
    origin = turn.new_id(f"{turn.setup.eic}/{turn.entry}")
    if not cuts and order.by_mw == 0:
        raise _cuts_nothing(notice)
    return replace(notice, origin=origin, ceiling=ceiling, by_mw=order.by_mw)


def _cuts_nothing(notice: Curtailment) -> Refusal:
    text = f"That cuts nothing on {notice.direction.name} for {notice.period.local()}."
    return Refusal(ReasonCode.QUANTITY, text)


def _require_not_firm(turn: Turn, cuts: list[Cut]) -> None:
    for one in cuts:
        of = one.stake.of
        if isinstance(of, Auction) and one.stake.tier == "unsold":
            continue
        held = of if isinstance(of, Auction | Right) else turn.get(Right, of.cai)
        firm_at = turn.rules(held.edition).curtailment.firm_at if held else None
        day = one.lost.span.first_day
        if firm_at is not None and turn.now >= (deadline := at(day - DAY, firm_at)):
            raise Refusal(
                ReasonCode.GATE,
                f"The {one.stake.tier} rights for {day} are firm since {local(deadline)}. To cut "
                "them, state force_majeure or emergency.",
            )


def _lift(turn: Turn, number: int, kept: Callable[[Interval], Interval]) -> dict[str, object]:
    """What was cut stays cut, and compensated. Offers that are still to come get the room."""
    if not (notice := turn.get(Curtailment, f"{number:012}")):
        raise Unknown(f"There is no curtailment {number}; see tieline rights curtailments.")
    if notice.origin and not notice.origin.startswith(turn.setup.eic):
        raise Refusal(
            ReasonCode.SENDER, f"The neighbour ordered curtailment {number}; ask it to lift it."
        )
    begun = turn.now.replace(minute=0, second=0, microsecond=0)
    ahead = notice.hours - notice.hours.within(Interval(notice.period.start, begun))
    if not (ending := ahead - ahead.within(kept(notice.period))):
        raise Refusal(
            ReasonCode.INTERVAL, f"That ends none of curtailment {number}'s hours to come."
        )
    notice = turn.put(replace(notice, lifted=notice.lifted + ending))
    publish_end(turn, notice, ending)
    if notice.origin:
        task = f"Tell it that {notice.direction.name} is free again for {ending.span.local()}."
        state_limit(turn, notice, task)
    turn.emit(LimitChanged(notice.border, notice.period))
    return {"curtailment": number, "lifted": [when.local() for when, _ in ending.runs()]}


class ShortenCurtailment(Action, frozen=True, kw_only=True):
    """Let a curtailment start later or end earlier. What it has cut stays cut."""

    verb: ClassVar[str] = "shorten-curtailment"
    curtailment: Number
    start: Instant | None = None
    end: Instant | None = None

    def apply(self, turn: Turn) -> dict[str, object]:
        if any(one and (one.minute or one.second) for one in (self.start, self.end)):
            raise Refusal(ReasonCode.INTERVAL, "Expected whole hours.")
        return _lift(turn, self.curtailment, self._kept)

    def _kept(self, old: Interval) -> Interval:
        new = Interval(self.start or old.start, self.end or old.end)
        if not old.start <= new.start < new.end <= old.end:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Expected hours within {old.local()}; or use lift-curtailment.",
            )
        return new


class LiftCurtailment(Action, frozen=True, kw_only=True):
    """End a curtailment's limit from this hour on. What it has cut stays cut."""

    verb: ClassVar[str] = "lift-curtailment"
    curtailment: Number

    def apply(self, turn: Turn) -> dict[str, object]:
        return _lift(turn, self.curtailment, lambda old: Interval(old.start, old.start))


def _rows(turn: Turn, notice: Curtailment, one: Cut) -> list[dict[str, object]]:
    """A cut as the operator is shown it: one row for each stretch of equal values."""
    of, before = one.stake.of, one.stake.mw
    right = None if isinstance(of, Auction) else turn.get(Right, of.cai)
    paid = compensable(turn, right, one.lost, notice.force_majeure) if right else NOTHING
    what = {Auction: "offer", Right: "right", Trade: "schedule"}[type(of)]
    return [
        {
            "group": one.stake.tier,
            "what": what,
            "id": of.id if isinstance(of, Auction) else of.cai,
            "holder": right.holder if right else "",
            "start": when.start,
            "end": when.end,
            "before_mw": mw,
            "after_mw": mw - lost,
            "compensation_cents": _compensation(turn, notice, right, paid.within(when)),
        }
        for stretch, lost in one.lost.runs()
        for when, mw in before.runs(stretch)
    ]


def _compensation(turn: Turn, notice: Curtailment, right: Right | None, mw: Bands) -> int | None:
    """None while it waits for a day-ahead price."""
    if not (right and mw):
        return 0
    if notice.force_majeure or turn.rules(right.edition).curtailment.paid_at != "spread":
        return amount_cents(mw, right.price_cents)
    prices = [spread(turn, right, day) for day in mw.span.days()]
    if mw != mw.where(Bands.total(one.known for one in prices)):
        return None
    return amount_cents(mw, Bands.total(one.cents for one in prices))


@_with_limit.superseded
def _without_limit(
    turn: Turn, order: Curtail, notice: Curtailment, uses: list[CapacityUse], cuts: list[Cut]
) -> Curtailment:
    if not cuts:
        raise _cuts_nothing(notice)
    return notice
