"""The prices that long-term rights are paid at: the daily auction's, or the market spread.

`Prices` pairs the `cents` with `known`, which is 1 wherever there is a price, since a price may be
0. An empty `Prices()` thus means that no price is known yet.
"""

from datetime import date
from typing import ClassVar

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.events import CompensationDue
from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Direction, rules_of, setup_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Right
from adapter.core.market.rights.day_ahead import NoSpread, Prices, ZonePrice
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal


class DailyPrice(Record, frozen=True, kw_only=True):
    """The daily auction's price in one direction on one day, whoever held the auction."""

    kind: ClassVar[str] = "daily_price"
    border: str
    direction: Direction
    day: date
    cents: Bands

    @property
    def key(self) -> str:
        return f"{self.direction.name}/{self.day}"

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return Interval.of_day(self.day)


def daily_price(records: Records, direction: Direction, day: date) -> DailyPrice | None:
    return records.get(DailyPrice, f"{direction.name}/{day}")


def learn_daily_price(
    turn: Turn, border: str, direction: Direction, day: date, cents: Bands
) -> None:
    """Store a daily auction's price and, if it has changed, have compensation recomputed."""
    cents = cents.within(Interval.of_day(day)).positive()
    price = DailyPrice(border=border, direction=direction, day=day, cents=cents)
    if turn.get(DailyPrice, price.key) != price:
        turn.put(price)
        turn.emit(CompensationDue(border, day))


def market_spread(records: Records, right: Right, day: date) -> Prices:
    """Return the importing zone's day-ahead price less the exporting zone's, but at least 0.

    If the operator has stated that the day has no prices, return the right's original price.
    """
    whole_day = Interval.of_day(day)
    if records.get(NoSpread, f"{right.border}/{day}"):
        return Prices(right.price_cents.within(whole_day), Bands.flat(whole_day, 1))
    border, direction = setup_of(records).border(right.border), right.direction
    importing, exporting = (
        records.get(ZonePrice, f"{border.zone_of(area)}/{day}")
        for area in (direction.in_area, direction.out_area)
    )
    if not (importing and exporting):
        return Prices()
    # The product is 1 only where both zones have a price.
    known = importing.priced.known * exporting.priced.known
    return Prices((importing.cents - exporting.cents).positive().where(known), known)


def falls_back_on_spread(records: Records, right: Right) -> bool:
    """Whether unused and resold MW get the market spread on a day without a daily auction price."""
    return rules_of(records, right.edition).nomination.without_auction == "spread"


def price_for_unused(records: Records, right: Right, day: date) -> Prices:
    """Return the price for a right's unused or resold MW on that day, as far as it is known."""
    if price := daily_price(records, right.direction, day):
        return Prices(price.cents, Bands.flat(price.span, 1))
    return market_spread(records, right, day) if falls_back_on_spread(records, right) else Prices()


class StateNoPrices(Action, frozen=True, kw_only=True):
    """State that a border has no day-ahead prices for a day, so rights get their original price."""

    verb: ClassVar[str] = "state-no-prices"
    border: Text
    day: date
    withdraw: bool = False

    def apply(self, turn: Turn) -> dict[str, object]:
        stated = NoSpread(border=turn.setup.border(self.border).name, day=self.day)
        already_stated = turn.get(NoSpread, stated.key) is not None
        changes_nothing = not already_stated if self.withdraw else already_stated
        if changes_nothing:
            how = "not" if self.withdraw else "already"
            raise Refusal(
                ReasonCode.VERSION, f"That is {how} stated for {stated.border} on {self.day}."
            )
        if self.withdraw:
            turn.remove(stated)
        else:
            turn.put(stated)
        turn.tag(stated.border, Interval.of_day(self.day))
        turn.emit(CompensationDue(stated.border, self.day))
        return {"border": stated.border, "day": self.day, "original_prices": not self.withdraw}
