"""Pages for a trader's standing orders: default bids and default nominations.

The node applies a standing order at any gate for which the trader has sent nothing.
"""

from collections.abc import Sequence
from datetime import date

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.auctions.default_bids import DefaultBid, HourlyBid, default_bid_for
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
from adapter.portal.bid_sheets import add_bid, new_bid_sheet
from adapter.portal.formatting import link
from adapter.portal.forms import read_as
from adapter.portal.sheets import Sheet
from adapter.portal.staleness import fingerprint, require_unchanged
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.drafting.nominations import known_partners
from adapter.service.views.credit import credit
from adapter.service.views.portfolio import View
from adapter.service.views.standing_orders import standing_orders

# The blank columns that a newly opened grid has for further bids.
EMPTY_COLUMNS = 2
# The rows of a default bid's grid. The date is arbitrary: any day with 24 hours would do.
CLOCK_HOURS = Interval.of_day(date(2027, 1, 12)).split(step_minutes=60)
_TRADE_FIELDS = "direction", "rights", "partner"
_NOMINATION_FIELDS = *_TRADE_FIELDS, "first_day", "last_day", "mw"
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


async def _carry_out(visit: Visit, action: TraderAction) -> str:
    """Submit the action, and return the address of the page that confirms it."""
    answer = await sending.submit_action(visit, action)
    return link("/defaults", entry=answer.entry.number)


async def _add_nomination(visit: Visit) -> str:
    """Add the form's default nomination, unless it is already the last word on its trade."""
    values: dict[str, object] = {name: visit.param(name) for name in _NOMINATION_FIELDS}
    action = read_as(SetDefaultNomination, values | {"party": visit.who.party})
    orders = await visit.node.view(standing_orders, visit.who, visit.now)
    standing = orders["default_nominations"]

    def agrees(order: View, names: Sequence[str]) -> bool:
        return all(order[name] == getattr(action, name) for name in names)

    # Of two for the same trade the later holds, so adding one can replace another.
    same_trade = [order for order in standing if agrees(order, _TRADE_FIELDS)]
    if same_trade and agrees(same_trade[-1], _NOMINATION_FIELDS):
        return link("/defaults", unchanged=same_trade[-1]["number"])
    if same_trade:
        require_unchanged(visit.param("shown"), standing, "your default nominations were changed")
    return await _carry_out(visit, action)


async def _withdraw_nomination(visit: Visit) -> str:
    values = {"number": visit.param("withdraw"), "party": visit.who.party}
    return await _carry_out(visit, read_as(WithdrawDefaultNomination, values))


@routes.get("/defaults")
@routes.post("/defaults")
@page(Role.TRADER, sends=True)
async def defaults(visit: Visit) -> web.Response:
    """Show the standing orders, or add or withdraw a default nomination."""
    if not visit.form.fields:  # Nothing was posted.
        return await _render_overview(visit)
    submit = _withdraw_nomination if visit.param("withdraw") else _add_nomination
    try:
        return await sending.submit_once(visit, lambda: submit(visit))
    except Refusal as refusal:
        return await _render_overview(visit, 422, problems=reason_texts(refusal))


def _current_default_bid(
    records: Records, direction: str, timeframe: Timeframe, trader: str
) -> DefaultBid | None:
    _, known = setup_of(records).direction_named(direction)  # Refuses an unknown direction.
    return default_bid_for(records, known, timeframe, trader)


@routes.get("/defaults/{direction}")
@routes.post("/defaults/{direction}")
@page(Role.TRADER, sends=True)
async def default_bid(visit: Visit) -> web.Response:
    """Show or submit the grid with the trader's default bid for one direction."""
    direction, rights = visit.path_part("direction"), visit.param("rights") or Timeframe.DAILY
    if rights not in _BID_TIMEFRAMES:
        raise Unknown("rights: expected daily or intraday.")
    sheet = new_bid_sheet(CLOCK_HOURS)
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
            add_bid(sheet, str(n), bid.mw, bid.price_cents)
    for _ in range(blank_columns):
        sheet.add_column({"id": str(len(sheet.columns) + 1)})
    # The entry that set the default bid tells its versions apart.
    version = current.entry if current else 0
    shown = visit.param("shown") if button == "add" else fingerprint(version)

    def show(status: int, **values: object) -> web.Response:
        fixed = {"direction": direction, "rights": rights, "sheet": sheet, "shown": shown}
        return visit.render("default_bid", status, **fixed, **values)

    async def submit() -> str:
        bids = _read_default_bids(sheet)
        # Set anew, the bid would lose its rank in a tie and its place in the order of credit.
        if current and bids == current.bids and not sheet.errors:
            return link("/defaults", unchanged=current.entry)
        require_unchanged(visit.param("shown"), version, "this default bid was changed")
        sheet.require_valid(_used_columns(sheet))
        offers = [{"mw": bid.mw, "price": [str(euros(c)) for c in bid.price_cents]} for bid in bids]
        values = {"direction": direction, "rights": str(rights), "bids": offers}
        return await _carry_out(visit, read_as(SetDefaultBid, values | {"party": visit.who.party}))

    if button != "submit":
        return show(200)
    try:
        return await sending.submit_once(visit, submit)
    except Refusal as refusal:
        return show(422, problems=reason_texts(refusal))


def _used_columns(sheet: Sheet) -> list[int]:
    return [n for n, column in enumerate(sheet.columns) if not column.is_blank]


def _read_default_bids(sheet: Sheet) -> tuple[HourlyBid, ...]:
    """Return the grid's bids as they would be stored. Faulty cells are only noted in the sheet."""
    used = _used_columns(sheet)
    mw, cents = sheet.values("mw", used), sheet.values("eur", used)
    sheet.mark_missing_prices(used, mw)
    return tuple(
        HourlyBid(mw[n], tuple(c if asked else 0 for asked, c in zip(mw[n], cents[n], strict=True)))
        for n in used
    )
