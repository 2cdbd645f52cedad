"""Day-ahead prices, read as the Transparency Platform delivers them."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import ClassVar, NamedTuple

from msgspec.structs import replace

from adapter.core.engine.events import CompensationDue
from adapter.core.engine.records import Record
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Turn
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import YEARS, Interval, local
from adapter.core.values.codes import MEGAWATT_HOUR, Business, Contract, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Period, TimeSeries
from adapter.core.values.series import MAX_PRICE, require_euros

MAX_DAYS = 370
# The coupled market has cleared by quarter-hours from this delivery day on, and by hours before.
QUARTER_HOURS_SINCE = date(2025, 10, 1)


class Priced(NamedTuple):
    """A price of 0 is a price, so `known` is 1 wherever there is one."""

    cents: Bands = NOTHING
    known: Bands = NOTHING

    def over(self, other: "Priced") -> "Priced":
        """These prices, and the other's where there are none."""
        gaps = other.known - other.known.where(self.known)
        return Priced(self.cents + other.cents.where(gaps), self.known + gaps)

    def where(self, hours: Bands) -> "Priced":
        return Priced(self.cents.where(hours), self.known.where(hours))

    def differs(self, other: "Priced") -> Bands:
        return (self.cents - other.cents).where(self.known * other.known)


class ZonePrice(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "zone_price"
    zone: str
    day: date
    cents: Bands
    # For each price the date of its file, in seconds, so that an older one cannot undo a revision.
    dated: Bands

    @property
    def key(self) -> str:
        return f"{self.zone}/{self.day}"

    @property
    def scope(self) -> str:
        return self.zone

    @property
    def span(self) -> Interval:
        return Interval.of_day(self.day)

    @property
    def priced(self) -> Priced:
        return Priced(self.cents, Bands.combine(lambda date: int(date > 0), self.dated))


class NoSpread(Record, frozen=True, kw_only=True):
    """The operator has stated that the border has no day-ahead prices for this day."""

    kind: ClassVar[str] = "no_spread"
    border: str
    day: date

    @property
    def key(self) -> str:
        return f"{self.border}/{self.day}"


def receive_prices(turn: Turn, document: Document) -> None:
    by_step: dict[tuple[str, date], dict[int, Priced]] = {}
    used = [one for one in document.series if _is_coupled_market(turn, one)]
    for series in used:
        _check(turn, series)
        for period in series.periods:
            for day, new in _by_day(series.id, period):
                steps = by_step.setdefault((series.in_area, day), {})
                old = steps.get(period.step_minutes, Priced())
                if twice := new.differs(old):
                    text = f"Series {series.id} states another price for {twice.span.local()}."
                    raise Refusal(ReasonCode.SERIES_CONFLICT, text)
                steps[period.step_minutes] = new.over(old)
    if not by_step:
        raise Refusal(
            ReasonCode.MARKET_RULE, "No series has day-ahead prices, of business type A62."
        )
    dated = min(document.created or turn.now, turn.now)
    for (zone, day), steps in by_step.items():
        _learn(turn, zone, day, _of_the_market(turn, day, steps), dated)


def _is_coupled_market(turn: Turn, series: TimeSeries) -> bool:
    """Some zones have intraday auctions too, or a second day-ahead auction that is not coupled."""
    day_ahead = series.business == Business.SPOT_PRICE and series.contract in ("", Contract.DAILY)
    if day_ahead and series.extra.get("sequence", 1) == 1:
        return True
    turn.warn(ReasonCode.INFORMATION, f"Series {series.id} is of another auction, and is not used.")
    return False


def _borders_of(turn: Turn, zone: str) -> list[Border]:
    return [b for b in turn.setup.borders if zone in map(b.zone_of, (b.area, b.neighbour_area))]


def _check(turn: Turn, series: TimeSeries) -> None:
    name = f"Series {series.id}"
    if series.out_area not in ("", series.in_area) or not _borders_of(turn, series.in_area):
        zones = {b.zone_of(one) for b in turn.setup.borders for one in (b.area, b.neighbour_area)}
        raise Refusal(
            ReasonCode.AREA,
            f"{name} is for {series.in_area or 'no area'}; expected one of "
            f"{', '.join(sorted(zones))} alone, or a border's price_area to name it.",
        )
    require_euros(series)
    if series.price_unit not in ("", MEGAWATT_HOUR):
        raise Refusal(
            ReasonCode.MARKET_RULE, f"{name} is priced by {series.price_unit}; expected MWH."
        )
    if sum(one.interval.minutes for one in series.periods) > MAX_DAYS * 25 * 60:
        raise Refusal(ReasonCode.INTERVAL, f"{name} has more than {MAX_DAYS} days, the limit.")


def _by_day(name: str, period: Period) -> Iterator[tuple[date, Priced]]:
    whole, step = period.interval, period.step_minutes
    if step not in (15, 30, 60) or whole.start.minute % step or whole.start.year not in YEARS:
        text = f"Series {name} has steps of {step} minutes from {local(whole.start)}"
        raise Refusal(
            ReasonCode.RESOLUTION, f"{text}; expected whole quarter-hours, halves or hours."
        )
    for price in filter(None, period.price):
        if abs(price) > MAX_PRICE or price != round(price, 2):
            text = f"Series {name} has the price {price:f}; expected at most two decimals"
            raise Refusal(
                ReasonCode.QUANTITY, f"{text}, and no more than EUR {MAX_PRICE} either way."
            )
    for day in whole.days() if period.price else ():
        part = Interval.of_day(day).common(whole)
        first = Interval(whole.start, part.start).minutes // step
        prices = period.price[first : first + part.minutes // step]
        cents = Bands.of(part, [int(one * 100) if one else 0 for one in prices])
        yield day, Priced(cents, Bands.of(part, [int(one is not None) for one in prices]))


def _of_the_market(turn: Turn, day: date, steps: dict[int, Priced]) -> Priced:
    found = Priced()
    for step in sorted(steps, reverse=day < QUARTER_HOURS_SINCE):
        if found.differs(steps[step]):
            turn.warn(ReasonCode.INFORMATION, f"For {day}, the prices by {step} minutes give way.")
        found = found.over(steps[step])
    return found


def _learn(turn: Turn, zone: str, day: date, new: Priced, created: datetime) -> None:
    whole = Interval.of_day(day)
    old = turn.get(ZonePrice, f"{zone}/{day}")
    old = old or ZonePrice(zone=zone, day=day, cents=NOTHING, dated=NOTHING)
    dated = Bands.flat(whole, max(1, int(created.timestamp()))).where(new.known)
    later = old.priced.where((old.dated - dated).positive())
    merged = later.over(new).over(old.priced)
    if stale := new.differs(later):
        turn.warn(
            ReasonCode.INFORMATION,
            f"The prices for {stale.span.local()} stay as a later file has them.",
        )
    if revised := merged.differs(old.priced):
        turn.warn(ReasonCode.INFORMATION, f"The prices for {revised.span.local()} are revised.")
    turn.put(replace(old, cents=merged.cents, dated=Bands.highest([old.dated, dated])))
    for border in _borders_of(turn, zone):
        turn.tag(border.name, whole)
        turn.emit(CompensationDue(border.name, day))
        if turn.get(NoSpread, f"{border.name}/{day}"):
            text = f"These prices do not count on {border.name} for {day}"
            turn.warn(ReasonCode.INFORMATION, f"{text} until state-no-prices is withdrawn.")
