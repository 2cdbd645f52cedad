"""A trader's default bids and default nominations."""

from collections.abc import Awaitable, Callable
from datetime import date

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.parties import party_of
from adapter.core.market.standing_orders import (
    CONTRACTS,
    SetDefaultBid,
    SetDefaultNomination,
    TraderAction,
    WithdrawDefaultNomination,
)
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.faults import Refusal
from adapter.core.values.series import euros
from adapter.portal import sending
from adapter.portal.forms import read_as
from adapter.portal.sheets import Sheet
from adapter.portal.visit import Visit, causes, page
from adapter.service.drafting.nominations import known_partners
from adapter.service.views.credit import credit
from adapter.service.views.standing_orders import standing_orders

EMPTY_COLUMNS = 2
# Any day with 24 hours.
CLOCK_HOURS = Interval.of_day(date(2027, 1, 12)).split(60)
_NOMINATION = "direction", "rights", "partner", "first_day", "last_day", "mw"
routes = web.RouteTableDef()


def _directions(records: Records, trader: str) -> dict[str, list[str]]:
    """Those that take default bids, and those that take default nominations."""
    found: dict[str, list[str]] = {"to_bid": [], "to_nominate": []}
    for border in setup_of(records).borders:
        if not party_of(records, trader).trades_on(border.name):
            continue
        names = [way.name for way in border.directions]
        regimes = [(r, rules_of(records, r.edition)) for r in (border.daily, border.long_term) if r]
        found["to_bid"] += names * any(r.office and b.auction.default_bids for r, b in regimes)
        found["to_nominate"] += names * any(b.nomination.default_nominations for _, b in regimes)
    return found


async def _overview(visit: Visit, status: int = 200, **values: object) -> web.Response:
    orders = await visit.node.view(standing_orders, visit.who, visit.now)
    ways = await visit.node.view(_directions, visit.who.party)
    partners = await visit.node.view(known_partners, visit.who.party, visit.today + DAY)
    values["credit"] = await visit.node.view(credit, visit.who, visit.today)
    return visit.render(
        "defaults", status, kinds=list(CONTRACTS), partners=partners, **orders, **ways, **values
    )


def _ordering(
    visit: Visit, type_: type[TraderAction], values: dict[str, object]
) -> Callable[[], Awaitable[str]]:
    async def order() -> str:
        action = read_as(type_, values | {"party": visit.who.party})
        answer = await sending.act(visit, action)
        return f"/defaults?entry={answer.entry.number}"

    return order


@routes.get("/defaults")
@routes.post("/defaults")
@page(Role.TRADER, sends=True)
async def defaults(visit: Visit) -> web.Response:
    if not visit.form.fields:
        return await _overview(visit)
    order = _ordering(visit, SetDefaultNomination, {n: visit.typed(n) for n in _NOMINATION})
    if number := visit.typed("withdraw"):
        order = _ordering(visit, WithdrawDefaultNomination, {"number": number})
    try:
        return await sending.once(visit, order)
    except Refusal as refusal:
        return await _overview(visit, 422, problems=causes(refusal))


def _standing(records: Records, direction: str, trader: str) -> DefaultBid | None:
    return records.get(DefaultBid, f"{setup_of(records).heading(direction)[1].name}/{trader}")


@routes.get("/defaults/{direction}")
@routes.post("/defaults/{direction}")
@page(Role.TRADER, sends=True)
async def default_bid(visit: Visit) -> web.Response:
    direction, sheet = visit.part("direction"), Sheet(CLOCK_HOURS, ("id",), ("mw", "eur"))
    last = await visit.node.view(_standing, direction, visit.who.party)
    sheet.fill(visit.form.fields)
    for bid in last.bids if last and not visit.form.fields else ():
        sheet.add({"id": str(len(sheet.columns) + 1)}, mw=bid.mw, eur=map(euros, bid.price_cents))
    for _ in range(visit.typed("do") == "add" if visit.form.fields else EMPTY_COLUMNS):
        sheet.add({"id": str(len(sheet.columns) + 1)})
    if visit.typed("do") != "submit" or not visit.form.fields:
        return visit.render("default_bid", direction=direction, sheet=sheet)
    used = [n for n, column in enumerate(sheet.columns) if not column.is_blank]
    mw, cents = sheet.values("mw", used), sheet.values("eur", used)
    sheet.require_prices(used, mw)
    bids = [{"mw": mw[n], "price": [str(euros(one)) for one in cents[n]]} for n in used]
    try:
        sheet.require_sound(used)
        values: dict[str, object] = {"direction": direction, "bids": bids}
        return await sending.once(visit, _ordering(visit, SetDefaultBid, values))
    except Refusal as refusal:
        shown = {"direction": direction, "sheet": sheet, "problems": causes(refusal)}
        return visit.render("default_bid", 422, **shown)
