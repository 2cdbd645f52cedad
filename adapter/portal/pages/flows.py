"""The dispatcher's view of a border's day: in all, by trader, and by series."""

import asyncio
from collections.abc import Iterable
from typing import NamedTuple

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.portal import wording
from adapter.portal.visit import Visit, as_csv, page
from adapter.service.disputes import archive
from adapter.service.views import flows as flow_views
from adapter.service.views.flows import DayFlows, SeriesFlow

_FIGURES = "nominated", "confirmed", "curtailed"
routes = web.RouteTableDef()


class TraderFlow(NamedTuple):
    party: str
    direction: str
    series: int
    nominated: Bands
    confirmed: Bands | None
    curtailed: Bands
    right_cut: Bands


def _by_trader(
    series: Iterable[SeriesFlow], right_cuts: dict[tuple[str, str], Bands]
) -> list[TraderFlow]:
    groups: dict[tuple[str, str], list[SeriesFlow]] = {key: [] for key in right_cuts}
    for one in series:
        groups.setdefault((one.party, one.direction), []).append(one)
    found = []
    for key, own in sorted(groups.items()):
        confirmed = [one.confirmed for one in own if one.confirmed is not None]
        found.append(
            TraderFlow(
                *key,
                series=len(own),
                nominated=Bands.total(one.nominated for one in own),
                confirmed=Bands.total(confirmed) if confirmed else None,
                curtailed=Bands.total(one.curtailed for one in own),
                right_cut=right_cuts.get(key, NOTHING),
            )
        )
    return found


def _read(records: Records, visit: Visit) -> tuple[list[Border], DayFlows, list[SeriesFlow]]:
    setup, day, party = setup_of(records), visit.day(), visit.typed("party")
    border = setup.heading(visit.typed("border")[:60] or setup.borders[0].name)[0]
    series = [
        one for one in flow_views.series_flows(records, border, day) if party in ("", one.party)
    ]
    return list(setup.borders), flow_views.day_flows(records, border, day), series


async def _note_look(visit: Visit, series: list[SeriesFlow]) -> None:
    """A trader's series are its messages' content, so a look at them is journaled too."""
    await archive.record_look(visit.node, visit.who, "flows", (), *{one.party for one in series})


@routes.get("/flows")
@page(*archive.OVERSEERS)
async def flows(visit: Visit) -> web.Response:
    borders, day, series = await visit.node.view(_read, visit)
    shown = {"borders": borders, "flows": day, "party": visit.typed("party")}
    if shown["party"]:
        await _note_look(visit, series)
        return visit.render("flows", 200, series=series, slots=_slots(day, series), **shown)
    border = next(one for one in borders if one.name == day.border)
    cuts = await visit.node.view(flow_views.right_cuts, border, day.day)
    traders = await asyncio.to_thread(_by_trader, series, cuts)
    return visit.render("flows", 200, traders=traders, **shown)


def _slots(day: DayFlows, series: list[SeriesFlow]) -> list[Interval]:
    """Quarter-hours can cancel out in the totals."""
    values = (getattr(one, name) for one in series for name in _FIGURES)
    return Interval.of_day(day.day).split(min([60, *(mw.step_minutes for mw in values if mw)]))


@routes.get("/flows.csv")
@page(*archive.OVERSEERS)
async def totals(visit: Visit) -> web.Response:
    _, day, _ = await visit.node.view(_read, visit)
    rows = (
        (way, *wording.times(slot), *(mw[n] if mw else "" for mw in own.values()))
        for way, own in day.figures.items()
        for n, slot in enumerate(day.slots)
    )
    headings = (f"{wording.label(name)} MW" for name in day.figures[day.border])
    return as_csv(f"flows-{day.border}-{day.day}", ("Direction", *wording.TIMES, *headings), rows)


@routes.get("/flows/series.csv")
@page(*archive.OVERSEERS)
async def every_series(visit: Visit) -> web.Response:
    _, day, series = await visit.node.view(_read, visit)
    await _note_look(visit, series)
    return await asyncio.to_thread(_series_csv, day, series, visit.frame.names)


def _series_csv(day: DayFlows, series: list[SeriesFlow], names: dict[str, str]) -> web.Response:
    """A row for each series and figure, since a border may have thousands."""
    slots, whole = _slots(day, series), Interval.of_day(day.day)
    rows = (
        (
            one.direction,
            one.party,
            names.get(one.party, ""),
            one.partner,
            one.series,
            one.cai,
            name,
            *mw.steps(whole, slots[0].minutes),
        )
        for one in series
        for name in _FIGURES
        if (mw := getattr(one, name)) is not None
    )
    heading = (
        "Direction",
        "Party",
        "Name",
        "Partner",
        "Series",
        "CAI",
        "MW",
        *map(wording.step, slots),
    )
    return as_csv(f"series-{day.border}-{day.day}", heading, rows)
