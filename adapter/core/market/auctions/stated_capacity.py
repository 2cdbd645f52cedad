"""Capacity as a TSO has stated it, whoever holds the auction, and passing it to a third party."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar

from adapter.core.engine.amendments import FINALISED_SCHEDULE
from adapter.core.engine.records import Record
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.auctions import Horizon
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, DocumentType, Kind, MarketRole, Process
from adapter.core.values.messages import Document, TimeSeries


class StatedCapacity(Record, frozen=True, kw_only=True):
    """One sender's last NTC, or last final offer, for a whole year, month or day."""

    kind: ClassVar[str] = "stated_capacity"
    border: str
    direction: Direction
    horizon: Horizon
    first_day: date
    sender: str
    final: bool
    mw: Bands

    @property
    def key(self) -> str:
        what = "offer" if self.final else "ntc"
        return f"{self.direction.name}/{self.horizon}/{self.first_day}/{self.sender}/{what}"

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.horizon.delivery(self.first_day)


def horizon_of(border: Border, period: Interval) -> Horizon:
    long_term = (Horizon.YEARLY, Horizon.MONTHLY) if border.long_term else ()
    return next((h for h in long_term if period == h.delivery(period.first_day)), Horizon.DAILY)


@since(FINALISED_SCHEDULE)
def keep_stated(turn: Turn, sender: str, series: TimeSeries, period: Interval, mw: Bands) -> None:
    border, direction = turn.setup.crossing(series.id, series.out_area, series.in_area)
    horizon = horizon_of(border, period)
    for day in [period.first_day] if horizon.is_long_term else period.days():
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


def pass_on(turn: Turn, office: str, sent: Document, series: Sequence[TimeSeries]) -> None:
    """Under the operator's own id and revision, so that a later one replaces it there too."""
    periods = [period.interval for one in series for period in one.periods]
    document = Document(
        kind=Kind.CAPACITY,
        id=sent.id,
        revision=sent.revision,
        type=sent.type or DocumentType.CAPACITY,
        process=sent.process or Process.CAPACITY_ALLOCATION,
        interval=Interval(min(one.start for one in periods), max(one.end for one in periods)),
        domain=sent.domain or turn.setup.area,
        series=tuple(
            TimeSeries(
                id=one.id,
                business=one.business,
                product=codes.ACTIVE_POWER,
                out_area=one.out_area,
                in_area=one.in_area,
                unit=codes.MEGAWATT,
                auction=one.auction,
                periods=one.periods,
            )
            for one in series
        ),
    )
    turn.send(document, office, MarketRole.CAPACITY_ALLOCATOR)
    turn.warn(codes.ReasonCode.INFORMATION, f"It is passed on to the auction office, {office}.")
