"""The price that a long-term right earns on one day: the daily auction's, or the market spread."""

from datetime import date
from typing import ClassVar

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.events import CompensationDue
from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Right
from adapter.core.market.rights.day_ahead import NoSpread, Prices, ZonePrice
from adapter.core.market.rights.prices import daily_price
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal


def spread(records: Records, right: Right, day: date) -> Prices:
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
    known = importing.priced.known * exporting.priced.known
    return Prices((importing.cents - exporting.cents).positive().where(known), known)


def falls_back_on_spread(records: Records, right: Right) -> bool:
    """Whether unused and resold MW get the market spread on a day without a daily auction price."""
    return rules_of(records, right.edition).nomination.without_auction == "spread"


def price_for_unused(records: Records, right: Right, day: date) -> Prices:
    """Return the price for a right's unused or resold MW on that day, as far as it is known."""
    if price := daily_price(records, right.direction, day):
        return Prices(price.cents, Bands.flat(price.span, 1))
    return spread(records, right, day) if falls_back_on_spread(records, right) else Prices()


class StateNoPrices(Action, frozen=True, kw_only=True):
    """State that a border has no day-ahead prices for a day, so rights get their original price."""

    verb: ClassVar[str] = "state-no-prices"
    border: Text
    day: date
    withdraw: bool = False

    def apply(self, turn: Turn) -> dict[str, object]:
        stated = NoSpread(border=turn.setup.border(self.border).name, day=self.day)
        if bool(turn.get(NoSpread, stated.key)) != self.withdraw:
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
