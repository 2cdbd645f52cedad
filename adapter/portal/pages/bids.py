"""Pages for a trader's coming auctions, and the grid in which it bids."""

from datetime import date

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Bid
from adapter.core.market.parties import party_of
from adapter.core.values.calendar import DAY
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.timeframes import Timeframe
from adapter.portal import sending
from adapter.portal.bid_sheets import add_bid, new_bid_sheet
from adapter.portal.downloads import download
from adapter.portal.formatting import link
from adapter.portal.sheets import Sheet
from adapter.portal.visit import Visit, page, redirect
from adapter.service.drafting import bids as bid_drafts
from adapter.service.drafting.bid_template import bid_template
from adapter.service.drafting.bids import CurrentBids
from adapter.service.drafting.nominations import unused_ids
from adapter.service.public import results as public_results
from adapter.service.public.results import PublicAuction
from adapter.service.views.credit import credit

# The blank columns that a newly opened grid has for further bids.
EMPTY_COLUMNS = 2
# How many delivery days are listed: enough for Saturday to Monday, which may be auctioned together.
DAYS = 3
routes = web.RouteTableDef()


def _auction_rows(
    records: Records, trader: str, day: date, intraday_days: list[date]
) -> list[dict[str, object]]:
    """Return the auctions of `DAYS` days from `day` on, and the rounds of the `intraday_days`."""
    party, first = party_of(records, trader), min(day, *intraday_days)

    def is_listed(auction: Auction) -> bool:
        if auction.timeframe is Timeframe.INTRADAY:
            return auction.period.first_day in intraday_days and not auction.continuous
        return auction.period.last_day >= day

    found = public_results.calendar(records, first, DAYS + (day - first).days, trader=party)
    return [_auction_row(records, trader, public) for public in found if is_listed(public.auction)]


def _auction_row(records: Records, trader: str, public: PublicAuction) -> dict[str, object]:
    auction = public.auction
    bid_sets = bid_drafts.own_bid_sets(records, trader, auction.id)
    return {
        "auction": auction,
        "offer": public.columns.get(public_results.OFFERED, ()),
        "bids": sum(len(bid_set.bids) for bid_set in bid_sets),
        "by_default": any(bid_set.by_default for bid_set in bid_sets),
        "default_bid": bid_drafts.default_bid_state(records, trader, auction),
        "result": bid_drafts.own_result(records, trader, auction),
    }


@routes.get("/bids")
@page(Role.TRADER)
async def auctions(visit: Visit) -> web.Response:
    day = visit.day()
    intraday_days = [day] if visit.param("day") else [visit.today, visit.today + DAY]
    rows = await visit.node.view(_auction_rows, visit.who.party, day, intraday_days)
    limit = await visit.node.view(credit, visit.who, visit.today)
    return visit.render("bids", day=day, rows=rows, credit=limit)


def _copy_bids(records: Records, sheet: Sheet, current: CurrentBids, day: date) -> list[Bid]:
    """Return the trader's bids from another day's auction of the same kind, under new ids.

    If there are any, the sheet is marked as copied. Long-term bids are never copied. The copies
    have no `entries`, the receipts that rank a bid in a tie, since they have not been sent yet.
    """
    auction = current.auction
    # An id ends in the delivery day, and the rest names the direction and the kind or round.
    other_id = f"{auction.id.rpartition('-')[0]}-{day:%Y%m%d}"
    other = None if auction.horizon.is_long_term else records.get(Auction, other_id)
    if other is None:
        return []
    sets = bid_drafts.own_bid_sets(records, current.trader, other.id)
    bids = [bid for bid_set in sets for bid in bid_set.bids]
    sheet.copied_from = day if bids else None
    return [
        Bid(
            bid_id,
            tuple(sheet.align_by_time_of_day(other.period, bid.mw)),
            tuple(sheet.align_by_time_of_day(other.period, bid.price_cents)),
            entries=(),
        )
        for bid_id, bid in zip(unused_ids(sheet.reserved), bids, strict=False)
    ]


def _build_sheet(records: Records, visit: Visit) -> tuple[CurrentBids, Sheet]:
    """Return the trader's current bids, and the grid to show.

    The grid holds the posted form, or else bids copied from another day, or else the current bids.
    """
    current = bid_drafts.current_bids(
        records, visit.who.party, visit.path_part("auction"), visit.param("document")[:300]
    )
    # The same document may have bids in other auctions, whose ids a new bid must not take.
    taken_ids = [bid.id for _, bid in current.elsewhere]
    sheet = new_bid_sheet(current.slots, taken_ids)
    sheet.add_form_columns(visit.form.fields)
    copied = _copy_bids(records, sheet, current, day) if (day := visit.day_to_copy) else ()
    if visit.form.fields:
        # The form was posted. Its field "do" names the button that was pressed.
        blank_columns = 1 if visit.param("do") == "add" else 0
    else:
        blank_columns = EMPTY_COLUMNS
        for bid in copied or current.bids:
            add_bid(sheet, bid.id, bid.mw, bid.price_cents)
    free_ids = unused_ids([*sheet.ids, *sheet.reserved])
    for _ in range(blank_columns):
        sheet.add_column({"id": next(free_ids)})
    return current, sheet


def _standing_sheet(current: CurrentBids) -> Sheet:
    """Return the grid of a closed auction: the bids that stand, and nothing that was typed."""
    sheet = new_bid_sheet(current.slots)
    for bid in current.bids:
        add_bid(sheet, bid.id, bid.mw, bid.price_cents)
    return sheet


def _read_bids(sheet: Sheet, current: CurrentBids) -> list[Bid]:
    """Return the grid's bids, or refuse. A blank column is left out, which withdraws its bid."""
    used = [n for n, column in enumerate(sheet.columns) if not column.is_blank]
    mw, cents = sheet.values("mw", used), sheet.values("eur", used)
    sheet.mark_missing_prices(used, mw)
    sheet.require_valid(used)
    if not (used or current.bids):
        raise Refusal(ReasonCode.QUANTITY, "Nothing was sent: the grid is empty.")
    return [Bid(sheet.ids[n], mw[n], cents[n], entries=()) for n in used]


@routes.get("/bids/{auction}")
@routes.post("/bids/{auction}")
@page(Role.TRADER, sends=True)
async def bid_grid(visit: Visit) -> web.Response:
    current, sheet = await visit.node.view(_build_sheet, visit)
    if current.auction.continuous:
        direction, day = current.auction.direction.name, current.auction.period.first_day
        return redirect(link("/intraday", direction=direction, day=day))
    limit = await visit.node.view(credit, visit.who, visit.today)

    def show(status: int, **values: object) -> web.Response:
        closed = current.is_closed(visit.now)
        shown = _standing_sheet(current) if closed else sheet
        return visit.render(
            "bid_grid", status, current=current, sheet=shown, closed=closed, credit=limit, **values
        )

    def draft(records: Records) -> Document:
        # A late form is left for the node to reject, since sending it again would not help.
        if not current.is_closed(visit.arrived_at or visit.now):
            sending.require_revision(visit, current.revision)
        return bid_drafts.draft_revision(records, current, _read_bids(sheet, current), visit.now)

    if not visit.form.fields or visit.param("do") == "add":
        return show(200)
    return await sending.check_or_submit(visit, sheet, draft, show)


@routes.get("/bids/{auction}/template")
@page(Role.TRADER)
async def template(visit: Visit) -> web.Response:
    """Download the grid's document as a workbook."""
    auction, document = visit.path_part("auction"), visit.param("document")[:300]
    file = await bid_template(visit.node, visit.who, auction=auction, document=document)
    return download(file.body, file.media_type, file.file_name)
