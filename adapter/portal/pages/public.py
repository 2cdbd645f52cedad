"""The pages that need no login: the auction calendar, each auction, and curtailments."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from aiohttp import web
from msgspec.structs import replace

from adapter.channels.http.common import BadRequest
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.model.auctions import Phase
from adapter.core.market.model.timetable import find_auction, left_to_allocate
from adapter.core.values.calendar import DAY, YEARS, Interval, at
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal import charts, formatting
from adapter.portal.downloads import csv_download
from adapter.portal.forms import read_day
from adapter.portal.visit import Visit, page
from adapter.service.drafting import bids as bid_drafts
from adapter.service.public import results as public_results
from adapter.service.public.results import ALLOCATED, OFFERED, PRICE, REQUESTED, PublicAuction
from adapter.service.views import portfolio

CALENDAR_DAYS, MAX_CALENDAR_DAYS = 7, 92
# Curtailments are few, and cost no more over a longer time. So any day that can be typed will do.
MAX_CURTAILMENT_DAYS = 366 * len(YEARS) + portfolio.MAX_DAYS
# The heading of what a continuous auction can still grant, which is 0 in closed hours.
_LEFT = "Left MW"
# The columns in the chart of volumes, each with its style.
_VOLUMES = (ALLOCATED, "area"), (REQUESTED, "line"), (_LEFT, "line"), (OFFERED, "dashed")
# For each time step, the MW bid at each price.
Curves = list[list[tuple[Decimal, int]]]
routes = web.RouteTableDef()


def _results_csv(name: str, auctions: Sequence[PublicAuction]) -> web.Response:
    """Return a CSV file with a row for each auction and time step (`slots`).

    An auction's `columns` map the heading of each public figure to its value in each step. An
    auction that has no public figures gets no rows, unless it is cancelled.
    """
    headings = list(dict.fromkeys(heading for public in auctions for heading in public.columns))
    rows = (
        (
            public.auction.id,
            *formatting.time_cells(slot),
            *(public.columns[name][n] if name in public.columns else "" for name in headings),
            public.auction.phase.value,
            "; ".join(f"{winner}: {mw[n]} MW" for winner, mw in public.winners if mw[n]),
        )
        for public in auctions
        if public.columns or public.auction.phase is Phase.CANCELLED
        for n, slot in enumerate(public.slots)
    )
    heading = "Auction", *formatting.TIME_HEADINGS, *headings, "State", "Won by"
    return csv_download(name, heading, rows)


def _requested_days(
    visit: Visit, first: date, default_days: int, max_days: int
) -> tuple[date, date]:
    """Return the first and last day from the parameters "from" (or "day") and "to".

    `first` is the default for the first day. A CSV request with any other parameter is refused, so
    that a misspelt one is noticed.
    """
    if _wants_csv(visit) and (unknown := visit.query.keys() - {"day", "from", "to"}):
        raise BadRequest(f"There is no parameter {min(unknown)[:40]}; expected from and to.")
    first = read_day("from", text) if (text := visit.param("from")) else visit.day(first)
    last = read_day("to", text) if (text := visit.param("to")) else first + DAY * (default_days - 1)
    if not 0 <= (last - first).days < max_days:
        raise Refusal(
            ReasonCode.INTERVAL, f"Expected from 1 to {max_days} days, and not {first} to {last}."
        )
    return first, last


def _wants_csv(visit: Visit) -> bool:
    return visit.request.path.endswith(".csv")


@routes.get("/auctions")
@routes.get("/auctions.csv")
@page()
async def calendar(visit: Visit) -> web.Response:
    first, last = _requested_days(visit, visit.today, CALENDAR_DAYS, MAX_CALENDAR_DAYS)
    days = (last - first).days + 1
    # Long-term auctions are listed beyond the last day, as far ahead as a query may go, except in a
    # CSV file for which "to" is given.
    keep_to_period = _wants_csv(visit) and visit.param("to")
    long_term_days = days if keep_to_period else portfolio.MAX_DAYS
    found = await visit.node.view(public_results.calendar, first, days, long_term_days)
    if _wants_csv(visit):
        return _results_csv(f"auctions-{first}-to-{last}", found)
    return visit.render("calendar", first=first, last=last, auctions=found)


def _load_auction(records: Records, name: str, now: datetime) -> tuple[PublicAuction, Curves]:
    auction = find_auction(records, name)
    shown = public_results.public_auction(records, auction)
    if auction.continuous and auction.office and auction.phase is Phase.OFFERED:
        left = left_to_allocate(records, auction, now)
        columns = shown.columns | {_LEFT: [left.lowest(slot) for slot in shown.slots]}
        shown = replace(shown, columns=columns)
    return shown, public_results.bid_curves(records, auction)


def _charts(shown: PublicAuction, curves: Curves, slot: int) -> list[charts.Chart]:
    """Return the charts of price and volume over the day, and the bid curve of step `slot`.

    A long-term auction has only one step, and so gets no chart but the bid curve. `curves` is empty
    unless the bid curves are public.
    """
    columns, drawn = shown.columns, []
    if len(shown.slots) > 1 and PRICE in columns:
        price = [("Price", "line", columns[PRICE])]
        drawn.append(charts.over_time("Price, EUR/MWh", shown.slots, price))
    volumes = [
        (name.removesuffix(" MW"), style, columns[name])
        for name, style in _VOLUMES
        if name in columns
    ]
    if len(shown.slots) > 1 and volumes:
        drawn.append(charts.over_time("Volume, MW", shown.slots, volumes))
    if curves and curves[slot]:
        title = f"Bid curve, {formatting.step(shown.slots[slot])}"
        atc = int(columns[OFFERED][slot])
        drawn.append(charts.bid_curve(title, curves[slot], atc, columns[PRICE][slot]))
    return drawn


@routes.get("/auctions/{id}")
@page()
async def auction(visit: Visit) -> web.Response:
    shown, curves = await visit.node.view(_load_auction, visit.path_part("id"), visit.now)
    # The parameter "step" counts from 1, and `slot` from 0.
    numbers = {str(n): n - 1 for n in range(1, len(shown.slots) + 1)}
    if (slot := numbers.get(visit.param("step") or "1")) is None:
        raise Unknown(f"{shown.auction.id} has the time steps 1 to {len(numbers)}.")
    own = None
    if visit.user and visit.user.role is Role.TRADER:
        own = await visit.node.view(bid_drafts.own_result, visit.user.party, shown.auction)
    drawn = _charts(shown, curves, slot)
    return visit.render("auction", shown=shown, slot=slot, charts=drawn, own=own)


@routes.get("/auctions/{id}/results.csv")
@page()
async def results(visit: Visit) -> web.Response:
    shown, _ = await visit.node.view(_load_auction, visit.path_part("id"), visit.now)
    return _results_csv(f"results-{shown.auction.period.first_day}", [shown])


@routes.get("/auctions/{id}/curve.csv")
@page()
async def curve(visit: Visit) -> web.Response:
    shown, curves = await visit.node.view(_load_auction, visit.path_part("id"), visit.now)
    if not curves:
        raise Unknown(f"The bid curve of {shown.auction.id} is not public.")
    rows = (
        (shown.auction.id, *formatting.time_cells(slot), price, mw)
        for slot, steps in zip(shown.slots, curves, strict=True)
        for price, mw in steps
    )
    name = f"bid-curve-{shown.auction.period.first_day}"
    return csv_download(name, ("Auction", *formatting.TIME_HEADINGS, "Bid EUR/MWh", "MW"), rows)


def _describe_limit(curtailment: dict[str, Any]) -> str:
    """Return in words when a curtailment is in force and with which limit, or "Lifted"."""
    # `limit_mw` is None for a time in which the curtailment has no known ceiling.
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
    first, last = _requested_days(
        visit,
        first=visit.today - DAY * 30,
        default_days=portfolio.MAX_DAYS,
        max_days=MAX_CURTAILMENT_DAYS,
    )
    if not visit.param("to"):  # An earlier first day must not hide what is still to come.
        last = max(last, visit.today + DAY * (portfolio.MAX_DAYS - 31))
    found = await visit.node.view(portfolio.curtailments, Interval(at(first), at(last + DAY)))
    found.sort(key=lambda row: str(row["start"]), reverse=True)
    found = [row | {"limit": _describe_limit(row)} for row in found]
    if not _wants_csv(visit):
        return visit.render("curtailments", first=first, last=last, notices=found)
    names = "direction", "start", "end", "force_majeure", "reason", "announced", "limit", "id"
    rows = ([formatting.readable(row[name]) for name in names] for row in found)
    return csv_download(
        f"curtailments-{first}-to-{last}", [formatting.label(name) for name in names], rows
    )
