"""A trader's coming auctions, and the grid in which it bids."""

from datetime import date

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.model.auctions import auction_id
from adapter.core.market.model.bids import Bid
from adapter.core.market.parties import party_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.series import euros
from adapter.portal import sending
from adapter.portal.sheets import Sheet
from adapter.portal.visit import Visit, page
from adapter.service.drafting import bids as bid_drafts
from adapter.service.drafting.bids import StandingBids
from adapter.service.drafting.nominations import free_names
from adapter.service.public import results as public_results
from adapter.service.views.credit import credit

EMPTY_COLUMNS = 2
# Enough to reach from Saturday to Monday, whose auctions may be held together.
DAYS = 3
routes = web.RouteTableDef()


def _rows(records: Records, trader: str, day: date) -> list[dict[str, object]]:
    party = party_of(records, trader)
    return [
        {
            "auction": (auction := one.auction),
            "offer": one.columns.get(public_results.OFFERED, ()),
            "bids": sum(len(s.bids) for s in bid_drafts.own_bid_sets(records, trader, auction.id)),
            "result": bid_drafts.own_result(records, trader, auction),
        }
        for one in public_results.calendar(records, day, DAYS)
        if party.trades_on(one.auction.border)
    ]


@routes.get("/bids")
@page(Role.TRADER)
async def auctions(visit: Visit) -> web.Response:
    day = visit.day()
    rows = await visit.node.view(_rows, visit.who.party, day)
    limit = await visit.node.view(credit, visit.who, visit.today)
    return visit.render("bids", day=day, rows=rows, credit=limit)


def _copied(records: Records, sheet: Sheet, last: StandingBids, day: date) -> list[Bid]:
    """The trader's bids in that day's auction of the same kind. They replace those shown."""
    name = auction_id(last.auction.direction, last.auction.horizon, day)
    sets = (
        ()
        if last.auction.horizon.is_long_term
        else bid_drafts.own_bid_sets(records, last.trader, name)
    )
    bids = [bid for one in sets for bid in one.bids]
    sheet.copied = day if bids else None
    return [
        Bid(
            name,
            tuple(sheet.by_clock(day, bid.mw)),
            tuple(sheet.by_clock(day, bid.price_cents)),
            (),
        )
        for name, bid in zip(free_names(sheet.reserved), bids, strict=False)
    ]


def _sheet(records: Records, visit: Visit) -> tuple[StandingBids, Sheet]:
    last = bid_drafts.standing(
        records, visit.who.party, visit.part("auction"), visit.typed("document")[:300]
    )
    sheet = Sheet(
        last.slots, ("id",), ("mw", "eur"), reserved=[bid.id for _, bid in last.elsewhere]
    )
    sheet.fill(visit.form.fields)
    copied = _copied(records, sheet, last, day) if (day := visit.day_to_copy) else ()
    for bid in () if visit.form.fields else copied or last.bids:
        prices = (euros(c) if mw else "" for mw, c in zip(bid.mw, bid.price_cents, strict=True))
        sheet.add({"id": bid.id}, mw=bid.mw, eur=prices)
    more = visit.typed("do") == "add" if visit.form.fields else EMPTY_COLUMNS
    names = free_names([*sheet.names, *sheet.reserved])
    for _ in range(more if last.auction.is_undecided else 0):
        sheet.add({"id": next(names)})
    return last, sheet


def _bids(sheet: Sheet, last: StandingBids) -> list[Bid]:
    """A column that is emptied withdraws its bid."""
    used = [n for n, column in enumerate(sheet.columns) if not column.is_blank]
    mw, cents = sheet.values("mw", used), sheet.values("eur", used)
    sheet.require_prices(used, mw)
    sheet.require_sound(used)
    if not (used or last.bids):
        raise Refusal(ReasonCode.QUANTITY, "Nothing was sent: the grid is empty.")
    return [Bid(sheet.names[n], mw[n], cents[n], ()) for n in used]


@routes.get("/bids/{auction}")
@routes.post("/bids/{auction}")
@page(Role.TRADER, sends=True)
async def bid_grid(visit: Visit) -> web.Response:
    last, sheet = await visit.node.view(_sheet, visit)
    limit = await visit.node.view(credit, visit.who, visit.today)

    def show(status: int, **values: object) -> web.Response:
        return visit.render("bid_grid", status, last=last, sheet=sheet, credit=limit, **values)

    def draft(records: Records) -> Document:
        sending.require_revision(visit, last.revision)
        return bid_drafts.revised(records, last, _bids(sheet, last), visit.now)

    if not visit.form.fields or visit.typed("do") == "add":
        return show(200)
    return await sending.check_or_submit(visit, sheet, draft, show)
