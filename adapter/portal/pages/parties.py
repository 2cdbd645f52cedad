"""Parties, with their users, tokens and channels."""

from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.market.parties import Party, RegisterParty, party_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.portal import sending
from adapter.portal.forms import read_as
from adapter.portal.pages.actions import carry_out, confirmation
from adapter.portal.visit import Visit, causes, page
from adapter.service import actions
from adapter.service.access import administration, users
from adapter.service.delivery import deliveries, formats
from adapter.service.disputes.archive import OVERSEERS

routes = web.RouteTableDef()


async def _list(visit: Visit, status: int = 200, **values: object) -> web.Response:
    parties = await visit.node.view(lambda records: records.find(Party))
    return visit.render("parties", status, parties=[_itself(visit), *parties], **values)


def _itself(visit: Visit) -> Party:
    own = visit.node.settings.node
    return Party(eic=own.eic, name=own.name, role=Role.OPERATOR)


@routes.get("/parties")
@page(*OVERSEERS)
async def list_parties(visit: Visit) -> web.Response:
    return await _list(visit)


@routes.post("/parties")
@page(Role.OPERATOR, sends=True)
async def register(visit: Visit) -> web.Response:
    typed = {name: visit.typed(name) for name in ("eic", "name", "role", "borders", "group")}
    if visit.typed("do") == "edit":
        return await _list(visit)

    async def carry_out_and_show() -> str:
        await carry_out(visit, action)
        return f"/parties/{action.eic}"

    try:
        borders = typed["borders"].replace(",", " ").split() or None
        action = read_as(RegisterParty, {**typed, "borders": borders})
        if visit.typed("do") == "confirm":
            return await sending.once(visit, carry_out_and_show)
        outcome = await actions.preview(visit.node, visit.who, action)
    except Refusal as refusal:
        return await _list(visit, 422, problems=causes(refusal))
    return confirmation(visit, action, outcome, typed)


async def _show(visit: Visit, status: int = 200, **values: object) -> web.Response:
    node, who, eic = visit.node, visit.who, visit.part("eic")
    party = _itself(visit) if eic == who.party else await node.view(party_of, eic)
    return visit.render(
        "party",
        status,
        party=party,
        users=[one for one in await users.users(node, who) if one.party == eic],
        tokens=[one for one in node.tokens.all() if one.party == eic],
        deliveries=[one for one in await deliveries.deliveries(node, who) if one.party == eic],
        choices=deliveries.CHOICES,
        formats=await formats.formats_of_party(node, who, eic),
        shortest=users.MIN_PASSWORD,
        **values,
    )


@routes.get("/parties/{eic}")
@page(Role.OPERATOR)
async def party(visit: Visit) -> web.Response:
    return await _show(visit)


@routes.post("/parties/{eic}")
@page(Role.OPERATOR)
async def change_access(visit: Visit) -> web.Response:
    node, who, eic, step = visit.node, visit.who, visit.part("eic"), visit.typed("do")
    name, password = visit.typed("name"), visit.form.fields.get("password", "")
    await administration.role_of(node, eic)
    issued = []

    async def change() -> str:
        if step == "add-user":
            await users.add_user(node, who, name, eic, password)
        elif step == "set-password":
            await users.set_password(node, who, name, password)
        elif step in ("disable-user", "enable-user"):
            await users.set_disabled(node, who, name, step == "disable-user")
        elif step == "issue-token":
            issued.append(await administration.issue_token(node, who, eic))
        elif step == "revoke-token" and visit.typed("sure"):
            await administration.revoke_token(node, who, visit.typed("token")[:60])
        else:
            raise Refusal(ReasonCode.UNREADABLE, "Nothing was changed: the form was not confirmed.")
        return f"/parties/{eic}?done={step}"

    try:
        response = await visit.once(change)
    except Refusal as refusal:
        return await _show(visit, 422, problems=causes(refusal))
    # A secret is never stored or put in an address, so only this one reply can show it.
    return await _show(visit, issued=issued[0]) if issued else response
