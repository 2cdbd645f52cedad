"""Searching the archive, one entry with its acknowledgement, and its files."""

from contextlib import suppress

import msgspec
from aiohttp import web

from adapter.archive.entry import CSV, HTML, JSON, Entry, EntryKind, Outcome, Way
from adapter.core.ground.codes import Kind
from adapter.core.ground.faults import Refusal, Unknown
from adapter.documents.tables.delimited import write_csv
from adapter.portal.forms import read_as, read_time
from adapter.portal.visit import EVERYONE, Visit, causes, download, page, redirect
from adapter.service.disputes import archive, receipts, search, threads
from adapter.service.drafting import dry_run

PAGE = 50
MAX_SHOWN_BYTES = 1 << 16
FILTERS = (
    *("party", "direction", "kind", "outcome", "day", "border"),
    *("auction", "cai", "id", "type", "since", "until"),
)
ENTRY = r"/archive/{entry:[0-9]{1,18}}"
routes = web.RouteTableDef()


def _query(visit: Visit, limit: int) -> search.Query:
    values: dict[str, object] = {name: visit.typed(name) for name in (*FILTERS, "after")}
    values |= {
        name: read_time(name, text) for name in ("since", "until") if (text := visit.typed(name))
    }
    return read_as(search.Query, values | {"order": "newest", "limit": limit})


@routes.get("/archive")
@page(*EVERYONE)
async def find(visit: Visit) -> web.Response:
    filters = {name: visit.typed(name) for name in FILTERS}
    values = {"filters": filters, "kinds": list(Kind), "most": search.MAX_PAGE}
    try:
        found = await search.search(visit.node, visit.who, _query(visit, PAGE))
    except Refusal as refusal:
        return visit.render("archive", 422, found=None, problems=causes(refusal), **values)
    return visit.render("archive", 200, found=found, **values)


@routes.get("/archive.csv")
@page(*EVERYONE)
async def find_as_csv(visit: Visit) -> web.Response:
    found = await search.search(visit.node, visit.who, _query(visit, search.MAX_PAGE))
    names = search.COLUMNS.split()
    rows = ([row[name] for name in names] for row in map(archive.summary, found.entries))
    return download(write_csv([names, *rows]), CSV, "archive.csv")


def _is_paper(entry: Entry) -> bool:
    """An invoice or a memo in its printable form. Only the node's own are ever shown as pages."""
    return entry.media_type == HTML and entry.direction is Way.OUT


@routes.get("/papers/{number}")
@page(*EVERYONE)
async def paper_by_number(visit: Visit) -> web.Response:
    number = visit.part("number")
    found = await search.search(visit.node, visit.who, search.Query(id=number, direction=Way.OUT))
    if paper := next(filter(_is_paper, found.entries), None):
        return redirect(f"/archive/{paper.number}/paper")
    raise Unknown(f"There is no paper {number} for you.")


@routes.get(ENTRY)
@page(*EVERYONE)
async def entry_page(visit: Visit) -> web.Response:
    node, who, number = visit.node, visit.who, int(visit.part("entry"))
    entry, body, signature = await archive.fetch(node, who, number)
    thread = await threads.thread(node, who, number)
    decided = entry.cause if entry.outcome is Outcome.REPEAT else number
    answers = (e for e in thread if e.subject == Kind.ACKNOWLEDGEMENT and e.direction is Way.OUT)
    answer = next((one for one in answers if one.cause == decided), None)
    table = verdict = facts = None
    # An unreadable file has no table, and its acknowledgement says why.
    with suppress(Refusal):
        verdict = await dry_run.entry_as_table(node, who, answer.number) if answer else None
        table = await dry_run.entry_as_table(node, who, number)
    if entry.kind is not EntryKind.DOCUMENT and entry.media_type == JSON:
        facts = msgspec.json.decode(body) if len(body) <= MAX_SHOWN_BYTES else None
    return visit.render(
        "entry",
        entry=entry,
        signed=bool(signature),
        thread=thread,
        answer=answer,
        reasons=verdict.reasons if verdict else (),
        table=table,
        facts=facts,
        paper=entry if _is_paper(entry) else next(filter(_is_paper, thread), None),
    )


@routes.get(ENTRY + "/{form:file|signature|paper}")
@page(*EVERYONE)
async def entry_file(visit: Visit) -> web.Response:
    entry, body, signature = await archive.fetch(visit.node, visit.who, int(visit.part("entry")))
    form = visit.part("form")
    if form == "file":
        return download(body, entry.media_type, entry.file_name)
    if form == "signature" and signature:
        return download(signature, "application/pkcs7-signature", f"{entry.file_name}.p7s")
    if form == "paper" and _is_paper(entry):
        # The node wrote it, with its style inside. In a sandbox it can reach nothing of ours.
        policy = {
            "Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'"
        }
        return web.Response(body=body, content_type=HTML, charset="utf-8", headers=policy)
    raise Unknown(f"Entry {entry.number} has no {form}.")


@routes.get(ENTRY + "/receipt")
@page(*EVERYONE)
async def receipt(visit: Visit) -> web.Response:
    number = int(visit.part("entry"))
    signed = await receipts.receipt(visit.node, visit.who, number)
    return download(signed.body, JSON, f"receipt-{number}.json")
