"""Searching the archive, one entry with its acknowledgement, and its files."""

import re
from contextlib import suppress

import msgspec
from aiohttp import web

from adapter.accounting.reading import facts_of
from adapter.archive.entry import BYTES, HTML, JSON, Entry, EntryKind, Outcome, Way
from adapter.core.decide import ACTIONS
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.complaints import FileComplaint
from adapter.core.values.calendar import DAY
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal import titles, wording
from adapter.portal.forms import read_as
from adapter.portal.frame import frame_of
from adapter.portal.visit import EVERYONE, Visit, as_csv, causes, download, page, redirect
from adapter.service.disputes import archive, complaints, receipts, search, threads
from adapter.service.drafting import dry_run
from adapter.service.public import results as public_results
from adapter.service.views import inbox
from adapter.service.views.inbox import is_paper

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
    values |= {name: visit.time(name) for name in ("since", "until") if visit.typed(name)}
    return read_as(search.Query, values | {"order": "newest", "limit": limit, "prefix": True})


def _pickers(records: Records, visit: Visit) -> dict[str, object]:
    offered = *Kind, EntryKind.RECEIPT, *sorted(ACTIONS), visit.typed("kind")
    kinds = {one: wording.label(one) for one in offered if one}
    auctions = public_results.calendar(records, visit.today - DAY, 3)
    return {
        "kinds": kinds,
        "borders": [one.name for one in setup_of(records).borders],
        "auctions": {one.auction.id: one.auction.period.local() for one in auctions},
    }


@routes.get("/archive")
@page(*EVERYONE)
async def find(visit: Visit) -> web.Response:
    filters = {name: visit.typed(name) for name in FILTERS}
    values = {"filters": filters, "most": search.MAX_PAGE, **await visit.node.view(_pickers, visit)}
    try:
        found = await search.search(visit.node, visit.who, _query(visit, PAGE))
    except Refusal as refusal:
        return visit.render("archive", 422, found=None, problems=causes(refusal), **values)
    papers = await visit.node.read(inbox.paper_titles, found.entries)
    return visit.render("archive", 200, found=found, papers=papers, **values)


@routes.get("/archive.csv")
@page(*EVERYONE)
async def find_as_csv(visit: Visit) -> web.Response:
    found = await search.search(visit.node, visit.who, _query(visit, search.MAX_PAGE))
    names = search.COLUMNS.split()
    rows = ([row[name] for name in names] for row in map(archive.summary, found.entries))
    return as_csv("archive", names, rows)


@routes.get("/papers/{number}")
@page(*EVERYONE)
async def paper_by_number(visit: Visit) -> web.Response:
    number = visit.part("number")
    found = await search.search(visit.node, visit.who, search.Query(id=number, direction=Way.OUT))
    if paper := next(filter(is_paper, found.entries), None):
        return redirect(f"/archive/{paper.number}/paper")
    raise Unknown(f"There is no paper {number} for you.")


async def _mark_read(visit: Visit, entry: Entry) -> None:
    node, user = visit.node, visit.user
    if user and user.role is Role.TRADER and await node.read(inbox.is_unread, user, entry):
        await node.write(inbox.mark_read, user, entry.number)
        visit.frame = await node.read(frame_of, user, visit.now, False)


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
    files = []
    if entry.kind is EntryKind.ACTION and entry.subject == FileComplaint.verb:
        facts = msgspec.json.decode(body)
        files = [one["name"] for one in facts.pop("attachments", ())]
    elif entry.kind is not EntryKind.DOCUMENT and entry.media_type == JSON:
        facts = msgspec.json.decode(body) if len(body) <= MAX_SHOWN_BYTES else None
    await _mark_read(visit, entry)
    return visit.render(
        "entry",
        entry=entry,
        signed=bool(signature),
        thread=thread,
        answer=answer,
        reasons=verdict.reasons if verdict else (),
        table=table,
        facts=facts,
        files=files,
        memo=facts_of(body) if is_paper(entry) and entry.subject == Kind.MEMO else {},
        papers=await node.read(inbox.paper_titles, [entry, *thread]),
        outcome=titles.outcome(entry, table),
        paper=entry if is_paper(entry) else next(filter(is_paper, thread), None),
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
    if form == "paper" and is_paper(entry):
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


@routes.get(ENTRY + "/attachments/{place:[0-9]{1,3}}")
@page(*EVERYONE)
async def attachment(visit: Visit) -> web.Response:
    """A party's file is only ever saved, under as much of its name as is harmless."""
    number, place = int(visit.part("entry")), int(visit.part("place"))
    file = await complaints.attachment(visit.node, visit.who, number, place)
    name = re.sub(r"[^A-Za-z0-9._-]", "_", file.name)[-100:]
    return download(file.content, BYTES, f"{number}-{place}-{name}")
