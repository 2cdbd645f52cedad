"""The operator's board and a border's intraday windows, and the board's buttons."""

from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal.forms import read_as
from adapter.portal.visit import Visit, page, reason_texts, redirect
from adapter.service.access import administration
from adapter.service.delivery import deliveries
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.views import alarms, border_board

# The most alarms that one press of Acknowledge covers.
MAX_ALARMS = 50
routes = web.RouteTableDef()


async def _render_board(visit: Visit, status: int = 200, **values: object) -> web.Response:
    day = visit.day() if visit.param("day") else None
    overview = await visit.node.read(border_board.overview, visit.who, visit.now, day)
    gates = [state.next_gate.at for state in overview.borders if state.next_gate]
    next_gate = min(gates, default=None)
    return visit.render("board", status, day=day, overview=overview, next_gate=next_gate, **values)


@routes.get("/board")
@page(*OVERSEERS)
async def board(visit: Visit) -> web.Response:
    return await _render_board(visit)


@routes.get("/board/windows")
@page(*OVERSEERS)
async def windows(visit: Visit) -> web.Response:
    """Show every intraday window of one border and day."""
    setup, day = await visit.node.view(setup_of), visit.day(visit.today)
    if not (borders := [border for border in setup.borders if border.intraday]):
        raise Unknown("No border of this node has an intraday rulebook.")
    border = setup.border(visit.param("border")[:60] or borders[0].name)
    states = await visit.node.view(border_board.day_windows, visit.who, border, day, visit.now)
    return visit.render("windows", borders=borders, border=border, day=day, states=states)


@routes.post("/clock")
@page(Role.OPERATOR)
async def move_clock(visit: Visit) -> web.Response:
    """Move the sandbox clock. The form names a time, not a duration, so a repeat is harmless."""
    try:
        await administration.move_clock(visit.node, visit.who, visit.time("to"))
    except Refusal as refusal:
        return await _render_board(visit, 422, problems=reason_texts(refusal))
    return redirect("/board")


@routes.post("/resend")
@page(Role.OPERATOR)
async def try_again(visit: Visit) -> web.Response:
    """Retry a stuck delivery at once."""
    # A refusal may quote these, so their length is limited.
    party, channel = visit.param("party")[:60], visit.param("channel")[:60]
    await deliveries.resend(visit.node, visit.who, party, channel)
    return redirect("/board")


@routes.post("/acknowledge")
@page(Role.OPERATOR)
async def acknowledge(visit: Visit) -> web.Response:
    """Acknowledge a notice's alarms. The fields of further ones end in "-2", "-3" and so on."""
    further = (f"-{n}" for n in range(2, MAX_ALARMS + 1) if visit.param(f"alarm-{n}"))
    try:
        for suffix in "", *further:
            fields = {name: visit.param(f"{name}{suffix}") for name in ("alarm", "entry")}
            await alarms.acknowledge(visit.node, visit.who, read_as(alarms.Acknowledging, fields))
    except Refusal as refusal:
        return await _render_board(visit, 422, problems=reason_texts(refusal))
    return redirect("/board")
