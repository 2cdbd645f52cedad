"""The operator's board, sending again, and the sandbox clock."""

from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.values.faults import Refusal
from adapter.portal.forms import read_as
from adapter.portal.visit import Visit, causes, page, redirect
from adapter.service.access import administration
from adapter.service.delivery import deliveries
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.views import alarms, border_board

routes = web.RouteTableDef()


async def _show(visit: Visit, status: int = 200, **values: object) -> web.Response:
    day = visit.day() if visit.typed("day") else None
    found = await visit.node.read(border_board.overview, visit.who, visit.now, day)
    gates = [one.next_gate.at for one in found.borders if one.next_gate]
    next_gate = min(gates, default=None)
    return visit.render("board", status, day=day, overview=found, next_gate=next_gate, **values)


@routes.get("/board")
@page(*OVERSEERS)
async def board(visit: Visit) -> web.Response:
    return await _show(visit)


@routes.post("/clock")
@page(Role.OPERATOR)
async def move_clock(visit: Visit) -> web.Response:
    """The form names a time and not a leap, so sending it twice moves nothing further."""
    try:
        await administration.move_clock(visit.node, visit.who, visit.time("to"))
    except Refusal as refusal:
        return await _show(visit, 422, problems=causes(refusal))
    return redirect("/board")


@routes.post("/resend")
@page(Role.OPERATOR)
async def try_again(visit: Visit) -> web.Response:
    party, channel = visit.typed("party")[:60], visit.typed("channel")[:60]
    await deliveries.resend(visit.node, visit.who, party, channel)
    return redirect("/board")


@routes.post("/acknowledge")
@page(Role.OPERATOR)
async def acknowledge(visit: Visit) -> web.Response:
    try:
        asked = read_as(alarms.Acknowledging, {n: visit.typed(n) for n in ("alarm", "entry")})
        await alarms.acknowledge(visit.node, visit.who, asked)
    except Refusal as refusal:
        return await _show(visit, 422, problems=causes(refusal))
    return redirect("/board")
