"""A border's capacity and schedules for one day, by time step, for the operator and auditors."""

from collections.abc import Iterator
from datetime import date, datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.explanation.flows import BorderDay
from adapter.core.market.matching.intraday.day import DayView
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import IntradayDay, Session, hours_of
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.service.callers.tokens import Principal
from adapter.service.disputes.archive import OVERSEERS

# The MW in each time step, or None if this node does not know the figure, or not yet.
Column = tuple[int, ...] | None
# `Bands.of` divides an interval evenly among its values, so a single value covers the whole day.
_ZERO_ALL_DAY = (0,)
# The figures that are known only once a session is confirmed.
_CONFIRMED = "confirmed", "net"


class DayFlows(Struct, frozen=True):
    """A border's totals for one day."""

    border: str
    day: date
    slots: list[Interval]
    # By direction (this TSO's export first), then by the figure's name: "ntc", "offer", "rights",
    # "nominated", "confirmed", "curtailed" or "net".
    figures: dict[str, dict[str, Column]]
    # 1 wherever a session is confirmed. Elsewhere "confirmed" and "net" are not known yet.
    decided: Bands

    def value(self, direction: str, figure: str, step: int) -> int | None:
        """Return a figure's MW in `slots[step]`, or None if they are not known, or not yet."""
        column = self.figures[direction][figure]
        is_open = figure in _CONFIRMED and not self.decided.at(self.slots[step].start)
        return None if column is None or is_open else column[step]


class SeriesFlow(Struct, frozen=True):
    """The MW of one series of a party that nominates at this TSO."""

    party: str
    partner: str
    direction: str
    # The trader's id for the series. Empty if it was confirmed without being nominated at this TSO.
    series: str
    cai: str
    nominated: Bands
    # None until the session is confirmed, or for an intraday series the first of its windows.
    confirmed: Bands | None
    # The MW that curtailments took after the cut-off.
    curtailed: Bands
    # 1 wherever the series' session or window is confirmed.
    decided: Bands

    def confirmed_at(self, instant: datetime) -> int | None:
        """Return the confirmed MW at that time, or None if it is still open."""
        is_decided = self.confirmed is not None and self.decided.at(instant)
        return (self.confirmed or NOTHING).at(instant) if is_decided else None


def day_flows(records: Records, border: Border, day: date) -> DayFlows:
    """Return a border's totals for the day, in the shortest time step that any figure needs.

    The figure "net" is the MW confirmed in a direction, less those confirmed against it.
    """
    whole_day, loaded = Interval.of_day(day), BorderDay(records, border, day)
    by_direction = {direction: totals._asdict() for direction, totals in loaded.figures().items()}
    decided = hours_of(loaded.confirmed())
    for direction, by_name in by_direction.items():
        # Both directions are confirmed together, so either both of these are None or neither is.
        forward = by_name["confirmed"]
        backward = by_direction[border.opposite(direction)]["confirmed"]
        by_name["net"] = None if forward is None else forward - backward
    known = (mw for by_name in by_direction.values() for mw in by_name.values() if mw is not None)
    step = min(mw.step_minutes for mw in (*known, decided))
    columns = {
        direction.name: {
            name: None if mw is None else mw.steps(whole_day, step) for name, mw in by_name.items()
        }
        for direction, by_name in by_direction.items()
    }
    return DayFlows(border.name, day, whole_day.split(step), columns, decided)


def flows(records: Records, who: Principal, name: str, day: date) -> dict[str, object]:
    """Return `day_flows` of the named border for the API: a row for each step and direction."""
    who.require(*OVERSEERS)
    totals = day_flows(records, setup_of(records).border(name), day)
    rows = [
        {"start": slot.start, "end": slot.end, "direction": direction}
        | {figure: totals.value(direction, figure, n) for figure in columns}
        for n, slot in enumerate(totals.slots)
        for direction, columns in totals.figures.items()
    ]
    step = totals.slots[0].minutes
    return {"border": totals.border, "day": day, "step_minutes": step, "flows": rows}


def series_flows(records: Records, border: Border, day: date) -> Iterator[SeriesFlow]:
    """Yield each series of the day that was nominated at this TSO or confirmed."""
    whole_day, loaded = Interval.of_day(day), BorderDay(records, border, day)
    export, import_ = border.directions
    # A `trade` is a series' areas, parties, contract type and CAI. It is the key of the `lines`
    # nominated here, of the `final` MW that were confirmed, and of the MW `lost` since.
    lost = loaded.losses.of_trades()
    for book in loaded.books:
        lines, final = loaded.lines(book), _confirmed_mw(records, book)
        decided = hours_of(loaded.confirmed([book.timeframe]))
        for trade in {**lines, **final}:
            line = lines.get(trade)
            # A series without a flow has 0 MW once its session is confirmed, and None until then.
            is_decided = trade in final or decided
            confirmed_mw = Bands.of(whole_day, final.get(trade, _ZERO_ALL_DAY))
            direction = export if trade.out_area == border.area else import_
            yield SeriesFlow(
                party=trade.party_in(border.area),
                partner=trade.party_in(border.neighbour_area),
                direction=direction.name,
                series=line.id if line else "",
                cai=trade.cai,
                nominated=Bands.of(whole_day, line.mw if line else _ZERO_ALL_DAY),
                confirmed=confirmed_mw if is_decided else None,
                curtailed=lost.get(trade, NOTHING),
                decided=decided,
            )


def _confirmed_mw(records: Records, book: Session) -> dict[Trade, tuple[int, ...]]:
    """Return the whole day's confirmed MW of each trade in one timeframe."""
    if not isinstance(book, IntradayDay):
        return {flow.trade: flow.mw for flow in book.confirmed}
    windows = DayView(records, book)
    return {trade: windows.confirmed(trade) for trade in sorted(windows.confirmed_trades)}


def right_cuts(records: Records, border: Border, day: date) -> dict[tuple[str, str], Bands]:
    """Return the MW curtailed from rights before the cut-off, by holder and direction."""
    cuts: dict[tuple[str, str], Bands] = {}
    for right, cut in BorderDay(records, border, day).losses.of_rights:
        key = right.holder, right.direction.name
        cuts[key] = cuts.get(key, NOTHING) + cut
    return cuts
