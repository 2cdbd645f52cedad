"""The pages that need no login: the calendar, each auction, and curtailments."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from aiohttp import web

from adapter.channels.http.common import BadRequest
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.model.timetable import find_auction
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal import charts, wording
from adapter.portal.forms import read_day
from adapter.portal.visit import Visit, as_csv, page
from adapter.service.drafting import bids as bid_drafts
from adapter.service.public import results as public_results
from adapter.service.public.results import ALLOCATED, OFFERED, PRICE, REQUESTED, Published
from adapter.service.views import portfolio

CALENDAR_DAYS, MAX_CALENDAR_DAYS = 7, 92
_VOLUMES = (ALLOCATED, "area"), (REQUESTED, "line"), (OFFERED, "dashed")
Curves = list[list[tuple[Decimal, int]]]
routes = web.RouteTableDef()


def _results_csv(name: str, auctions: Sequence[Published]) -> web.Response:
    headings = list(dict.fromkeys(heading for one in auctions for heading in one.columns))
    rows = (
        (
            one.auction.id,
            *wording.times(slot),
            *(one.columns[h][n] if h in one.columns else "" for h in headings),
        )
        for one in auctions
        if one.columns
        for n, slot in enumerate(one.slots)
    )
    return as_csv(name, ("Auction", *wording.TIMES, *headings), rows)


def _days(visit: Visit, first: date, usual: int, most: int) -> tuple[date, date]:
    """The first and the last day that are asked for, under the page's names or the API's."""
    if unknown := visit.query.keys() - {"day", "from", "to"} if _wants_csv(visit) else ():
        raise BadRequest(f"There is no parameter {min(unknown)[:40]}; expected from and to.")
    first = read_day("from", text) if (text := visit.typed("from")) else visit.day(first)
    last = read_day("to", text) if (text := visit.typed("to")) else first + DAY * (usual - 1)
    if not 0 <= (last - first).days < most:
        raise Refusal(
            ReasonCode.INTERVAL, f"Expected from 1 to {most} days, and not {first} to {last}."
        )
    return first, last


def _wants_csv(visit: Visit) -> bool:
    return visit.request.path.endswith(".csv")


@routes.get("/auctions")
@routes.get("/auctions.csv")
@page()
async def calendar(visit: Visit) -> web.Response:
    first, last = _days(visit, visit.today, CALENDAR_DAYS, MAX_CALENDAR_DAYS)
    days = (last - first).days + 1
    ahead = days if _wants_csv(visit) and visit.typed("to") else portfolio.MAX_DAYS
    found = await visit.node.view(public_results.calendar, first, days, ahead)
    if _wants_csv(visit):
        return _results_csv(f"auctions-{first}-to-{last}", found)
    return visit.render("calendar", first=first, last=last, auctions=found)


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
        (shown.auction.id, *wording.times(slot), price, mw)
        for slot, steps in zip(shown.slots, curves, strict=True)
        for price, mw in steps
    )
    name = f"bid-curve-{shown.auction.period.first_day}"
    return as_csv(name, ("Auction", *wording.TIMES, "Bid EUR/MWh", "MW"), rows)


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
    first, last = _days(visit, visit.today - DAY * 30, portfolio.MAX_DAYS, portfolio.MAX_DAYS)
    found = await visit.node.view(portfolio.curtailments, portfolio.days_between(first, last))
    found.sort(key=lambda one: str(one["start"]), reverse=True)
    found = [one | {"limit": _limit(one)} for one in found]
    if not _wants_csv(visit):
        return visit.render("curtailments", first=first, last=last, notices=found)
    names = "direction", "start", "end", "force_majeure", "reason", "announced", "limit", "id"
    rows = ([wording.fact(one[name]) for name in names] for one in found)
    return as_csv(f"curtailments-{first}-to-{last}", [wording.label(name) for name in names], rows)
