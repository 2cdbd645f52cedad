"""Routes for disputes: searching the archive, receipts, explanations, evidence and complaints."""

from typing import TypeVar

import msgspec
from aiohttp import web

from adapter.archive.entry import CSV, JSON
from adapter.channels.http.arrival import arrival_time
from adapter.channels.http.common import (
    BadRequest,
    caller,
    day_parameter,
    json_reply,
    node_of,
    read_json,
)
from adapter.channels.http.signature_header import MAX_IN_REPLY, signature_header
from adapter.core.engine.senders import Role
from adapter.core.market.complaints import FileComplaint
from adapter.core.values.calendar import day_of
from adapter.service.config.toml_files import explain as explain_fault
from adapter.service.disputes import archive, complaints, explain, receipts, search, threads
from adapter.service.evidence import export as evidence

T = TypeVar("T")
routes = web.RouteTableDef()


def _parameters(request: web.Request, type_: type[T], *ignored: str) -> T:
    """Convert the query parameters to a `type_`, leaving out empty ones and those in `ignored`.

    Unknown and repeated parameters are refused, so that a mistake cannot silently widen a search.
    """
    if len(set(request.query)) < len(request.query):
        raise BadRequest("Expected each parameter once.")
    given = {name: text for name, text in request.query.items() if text and name not in ignored}
    try:
        return msgspec.convert(given, type_, strict=False)
    except msgspec.ValidationError as error:
        raise BadRequest(explain_fault(error, type_)) from None
    except ValueError:
        raise BadRequest("Expected the parameters in UTF-8.") from None


@routes.get("/api/v1/archive")
async def get_search(request: web.Request) -> web.Response:
    who, reply_format = caller(request), request.query.get("format", "json")
    if reply_format not in ("json", "csv"):
        raise BadRequest(f"format: expected json or csv, got {reply_format[:40]!r}")
    page = await search.search(node_of(request), who, _parameters(request, search.Query, "format"))
    rows = [archive.summary(entry) for entry in page.entries]
    if reply_format == "json":
        return json_reply({"entries": rows, "next": page.next})
    headers = {} if page.next is None else {"Tieline-Next": str(page.next)}
    return web.Response(text=search.as_csv(rows), content_type=CSV, headers=headers)


@routes.get(r"/api/v1/archive/{entry:[0-9]{1,18}}/thread")
async def get_thread(request: web.Request) -> web.Response:
    """List the entries that belong with an entry: its revisions, answers and reports."""
    number = int(request.match_info["entry"])
    entries = await threads.thread(node_of(request), caller(request), number)
    return json_reply({"entries": [archive.summary(entry) for entry in entries]})


@routes.get(r"/api/v1/archive/{entry:[0-9]{1,18}}/receipt")
async def get_receipt(request: web.Request) -> web.Response:
    number = int(request.match_info["entry"])
    body, signature = await receipts.receipt(node_of(request), caller(request), number)
    headers = signature_header(signature, MAX_IN_REPLY)
    return web.Response(body=body, content_type=JSON, headers=headers)


@routes.get("/api/v1/explain")
async def get_explanation(request: web.Request) -> web.Response:
    who = caller(request)
    findings = await explain.explain(node_of(request), who, _parameters(request, explain.Question))
    return json_reply({"findings": findings})


class _EvidenceQuery(msgspec.Struct, forbid_unknown_fields=True):
    border: search.QueryText
    party: search.QueryText = ""


# HEAD is not allowed, since it would build a whole bundle only to discard it.
@routes.get("/api/v1/evidence", allow_head=False)
async def get_evidence(request: web.Request) -> web.Response:
    # The parameter "day" is left out here, since `day_parameter` reads it.
    who, query = caller(request), _parameters(request, _EvidenceQuery, "day")
    name, file = await evidence.evidence(
        node_of(request), who, query.border, day_parameter(request), query.party
    )
    # aiohttp sends the file in pieces, and closes it.
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(body=file, content_type="application/zip", headers=headers)


@routes.post("/api/v1/complaints")
async def post_complaint(request: web.Request) -> web.Response:
    node, trader = node_of(request), caller(request, Role.TRADER)
    action = await read_json(request, FileComplaint, party=trader.party)
    filed = await complaints.file_complaint(node, trader, action, arrived_at=arrival_time(request))
    return json_reply(complaints.complaint_view(filed, day_of(node.clock.now())), 201)


@routes.get("/api/v1/complaints")
async def get_complaints(request: web.Request) -> web.Response:
    node, who = node_of(request), caller(request)
    return json_reply({"complaints": await complaints.complaints(node, who)})
