"""Pages for rights and their history, and for transferring or reselling them."""

from typing import Literal

from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal
from adapter.core.values.series import MAX_MW
from adapter.portal import sending
from adapter.portal.pages.files import render_review
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.drafting import rights as rights_requests
from adapter.service.drafting.nominations import known_partners
from adapter.service.views import portfolio

routes = web.RouteTableDef()


@routes.get("/rights")
@page(Role.TRADER, *OVERSEERS)
async def rights(visit: Visit) -> web.Response:
    day = visit.day(visit.today)
    during = portfolio.days_between(day, day + DAY * (portfolio.MAX_DAYS - 1))
    queries = portfolio.rights, portfolio.transfers, portfolio.partnerships
    held, transfers, partnerships = await visit.node.view(
        lambda records: [query(records, visit.who, during) for query in queries]
    )
    return visit.render(
        "rights", day=day, rights=held, transfers=transfers, partnerships=partnerships
    )


async def _render_right(visit: Visit, status: int = 200, **values: object) -> web.Response:
    cai, whole_period = visit.path_part("cai"), None
    right = await visit.node.view(portfolio.right_history, visit.who, cai, whole_period)
    partners = await visit.node.view(known_partners, visit.who.party, visit.today)
    # The first of the known partners is the trader itself.
    return visit.render("right", status, right=right, partners=partners[1:], **values)


@routes.get("/rights/{cai}")
@page(Role.TRADER, *OVERSEERS)
async def right(visit: Visit) -> web.Response:
    return await _render_right(visit)


@routes.post("/rights/{cai}")
@page(Role.TRADER)
async def preview_transfer_or_resale(visit: Visit) -> web.Response:
    """Draft a transfer or a resale, and show it on the review page, from which it is submitted."""
    mw, resale = visit.param("mw"), visit.param("do") == "resell"
    transferee = "" if resale else visit.param("transferee")
    try:
        during = Interval(*(visit.time(name) for name in ("start", "end")))
        # The length is checked first, since `int` fails on a huge number of digits.
        if not (mw.isascii() and mw.isdigit() and len(mw) < 9 and 1 <= int(mw) <= MAX_MW):
            raise Refusal(ReasonCode.QUANTITY, f"MW: expected a whole number from 1 to {MAX_MW}.")
        if not resale and (fault := eic_fault(transferee[:60])):
            raise Refusal(ReasonCode.PARTY, f"Transferee: {fault}.")
        document = await visit.node.view(
            rights_requests.draft_transfer_or_resale,
            visit.who.party,
            visit.path_part("cai"),
            during,
            int(mw),
            transferee,
            visit.now,
        )
        body = sending.to_bytes(visit, document)
    except Refusal as refusal:
        return await _render_right(visit, 422, problems=reason_texts(refusal))
    name = "Your resale" if resale else f"Your transfer to {transferee}"
    # If the dry run finds faults, the right's page is shown again with them.
    return await render_review(
        visit, name, body, lambda faults: _render_right(visit, 422, problems=faults)
    )


@routes.post("/transfers")
@page(Role.TRADER, sends=True)
async def answer_transfer(visit: Visit) -> web.Response:
    """Confirm, decline or withdraw a transfer that has been offered."""
    answer: Literal["confirm", "cancel"] = "confirm" if visit.param("do") == "confirm" else "cancel"

    async def send() -> str:
        document = await visit.node.view(
            rights_requests.draft_answer, visit.who.party, visit.param("id"), answer, visit.now
        )
        return await sending.submit_document(visit, sending.to_bytes(visit, document))

    # This calls `send` only once, even if the same form is posted twice.
    return await sending.submit_once(visit, send)
