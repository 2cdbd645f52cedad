"""The daily auction's price, at which unused and resold long-term rights are paid."""

from datetime import date
from typing import ClassVar

from adapter.core.engine.events import CompensationDue
from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Direction
from adapter.core.engine.turn import Turn
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval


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
