"""Which days count as working days under a rulebook."""

from datetime import date
from functools import lru_cache
from typing import Annotated

import holidays
from msgspec import Meta, Struct

from adapter.core.ground.calendar import DAY

MonthDay = Annotated[str, Meta(pattern=r"^(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])$")]
SATURDAY = 5


@lru_cache(maxsize=256)
def _public_holidays(country: str, year: int) -> frozenset[date]:
    return frozenset(holidays.country_holidays(country, years=year))


class WorkingDays(Struct, frozen=True, forbid_unknown_fields=True):
    holidays: str
    add: tuple[date, ...] = ()
    remove: tuple[date, ...] = ()
    no_auction: tuple[MonthDay, ...] = ()

    def __post_init__(self) -> None:
        try:
            _public_holidays(self.holidays, 2020)
        except NotImplementedError:
            raise ValueError(
                f"holidays: expected a country code such as HU, got {self.holidays!r}"
            ) from None

    def is_holiday(self, day: date) -> bool:
        listed = day in self.add or day in _public_holidays(self.holidays, day.year)
        return listed and day not in self.remove

    def is_working(self, day: date) -> bool:
        return day.weekday() < SATURDAY and not self.is_holiday(day)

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
        while f"{day:%m-%d}" in self.no_auction:
            day = self.shift(day, -1)
        return day
