"""The capacity that each TSO has stated, kept by delivery period whoever holds the auction."""

from datetime import date
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.amendments import FINALISED_SCHEDULE
from adapter.core.engine.records import Record
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.auctions import Horizon
from adapter.core.market.rights.mirror import stated_hours
from adapter.core.values import codes
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import HOUR, Interval
from adapter.core.values.codes import Business, DocumentType, Kind, Process
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import extent, mw_bands, period_of_bands


class Capacity(Record, frozen=True, kw_only=True):
    """The capacity that one TSO last stated for one auction."""

    kind: ClassVar[str] = "capacity"
    auction: str
    sender: str
    # True for a final offer, and False for an NTC.
    final: bool
    mw: Bands
    # Whether the figure has changed since bidding closed here, so that the offer does not show it.
    late: bool = False

    @property
    def key(self) -> str:
        return f"{self.auction}/{self.sender}"

    @property
    def scope(self) -> str:
        return self.auction


class IntradayCapacity(Record, frozen=True, kw_only=True):
    """What one sender has stated for a day under the intraday process, perhaps for some hours."""

    kind: ClassVar[str] = "intraday_capacity"
    border: str
    direction: Direction
    day: date
    sender: str
    mw: Bands = NOTHING
    # 1 in the hours in which `mw` is an NTC, and in those in which it is the capacity itself.
    ntc_hours: Bands = NOTHING
    final_hours: Bands = NOTHING

    @property
    def key(self) -> str:
        return f"{self.direction.name}/{self.day}/{self.sender}"

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return Interval.of_day(self.day)


class StatedCapacity(Record, frozen=True, kw_only=True):
    """One sender's last NTC, or its last final offer, for a whole year, month or day."""

    kind: ClassVar[str] = "stated_capacity"
    border: str
    direction: Direction
    horizon: Horizon
    first_day: date
    sender: str
    # True for a final offer, and False for an NTC.
    final: bool
    mw: Bands

    @property
    def key(self) -> str:
        capacity_type = "offer" if self.final else "ntc"
        return (
            f"{self.direction.name}/{self.horizon}/{self.first_day}/{self.sender}/{capacity_type}"
        )

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.horizon.delivery(self.first_day)


def horizon_of(border: Border, period: Interval) -> Horizon:
    """Return the horizon that capacity for this period is meant for.

    That is yearly or monthly for exactly a calendar year or month, if the border has long-term
    auctions. Otherwise it is daily.
    """
    long_term = (Horizon.YEARLY, Horizon.MONTHLY) if border.long_term else ()
    return next(
        (horizon for horizon in long_term if period == horizon.delivery(period.first_day)),
        Horizon.DAILY,
    )


# These records were introduced by the same amendment as the finalised schedule.
@since(FINALISED_SCHEDULE)
def store_stated_capacity(
    turn: Turn, sender: str, series: TimeSeries, period: Interval, mw: Bands
) -> None:
    """Store a series' capacity: in one record for a year or month, or else in one for each day."""
    border, direction = turn.setup.direction_between(series.id, series.out_area, series.in_area)
    horizon = horizon_of(border, period)
    first_days = [period.first_day] if horizon.is_long_term else period.days()
    for day in first_days:
        stated = StatedCapacity(
            border=border.name,
            direction=direction,
            horizon=horizon,
            first_day=day,
            sender=sender,
            final=series.business != Business.NTC,
            mw=mw.within(horizon.delivery(day)),
        )
        turn.put(stated)


def store_intraday_capacity(
    turn: Turn, sender: str, border: Border, direction: Direction, series: TimeSeries
) -> None:
    """Store an intraday series. Outside its hours, the sender's earlier figures stand."""
    stated, mw = stated_hours(series), mw_bands(series)
    for day in extent(series).days():
        new = IntradayCapacity(border=border.name, direction=direction, day=day, sender=sender)
        old = turn.get(IntradayCapacity, new.key) or new
        hours, is_ntc = stated.within(old.span), series.business == Business.NTC
        turn.put(
            replace(
                old,
                mw=old.mw.outside(hours) + mw.where(hours),
                ntc_hours=old.ntc_hours.outside(hours) + (hours if is_ntc else NOTHING),
                final_hours=old.final_hours.outside(hours) + (NOTHING if is_ntc else hours),
            )
        )


def own_intraday_capacity(turn: Turn, border: Border, day: Interval) -> Document | None:
    """Return a document with what this TSO has stated for the day's hours to come, if anything."""
    own = turn.find(
        IntradayCapacity, border.name, day, lambda value: value.sender == turn.setup.eic
    )
    parts = [
        (stated, business, when)
        for stated in own
        for business, hours in (
            (Business.NTC, stated.ntc_hours),
            (Business.OFFERED, stated.final_hours),
        )
        for when, _ in hours.runs()
        # Hours that are over by the time the document arrives would get it rejected.
        if when.end > turn.now + HOUR
    ]
    series = tuple(
        TimeSeries(
            id=str(number),
            business=business,
            product=codes.ACTIVE_POWER,
            out_area=stated.direction.out_area,
            in_area=stated.direction.in_area,
            unit=codes.MEGAWATT,
            periods=(period_of_bands(when, stated.mw),),
        )
        for number, (stated, business, when) in enumerate(parts, 1)
    )
    document = Document(
        kind=Kind.CAPACITY,
        type=DocumentType.CAPACITY,
        process=Process.INTRADAY_CAPACITY,
        interval=day,
        domain=border.domain,
        series=series,
    )
    return document if series else None
