"""The pages that need no login: the calendar, each auction, and curtailments."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from aiohttp import web

from adapter.archive.entry import CSV
from adapter.core.ground.calendar import DAY, Interval
from adapter.core.ground.faults import Unknown
from adapter.core.machinery.records import Records
from adapter.core.machinery.senders import Role
from adapter.core.market.auctions.timetable import find_auction
from adapter.documents.tables.delimited import write_csv
from adapter.portal import charts, wording
from adapter.portal.visit import Visit, download, page
from adapter.service.drafting import bids as bid_drafts
from adapter.service.public import results as public_results
from adapter.service.public.results import ALLOCATED, OFFERED, PRICE, REQUESTED, Published
from adapter.service.views import portfolio

CALENDAR_DAYS = 7
_VOLUMES = (ALLOCATED, "area"), (REQUESTED, "line"), (OFFERED, "dashed")
_TIMES = "Start UTC", "End UTC", "Market time"
Curves = list[list[tuple[Decimal, int]]]
routes = web.RouteTableDef()


def _csv(name: str, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> web.Response:
    return download(write_csv([heading, *rows]), CSV, f"{name}.csv")


def _times(slot: Interval) -> tuple[str, ...]:
    return *str(slot).split("/"), slot.local()


def _results_csv(name: str, auctions: Sequence[Published]) -> web.Response:
    headings = list(dict.fromkeys(heading for one in auctions for heading in one.columns))
    rows = (
        (
            one.auction.id,
            *_times(slot),
            *(one.columns[h][n] if h in one.columns else "" for h in headings),
        )
        for one in auctions
        if one.columns
        for n, slot in enumerate(one.slots)
    )
    return _csv(name, ("Auction", *_TIMES, *headings), rows)


@routes.get("/auctions")
@routes.get("/auctions.csv")
@page()
async def calendar(visit: Visit) -> web.Response:
    day = visit.day(visit.today)
    found = await visit.node.view(public_results.calendar, day, CALENDAR_DAYS)
    if visit.request.path.endswith(".csv"):
        return _results_csv(f"auctions-{day}", found)
    return visit.render("calendar", day=day, days=CALENDAR_DAYS, auctions=found)


def _with_curves(records: Records, name: str) -> tuple[Published, Curves]:
    auction = find_auction(records, name)
    return public_results.published(records, auction), public_results.bid_curves(records, auction)


def _charts(shown: Published, curves: Curves, slot: int) -> list[charts.Chart]:
    columns, drawn = shown.columns, []
    if len(shown.slots) > 1 and PRICE in columns:
        price = [("Price", "line", columns[PRICE])]
        drawn.append(charts.over_time("Price, EUR/MWh", shown.slots, price))
    volumes = [(h.removesuffix(" MW"), style, columns[h]) for h, style in _VOLUMES if h in columns]
    if len(shown.slots) > 1 and volumes:
        drawn.append(charts.over_time("Volume, MW", shown.slots, volumes))
    if curves and curves[slot]:
        title = f"Bid curve, {wording.step(shown.slots[slot])}"
        atc = int(columns[OFFERED][slot])
        drawn.append(charts.bid_curve(title, curves[slot], atc, columns[PRICE][slot]))
    return drawn


@routes.get("/auctions/{id}")
@page()
async def auction(visit: Visit) -> web.Response:
    shown, curves = await visit.node.view(_with_curves, visit.part("id"))
    numbers = {str(n): n - 1 for n in range(1, len(shown.slots) + 1)}
    if (slot := numbers.get(visit.typed("step") or "1")) is None:
        raise Unknown(f"{shown.auction.id} has the time steps 1 to {len(numbers)}.")
    own = None
    if visit.user and visit.user.role is Role.TRADER:
        own = await visit.node.view(bid_drafts.own_result, visit.user.party, shown.auction)
    drawn = _charts(shown, curves, slot)
    return visit.render("auction", shown=shown, slot=slot, charts=drawn, own=own)


@routes.get("/auctions/{id}/results.csv")
@page()
async def results(visit: Visit) -> web.Response:
    shown, _ = await visit.node.view(_with_curves, visit.part("id"))
    return _results_csv(f"results-{shown.auction.period.first_day}", [shown])


@routes.get("/auctions/{id}/curve.csv")
@page()
async def curve(visit: Visit) -> web.Response:
    shown, curves = await visit.node.view(_with_curves, visit.part("id"))
    if not curves:
        raise Unknown(f"The bid curve of {shown.auction.id} is not public.")
    rows = (
        (shown.auction.id, *_times(slot), price, mw)
        for slot, steps in zip(shown.slots, curves, strict=True)
        for price, mw in steps
    )
    name = f"bid-curve-{shown.auction.period.first_day}"
    return _csv(name, ("Auction", *_TIMES, "Bid EUR/MWh", "MW"), rows)


def _limit(curtailment: dict[str, Any]) -> str:
    parts = [
        ("In force" if band["limit_mw"] is None else f"{band['limit_mw']} MW")
        + f", {Interval(band['start'], band['end']).local()}"
        for band in curtailment["in_force"]
    ]
    return "; ".join(parts) or "Lifted"


@routes.get("/curtailments")
@routes.get("/curtailments.csv")
@page()
async def curtailments(visit: Visit) -> web.Response:
    day = visit.day(visit.today - DAY * 30)
    during = portfolio.days_between(day, day + DAY * (portfolio.MAX_DAYS - 1))
    found = await visit.node.view(portfolio.curtailments, during)
    found.sort(key=lambda one: str(one["start"]), reverse=True)
    found = [one | {"limit": _limit(one)} for one in found]
    if not visit.request.path.endswith(".csv"):
        return visit.render("curtailments", day=day, notices=found)
    names = "direction", "start", "end", "force_majeure", "reason", "announced", "limit", "id"
    rows = ([wording.fact(one[name]) for name in names] for one in found)
    return _csv(f"curtailments-{day}", [wording.label(name) for name in names], rows)
