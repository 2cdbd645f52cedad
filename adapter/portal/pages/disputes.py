"""Pages for disputes: explanations of results, evidence bundles and complaints."""

from collections.abc import Sequence

from aiohttp import web
from sqlalchemy import Connection

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.complaints import MAX_ATTACHMENTS, FileComplaint
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.limits import MAX_TRADER_BYTES
from adapter.portal import attachments, sending
from adapter.portal.downloads import download
from adapter.portal.forms import Upload, read_as, value_or_refusal
from adapter.portal.visit import EVERYONE, Visit, page, reason_texts
from adapter.service.disputes import complaints, explain
from adapter.service.disputes.archive import OVERSEERS, may_read
from adapter.service.disputes.party_names import party_named
from adapter.service.evidence import export as evidence
from adapter.store import journal
from adapter.store.records import StoredRecords

_COMPLAINT_FIELDS = "border", "day", "contact", "subject", "description"
MAX_ATTACHED_BYTES = 1 << 20
routes = web.RouteTableDef()


async def _render(visit: Visit, template: str, status: int, **values: object) -> web.Response:
    borders = [border.name for border in (await visit.node.view(setup_of)).all_borders]
    return visit.render(template, status, borders=borders, **values)


def _readable_entries(connection: Connection, visit: Visit, numbers: set[int]) -> set[int]:
    """Return those of the entry numbers that the user may read.

    An explanation also cites other parties' entries, which are shown without a link.
    """
    records, entries = StoredRecords(connection), (journal.get(connection, n) for n in numbers)
    return {
        entry.number
        for entry in entries
        if entry and may_read(records, visit.who, entry, visit.now)
    }


async def _asked_party(visit: Visit) -> str:
    """Return the EIC in the field "party". Only those who may list the parties can type a name."""
    text = visit.param("party")[:300]
    if text and visit.who.role in OVERSEERS:
        return await visit.node.view(party_named, text)
    return text


@routes.get("/explain")
@page(*EVERYONE)
async def explanation(visit: Visit) -> web.Response:
    asked = {name: visit.param(name) for name in explain.Question.__struct_fields__}
    findings = []
    try:
        # With neither of these, nothing has been asked yet, and the page shows only its form.
        if asked["auction"] or asked["border"]:
            asked["party"] = await _asked_party(visit)
            question = read_as(explain.Question, asked)
            findings = await explain.explain(visit.node, visit.who, question)
    except Refusal as refusal:
        return await _render(visit, "explain", 422, findings=(), problems=reason_texts(refusal))
    cited = {number for finding in findings for line in finding.lines for number in line.entries}
    readable = await visit.node.read(_readable_entries, visit, cited)
    return await _render(visit, "explain", 200, findings=findings, readable=readable)


@routes.get("/evidence", allow_head=False)
@page(*EVERYONE)
async def bundle(visit: Visit) -> web.Response:
    border = visit.param("border")[:60]  # A refusal may quote it, so its length is limited.
    try:
        party = await _asked_party(visit)
        name, file = await evidence.evidence(visit.node, visit.who, border, visit.day(), party)
    except Refusal as refusal:
        return await _render(visit, "explain", 422, findings=(), problems=reason_texts(refusal))
    return download(file, "application/zip", name)


async def _render_complaints(
    visit: Visit, status: int, kept: Sequence[Upload] = (), **values: object
) -> web.Response:
    values["kept"] = attachments.checkboxes_for(kept)
    filed = await complaints.complaints(visit.node, visit.who)
    return await _render(
        visit, "complaints", status, complaints=filed[::-1], max_bytes=MAX_ATTACHED_BYTES, **values
    )


@routes.get("/complaints")
@page(Role.TRADER, *OVERSEERS)
async def list_complaints(visit: Visit) -> web.Response:
    return await _render_complaints(visit, 200)


def _rights_concerned(records: Records, border: str, chosen: str) -> str:
    """Return the rights that a complaint is about, which decide its deadline.

    They are never guessed: only on a border with one kind need they not be chosen.
    """
    if chosen:
        return chosen
    if len(kinds := list(setup_of(records).border(border[:60]).regimes)) == 1:
        return kinds[0].value
    raise Refusal(ReasonCode.MARKET_RULE, "rights: choose those that the complaint is about.")


def _fitting(files: list[Upload]) -> list[Upload]:
    """Return the files, or refuse if a complaint cannot have so many or such large ones."""
    if (size := sum(len(upload.content) for upload in files)) > MAX_ATTACHED_BYTES:
        excess = f"they have {size:,} bytes, and {MAX_ATTACHED_BYTES:,} is the limit"
    elif len(files) > MAX_ATTACHMENTS:
        excess = f"there are {len(files)}, and {MAX_ATTACHMENTS} is the limit"
    else:
        return files
    raise Refusal(
        ReasonCode.UNREADABLE,
        f"Files: {excess}. Those that you have just chosen were not kept; choose again.",
    )


@routes.post("/complaints")
@page(Role.TRADER, max_bytes=MAX_TRADER_BYTES, sends=True)
async def file_complaint(visit: Visit) -> web.Response:
    """File a trader's complaint, with its attachments.

    The page reads a larger form than the attachments may be, so that it can refuse oversize files
    and still show the text that was typed.
    """
    kept = attachments.kept_files(visit.form)
    # A file that was kept and is chosen again counts once.
    files = value_or_refusal(lambda: _fitting(list(dict.fromkeys([*kept, *visit.form.files]))))

    def read_values(records: Records) -> dict[str, object]:
        border, rights = visit.param("border"), visit.param("rights")
        return {name: visit.param(name) for name in _COMPLAINT_FIELDS} | {
            "party": visit.who.party,
            "rights": value_or_refusal(lambda: _rights_concerned(records, border, rights)),
            "entries": visit.param("entries").replace(",", " ").split(),
            "attachments": files if isinstance(files, Refusal) else [f._asdict() for f in files],
        }

    async def submit() -> str:
        """File the complaint, and return the address to which the browser is then sent."""
        action = read_as(FileComplaint, await visit.node.view(read_values))
        # With `sends=True`, the node has held back all later messages, so that this one can be
        # stamped with the form's arrival. It is submitted next, so they can go on.
        visit.decider_hold.close()
        filed = await complaints.file_complaint(
            visit.node, visit.who, action, visit.form_key, visit.arrived_at
        )
        return f"/complaints?filed={filed.id}"

    try:
        return await sending.submit_once(visit, submit)
    except Refusal as refusal:
        kept = kept if isinstance(files, Refusal) else files
        return await _render_complaints(visit, 422, kept, problems=reason_texts(refusal))
