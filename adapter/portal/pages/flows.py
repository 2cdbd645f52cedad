"""The dispatcher's pages for a border's day: in total, by trader and by series."""

import asyncio
from collections.abc import Iterable
from typing import NamedTuple

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.portal import formatting
from adapter.portal.downloads import csv_download
from adapter.portal.visit import Visit, page
from adapter.service.disputes import archive
from adapter.service.views import flows as flow_views
from adapter.service.views.flows import DayFlows, SeriesFlow
from adapter.service.views.limits import limits

# The fields of a `SeriesFlow` that hold MW.
_FIGURES = "nominated", "confirmed", "curtailed"
routes = web.RouteTableDef()


class TraderFlow(NamedTuple):
    """The totals of one trader's series in one direction."""

    party: str
    direction: str
    # The number of series.
    series: int
    nominated: Bands
    # None until any of the series is confirmed.
    confirmed: Bands | None
    # The MW curtailed from schedules, after the cut-off.
    curtailed: Bands
    # The MW curtailed from rights, before the cut-off.
    right_cut: Bands


def _by_trader(
    series: Iterable[SeriesFlow], right_cuts: dict[tuple[str, str], Bands]
) -> list[TraderFlow]:
    """Add up the series by trader and direction.

    `right_cuts` has the MW curtailed from rights, by trader and direction. Each of its keys gets a
    row, even if there are no series for it.
    """
    groups: dict[tuple[str, str], list[SeriesFlow]] = {key: [] for key in right_cuts}
    for flow in series:
        groups.setdefault((flow.party, flow.direction), []).append(flow)
    totals = []
    for key, group in sorted(groups.items()):
        confirmed = [flow.confirmed for flow in group if flow.confirmed is not None]
        totals.append(
            TraderFlow(
                *key,
                series=len(group),
                nominated=Bands.total(flow.nominated for flow in group),
                confirmed=Bands.total(confirmed) if confirmed else None,
                curtailed=Bands.total(flow.curtailed for flow in group),
                right_cut=right_cuts.get(key, NOTHING),
            )
        )
    return totals


def _load_flows(records: Records, visit: Visit) -> tuple[list[Border], DayFlows, list[SeriesFlow]]:
    """Return all borders, and the totals and series of the requested border and day.

    If the request names a party, only its series are returned. The totals still cover all parties.
    """
    setup, day, party = setup_of(records), visit.day(), visit.param("party")
    # The name is cut short because the error for an unknown one quotes it.
    border = setup.border(visit.param("border")[:60] or setup.borders[0].name)
    series = [
        flow for flow in flow_views.series_flows(records, border, day) if party in ("", flow.party)
    ]
    return list(setup.all_borders), flow_views.day_flows(records, border, day), series


async def _record_look(visit: Visit, series: list[SeriesFlow]) -> None:
    """Journal that the user has seen these traders' series, as is done for their messages."""
    no_entries, parties = (), {flow.party for flow in series}
    await archive.record_look(visit.node, visit.who, "flows", no_entries, *parties)


@routes.get("/flows")
@page(*archive.OVERSEERS)
async def flows(visit: Visit) -> web.Response:
    """Show the day's totals, with one party's series or else with a row for each trader.

    Like all pages here, it is for the `OVERSEERS`, who are the operator and auditors.
    """
    borders, day, series = await visit.node.view(_load_flows, visit)
    shown = {"borders": borders, "flows": day, "party": visit.param("party")}
    if shown["party"]:
        await _record_look(visit, series)
        return visit.render("flows", 200, series=series, slots=_slots(day, series), **shown)
    border = next(b for b in borders if b.name == day.border)
    cuts = await visit.node.view(flow_views.right_cuts, border, day.day)
    traders = await asyncio.to_thread(_by_trader, series, cuts)
    limits_of_day = await visit.node.view(limits, day.border, Interval.of_day(day.day), visit.now)
    return visit.render("flows", 200, traders=traders, limits=limits_of_day, **shown)


def _slots(day: DayFlows, series: list[SeriesFlow]) -> list[Interval]:
    """Return the day's time steps, as fine as any series needs.

    `day.slots` may be too coarse: series that vary by quarter-hour can add up to an hourly total.
    """
    values = (getattr(flow, name) for flow in series for name in (*_FIGURES, "decided"))
    return Interval.of_day(day.day).split(min([60, *(mw.step_minutes for mw in values if mw)]))


def _cell(mw: int | None) -> int | str:
    return "" if mw is None else mw


@routes.get("/flows.csv")
@page(*archive.OVERSEERS)
async def totals_csv(visit: Visit) -> web.Response:
    """Return a CSV file with a row for each direction and time step, and a column per figure."""
    _, day, _ = await visit.node.view(_load_flows, visit)
    # A direction's `figures` map a name such as "ntc" to the MW in each step, or None if unknown.
    rows = (
        (
            direction,
            *formatting.time_cells(slot),
            *(_cell(day.value(direction, name, n)) for name in figures),
        )
        for direction, figures in day.figures.items()
        for n, slot in enumerate(day.slots)
    )
    # Both directions' figures have the same names, so either can supply the headings.
    export_direction = day.border  # A border is named after its export direction.
    headings = (f"{formatting.label(name)} MW" for name in day.figures[export_direction])
    return csv_download(
        f"flows-{day.border}-{day.day}", ("Direction", *formatting.TIME_HEADINGS, *headings), rows
    )


@routes.get("/flows/series.csv")
@page(*archive.OVERSEERS)
async def series_csv(visit: Visit) -> web.Response:
    _, day, series = await visit.node.view(_load_flows, visit)
    await _record_look(visit, series)
    return await asyncio.to_thread(_write_series_csv, day, series, visit.frame.names)


def _write_series_csv(
    day: DayFlows, series: list[SeriesFlow], names: dict[str, str]
) -> web.Response:
    """Return a CSV file with a row for each series and figure, and a column for each time step.

    Series are rows because a border may have thousands of them.
    """
    slots, whole_day = _slots(day, series), Interval.of_day(day.day)
    rows = (
        (
            flow.direction,
            flow.party,
            names.get(flow.party, ""),
            flow.partner,
            flow.series,
            flow.cai,
            name,
            *(
                (_cell(flow.confirmed_at(slot.start)) for slot in slots)
                if name == "confirmed"
                else mw.steps(whole_day, slots[0].minutes)
            ),
        )
        for flow in series
        for name in _FIGURES
        if (mw := getattr(flow, name)) is not None
    )
    heading = (
        "Direction",
        "Party",
        "Name",
        "Partner",
        "Series",
        "CAI",
        "MW",  # This column says which MW the row has: nominated, confirmed or curtailed.
        *map(formatting.step, slots),
    )
    return csv_download(f"series-{day.border}-{day.day}", heading, rows)
