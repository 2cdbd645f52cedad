"""A border's day by time step and direction, for those who run or oversee the node."""

from collections.abc import Iterator
from datetime import date

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.explanation.flows import figures, lost_since_cut_off, taken
from adapter.core.market.matching.finalised import confirmed_sessions
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session, SessionPhase
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.service.callers.tokens import Principal
from adapter.service.disputes.archive import OVERSEERS

# One value a time step; None is not known here, or not yet.
Column = tuple[int, ...] | None


class DayFlows(Struct, frozen=True):
    border: str
    day: date
    slots: list[Interval]
    # By direction, the own zone's export first, and then by figure.
    figures: dict[str, dict[str, Column]]
    curtailments: list[Curtailment]


class SeriesFlow(Struct, frozen=True):
    """One trade of a party on this side."""

    party: str
    partner: str
    direction: str
    # Empty if the matching TSO has imposed it.
    series: str
    cai: str
    nominated: Bands
    confirmed: Bands | None
    # Since it was confirmed.
    curtailed: Bands


def day_flows(records: Records, border: Border, day: date) -> DayFlows:
    """`net` is what is confirmed in a direction, less what is confirmed against it."""
    whole = Interval.of_day(day)
    found = {way: figures(records, border, way, day)._asdict() for way in border.directions}
    for way, own in found.items():
        along, against = own["confirmed"], found[border.opposite(way)]["confirmed"]
        own["net"] = None if along is None else along - against
    step = min(mw.step_minutes for own in found.values() for mw in own.values() if mw is not None)
    columns = {
        way.name: {name: None if mw is None else mw.steps(whole, step) for name, mw in own.items()}
        for way, own in found.items()
    }
    notices = records.find(Curtailment, border.name, whole)
    return DayFlows(border.name, day, whole.split(step), columns, notices)


def flows(records: Records, who: Principal, name: str, day: date) -> dict[str, object]:
    who.require(*OVERSEERS)
    found = day_flows(records, setup_of(records).border(name), day)
    rows = [
        {"start": when.start, "end": when.end, "direction": way}
        | {figure: mw and mw[n] for figure, mw in own.items()}
        for n, when in enumerate(found.slots)
        for way, own in found.figures.items()
    ]
    step = found.slots[0].minutes
    return {"border": found.border, "day": day, "step_minutes": step, "flows": rows}


def series_flows(records: Records, border: Border, day: date) -> Iterator[SeriesFlow]:
    whole = Interval.of_day(day)
    for session in records.find(Session, border.name, whole):
        lines, final = (
            MatchView(records, session).ours,
            {one.trade: one for one in session.confirmed},
        )
        lost = lost_since_cut_off(records, session)
        for trade in {**lines, **final}:
            line, flow = lines.get(trade), final.get(trade)
            left = Bands.of(whole, flow.mw if flow else (0,))
            yield SeriesFlow(
                party=trade.party_in(border.area),
                partner=trade.party_in(border.neighbour_area),
                direction=border.directions[trade.out_area != border.area].name,
                series=line.id if line else "",
                cai=trade.cai,
                nominated=Bands.of(whole, line.mw if line else (0,)),
                confirmed=left if flow or session.phase is SessionPhase.CONFIRMED else None,
                curtailed=lost.get(trade, NOTHING),
            )


def right_cuts(records: Records, border: Border, day: date) -> dict[tuple[str, str], Bands]:
    """By holder and direction, what curtailments took before the schedules were confirmed."""
    whole = Interval.of_day(day)
    cut_offs = {one.long_term: one.cut_off for one in confirmed_sessions(records, border.name, day)}
    found: dict[tuple[str, str], Bands] = {}
    for right in records.find(Right, border.name, whole):
        if cut := taken(records, right, whole, cut_offs.get(right.is_long_term)):
            key = right.holder, right.direction.name
            found[key] = found.get(key, NOTHING) + cut
    return found
