"""Rights and their history, and transferring or reselling them."""

from typing import Literal

from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal
from adapter.core.values.series import MAX_MW
from adapter.portal import sending
from adapter.portal.pages.files import review
from adapter.portal.visit import Visit, causes, page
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
    questions = portfolio.rights, portfolio.transfers, portfolio.partnerships
    held, transfers, partnerships = await visit.node.view(
        lambda records: [ask(records, visit.who, during) for ask in questions]
    )
    return visit.render(
        "rights", day=day, rights=held, transfers=transfers, partnerships=partnerships
    )


async def _right(visit: Visit, status: int = 200, **values: object) -> web.Response:
    right = await visit.node.view(portfolio.history, visit.who, visit.part("cai"), None)
    partners = await visit.node.view(known_partners, visit.who.party, visit.today)
    return visit.render("right", status, right=right, partners=partners[1:], **values)


@routes.get("/rights/{cai}")
@page(Role.TRADER, *OVERSEERS)
async def right(visit: Visit) -> web.Response:
    return await _right(visit)


@routes.post("/rights/{cai}")
@page(Role.TRADER)
async def draft_disposal(visit: Visit) -> web.Response:
    """Only a draft: it is submitted from the page that shows it."""
    mw, resale = visit.typed("mw"), visit.typed("do") == "resell"
    transferee = "" if resale else visit.typed("transferee")
    try:
        during = Interval(*(visit.time(name) for name in ("start", "end")))
        if not (mw.isascii() and mw.isdigit() and len(mw) < 9 and 1 <= int(mw) <= MAX_MW):
            raise Refusal(ReasonCode.QUANTITY, f"MW: expected a whole number from 1 to {MAX_MW}.")
        if not resale and (fault := eic_fault(transferee[:60])):
            raise Refusal(ReasonCode.PARTY, f"Transferee: {fault}.")
        document = await visit.node.view(
            rights_requests.draft_disposal,
            visit.who.party,
            visit.part("cai"),
            during,
            int(mw),
            transferee,
            visit.now,
        )
        body = sending.written(visit, document)
    except Refusal as refusal:
        return await _right(visit, 422, problems=causes(refusal))
    name = "Your resale" if resale else f"Your transfer to {transferee}"
    return await review(visit, name, body, lambda faults: _right(visit, 422, problems=faults))


@routes.post("/transfers")
@page(Role.TRADER, sends=True)
async def answer_transfer(visit: Visit) -> web.Response:
    answer: Literal["confirm", "cancel"] = "confirm" if visit.typed("do") == "confirm" else "cancel"

    async def send() -> str:
        document = await visit.node.view(
            rights_requests.draft_answer, visit.who.party, visit.typed("id"), answer, visit.now
        )
        return await sending.send(visit, sending.written(visit, document))

    return await sending.once(visit, send)
