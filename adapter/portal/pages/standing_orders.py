"""Pages for a trader's standing orders: default bids and default nominations.

The node applies a standing order at any gate for which the trader has sent nothing.
"""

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
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.series import euros
from adapter.core.values.timeframes import Timeframe
from adapter.portal import sending
from adapter.portal.forms import read_as
from adapter.portal.sheets import Sheet
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.drafting.nominations import known_partners
from adapter.service.views.credit import credit
from adapter.service.views.standing_orders import standing_orders

# The blank columns that a newly opened grid has for further bids.
EMPTY_COLUMNS = 2
# The rows of a default bid's grid. The date is arbitrary: any day with 24 hours would do.
CLOCK_HOURS = Interval.of_day(date(2027, 1, 12)).split(step_minutes=60)
_NOMINATION_FIELDS = "direction", "rights", "partner", "first_day", "last_day", "mw"
_BID_TIMEFRAMES = Timeframe.DAILY, Timeframe.INTRADAY
routes = web.RouteTableDef()


def _choices(records: Records, trader: str) -> dict[str, object]:
    """Return the standing orders that the trader may set.

    "to_bid" has each direction and timeframe that takes default bids. "to_nominate" has the
    directions that take default nominations, and "kinds" the rights for which any of them does.
    """
    to_bid: list[tuple[str, Timeframe]] = []
    to_nominate: list[str] = []
    nominated: set[Timeframe] = set()
    for border in setup_of(records).borders:
        if not party_of(records, trader).trades_on(border.name):
            continue
        names = [direction.name for direction in border.directions]
        for timeframe, regime in border.regimes.items():
            rules = rules_of(records, regime.edition)
            # A regime's `office` is true if this node holds its auctions.
            if regime.office and rules.auction.default_bids and timeframe in _BID_TIMEFRAMES:
                to_bid += ((name, timeframe) for name in names)
            if rules.nomination.default_nominations:
                to_nominate += names
                nominated.add(timeframe)
    kinds = [name for name, contract in CONTRACTS.items() if Timeframe.of(contract) in nominated]
    # The first choice is the form's default, and daily rights are the usual one.
    kinds.sort(key=lambda name: name == Timeframe.INTRADAY)
    return {"to_bid": to_bid, "to_nominate": list(dict.fromkeys(to_nominate)), "kinds": kinds}


async def _render_overview(visit: Visit, status: int = 200, **values: object) -> web.Response:
    orders = await visit.node.view(standing_orders, visit.who, visit.now)
    choices = await visit.node.view(_choices, visit.who.party)
    partners = await visit.node.view(known_partners, visit.who.party, visit.today + DAY)
    values["credit"] = await visit.node.view(credit, visit.who, visit.today)
    return visit.render(
        "defaults",
        status,
        partners=partners,
        **orders,
        **choices,
        **values,
    )


def _submitter(
    visit: Visit, type_: type[TraderAction], values: dict[str, object]
) -> Callable[[], Awaitable[str]]:
    """Return a function that builds the action from `values`, submits it, and returns the next URL.

    The function is for `submit_once`, which does not run it again if the form is posted again.
    """

    async def submit() -> str:
        action = read_as(type_, values | {"party": visit.who.party})
        answer = await sending.submit_action(visit, action)
        return f"/defaults?entry={answer.entry.number}"

    return submit


@routes.get("/defaults")
@routes.post("/defaults")
@page(Role.TRADER, sends=True)
async def defaults(visit: Visit) -> web.Response:
    """Show the standing orders, or add or withdraw a default nomination."""
    if not visit.form.fields:  # Nothing was posted.
        return await _render_overview(visit)
    if number := visit.param("withdraw"):
        submit = _submitter(visit, WithdrawDefaultNomination, {"number": number})
    else:
        submit = _submitter(
            visit, SetDefaultNomination, {name: visit.param(name) for name in _NOMINATION_FIELDS}
        )
    try:
        return await sending.submit_once(visit, submit)
    except Refusal as refusal:
        return await _render_overview(visit, 422, problems=reason_texts(refusal))


def _current_default_bid(
    records: Records, direction: str, timeframe: Timeframe, trader: str
) -> DefaultBid | None:
    _, known = setup_of(records).direction_named(direction)  # Refuses an unknown direction.
    return records.get(DefaultBid, f"{DefaultBid.scope_of(known.name, timeframe)}/{trader}")


@routes.get("/defaults/{direction}")
@routes.post("/defaults/{direction}")
@page(Role.TRADER, sends=True)
async def default_bid(visit: Visit) -> web.Response:
    """Show or submit the grid with the trader's default bid for one direction."""
    direction, rights = visit.path_part("direction"), visit.param("rights") or Timeframe.DAILY
    if rights not in _BID_TIMEFRAMES:
        raise Unknown("rights: expected daily or intraday.")
    # Each column is one bid: it has an id at its head, and MW and a price for each hour.
    sheet = Sheet(CLOCK_HOURS, header_names=("id",), kinds=("mw", "eur"))
    current = await visit.node.view(
        _current_default_bid, direction, Timeframe(rights), visit.who.party
    )
    posted = bool(visit.form.fields)
    button = visit.param("do") if posted else ""  # "add" (a column) or "submit"
    if posted:
        sheet.add_form_columns(visit.form.fields)
        blank_columns = 1 if button == "add" else 0
    else:
        blank_columns = EMPTY_COLUMNS
        for n, bid in enumerate(current.bids if current else (), 1):
            sheet.add_column({"id": str(n)}, mw=bid.mw, eur=map(euros, bid.price_cents))
    for _ in range(blank_columns):
        sheet.add_column({"id": str(len(sheet.columns) + 1)})
    if button != "submit":
        return visit.render("default_bid", direction=direction, rights=rights, sheet=sheet)
    used = [n for n, column in enumerate(sheet.columns) if not column.is_blank]
    # These calls refuse nothing. They note faulty cells, which `require_valid` refuses below.
    mw, cents = sheet.values("mw", used), sheet.values("eur", used)
    sheet.mark_missing_prices(used, mw)
    bids = [{"mw": mw[n], "price": [str(euros(price)) for price in cents[n]]} for n in used]
    try:
        sheet.require_valid(used)
        values: dict[str, object] = {"direction": direction, "rights": str(rights), "bids": bids}
        return await sending.submit_once(visit, _submitter(visit, SetDefaultBid, values))
    except Refusal as refusal:
        shown = {"direction": direction, "rights": rights, "sheet": sheet}
        return visit.render("default_bid", 422, problems=reason_texts(refusal), **shown)
