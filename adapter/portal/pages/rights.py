"""Pages for rights and their history, and for transferring or reselling them."""

from datetime import date, datetime
from functools import partial
from typing import Annotated, Literal

from aiohttp import web
from msgspec import Meta, Struct

from adapter.core.engine.senders import Role
from adapter.core.values.calendar import DAY, Interval, at, day_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal
from adapter.core.values.series import MAX_MW
from adapter.portal import sending
from adapter.portal.field_faults import MISSING
from adapter.portal.forms import read_as, read_day, read_time, value_or_refusal
from adapter.portal.pages.files import Drafted, render_review
from adapter.portal.staleness import fingerprint
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.drafting import rights as rights_requests
from adapter.service.drafting.nominations import known_partners
from adapter.service.views import holdings, portfolio

routes = web.RouteTableDef()


class _Request(Struct, frozen=True):
    """The form for a transfer or, without a transferee, for a resale."""

    start: datetime
    end: datetime
    mw: Annotated[int, Meta(ge=1, le=MAX_MW)]
    transferee: str = ""


async def _render_list(visit: Visit, status: int = 200, **values: object) -> web.Response:
    day = visit.day(visit.today)
    during = portfolio.days_between(day, day + DAY * (portfolio.MAX_DAYS - 1))
    queries = holdings.holdings, portfolio.transfers, portfolio.partnerships
    held, transfers, partnerships = await visit.node.view(
        lambda records: [query(records, visit.who, during) for query in queries]
    )
    values |= {"holdings": held, "transfers": transfers, "partnerships": partnerships}
    return visit.render("rights", status, day=day, **values)


@routes.get("/rights")
@page(Role.TRADER, *OVERSEERS)
async def rights(visit: Visit) -> web.Response:
    return await _render_list(visit)


async def _render_right(visit: Visit, status: int = 200, **values: object) -> web.Response:
    cai, whole_period = visit.path_part("cai"), None
    right = await visit.node.view(portfolio.right_history, visit.who, cai, whole_period)
    partners = await visit.node.view(known_partners, visit.who.party, visit.today)
    values["holding"] = await visit.node.view(holdings.holding, visit.who, cai)
    # The first of the known partners is the trader itself.
    return visit.render("right", status, right=right, partners=partners[1:], **values)


@routes.get("/rights/{cai}")
@page(Role.TRADER, *OVERSEERS)
async def right(visit: Visit) -> web.Response:
    return await _render_right(visit)


def _read_edge(name: str, text: str, day: date) -> datetime:
    """Parse the field "start" or "end". A date alone stands for the whole of that day."""
    if ":" in text:
        edge = read_time(name, text, day)
    else:
        edge = at(read_day(name, text) + DAY * (name == "end"))
    if not Interval(edge, edge).is_whole_hours:
        raise Refusal(ReasonCode.INTERVAL, f"{name}: only whole hours can be given up.")
    return edge


def _read_transferee(text: str) -> str:
    if not text:
        raise Refusal(ReasonCode.PARTY, f"transferee: {MISSING}")
    if fault := eic_fault(text[:60]):
        raise Refusal(ReasonCode.PARTY, f"transferee: {fault}.")
    return text


def _read_request(visit: Visit, is_resale: bool) -> _Request:
    values: dict[str, object] = {"mw": visit.param("mw")}
    for name in filter(visit.param, ("start", "end")):
        # An end without a date is on the day of the start.
        day = day_of(start) if isinstance(start := values.get("start"), datetime) else visit.today
        values[name] = value_or_refusal(partial(_read_edge, name, visit.param(name), day))
    if not is_resale:
        values["transferee"] = value_or_refusal(lambda: _read_transferee(visit.param("transferee")))
    request = read_as(_Request, values)
    if request.end <= request.start:
        raise Refusal(ReasonCode.INTERVAL, "end: this must be after From.")
    return request


@routes.post("/rights/{cai}")
@page(Role.TRADER)
async def preview_transfer_or_resale(visit: Visit) -> web.Response:
    """Draft a transfer or a resale, and show it on the review page, from which it is submitted."""
    cai, what = visit.path_part("cai"), "resale" if visit.param("do") == "resell" else "transfer"
    try:
        request = _read_request(visit, is_resale=what == "resale")
        document = await visit.node.view(
            rights_requests.draft_transfer_or_resale,
            visit.who.party,
            cai,
            Interval(request.start, request.end),
            request.mw,
            request.transferee,
            visit.now,
        )
        body = sending.to_bytes(visit, document)
    except Refusal as refusal:
        return await _render_right(visit, 422, problems=reason_texts(refusal))

    async def show_form(faults: list[str]) -> web.Response:
        # The rules speak of the document's series, which this user has never seen.
        series = f"Series {document.series[0].id}"
        problems = [text.replace(series, f"The {what}", 1) for text in faults]
        return await _render_right(visit, 422, problems=problems)

    # A reloaded preview has a new document, but the same key, so only one of them is ever sent.
    drafted = Drafted(fingerprint([visit.form_key, cai, request]), show_form)
    return await render_review(visit, f"Your {what} of {cai}", body, drafted=drafted)


@routes.post("/transfers")
@page(Role.TRADER, sends=True)
async def answer_transfer(visit: Visit) -> web.Response:
    """Confirm, decline or withdraw a transfer that has been offered."""
    answer: Literal["confirm", "cancel"] = "confirm" if visit.param("do") == "confirm" else "cancel"

    async def send() -> str:
        trader, transfer_id = visit.who.party, visit.param("id")
        document = await visit.node.read(
            rights_requests.draft_answer_if_open, trader, transfer_id, answer, visit.now
        )
        return await sending.submit_document(visit, sending.to_bytes(visit, document))

    try:
        return await sending.submit_once(visit, send)
    except Refusal as refusal:
        return await _render_list(visit, 422, problems=reason_texts(refusal))
