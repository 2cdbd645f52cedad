"""Explanations, evidence and complaints."""

from aiohttp import web
from sqlalchemy import Connection

from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.complaints import FileComplaint
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.limits import MAX_TRADER_BYTES
from adapter.portal import sending
from adapter.portal.forms import read_as
from adapter.portal.visit import EVERYONE, Visit, causes, download, page
from adapter.service.disputes import complaints, explain
from adapter.service.disputes.archive import OVERSEERS, may_read
from adapter.service.evidence import export as evidence
from adapter.store import journal
from adapter.store.records import StoredRecords

_COMPLAINT = "border", "rights", "day", "contact", "subject", "description"
MAX_ATTACHED_BYTES = 1 << 20
routes = web.RouteTableDef()


async def _show(visit: Visit, template: str, status: int, **values: object) -> web.Response:
    borders = [border.name for border in (await visit.node.view(setup_of)).borders]
    return visit.render(template, status, borders=borders, **values)


def _readable(connection: Connection, visit: Visit, numbers: set[int]) -> set[int]:
    """An explanation also cites entries that are not the party's, which get no link."""
    records, entries = StoredRecords(connection), (journal.get(connection, n) for n in numbers)
    return {one.number for one in entries if one and may_read(records, visit.who, one, visit.now)}


@routes.get("/explain")
@page(*EVERYONE)
async def explanation(visit: Visit) -> web.Response:
    asked = {name: visit.typed(name) for name in explain.Question.__struct_fields__}
    findings = []
    try:
        if asked["auction"] or asked["border"]:
            question = read_as(explain.Question, asked)
            findings = await explain.explain(visit.node, visit.who, question)
    except Refusal as refusal:
        return await _show(visit, "explain", 422, findings=(), problems=causes(refusal))
    cited = {number for one in findings for line in one.lines for number in line.entries}
    readable = await visit.node.read(_readable, visit, cited)
    return await _show(visit, "explain", 200, findings=findings, readable=readable)


@routes.get("/evidence", allow_head=False)
@page(*EVERYONE)
async def bundle(visit: Visit) -> web.Response:
    border, party = visit.typed("border")[:60], visit.typed("party")[:60]
    try:
        name, file = await evidence.evidence(visit.node, visit.who, border, visit.day(), party)
    except Refusal as refusal:
        return await _show(visit, "explain", 422, findings=(), problems=causes(refusal))
    return download(file, "application/zip", name)


async def _complaints(visit: Visit, status: int, **values: object) -> web.Response:
    filed = await complaints.complaints(visit.node, visit.who)
    return await _show(
        visit, "complaints", status, complaints=filed[::-1], max_bytes=MAX_ATTACHED_BYTES, **values
    )


@routes.get("/complaints")
@page(Role.TRADER, *OVERSEERS)
async def list_complaints(visit: Visit) -> web.Response:
    return await _complaints(visit, 200)


@routes.post("/complaints")
@page(Role.TRADER, max_bytes=MAX_TRADER_BYTES, sends=True)
async def file_complaint(visit: Visit) -> web.Response:
    """More is read than is taken, so that a refusal can keep what was typed."""

    async def file() -> str:
        if (size := sum(len(one.content) for one in visit.form.files)) > MAX_ATTACHED_BYTES:
            raise Refusal(
                ReasonCode.UNREADABLE,
                f"The files have {size:,} bytes, and {MAX_ATTACHED_BYTES:,} is the limit. "
                "Nothing was filed; choose smaller ones.",
            )
        values: dict[str, object] = {name: visit.typed(name) for name in _COMPLAINT}
        values["party"] = visit.who.party
        values["entries"] = visit.typed("entries").replace(",", " ").split()
        values["attachments"] = [upload._asdict() for upload in visit.form.files]
        action = read_as(FileComplaint, values)
        visit.place.close()
        filed = await complaints.file_complaint(
            visit.node, visit.who, action, visit.form_key, visit.came
        )
        return f"/complaints?filed={filed.id}"

    try:
        return await sending.once(visit, file)
    except Refusal as refusal:
        return await _complaints(visit, 422, problems=causes(refusal))
