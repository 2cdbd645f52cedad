"""Receiving the bidding zones' day-ahead prices, in the ENTSO-E Transparency Platform's format.

The difference between two zones' prices is the market spread, at which some rulebooks compensate
long-term rights.
"""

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

# The most days that one series may cover: a year, with some slack.
MAX_DAYS = 370
# The coupled market has cleared by quarter-hours from this delivery day on, and by hours before.
QUARTER_HOURS_SINCE = date(2025, 10, 1)


class Prices(NamedTuple):
    """Prices over time, possibly with gaps.

    A price may be 0, so `known` tells prices from gaps: it is 1 wherever there is a price.
    """

    cents: Bands = NOTHING
    known: Bands = NOTHING

    def filled_from(self, other: "Prices") -> "Prices":
        """Return these prices, with their gaps filled from `other`."""
        known_to_both = other.known.where(self.known)
        gaps = other.known - known_to_both
        return Prices(self.cents + other.cents.where(gaps), self.known + gaps)

    def where(self, hours: Bands) -> "Prices":
        """Return only the prices for the times at which `hours` is not 0."""
        return Prices(self.cents.where(hours), self.known.where(hours))

    def difference(self, other: "Prices") -> Bands:
        """Return the difference wherever both have a price. It is falsy if the prices agree."""
        return (self.cents - other.cents).where(self.known * other.known)


class ZonePrice(Record, frozen=True, kw_only=True):
    """One bidding zone's day-ahead prices for one day."""

    kind: ClassVar[str] = "zone_price"
    zone: str
    day: date
    cents: Bands
    # For each price, the Unix time at which its file was created, so that an older file cannot undo
    # a revision. It is 0 where there is no price.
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
    def priced(self) -> Prices:
        return Prices(self.cents, Bands.combine(lambda created: int(created > 0), self.dated))


class NoSpread(Record, frozen=True, kw_only=True):
    """The operator's statement that a border has no day-ahead prices for a day."""

    kind: ClassVar[str] = "no_spread"
    border: str
    day: date

    @property
    def key(self) -> str:
        return f"{self.border}/{self.day}"


def receive_prices(turn: Turn, document: Document) -> None:
    """Check a price document, and store its prices for each zone and day."""
    # For each zone and day, the prices at each resolution in minutes.
    by_zone_and_day: dict[tuple[str, date], dict[int, Prices]] = {}
    used = [series for series in document.series if _is_coupled_market(turn, series)]
    for series in used:
        _check_series(turn, series)
        for period in series.periods:
            for day, new in _prices_by_day(series.id, period):
                by_resolution = by_zone_and_day.setdefault((series.in_area, day), {})
                old = by_resolution.get(period.step_minutes, Prices())
                if conflict := new.difference(old):
                    text = f"Series {series.id} states another price for {conflict.span.local()}."
                    raise Refusal(ReasonCode.SERIES_CONFLICT, text)
                by_resolution[period.step_minutes] = new.filled_from(old)
    if not by_zone_and_day:
        raise Refusal(
            ReasonCode.MARKET_RULE, "No series has day-ahead prices, of business type A62."
        )
    # The creation time is capped at now, as one in the future would block revisions by later files.
    dated = min(document.created or turn.now, turn.now)
    for (zone, day), by_resolution in by_zone_and_day.items():
        _store_prices(turn, zone, day, _merge_resolutions(turn, day, by_resolution), dated)


def _is_coupled_market(turn: Turn, series: TimeSeries) -> bool:
    """Whether a series is from the coupled day-ahead market. Warn the sender if it is not.

    Some zones also publish intraday auctions, or a second day-ahead auction that is not coupled.
    """
    day_ahead = series.business == Business.SPOT_PRICE and series.contract in ("", Contract.DAILY)
    # Where a zone has several day-ahead auctions, `sequence` numbers them. The coupled one is 1.
    if day_ahead and series.extra.get("sequence", 1) == 1:
        return True
    turn.warn(ReasonCode.INFORMATION, f"Series {series.id} is of another auction, and is not used.")
    return False


def _borders_of(turn: Turn, zone: str) -> list[Border]:
    """Return the borders that have this bidding zone on either side."""
    return [
        border
        for border in turn.setup.all_borders
        if zone in map(border.zone_of, (border.area, border.neighbour_area))
    ]


def _check_series(turn: Turn, series: TimeSeries) -> None:
    """Refuse a series unless it is for a border's zone, is in EUR/MWh, and is not too long."""
    label = f"Series {series.id}"
    names_one_zone = series.out_area in ("", series.in_area)
    if not (names_one_zone and _borders_of(turn, series.in_area)):
        zones = {
            border.zone_of(area)
            for border in turn.setup.all_borders
            for area in (border.area, border.neighbour_area)
        }
        raise Refusal(
            ReasonCode.AREA,
            f"{label} is for {series.in_area or 'no area'}; expected one of "
            f"{', '.join(sorted(zones))} alone, or a border's price_area to name it.",
        )
    require_euros(series)
    if series.price_unit not in ("", MEGAWATT_HOUR):
        raise Refusal(
            ReasonCode.MARKET_RULE, f"{label} is priced by {series.price_unit}; expected MWH."
        )
    # A day has up to 25 hours.
    if sum(period.interval.minutes for period in series.periods) > MAX_DAYS * 25 * 60:
        raise Refusal(ReasonCode.INTERVAL, f"{label} has more than {MAX_DAYS} days, the limit.")


def _prices_by_day(series_id: str, period: Period) -> Iterator[tuple[date, Prices]]:
    """Check a period's resolution and prices, and yield the prices of each day in it."""
    interval, step = period.interval, period.step_minutes
    if step not in (15, 30, 60) or interval.start.minute % step or interval.start.year not in YEARS:
        text = f"Series {series_id} has steps of {step} minutes from {local(interval.start)}"
        raise Refusal(
            ReasonCode.RESOLUTION, f"{text}; expected whole quarter-hours, halves or hours."
        )
    for price in filter(None, period.price):
        if abs(price) > MAX_PRICE or price != round(price, 2):
            text = f"Series {series_id} has the price {price:f}; expected at most two decimals"
            raise Refusal(
                ReasonCode.QUANTITY, f"{text}, and no more than EUR {MAX_PRICE} either way."
            )
    for day in interval.days() if period.price else ():
        part = Interval.of_day(day).common(interval)
        first = Interval(interval.start, part.start).minutes // step
        prices = period.price[first : first + part.minutes // step]
        cents = Bands.of(part, [int(price * 100) if price else 0 for price in prices])
        known = Bands.of(part, [int(price is not None) for price in prices])
        yield day, Prices(cents, known)


def _merge_resolutions(turn: Turn, day: date, by_resolution: dict[int, Prices]) -> Prices:
    """Merge a day's prices at several resolutions, preferring the market's own resolution."""
    merged = Prices()
    # The resolution that is merged first wins, and the others only fill its gaps. The longest step
    # goes first for a day that the market cleared by hours, and the shortest for any other day.
    hours_first = day < QUARTER_HOURS_SINCE
    for step in sorted(by_resolution, reverse=hours_first):
        if merged.difference(by_resolution[step]):
            turn.warn(ReasonCode.INFORMATION, f"For {day}, the prices by {step} minutes give way.")
        merged = merged.filled_from(by_resolution[step])
    return merged


def _store_prices(turn: Turn, zone: str, day: date, new: Prices, created: datetime) -> None:
    """Store a zone's prices for a day, and have that day's compensation recomputed.

    Stored prices from a file that was created after `created` are kept.
    """
    whole_day = Interval.of_day(day)
    old = turn.get(ZonePrice, f"{zone}/{day}")
    old = old or ZonePrice(zone=zone, day=day, cents=NOTHING, dated=NOTHING)
    # The file's Unix time, wherever it has a price. It is at least 1, since 0 means no price.
    dated = Bands.flat(whole_day, max(1, int(created.timestamp()))).where(new.known)
    old_is_later = (old.dated - dated).positive()
    kept = old.priced.where(old_is_later)
    merged = kept.filled_from(new).filled_from(old.priced)
    if stale := new.difference(kept):
        turn.warn(
            ReasonCode.INFORMATION,
            f"The prices for {stale.span.local()} stay as a later file has them.",
        )
    if revised := merged.difference(old.priced):
        turn.warn(ReasonCode.INFORMATION, f"The prices for {revised.span.local()} are revised.")
    turn.put(replace(old, cents=merged.cents, dated=Bands.highest([old.dated, dated])))
    for border in _borders_of(turn, zone):
        turn.tag(border.name, whole_day)
        turn.emit(CompensationDue(border.name, day))
        if turn.get(NoSpread, f"{border.name}/{day}"):
            # The operator creates a `NoSpread` by the action state-no-prices.
            text = f"These prices do not count on {border.name} for {day}"
            turn.warn(ReasonCode.INFORMATION, f"{text} until state-no-prices is withdrawn.")
