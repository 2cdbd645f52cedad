"""A border's capacity and schedules for one day, by time step, for the operator and auditors."""

from collections.abc import Iterator
from datetime import date

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.explanation.flows import curtailed_mw, figures, lost_since_cut_off
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session, SessionPhase, confirmed_sessions
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.service.callers.tokens import Principal
from adapter.service.disputes.archive import OVERSEERS

# The MW in each time step, or None if this node does not know the figure, or not yet.
Column = tuple[int, ...] | None
# `Bands.of` divides an interval evenly among its values, so a single value covers the whole day.
_ZERO_ALL_DAY = (0,)


class DayFlows(Struct, frozen=True):
    """A border's totals for one day."""

    border: str
    day: date
    slots: list[Interval]
    # By direction (this TSO's export first), then by the figure's name: "ntc", "offer", "rights",
    # "nominated", "confirmed", "curtailed" or "net".
    figures: dict[str, dict[str, Column]]
    curtailments: list[Curtailment]


class SeriesFlow(Struct, frozen=True):
    """The MW of one series of a party that nominates at this TSO."""

    party: str
    partner: str
    direction: str
    # The trader's id for the series. Empty if it was confirmed without being nominated at this TSO.
    series: str
    cai: str
    nominated: Bands
    # None until the session is confirmed.
    confirmed: Bands | None
    # The MW that curtailments took after the cut-off.
    curtailed: Bands


def day_flows(records: Records, border: Border, day: date) -> DayFlows:
    """Return a border's totals for the day, in the shortest time step that any figure needs.

    The figure "net" is the MW confirmed in a direction, less those confirmed against it.
    """
    whole_day = Interval.of_day(day)
    by_direction = {
        direction: totals._asdict() for direction, totals in figures(records, border, day).items()
    }
    for direction, by_name in by_direction.items():
        # Both directions are confirmed together, so either both of these are None or neither is.
        forward = by_name["confirmed"]
        backward = by_direction[border.opposite(direction)]["confirmed"]
        by_name["net"] = None if forward is None else forward - backward
    step = min(
        mw.step_minutes
        for by_name in by_direction.values()
        for mw in by_name.values()
        if mw is not None
    )
    columns = {
        direction.name: {
            name: None if mw is None else mw.steps(whole_day, step) for name, mw in by_name.items()
        }
        for direction, by_name in by_direction.items()
    }
    curtailments = records.find(Curtailment, border.name, whole_day)
    return DayFlows(border.name, day, whole_day.split(step), columns, curtailments)


def flows(records: Records, who: Principal, name: str, day: date) -> dict[str, object]:
    """Return `day_flows` of the named border for the API: a row for each step and direction."""
    who.require(*OVERSEERS)
    totals = day_flows(records, setup_of(records).border(name), day)
    rows = [
        {"start": slot.start, "end": slot.end, "direction": direction}
        | {figure: None if mw is None else mw[n] for figure, mw in columns.items()}
        for n, slot in enumerate(totals.slots)
        for direction, columns in totals.figures.items()
    ]
    step = totals.slots[0].minutes
    return {"border": totals.border, "day": day, "step_minutes": step, "flows": rows}


def series_flows(records: Records, border: Border, day: date) -> Iterator[SeriesFlow]:
    """Yield each series of the day that was nominated at this TSO or confirmed."""
    whole_day = Interval.of_day(day)
    export, import_ = border.directions
    for session in records.find(Session, border.name, whole_day):
        # A `trade` is a series' areas, parties, contract type and CAI. It is the key of the `lines`
        # nominated here, of the `final` flows that were confirmed, and of the MW `lost` since.
        lines = MatchView(records, session).ours
        final = {flow.trade: flow for flow in session.confirmed}
        lost = lost_since_cut_off(records, session)
        for trade in {**lines, **final}:
            line, flow = lines.get(trade), final.get(trade)
            # A series without a flow has 0 MW once its session is confirmed, and None until then.
            is_decided = flow is not None or session.phase is SessionPhase.CONFIRMED
            confirmed_mw = Bands.of(whole_day, flow.mw if flow else _ZERO_ALL_DAY)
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
            )


def right_cuts(records: Records, border: Border, day: date) -> dict[tuple[str, str], Bands]:
    """Return the MW curtailed from rights before the cut-off, by holder and direction."""
    whole_day = Interval.of_day(day)
    # The cut-off for long-term (True) and for daily (False) rights. A session that is not yet
    # confirmed is left out, so that all curtailments of its rights count.
    cut_offs = {
        session.long_term: session.cut_off
        for session in confirmed_sessions(records, border.name, day)
    }
    cuts: dict[tuple[str, str], Bands] = {}
    for right in records.find(Right, border.name, whole_day):
        if cut := curtailed_mw(records, right, whole_day, until=cut_offs.get(right.is_long_term)):
            key = right.holder, right.direction.name
            cuts[key] = cuts.get(key, NOTHING) + cut
    return cuts
