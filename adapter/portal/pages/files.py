"""Pages for downloading a template, and for uploading a file, checking it and submitting it."""

from base64 import b64encode
from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple

from aiohttp import web
from msgspec import Struct

from adapter.channels.http.common import BadRequest
from adapter.core.values.faults import Refusal
from adapter.documents.limits import MAX_TRADER_BYTES, MEBIBYTE
from adapter.documents.review.local_table import View
from adapter.documents.review.locate import Fault
from adapter.portal import sending
from adapter.portal.downloads import download
from adapter.portal.forms import MAX_FORM_BYTES, decode_hidden_file, read_as
from adapter.portal.visit import Visit, page, reason_texts, redirect
from adapter.service.drafting.bid_template import bid_template
from adapter.service.drafting.dry_run import dry_run
from adapter.service.drafting.schedule_template import schedule_template
from adapter.service.errors import Throttled
from adapter.service.node import SENDERS

# The node keeps nothing of a file that it has only checked. The review page carries the file in a
# hidden field as base64, which is a third larger, and posts it again on Submit.
_SUBMIT_BYTES = MAX_TRADER_BYTES * 4 // 3 + MAX_FORM_BYTES
_LIMIT_MIB = MAX_TRADER_BYTES // MEBIBYTE
_MAX_ID_LENGTH = 60
routes = web.RouteTableDef()


class _TemplateStep(Struct):
    """The minutes of each row of a schedule's template."""

    step: int = 60


class Drafted(NamedTuple):
    """What the review page needs for a document that was drafted from a form."""

    # Of all previews with the same key, only the first that is submitted is sent.
    key: str
    # Renders the form again with these faults.
    show_form: Callable[[list[str]], Awaitable[web.Response]]


def _upload_page(visit: Visit, status: int = 200, **values: object) -> web.Response:
    return visit.render("upload", status, limit_mib=_LIMIT_MIB, **values)


@routes.get("/upload")
@page(*SENDERS)
async def upload_form(visit: Visit) -> web.Response:
    return _upload_page(visit)


@routes.get("/template")
@page(*SENDERS)
async def template(visit: Visit) -> web.Response:
    node, who, format_ = visit.node, visit.who, visit.param("format") or "xlsx"
    try:
        if visit.param("kind") == "bids":
            file = await bid_template(
                node, who, visit.day(), format_, visit.param("auction")[:_MAX_ID_LENGTH]
            )
        else:
            step = read_as(_TemplateStep, {"step": visit.param("step")}).step
            file = await schedule_template(
                node, who, visit.day(), format_, step, visit.param("process")
            )
    except Refusal as refusal:
        return _upload_page(visit, 422, problems=reason_texts(refusal))
    return download(file.body, file.media_type, file.file_name)


def _fault_cells(table: View, faults: Iterable[Fault]) -> dict[tuple[int, int], int]:
    """Return the number (from 1) of the first fault in each cell, by row and column.

    A fault without a time is put in row -1, the heading.
    """
    marks: dict[tuple[int, int], int] = {}
    for number, fault in enumerate(faults, 1):
        columns = [n for n, column in enumerate(table.columns) if column.series == fault.series]
        start, end, rows = fault.start, fault.end, [-1]
        if start and end:
            rows = [n for n, row in enumerate(table.rows) if row.start < end and start < row.end]
        # A series has its MW in its first column, and any price in its last. Only a fault's text
        # tells which of them it is about. A fault about no series of the table has no column.
        faulty_columns = columns[-1:] if "the price" in fault.text else columns[:1]
        for column in faulty_columns:
            for row in rows:
                marks.setdefault((row, column), number)
    return marks


async def render_review(
    visit: Visit,
    name: str,
    body: bytes,
    drafted: Drafted | None = None,
    throttled: Throttled | None = None,
) -> web.Response:
    """Render a document as a table, with the result of its dry run and a Submit button.

    `name` is the page's title. `throttled` is the error of a submission that must be tried again.
    """
    result = await dry_run(visit.node, visit.who, body, with_table=True)
    if result.faults and drafted:
        return await drafted.show_form([fault.text for fault in result.faults])
    return visit.render(
        "review",
        429 if throttled else 200,
        problems=[str(throttled)] if throttled else [],
        name=name,
        dry_run_result=result,
        marks=_fault_cells(result.table, result.faults) if result.table else {},
        content=b64encode(body).decode(),
        drafted=drafted,
        limit_mib=_LIMIT_MIB,
    )


@routes.post("/upload")
@page(*SENDERS, max_bytes=MAX_TRADER_BYTES + MAX_FORM_BYTES)
async def check_file(visit: Visit) -> web.Response:
    if len(visit.form.files) != 1:
        return _upload_page(visit, 422, problems=["Choose one file: XML, xlsx or CSV."])
    name, content = visit.form.files[0]
    if not 0 < len(content) <= MAX_TRADER_BYTES:
        cause = f"{name} has {len(content):,} bytes; expected 1 to {MAX_TRADER_BYTES:,}."
        return _upload_page(visit, 422, problems=[cause])
    return await render_review(visit, name, content)


@routes.post("/submit")
@page(*SENDERS, max_bytes=_SUBMIT_BYTES, sends=True)
async def submit_file(visit: Visit) -> web.Response:
    body = decode_hidden_file(visit.param("content"))
    # The only file that can be attached on the review page is a detached signature.
    signature = visit.form.files[0].content if visit.form.files else b""
    if len(signature) > sending.MAX_SIGNATURE_BYTES:
        raise BadRequest(f"A signature has at most {sending.MAX_SIGNATURE_BYTES:,} bytes.")
    try:
        if visit.param("drafted"):
            return await sending.submit_once(visit, lambda: sending.submit_document(visit, body))
        # A file needs no guard against being posted twice: the node treats the same bytes again as
        # a harmless repeat.
        return redirect(await sending.submit_document(visit, body, signature))
    except Throttled as error:
        return await render_review(visit, "Submit it again", body, throttled=error)
