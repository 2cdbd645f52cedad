"""Submitting a document or an action from a page, to be journaled and decided like any other.

A `Visit` is one request from a browser. Its message is stamped with the time at which the form
arrived. Until it is submitted, `Visit.decider_hold` keeps the node from deciding anything later.
The functions here release that hold just before they submit, which is safe because the message is
queued before the event loop runs again. The hold is an `ExitStack`: `close` releases it, and so
does the end of a `with` block.
"""

from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

from aiohttp import web

from adapter.core.engine.actions import Action
from adapter.core.engine.records import Records
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.documents.context import Reading
from adapter.documents.review.locate import locate_faults
from adapter.documents.xml.write import Unwritable
from adapter.portal.sheets import Sheet
from adapter.portal.visit import Visit, reason_texts, redirect
from adapter.service.access.idempotency import run_once_optimistically
from adapter.service.deciding.results import Answer
from adapter.service.drafting.dry_run import dry_run
from adapter.service.errors import Throttled, Unavailable

CHANNEL = "portal"
MAX_SIGNATURE_BYTES = 1 << 15


def to_bytes(visit: Visit, document: Document) -> bytes:
    """Write a drafted document as XML, or refuse if the format cannot hold its values."""
    try:
        return visit.node.message_io.codec.write(document)
    except Unwritable as error:
        raise Refusal(ReasonCode.UNREADABLE, f"Nothing was sent: {error}.") from None


async def _submit(visit: Visit, body: bytes, signature: bytes = b"") -> Answer:
    """Submit a document's bytes, and wait for the node's answer."""
    visit.decider_hold.close()
    return await visit.node.receive(visit.who, body, CHANNEL, signature, visit.arrived_at)


async def submit_action(visit: Visit, action: Action) -> Answer:
    """Submit an action and return its answer, or raise its refusal."""
    visit.decider_hold.close()
    return await visit.node.act(visit.who, action, visit.form_key, visit.arrived_at)


async def submit_once(visit: Visit, work: Callable[[], Awaitable[str]]) -> web.Response:
    """Run `work`, which submits a document or an action, and redirect to the URL that it returns.

    If the same form is sent again, as its `form_key` shows, it only gets the same redirect.
    """
    # Release the hold even if `work` fails, so that rendering the refusal delays no other message.
    with visit.decider_hold:
        return redirect(
            await run_once_optimistically(visit.node, visit.form_key, datetime.now(UTC), work)
        )


async def submit_document(visit: Visit, body: bytes, signature: bytes = b"") -> str:
    """Submit a document, and return the URL of the page with its acceptance or rejection."""
    entry = (await _submit(visit, body, signature)).entry
    return f"/archive/{entry.number}"


async def submit_or_refuse(visit: Visit, document: Document, sheet: Sheet | None = None) -> int:
    """Submit a drafted document and return its entry's number, or raise its rejection.

    The faults of a rejected document are marked in `sheet`, the grid from which it was made.
    """
    answer = await _submit(visit, to_bytes(visit, document))
    if answer.refusal:
        if sheet:
            sheet.mark_faults(locate_faults(answer.refusal.reasons, Reading(document)))
        verdict = f"Rejected as entry {answer.entry.number}; nothing has changed."
        raise Refusal(ReasonCode.REJECTED, verdict, *answer.refusal.reasons)
    return answer.entry.number


def require_revision(visit: Visit, revision: int) -> None:
    """Refuse the form unless it was opened on `revision`, the document's current revision."""
    if visit.param("revision") != str(revision):
        raise Refusal(
            ReasonCode.VERSION,
            f"Nothing was sent: revision {revision} was accepted after this grid was opened. "
            "Reload to see it, or submit again to replace it with these values.",
        )


async def check_or_submit(
    visit: Visit,
    sheet: Sheet,
    draft: Callable[[Records], Document],
    show: Callable[..., web.Response],
) -> web.Response:
    """Submit a grid's document or only check it, depending on which button was pressed.

    `sheet` is the grid of values on the page, `draft` builds the document from it, and `show`
    renders the page. Unless a submission is accepted, the grid is shown again as it was typed, with
    its faults marked.
    """

    async def submit() -> str:
        return f"/archive/{await submit_or_refuse(visit, await visit.node.view(draft), sheet)}"

    try:
        if visit.param("do") == "submit":
            return await submit_once(visit, submit)
        result = await dry_run(visit.node, visit.who, to_bytes(visit, await visit.node.view(draft)))
    except Refusal as refusal:
        return show(422, problems=reason_texts(refusal))
    except Unavailable as error:
        return show(429 if isinstance(error, Throttled) else 503, problems=[str(error)])
    sheet.mark_faults(result.faults)
    return show(200, problems=[fault.text for fault in result.faults], dry_run_result=result)
