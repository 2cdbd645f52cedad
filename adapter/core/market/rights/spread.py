"""What a long-term right is worth on one day: an auction's price, or the market spread."""

from datetime import date
from typing import ClassVar

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.events import CompensationDue
from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Right
from adapter.core.market.rights.day_ahead import NoSpread, Priced, ZonePrice
from adapter.core.market.rights.prices import daily_price
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal


def spread(records: Records, right: Right, day: date) -> Priced:
    whole = Interval.of_day(day)
    if records.get(NoSpread, f"{right.border}/{day}"):
        return Priced(right.price_cents.within(whole), Bands.flat(whole, 1))
    border, way = setup_of(records).border(right.border), right.direction
    importing, exporting = (
        records.get(ZonePrice, f"{border.zone_of(area)}/{day}")
        for area in (way.in_area, way.out_area)
    )
    if not (importing and exporting):
        return Priced()
    known = importing.priced.known * exporting.priced.known
    return Priced((importing.cents - exporting.cents).positive().where(known), known)


def falls_back_on_spread(records: Records, right: Right) -> bool:
    return rules_of(records, right.edition).nomination.without_auction == "spread"


def worth(records: Records, right: Right, day: date) -> Priced:
    """Of MW that are unused or resold."""
    if price := daily_price(records, right.direction, day):
        return Priced(price.cents, Bands.flat(price.span, 1))
    return spread(records, right, day) if falls_back_on_spread(records, right) else Priced()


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
        turn.remove(stated) if self.withdraw else turn.put(stated)
        turn.tag(stated.border, Interval.of_day(self.day))
        turn.emit(CompensationDue(stated.border, self.day))
        return {"border": stated.border, "day": self.day, "original_prices": not self.withdraw}
