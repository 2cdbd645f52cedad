"""Pages that show both sides of each trade in each time step, and let a trader correct a mismatch.

The request's parameter "mark" picks the series to correct. It is a fingerprint of the series as the
trader last saw it, so the correction is refused if the series has changed since.
"""

from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal import sending
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.disputes import archive
from adapter.service.views import matching as matching_view

routes = web.RouteTableDef()


async def _render_matching(visit: Visit, status: int = 200, **values: object) -> web.Response:
    node, who, day = visit.node, visit.who, visit.day()
    # A trader gets its own EIC. An operator or auditor (an overseer) must name the party.
    party = archive.queried_party(who, visit.param("party")[:60])
    if not party:
        raise Unknown("Choose a party's mismatches on the board.")
    pairs = await node.view(matching_view.series_pairs, who, day, party)
    if pairs:
        # If the caller is not that party, journal that it is being shown the party's data.
        no_entries = ()
        await archive.record_look(node, who, "matching", no_entries, party)
    return visit.render("matching", status, day=day, party=party, pairs=pairs, **values)


@routes.get("/matching")
@page(Role.TRADER, *archive.OVERSEERS)
async def matching(visit: Visit) -> web.Response:
    return await _render_matching(visit)


@routes.get("/matching/correction")
@page(Role.TRADER)
async def preview(visit: Visit) -> web.Response:
    day = visit.day()
    try:
        pair = await visit.node.view(
            matching_view.find_correctable, visit.who, day, visit.param("mark")
        )
    except Refusal as refusal:
        return await _render_matching(visit, 422, problems=reason_texts(refusal))
    return visit.render("correction", day=day, pair=pair)


@routes.post("/matching")
@page(Role.TRADER, sends=True)
async def correct(visit: Visit) -> web.Response:
    async def send() -> str:
        document = await visit.node.view(
            matching_view.draft_correction, visit.who, visit.day(), visit.param("mark"), visit.now
        )
        return await sending.submit_document(visit, sending.to_bytes(visit, document))

    try:
        # This calls `send` only once, even if the same form is posted twice.
        return await sending.submit_once(visit, send)
    except Refusal as refusal:
        return await _render_matching(visit, 422, problems=reason_texts(refusal))
