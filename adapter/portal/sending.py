"""Sending a document or an action from a page. It is journaled and decided like any other."""

from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

from aiohttp import web

from adapter.core.engine.actions import Action
from adapter.core.engine.records import Records
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.documents.context import Reading
from adapter.documents.review.locate import placed
from adapter.documents.xml.write import Unwritable
from adapter.portal.sheets import Sheet
from adapter.portal.visit import Visit, causes, redirect
from adapter.service.access.once import once_in_haste
from adapter.service.deciding.batch import Answer
from adapter.service.drafting.dry_run import dry_run
from adapter.service.errors import Throttled, Unavailable

CHANNEL = "portal"
MAX_SIGNATURE_BYTES = 1 << 15


def written(visit: Visit, document: Document) -> bytes:
    try:
        return visit.node.correspondence.codec.write(document)
    except Unwritable as error:
        raise Refusal(ReasonCode.UNREADABLE, f"Nothing was sent: {error}.") from None


async def _hand_in(visit: Visit, body: bytes, signature: bytes = b"") -> Answer:
    visit.place.close()
    return await visit.node.receive(visit.who, body, CHANNEL, signature, visit.came)


async def act(visit: Visit, action: Action) -> Answer:
    visit.place.close()
    return await visit.node.act(visit.who, action, visit.form_key, visit.came)


async def once(visit: Visit, work: Callable[[], Awaitable[str]]) -> web.Response:
    """Like `Visit.once`, for work that sends a document or an action."""
    # The page that shows a refusal must not hold up the others.
    with visit.place:
        return redirect(await once_in_haste(visit.node, visit.form_key, datetime.now(UTC), work))


async def send(visit: Visit, body: bytes, signature: bytes = b"") -> str:
    """The address of the page with the acknowledgement, whatever that says."""
    entry = (await _hand_in(visit, body, signature)).entry
    return f"/archive/{entry.number}"


def require_revision(visit: Visit, revision: int) -> None:
    if visit.typed("revision") != str(revision):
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
    """Unless it is accepted, the grid is shown again as typed, with its faults in place."""

    async def submit() -> str:
        document = await visit.node.view(draft)
        answer = await _hand_in(visit, written(visit, document))
        if answer.refusal:
            sheet.mark(placed(answer.refusal.reasons, Reading(document)))
            verdict = f"Rejected as entry {answer.entry.number}; nothing has changed."
            raise Refusal(ReasonCode.REJECTED, verdict, *answer.refusal.reasons)
        return f"/archive/{answer.entry.number}"

    try:
        if visit.typed("do") == "submit":
            return await once(visit, submit)
        trial = await dry_run(visit.node, visit.who, written(visit, await visit.node.view(draft)))
    except Refusal as refusal:
        return show(422, problems=causes(refusal))
    except Unavailable as error:
        return show(429 if isinstance(error, Throttled) else 503, problems=[str(error)])
    sheet.mark(trial.faults)
    return show(200, problems=[fault.text for fault in trial.faults], trial=trial)
