"""Pages that list and register parties, and manage a party's users and tokens.

A `Visit` is one request from a browser, and its parameter "do" names the button that was pressed.
`run_once` and `submit_once` do a form's work only once even if it is sent twice, and redirect to
the URL that the work returns.
"""

import asyncio

from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.market.parties import Party, RegisterParty, party_of
from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal.confirmation import Proposal, preview_or_confirm
from adapter.portal.field_faults import quoted
from adapter.portal.forms import read_as
from adapter.portal.staleness import require_unchanged
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.access import administration, users
from adapter.service.callers.tokens import Token
from adapter.service.delivery import deliveries, formats
from adapter.service.disputes.archive import OVERSEERS

routes = web.RouteTableDef()


async def _render_list(visit: Visit, status: int = 200, **values: object) -> web.Response:
    parties = await visit.node.view(lambda records: records.find(Party))
    return visit.render("parties", status, parties=[_own_party(visit), *parties], **values)


def _own_party(visit: Visit) -> Party:
    """Return this node's TSO as a party, so that its users and tokens can be managed too."""
    own = visit.node.settings.node
    return Party(eic=own.eic, name=own.name, role=Role.OPERATOR)


@routes.get("/parties")
@page(*OVERSEERS)  # The operator and auditors.
async def list_parties(visit: Visit) -> web.Response:
    return await _render_list(visit)


@routes.post("/parties")
@page(Role.OPERATOR, sends=True)  # `sends` marks a form that becomes a stamped message.
async def register(visit: Visit) -> web.Response:
    """Preview the registration of a party, or carry it out once confirmed."""
    form = {name: visit.param(name) for name in ("eic", "name", "role", "borders", "group")}
    if visit.param("do") == "edit":  # Back from the preview to the form.
        return await _render_list(visit)
    try:
        borders = form["borders"].replace(",", " ").split() or None
        action = read_as(RegisterParty, {**form, "borders": borders})
        proposal = Proposal(action, form, next_page=f"/parties/{action.eic}")
        return await preview_or_confirm(visit, proposal)
    except Refusal as refusal:
        return await _render_list(visit, 422, problems=reason_texts(refusal))


async def _users_of(visit: Visit) -> list[users.User]:
    everyone = await users.users(visit.node, visit.who)
    return [user for user in everyone if user.party == visit.path_part("eic")]


def _tokens_of(visit: Visit) -> list[Token]:
    return [token for token in visit.node.tokens.all() if token.party == visit.path_part("eic")]


def _versions(own_users: list[users.User]) -> dict[str, int]:
    """Return what the forms for users take their fingerprint of."""
    return {user.name: user.generation for user in own_users}


async def _require_own_user(visit: Visit, name: str) -> None:
    """Refuse unless the user is this party's, and the party's users are as the page showed them."""
    versions = _versions(await _users_of(visit))
    if name not in versions:
        raise Unknown(f"name: this party has no user {quoted(name)}.")
    require_unchanged(visit.param("shown"), versions, "this party's users were changed")


async def _revoke_own_token(visit: Visit) -> None:
    await asyncio.to_thread(visit.node.tokens.reload)  # Another daemon may have changed it.
    token = next((token for token in _tokens_of(visit) if token.id == visit.param("token")), None)
    if token is None:
        raise Unknown(f"This party has no token {quoted(visit.param('token'))}.")
    if token.revoked:
        raise Refusal(ReasonCode.VERSION, f"This token was revoked at {local(token.revoked)}.")
    await administration.revoke_token(visit.node, visit.who, token.id)


async def _render_party(visit: Visit, status: int = 200, **values: object) -> web.Response:
    node, who, eic = visit.node, visit.who, visit.path_part("eic")
    party = _own_party(visit) if eic == who.party else await node.view(party_of, eic)
    own_users = await _users_of(visit)
    return visit.render(
        "party",
        status,
        party=party,
        users=own_users,
        shown_users=_versions(own_users),
        tokens=_tokens_of(visit),
        deliveries=[d for d in await deliveries.list_deliveries(node, who) if d.party == eic],
        choices=deliveries.CHOICES,
        formats=await formats.formats_of_party(node, who, eic),
        shortest=users.MIN_PASSWORD,
        **values,
    )


@routes.get("/parties/{eic}")
@page(Role.OPERATOR)
async def party(visit: Visit) -> web.Response:
    return await _render_party(visit)


@routes.post("/parties/{eic}")
@page(Role.OPERATOR)
async def change_access(visit: Visit) -> web.Response:
    """Add or change one of the party's users, or issue or revoke a token."""
    node, who, eic, step = visit.node, visit.who, visit.path_part("eic"), visit.param("do")
    name, password = visit.param("name"), visit.form.fields.get("password", "")
    await administration.role_of(node, eic)  # Refuses an unknown party.
    issued = []  # Receives the new token, if `change` issues one.

    async def change() -> str:
        if step == "add-user":
            await users.add_user(node, who, name, eic, password)
        elif step == "set-password":
            await _require_own_user(visit, name)
            await users.set_password(node, who, name, password)
        elif step in ("disable-user", "enable-user"):
            await _require_own_user(visit, name)
            await users.set_disabled(node, who, name, step == "disable-user")
        elif step == "issue-token":
            issued.append(await administration.issue_token(node, who, eic))
        elif step == "revoke-token" and visit.param("sure"):  # A box must be ticked as well.
            await _revoke_own_token(visit)
        else:
            raise Refusal(ReasonCode.UNREADABLE, "Nothing was changed: the form was not confirmed.")
        return f"/parties/{eic}?done={step}"

    try:
        response = await visit.run_once(change)
    except Refusal as refusal:
        return await _render_party(visit, 422, problems=reason_texts(refusal))
    # A token's secret is never stored or put in a URL, so it is shown in place of the redirect.
    return await _render_party(visit, issued=issued[0]) if issued else response
