"""A trader's intraday page, on which it asks for capacity and nominates it, and unused capacity.

Each series has a form of its own. For each step that may change, it has a field "mw-<row>" and a
hidden "was-<row>" with the MW that the page showed. Only the steps in which the two differ are
sent, and only if the accepted MW are still those shown. So an old page overwrites nothing unseen.
"""

from collections.abc import Callable, Sequence
from datetime import date

from aiohttp import web

from adapter.channels.http.common import whole_number
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.explanation.position import position_of, trade_in
from adapter.core.market.model.auctions import Horizon, auction_id
from adapter.core.market.model.flows import Trade
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval, add_months
from adapter.core.values.codes import Contract, ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document
from adapter.core.values.series import MAX_MW
from adapter.portal import formatting, sending
from adapter.portal.formatting import link
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.drafting import intraday as intraday_drafts
from adapter.service.drafting.nominations import (
    intraday_schedule,
    known_partners,
    trade_for_cai,
)
from adapter.service.errors import Throttled, Unavailable
from adapter.service.views import intraday_trading
from adapter.service.views.intraday import unused_capacity

# A typed name or code is cut to this length, since an error message may quote it.
_MAX_QUOTED = 60
routes = web.RouteTableDef()


def _direction_and_day(records: Records, visit: Visit) -> tuple[str, date]:
    """Return those that the request names, or else the trader's first and the day under way."""
    directions = intraday_trading.intraday_directions(records, visit.who.party)
    if not directions:
        raise Unknown("No border on which you are admitted has an intraday rulebook.")
    direction = visit.param("direction")[:_MAX_QUOTED] or directions[0]
    if direction not in directions:
        raise Unknown(f"Expected the direction {' or '.join(directions)}, and not {direction}.")
    return direction, visit.day(intraday_trading.day_under_way(records, direction, visit.now))


def _named_trade(records: Records, visit: Visit, direction_name: str) -> Trade:
    """Return the trade that the parameters "cai" and "partner" name, or refuse."""
    cai, partner = (visit.param(name)[:_MAX_QUOTED] for name in ("cai", "partner"))
    if fault := eic_fault(partner):
        raise Refusal(ReasonCode.PARTY, f"The partner {fault}.")
    try:
        trade = trade_for_cai(records, visit.who.party, partner, cai)
    except Refusal as refusal:
        raise Refusal(ReasonCode.CAI, f"CAI: {refusal}.") from None
    _, direction = setup_of(records).direction_named(direction_name)
    is_along = (trade.out_area, trade.in_area) == (direction.out_area, direction.in_area)
    if not (is_along and trade.contract == Contract.INTRADAY):
        raise Refusal(ReasonCode.CAI, f"CAI {cai} is no intraday right for {direction.name}.")
    return trade


def _whole_mw(text: str, where: str) -> int:
    """Parse MW, of which an empty field has 0. `where` names the field in a refusal."""
    # The length is checked first, since `int` fails on a huge number of digits.
    if not text or (text.isascii() and text.isdigit() and len(text) < 9 and int(text) <= MAX_MW):
        return int(text or 0)
    raise Refusal(
        ReasonCode.QUANTITY,
        f"Nothing was sent. {where}: {text[:20]!r} is not a whole number from 0 to {MAX_MW}.",
    )


def _slots(visit: Visit, day: date) -> list[Interval]:
    """Return the time of each row of the posted series."""
    return Interval.of_day(day).split(15 if visit.param("step") == "15" else 60)


def _typed(visit: Visit, day: date) -> dict[int, str]:
    """Return the text of each posted cell that differs from what the page showed, by its row."""
    rows = (row for row in range(len(_slots(visit, day))) if f"mw-{row}" in visit.form.fields)
    cells = {row: visit.param(f"mw-{row}") for row in rows}
    return {row: text for row, text in cells.items() if (text or "0") != visit.param(f"was-{row}")}


def _draft_request(records: Records, visit: Visit, direction: str, day: date) -> Document:
    hours = Interval(visit.time("start"), visit.time("end"))
    if hours.end <= hours.start or not hours.is_whole_steps(15):
        raise Refusal(
            ReasonCode.INTERVAL,
            "Nothing was sent: expected whole steps, with Until after From.",
        )
    mw = Bands.flat(hours, _whole_mw(visit.param("mw"), "MW"))
    if not mw:
        raise Refusal(ReasonCode.QUANTITY, "Nothing was sent: expected at least 1 MW.")
    # The id comes from the form, so the node refuses a repeat even if another daemon gets it.
    name, auction = f"REQ-{visit.form_key[:24]}", auction_id(direction, Horizon.INTRADAY, day)
    return intraday_drafts.draft_request(records, visit.who.party, auction, mw, name, visit.now)


def _draft_nomination(records: Records, visit: Visit, direction: str, day: date) -> Document:
    """Return the next revision of the trader's schedule, with the cells that it has changed."""
    trader, trade = visit.who.party, _named_trade(records, visit, direction)
    trades = position_of(records, trader, day, visit.now).trades
    steps = next((found.steps for found in trades if trade_in(found) == trade), ())
    accepted = Bands.total(Bands.flat(step.when, step.nominated_mw or 0) for step in steps)
    slots, mw, hours = _slots(visit, day), NOTHING, NOTHING
    for row, text in _typed(visit, day).items():
        slot, when = slots[row], formatting.step(slots[row])
        mw += Bands.flat(slot, _whole_mw(text, when))
        hours += Bands.flat(slot, 1)
        standing = [value for _, value in accepted.runs(slot)]
        if list(map(str, standing)) != [visit.param(f"was-{row}")]:
            raise Refusal(
                ReasonCode.VERSION,
                f"Nothing was sent: {formatting.value_range(standing)} MW were accepted for {when} "
                "after this page was opened. Nominate again to replace them with yours.",
            )
    if not hours:
        raise Refusal(ReasonCode.QUANTITY, "Nothing was sent: no value has changed.")
    return intraday_drafts.draft_hours(records, trader, {trade: mw}, hours, visit.now)


def _page_values(records: Records, visit: Visit) -> tuple[dict[str, object], list[str]]:
    """Return the values for the template, and the faults of a series that is to be added."""
    trader, (direction, day) = visit.who.party, _direction_and_day(records, visit)
    trade, faults = None, []
    if visit.param("cai"):
        try:
            trade = _named_trade(records, visit, direction)
        except Refusal as refusal:
            faults = reason_texts(refusal)
    trading = intraday_trading.trading_day(records, trader, direction, day, visit.now, trade)
    entry, served = whole_number("entry", visit.param("entry") or "0"), None
    if entry and trading.continuous:
        served = intraday_trading.served_request(records, trader, trading.continuous.id, entry)
    slots, whole_day = _slots(visit, day), Interval.of_day(day)
    typed = ((slots[row], text) for row, text in _typed(visit, day).items())
    return {
        "trading": trading,
        "directions": intraday_trading.intraday_directions(records, trader),
        "partners": known_partners(records, trader, day),
        "named_trade": trade,
        # What was typed and not accepted, by the start of each quarter-hour.
        "typed": {part.start: text for slot, text in typed for part in slot.split(15)},
        "entry": entry,
        "served": served,
        "granted": Bands.of(whole_day, served.awards[0].mw).runs() if served else (),
        "process": intraday_schedule(records, trader, day).process,
    }, faults


async def _render(visit: Visit, status: int = 200, problems: Sequence[str] = ()) -> web.Response:
    values, faults = await visit.node.view(_page_values, visit)
    status = 422 if faults and status == 200 else status
    return visit.render("intraday", status, problems=problems or faults, **values)


@routes.get("/intraday")
@routes.post("/intraday")
@page(Role.TRADER, sends=True)
async def intraday(visit: Visit) -> web.Response:
    # The button "edit" only fills in the MW that are held, which the template does.
    drafters: dict[str, Callable[[Records, Visit, str, date], Document]] = {
        "request": _draft_request,
        "nominate": _draft_nomination,
    }
    if not (visit.form.fields and (draft := drafters.get(visit.param("do")))):
        visit.decider_hold.close()
        return await _render(visit)

    async def send() -> str:
        direction, day = await visit.node.view(_direction_and_day, visit)
        document = await visit.node.view(draft, visit, direction, day)
        entry = await sending.submit_or_refuse(visit, document)
        return link("/intraday", direction=direction, day=day, entry=entry)

    try:
        return await sending.submit_once(visit, send)
    except Refusal as refusal:
        return await _render(visit, 422, reason_texts(refusal))
    except Unavailable as error:
        return await _render(visit, 429 if isinstance(error, Throttled) else 503, [str(error)])


@routes.get("/unused")
@page(Role.TRADER, *OVERSEERS)
async def unused(visit: Visit) -> web.Response:
    """List a month's intraday capacity that was granted and not nominated."""
    month = visit.day(visit.today).replace(day=1)
    rows = await visit.node.view(unused_capacity, visit.who, month)
    earlier, later = add_months(month, -1), add_months(month, 1)
    return visit.render("unused", month=month, earlier=earlier, later=later, rows=rows)
