"""Pages that show both sides of each trade in each time step, and let a trader correct a mismatch.

The request's parameter "mark" picks the series to correct. It is a fingerprint of the series as the
trader last saw it, so the correction is refused if the series has changed since.
"""

from aiohttp import web

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.market.explanation.position import position_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document
from adapter.core.values.position import Position, TradePosition
from adapter.portal import sending
from adapter.portal.staleness import fingerprint
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.disputes import archive
from adapter.service.drafting.corrections import draft_correction
from adapter.service.views.position import position

routes = web.RouteTableDef()


async def _render_matching(visit: Visit, status: int = 200, **values: object) -> web.Response:
    # A trader gets its own EIC. An operator or auditor (an overseer) must name the party.
    party, day = archive.queried_party(visit.who, visit.param("party")[:60]), visit.day()
    if not party:
        raise Unknown("Choose a party's mismatches on the board.")
    found = await position(visit.node, visit.who, day, party)
    trades = sorted(found.trades, key=lambda trade: (not trade.mismatches, trade.is_unused_right))
    return visit.render("matching", status, day=day, party=party, trades=trades, **values)


def _marked_trade(records: Records, visit: Visit) -> tuple[Position, TradePosition]:
    """Return the position and the marked trade. Refuse if that has changed, or now matches."""
    found = position_of(records, visit.who.party, visit.day(), visit.now)
    for trade in found.trades:
        if trade.correction and fingerprint(trade) == visit.param("mark"):
            return found, trade
    raise Refusal(
        ReasonCode.VERSION, "Nothing was sent: the values or the gate have changed. Look again."
    )


@routes.get("/matching")
@page(Role.TRADER, *archive.OVERSEERS)
async def matching(visit: Visit) -> web.Response:
    return await _render_matching(visit)


@routes.get("/matching/correction")
@page(Role.TRADER)
async def preview(visit: Visit) -> web.Response:
    try:
        _, trade = await visit.node.view(_marked_trade, visit)
    except Refusal as refusal:
        return await _render_matching(visit, 422, problems=reason_texts(refusal))
    return visit.render("correction", day=visit.day(), trade=trade)


@routes.post("/matching")
@page(Role.TRADER, sends=True)
async def correct(visit: Visit) -> web.Response:
    def draft(records: Records) -> Document:
        return draft_correction(records, *_marked_trade(records, visit))

    async def send() -> str:
        document = await visit.node.view(draft)
        return await sending.submit_document(visit, sending.to_bytes(visit, document))

    try:
        # This calls `send` only once, even if the same form is posted twice.
        return await sending.submit_once(visit, send)
    except Refusal as refusal:
        return await _render_matching(visit, 422, problems=reason_texts(refusal))
