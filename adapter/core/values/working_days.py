"""Which days count as working days under a rulebook."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct

from adapter.core.values.calendar import DAY

MonthDay = Annotated[str, Meta(pattern=r"^(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])$")]
# On which days auctions or nominations take place.
Held = Literal["every_day", "working_days"]
SATURDAY = 5


class CalendarRules(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[calendar]` table of a rulebook."""

    # The code of the country whose public holidays apply.
    holidays: str
    # Days to add to those holidays, and to remove from them.
    add: tuple[date, ...] = ()
    remove: tuple[date, ...] = ()
    # Days of every year, such as "12-24", that have no auction or nomination even if they are
    # working days.
    no_auction: tuple[MonthDay, ...] = ()
    # Weekend days that are working days. Hungary decrees one to make up for each day off that it
    # grants between a holiday and a weekend.
    working: tuple[date, ...] = ()

    def __post_init__(self) -> None:
        for day in self.working:
            # A weekday can only need listing because it is a holiday, and `remove` is for that.
            if day.weekday() < SATURDAY:
                raise ValueError(f"working: expected Saturdays or Sundays; put {day} under remove")


class WorkingDays(Struct, frozen=True):
    """A rulebook's calendar, together with the country's public holidays from the journal."""

    rules: CalendarRules
    public: frozenset[date]

    def is_holiday(self, day: date) -> bool:
        return (day in self.rules.add or day in self.public) and day not in self.rules.remove

    def is_working(self, day: date) -> bool:
        return day in self.rules.working or (day.weekday() < SATURDAY and not self.is_holiday(day))

    def shift(self, day: date, working_days: int) -> date:
        """Return the day that is so many working days after `day`, or before it if negative."""
        step = DAY if working_days > 0 else -DAY
        for _ in range(abs(working_days)):
            day += step
            while not self.is_working(day):
                day += step
        return day

    def trading_day_before(self, day: date) -> date:
        """Return the last working day before `day` that has auctions and nominations."""
        day = self.shift(day, -1)
        while f"{day:%m-%d}" in self.rules.no_auction:
            day = self.shift(day, -1)
        return day

    def day_before(self, delivery: date, held: Held) -> date:
        """Return the day on which the auction or nomination for the day `delivery` takes place."""
        return delivery - DAY if held == "every_day" else self.trading_day_before(delivery)
