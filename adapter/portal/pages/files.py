"""Templates to download, and files to check and then submit."""

from base64 import b64encode
from collections.abc import Awaitable, Callable, Iterable

from aiohttp import web

from adapter.channels.http.common import BadRequest, whole_number
from adapter.core.values.faults import Refusal
from adapter.documents.limits import MAX_TRADER_BYTES
from adapter.documents.review.local_table import View
from adapter.documents.review.locate import Fault
from adapter.portal import sending
from adapter.portal.forms import MAX_FORM_BYTES, carried_file
from adapter.portal.visit import Visit, causes, download, page, redirect
from adapter.service.drafting import templates
from adapter.service.drafting.dry_run import dry_run
from adapter.service.errors import Throttled
from adapter.service.node import SENDERS

# A checked file waits in the page, as base64, and the node keeps nothing of it until Submit.
_SUBMIT_BYTES = MAX_TRADER_BYTES * 4 // 3 + MAX_FORM_BYTES
routes = web.RouteTableDef()


def _upload_page(visit: Visit, status: int = 200, **values: object) -> web.Response:
    return visit.render("upload", status, limit_mib=MAX_TRADER_BYTES >> 20, **values)


@routes.get("/upload")
@page(*SENDERS)
async def upload_form(visit: Visit) -> web.Response:
    return _upload_page(visit)


@routes.get("/template")
@page(*SENDERS)
async def template(visit: Visit) -> web.Response:
    node, who, format_ = visit.node, visit.who, visit.typed("format") or "xlsx"
    try:
        if visit.typed("kind") == "bids":
            made = await templates.bid_template(
                node, who, visit.day(), format_, visit.typed("auction")[:60]
            )
        else:
            step = whole_number("step", visit.typed("step") or "60")
            made = await templates.schedule_template(
                node, who, visit.day(), format_, step, visit.typed("process")
            )
    except Refusal as refusal:
        return _upload_page(visit, 422, problems=causes(refusal))
    return download(made.body, made.media_type, made.file_name)


def _marks(table: View, faults: Iterable[Fault]) -> dict[tuple[int, int], int]:
    """By row and column, the number of the fault that lies there. Row -1 is the heading."""
    marks: dict[tuple[int, int], int] = {}
    for number, fault in enumerate(faults, 1):
        own = [n for n, column in enumerate(table.columns) if column.series == fault.series]
        start, end, rows = fault.start, fault.end, [-1]
        if start and end:
            rows = [n for n, row in enumerate(table.rows) if row.start < end and start < row.end]
        for column in own[-1:] if "the price" in fault.text else own[:1]:
            marks |= {(row, column): marks.get((row, column), number) for row in rows}
    return marks


async def review(
    visit: Visit,
    name: str,
    body: bytes,
    mend: Callable[[list[str]], Awaitable[web.Response]] | None = None,
    throttled: Throttled | None = None,
) -> web.Response:
    """The document as a table, with what the node would answer. A draft is mended in its form."""
    trial = await dry_run(visit.node, visit.who, body, with_table=True)
    if trial.faults and mend:
        return await mend([fault.text for fault in trial.faults])
    return visit.render(
        "review",
        429 if throttled else 200,
        problems=[str(throttled)] if throttled else [],
        name=name,
        trial=trial,
        marks=_marks(trial.table, trial.faults) if trial.table else {},
        content=b64encode(body).decode(),
        drafted=mend is not None,
        limit_mib=MAX_TRADER_BYTES >> 20,
    )


@routes.post("/upload")
@page(*SENDERS, max_bytes=MAX_TRADER_BYTES + MAX_FORM_BYTES)
async def check_file(visit: Visit) -> web.Response:
    if len(visit.form.files) != 1:
        return _upload_page(visit, 422, problems=["Choose one file: XML, xlsx or CSV."])
    ((name, content),) = visit.form.files
    if not 0 < len(content) <= MAX_TRADER_BYTES:
        cause = f"{name} has {len(content):,} bytes; expected 1 to {MAX_TRADER_BYTES:,}."
        return _upload_page(visit, 422, problems=[cause])
    return await review(visit, name, content)


@routes.post("/submit")
@page(*SENDERS, max_bytes=_SUBMIT_BYTES, sends=True)
async def submit_file(visit: Visit) -> web.Response:
    body = carried_file(visit.typed("content"))
    signature = visit.form.files[0].content if visit.form.files else b""
    if len(signature) > sending.MAX_SIGNATURE_BYTES:
        raise BadRequest(f"A signature has at most {sending.MAX_SIGNATURE_BYTES:,} bytes.")
    # The same bytes again change nothing, so no claim on the form needs to delay the stamp.
    try:
        return redirect(await sending.send(visit, body, signature))
    except Throttled as error:
        return await review(visit, "Submit it again", body, throttled=error)
