"""Both sides of each trade, hour by hour, and correcting a mismatch."""

from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal import sending
from adapter.portal.visit import Visit, causes, page
from adapter.service.disputes import archive
from adapter.service.views import matching as matching_view

routes = web.RouteTableDef()


async def _show(visit: Visit, status: int = 200, **values: object) -> web.Response:
    node, who, day = visit.node, visit.who, visit.day()
    party = archive.whose(who, visit.typed("party")[:60])
    if not party:
        raise Unknown("Choose a party's mismatches on the board.")
    pairs = await node.view(matching_view.pairs, who, day, party)
    if pairs:
        await archive.record_look(node, who, "matching", (), party)
    return visit.render("matching", status, day=day, party=party, pairs=pairs, **values)


@routes.get("/matching")
@page(Role.TRADER, *archive.OVERSEERS)
async def matching(visit: Visit) -> web.Response:
    return await _show(visit)


@routes.get("/matching/correction")
@page(Role.TRADER)
async def preview(visit: Visit) -> web.Response:
    day = visit.day()
    try:
        pair = await visit.node.view(matching_view.correctable, visit.who, day, visit.typed("mark"))
    except Refusal as refusal:
        return await _show(visit, 422, problems=causes(refusal))
    return visit.render("correction", day=day, pair=pair)


@routes.post("/matching")
@page(Role.TRADER, sends=True)
async def correct(visit: Visit) -> web.Response:
    async def send() -> str:
        document = await visit.node.view(
            matching_view.correction, visit.who, visit.day(), visit.typed("mark"), visit.now
        )
        return await sending.send(visit, sending.written(visit, document))

    try:
        return await sending.once(visit, send)
    except Refusal as refusal:
        return await _show(visit, 422, problems=causes(refusal))
