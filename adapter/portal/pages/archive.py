"""Pages for the archive: the search, one journal entry with its acknowledgement, and its files.

A "paper" is an invoice or a memo (a notice to a party) as printable HTML. An entry's "thread" is
the entries that belong with it, such as its answers.
"""

from contextlib import suppress
from functools import partial

import msgspec
from aiohttp import web

from adapter.accounting.rendering import facts_of
from adapter.archive.entry import BYTES, HTML, JSON, Entry, EntryKind, Outcome, Way
from adapter.core.decide import ACTIONS
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.complaints import FileComplaint
from adapter.core.values.calendar import DAY
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal import formatting, titles
from adapter.portal.downloads import csv_download, download
from adapter.portal.forms import read_as, value_or_refusal
from adapter.portal.frame import frame_of
from adapter.portal.visit import (
    EVERYONE,
    Visit,
    page,
    reason_texts,
    redirect,
)
from adapter.service.disputes import archive, complaints, receipts, search, threads
from adapter.service.drafting import dry_run
from adapter.service.public import results as public_results
from adapter.service.views import inbox
from adapter.service.views.inbox import is_paper

PAGE_SIZE = 50
# A larger JSON entry is only offered for download.
MAX_SHOWN_BYTES = 1 << 16
FILTERS = (
    *("party", "direction", "kind", "outcome", "day", "border"),
    *("auction", "cai", "id", "type", "since", "until"),
)
ENTRY_ROUTE = r"/archive/{entry:[0-9]{1,18}}"
routes = web.RouteTableDef()


def _query(visit: Visit, limit: int) -> search.Query:
    """Return the search that the URL asks for, in which ids and codes match by their start."""
    # "after" says where the previous page ended.
    values: dict[str, object] = {name: visit.param(name) for name in (*FILTERS, "after")}
    for name in filter(visit.param, ("since", "until")):
        values[name] = value_or_refusal(partial(visit.time, name))
    return read_as(search.Query, values | {"order": "newest", "limit": limit, "prefix": True})


def _filter_choices(records: Records, visit: Visit) -> dict[str, object]:
    """Return the choices of the search form, with the auctions from yesterday to tomorrow."""
    # The kind that is being searched for is offered too, even if it is none of the usual ones.
    offered = *Kind, EntryKind.RECEIPT, *sorted(ACTIONS), visit.param("kind")
    kinds = {kind: formatting.label(kind) for kind in offered if kind}
    auctions = public_results.calendar(records, visit.today - DAY, days=3)
    return {
        "kinds": kinds,
        "borders": [border.name for border in setup_of(records).all_borders],
        "auctions": {public.auction.id: public.auction.period.local() for public in auctions},
    }


@routes.get("/archive")
@page(*EVERYONE)
async def find(visit: Visit) -> web.Response:
    filters = {name: visit.param(name) for name in FILTERS}
    values = {
        "filters": filters,
        "most": search.MAX_PAGE,  # The most rows that the CSV download can have.
        **await visit.node.view(_filter_choices, visit),
    }
    try:
        found = await search.search(visit.node, visit.who, _query(visit, PAGE_SIZE))
    except Refusal as refusal:
        return visit.render("archive", 422, found=None, problems=reason_texts(refusal), **values)
    papers = await visit.node.read(inbox.paper_titles, found.entries)
    return visit.render("archive", 200, found=found, papers=papers, **values)


@routes.get("/archive.csv")
@page(*EVERYONE)
async def find_as_csv(visit: Visit) -> web.Response:
    found = await search.search(visit.node, visit.who, _query(visit, search.MAX_PAGE))
    names = search.COLUMNS.split()
    rows = ([row[name] for name in names] for row in map(archive.summary, found.entries))
    return csv_download("archive", names, rows)


@routes.get("/papers/{number}")
@page(*EVERYONE)
async def paper_by_number(visit: Visit) -> web.Response:
    """Redirect to the printable invoice or memo with this document number."""
    number = visit.path_part("number")
    found = await search.search(visit.node, visit.who, search.Query(id=number, direction=Way.OUT))
    if paper := next(filter(is_paper, found.entries), None):
        return redirect(f"/archive/{paper.number}/paper")
    raise Unknown(f"There is no paper {number} for you.")


async def _mark_read(visit: Visit, entry: Entry) -> None:
    """Mark the entry as read in a trader's inbox, and update the count in the menu."""
    node, user = visit.node, visit.user
    if user and user.role is Role.TRADER and await node.read(inbox.is_unread, user, entry):
        await node.write(inbox.mark_read, user, entry.number)
        # The frame holds what surrounds each page, and has the count unless `names_only` is set.
        visit.frame = await node.read(frame_of, user, visit.now, names_only=False)


@routes.get(ENTRY_ROUTE)
@page(*EVERYONE)
async def entry_page(visit: Visit) -> web.Response:
    node, who, number = visit.node, visit.who, int(visit.path_part("entry"))
    entry, body, signature = await archive.fetch(node, who, number)
    thread = await threads.thread(node, who, number)
    # An entry's `cause` is the entry that led to it: for an acknowledgement, the message. A repeat
    # (a message sent again) has the original as its cause, and shows that one's acknowledgement.
    decided = entry.cause if entry.outcome is Outcome.REPEAT else number
    answers = (e for e in thread if e.subject == Kind.ACKNOWLEDGEMENT and e.direction is Way.OUT)
    answer = next((ack for ack in answers if ack.cause == decided), None)
    # A document is shown as a `table`, and any other JSON entry as a list of `facts`.
    table = answer_table = facts = None
    # `entry_as_table` refuses an entry that is no readable document, which ends this block. The
    # acknowledgement is converted first, so that its reasons are shown even then.
    with suppress(Refusal):
        answer_table = await dry_run.entry_as_table(node, who, answer.number) if answer else None
        table = await dry_run.entry_as_table(node, who, number)
    files = []
    if entry.kind is EntryKind.ACTION and entry.subject == FileComplaint.verb:
        facts = msgspec.json.decode(body)
        files = [attached["name"] for attached in facts.pop("attachments", ())]
    elif entry.kind is not EntryKind.DOCUMENT and entry.media_type == JSON:
        facts = msgspec.json.decode(body) if len(body) <= MAX_SHOWN_BYTES else None
    await _mark_read(visit, entry)
    return visit.render(
        "entry",
        entry=entry,
        signed=bool(signature),
        thread=thread,
        answer=answer,
        reasons=answer_table.reasons if answer_table else (),
        table=table,
        facts=facts,
        files=files,
        # A memo's labelled rows are taken from its HTML, and shown on the page itself.
        memo=facts_of(body) if is_paper(entry) and entry.subject == Kind.MEMO else {},
        papers=await node.read(inbox.paper_titles, [entry, *thread]),
        outcome=titles.outcome(entry, table, answer_table),
        paper=entry if is_paper(entry) else next(filter(is_paper, thread), None),
    )


@routes.get(ENTRY_ROUTE + "/{form:file|signature|paper}")
@page(*EVERYONE)
async def entry_file(visit: Visit) -> web.Response:
    """Return an entry's original bytes, its detached signature or its printable page."""
    entry, body, signature = await archive.fetch(
        visit.node, visit.who, int(visit.path_part("entry"))
    )
    form = visit.path_part("form")
    if form == "file":
        return download(body, entry.media_type, entry.file_name)
    if form == "signature" and signature:
        return download(signature, "application/pkcs7-signature", f"{entry.file_name}.p7s")
    if form == "paper" and is_paper(entry):
        # The node wrote this page, with inline styles. The sandbox cuts it off from the portal.
        policy = {
            "Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'"
        }
        return web.Response(body=body, content_type=HTML, charset="utf-8", headers=policy)
    raise Unknown(f"Entry {entry.number} has no {form}.")


@routes.get(ENTRY_ROUTE + "/receipt")
@page(*EVERYONE)
async def receipt(visit: Visit) -> web.Response:
    number = int(visit.path_part("entry"))
    signed = await receipts.receipt(visit.node, visit.who, number)
    return download(signed.body, JSON, f"receipt-{number}.json")


@routes.get(ENTRY_ROUTE + "/attachments/{place:[0-9]{1,3}}")
@page(*EVERYONE)
async def attachment(visit: Visit) -> web.Response:
    """Return a complaint's attachment, only as a download."""
    number, place = int(visit.path_part("entry")), int(visit.path_part("place"))
    file = await complaints.attachment(visit.node, visit.who, number, place)
    return download(file.content, BYTES, f"{number}-{place}-{file.name[-100:]}")
