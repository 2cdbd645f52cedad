"""Searching the archive, and getting explanations and evidence out of it."""

from base64 import b64encode
from typing import TypeVar

import msgspec
from aiohttp import web

from adapter.archive.entry import CSV, JSON
from adapter.channels.http.common import BadRequest, caller, day_parameter, json_reply, node_of
from adapter.channels.http.messages import SIGNATURE
from adapter.service.config.toml_files import explain as explain_fault
from adapter.service.disputes import archive, explain, receipts, search, threads
from adapter.service.evidence import export as evidence

T = TypeVar("T")
routes = web.RouteTableDef()


def _parameters(request: web.Request, type_: type[T], *others: str) -> T:
    """A misspelt or doubled filter must not pass for a wider search."""
    if len(set(request.query)) < len(request.query):
        raise BadRequest("Expected each parameter once.")
    given = {name: text for name, text in request.query.items() if text and name not in others}
    try:
        return msgspec.convert(given, type_, strict=False)
    except msgspec.ValidationError as error:
        raise BadRequest(explain_fault(error, type_)) from None
    except ValueError:
        raise BadRequest("Expected the parameters in UTF-8.") from None


@routes.get("/api/v1/archive")
async def get_search(request: web.Request) -> web.Response:
    who, form = caller(request), request.query.get("format", "json")
    if form not in ("json", "csv"):
        raise BadRequest(f"format: expected json or csv, got {form[:40]!r}")
    page = await search.search(node_of(request), who, _parameters(request, search.Query, "format"))
    rows = [archive.summary(entry) for entry in page.entries]
    if form == "json":
        return json_reply({"entries": rows, "next": page.next})
    headers = {} if page.next is None else {"Tieline-Next": str(page.next)}
    return web.Response(text=search.as_csv(rows), content_type=CSV, headers=headers)


@routes.get(r"/api/v1/archive/{entry:[0-9]{1,18}}/thread")
async def get_thread(request: web.Request) -> web.Response:
    number = int(request.match_info["entry"])
    entries = await threads.thread(node_of(request), caller(request), number)
    return json_reply({"entries": [archive.summary(entry) for entry in entries]})


@routes.get(r"/api/v1/archive/{entry:[0-9]{1,18}}/receipt")
async def get_receipt(request: web.Request) -> web.Response:
    number = int(request.match_info["entry"])
    body, signature = await receipts.receipt(node_of(request), caller(request), number)
    headers = {SIGNATURE: b64encode(signature).decode()}
    return web.Response(body=body, content_type=JSON, headers=headers)


@routes.get("/api/v1/explain")
async def get_explanation(request: web.Request) -> web.Response:
    who = caller(request)
    findings = await explain.explain(node_of(request), who, _parameters(request, explain.Question))
    return json_reply({"findings": findings})


class _Wanted(msgspec.Struct, forbid_unknown_fields=True):
    border: search.Word
    party: search.Word = ""


@routes.get("/api/v1/evidence", allow_head=False)
async def get_evidence(request: web.Request) -> web.Response:
    who, wanted = caller(request), _parameters(request, _Wanted, "day")
    name, file = await evidence.evidence(
        node_of(request), who, wanted.border, day_parameter(request), wanted.party
    )
    # aiohttp sends the file in pieces, and closes it.
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(body=file, content_type="application/zip", headers=headers)
