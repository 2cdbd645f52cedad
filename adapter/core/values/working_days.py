"""Which days count as working days under a rulebook."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct

from adapter.core.values.calendar import DAY

MonthDay = Annotated[str, Meta(pattern=r"^(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])$")]
Held = Literal["every_day", "working_days"]
SATURDAY = 5


class CalendarRules(Struct, frozen=True, forbid_unknown_fields=True):
    """As a rulebook states them. `holidays` is a country."""

    holidays: str
    add: tuple[date, ...] = ()
    remove: tuple[date, ...] = ()
    no_auction: tuple[MonthDay, ...] = ()
    # Weekend days that are worked, as Hungary decrees for each bridge day.
    working: tuple[date, ...] = ()

    def __post_init__(self) -> None:
        for day in self.working:
            if day.weekday() < SATURDAY:
                raise ValueError(f"working: expected Saturdays or Sundays; put {day} under remove")


class WorkingDays(Struct, frozen=True):
    """Those rules, with the country's public holidays as the journal has them."""

    rules: CalendarRules
    public: frozenset[date]

    def is_holiday(self, day: date) -> bool:
        return (day in self.rules.add or day in self.public) and day not in self.rules.remove

    def is_working(self, day: date) -> bool:
        return day in self.rules.working or (day.weekday() < SATURDAY and not self.is_holiday(day))

    def shift(self, day: date, working_days: int) -> date:
        """That many working days after `day`, or before it if the count is negative."""
        step = DAY if working_days > 0 else -DAY
        for _ in range(abs(working_days)):
            day += step
            while not self.is_working(day):
                day += step
        return day

    def trading_day_before(self, day: date) -> date:
        """The last working day before `day` on which auctions and nominations take place."""
        day = self.shift(day, -1)
        while f"{day:%m-%d}" in self.rules.no_auction:
            day = self.shift(day, -1)
        return day

    def day_before(self, delivery: date, held: Held) -> date:
        """The day on which the business for `delivery` is done."""
        return delivery - DAY if held == "every_day" else self.trading_day_before(delivery)
