"""Base rates, and interest on a late payment."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import ClassVar

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.settlement.accounts import round_cents
from adapter.core.values.calendar import DAY
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.rulebook import InterestRules
from adapter.core.values.working_days import WorkingDays


class BaseRate(Record, frozen=True, kw_only=True):
    """A central bank's base rate, which holds from `since` until the next rate of the same name."""

    kind: ClassVar[str] = "base_rate"
    name: str
    since: date
    percent: Decimal

    @property
    def key(self) -> str:
        return f"{self.name}/{self.since}"

    @property
    def scope(self) -> str:
        return self.name


def _fixing_day(rules: InterestRules, calendar: WorkingDays, day: date) -> date:
    """Return the day whose base rate applies to `day`."""
    if rules.fixed == "half_yearly":
        return date(day.year, 1 if day.month <= 6 else 7, 1)
    if rules.fixed == "monthly":
        return calendar.shift(day.replace(day=1) - DAY, 1)  # The month's first working day.
    return day


def interest_cents(
    rules: InterestRules,
    calendar: WorkingDays,
    rates: Sequence[BaseRate],
    cents: int,
    due: date,
    paid: date,
) -> int:
    """Return simple interest on `cents`, from the day after `due` up to and including `paid`.

    The rate is the base rate plus the rulebook's percentage points. Refuse if a base rate is
    missing.
    """
    # The sum of the yearly rates, in percent, over all the late days.
    percent_days = Decimal(0)
    for days_late in range(1, (paid - due).days + 1):
        fixing_day = _fixing_day(rules, calendar, due + DAY * days_late)
        known = [rate for rate in rates if rate.since <= fixing_day]
        if not known:
            raise Refusal(
                ReasonCode.MARKET_RULE,
                f"The base rate {rules.base_rate} for {fixing_day} is missing; record it with the "
                "action record-base-rate, then record the payment again.",
            )
        latest = max(known, key=lambda rate: rate.since)
        percent_days += max(latest.percent + rules.points, Decimal(0))
    return round_cents(cents * percent_days / (100 * rules.year_days))


class RecordBaseRate(Action, frozen=True, kw_only=True):
    """Record a central bank's base rate, in percent a year, from a day on."""

    verb: ClassVar[str] = "record-base-rate"
    needs_reason: ClassVar[bool] = False
    name: Text
    since: date
    percent: Decimal

    def apply(self, turn: Turn) -> BaseRate:
        if not (self.percent.is_finite() and abs(self.percent) <= 100):
            raise Refusal(ReasonCode.QUANTITY, "percent: expected a rate from -100 to 100.")
        return turn.put(BaseRate(name=self.name.upper(), since=self.since, percent=self.percent))
