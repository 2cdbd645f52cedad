"""The page that previews an operator's action, and the Confirm that carries it out.

The page's form has two hidden fields besides the action's own. Its nonce, "once", is made from the
action and from the nonce of the form that asked for the preview. So a preview that is loaded again
confirms nothing a second time. "previewed" is a fingerprint of what the page shows.
"""

import asyncio
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec
from aiohttp import web

from adapter.core.engine.actions import Action
from adapter.core.market.retries import CompletedAction
from adapter.core.market.signing import SetCertificates
from adapter.portal import sending
from adapter.portal.formatting import link
from adapter.portal.present_values import NOTHING_REPLACED, PresentValues
from adapter.portal.staleness import fingerprint
from adapter.portal.visit import Visit
from adapter.service import actions
from adapter.service.actions import Preview
from adapter.service.disputes import certificates

# Confirms take turns, or two that come together would each be checked without the other's effect.
_CONFIRMING = asyncio.Lock()


@dataclass(frozen=True)
class Proposal:
    """An action that the operator has filled in, with what its preview shows beside it."""

    action: Action
    # The form's text, which is posted again with Confirm and with Change.
    fields: Mapping[str, str]
    replaces: PresentValues = NOTHING_REPLACED
    # Any input that the action omits, such as a bank statement's lines that are no payments.
    left_out: Sequence[str] = ()
    # The page to go to once it is carried out, if not its entry in the archive.
    next_page: str = ""


class _Outdated(Exception):
    """The action would no longer do what its preview showed."""

    def __init__(self, preview: Preview) -> None:
        self.preview = preview


async def preview_or_confirm(visit: Visit, proposal: Proposal) -> web.Response:
    """Show the preview or, if Confirm was pressed, carry the action out. Raise its refusal.

    If the preview would be another by then, nothing is carried out, and the new one is shown.
    """
    if visit.param("do") != "confirm":
        return await _first_preview(visit, proposal)
    try:
        return await sending.submit_once(visit, lambda: _confirm(visit, proposal))
    except _Outdated as outdated:
        return _render(visit, proposal, outdated.preview, 409, outdated=True)


async def _first_preview(visit: Visit, proposal: Proposal) -> web.Response:
    posted = visit.form.fields
    origin = posted.get("once", "")[:60] or secrets.token_hex(12)
    # From here on `visit.form_key` is that of the Confirm which belongs to this preview.
    posted["once"] = fingerprint([origin, proposal.action.verb, proposal.action])
    if done := await _completed(visit):
        return visit.render("confirm", proposal=proposal, asked=_asked(proposal), done=done)
    preview = await actions.preview_with_effects(visit.node, visit.who, proposal.action)
    return _render(visit, proposal, preview)


async def _completed(visit: Visit) -> CompletedAction | None:
    key = f"{visit.who.party}/{visit.form_key}"  # The node keeps each party's keys apart.
    return await visit.node.view(lambda records: records.get(CompletedAction, key))


async def _confirm(visit: Visit, proposal: Proposal) -> str:
    # On a busy border the figures may never stand still, so the operator can waive the check.
    previewed = "" if visit.param("anyway") else visit.param("previewed")
    async with _CONFIRMING:
        # After a reply that was lost the action is in effect, and would now have another preview.
        if previewed and not await _completed(visit):
            preview = await actions.preview_with_effects(visit.node, visit.who, proposal.action)
            if previewed != _fingerprint(proposal, preview):
                raise _Outdated(preview)
        entry_page = await _carry_out(visit, proposal.action)
    return proposal.next_page or entry_page


async def _carry_out(visit: Visit, action: Action) -> str:
    """Submit the action, and return the URL of its entry in the archive.

    For `SetCertificates`, return the URL of the archive's list of all such actions instead.
    """
    if isinstance(action, SetCertificates):
        # The core cannot read a certificate, so the service checks them first.
        await sending.submit_action(visit, certificates.validate_certificates(action))
        return link("/archive", kind=action.verb)
    answer = await sending.submit_action(visit, action)
    return f"/archive/{answer.entry.number}"


def _fingerprint(proposal: Proposal, preview: Preview) -> str:
    # A result may state when the action was taken. That alone makes no preview another.
    encode = msgspec.json.encode
    result = encode(preview.result, order="deterministic").replace(encode(preview.at), b"null")
    return fingerprint([proposal.action, proposal.replaces, preview.effects, result])


def _asked(proposal: Proposal) -> object:
    return msgspec.to_builtins(proposal.action)


def _render(
    visit: Visit, proposal: Proposal, preview: Preview, status: int = 200, outdated: bool = False
) -> web.Response:
    outcome = preview.result
    if isinstance(outcome, dict):
        # The effects have all that a curtailment's list of cuts does.
        kept = {name: value for name, value in outcome.items() if name != "cuts"}
        outcome = {name: value for name, value in kept.items() if value not in (None, [])}
    return visit.render(
        "confirm",
        status,
        proposal=proposal,
        asked=_asked(proposal),
        effects=preview.effects,
        outcome=outcome,
        outdated=outdated,
        tokens={"once": visit.param("once"), "previewed": _fingerprint(proposal, preview)},
    )
