"""Operator actions: a form, then a preview, then the confirmation that carries it out."""

from collections.abc import Mapping, Sequence

import msgspec
from aiohttp import web

from adapter.core.ground.calendar import DAY
from adapter.core.ground.faults import Refusal, Unknown
from adapter.core.machinery.actions import Action
from adapter.core.machinery.records import Records
from adapter.core.machinery.senders import Role
from adapter.core.machinery.setup import setup_of
from adapter.core.machinery.turn import Alarm
from adapter.core.market.parties import Party
from adapter.core.market.signing import SetCertificates
from adapter.portal import action_forms
from adapter.portal.rendering import link
from adapter.portal.visit import Visit, causes, page
from adapter.service import actions
from adapter.service.disputes import certificates
from adapter.service.public import results as public_results
from adapter.service.views import agenda

routes = web.RouteTableDef()


@routes.get("/actions")
@page(Role.OPERATOR)
async def list_actions(visit: Visit) -> web.Response:
    return visit.render("actions", topics=action_forms.by_topic())


def _suggestions(records: Records, visit: Visit) -> dict[str, dict[str, str]]:
    """By the name of a field, the values that it is likely to take, each with a hint."""
    borders = setup_of(records).borders
    parties = {one.eic: one.name for one in records.find(Party)}
    listed = public_results.calendar(records, visit.today + DAY, agenda.DAYS_AHEAD)
    return {
        "border": {one.name: "" for one in borders},
        "direction": {way.name: "" for one in borders for way in one.directions},
        "auction": {one.auction.id: one.auction.phase for one in listed if one.auction.office},
        "alarm": {one.id: "" for one in records.find(Alarm)},
        **dict.fromkeys(("eic", "party", "partner"), parties),
    }


def _asked(visit: Visit) -> type[Action]:
    if action := action_forms.OFFERED.get(visit.part("verb")):
        return action
    raise Unknown(f"There is no action {visit.part('verb')[:60]}.")


async def _form(visit: Visit, status: int = 200, **values: object) -> web.Response:
    action, hints = _asked(visit), await visit.node.view(_suggestions, visit)
    fields = action_forms.fields_of(action)
    return visit.render("action", status, action=action, fields=fields, hints=hints, **values)


@routes.get("/actions/{verb}")
@page(Role.OPERATOR)
async def action_form(visit: Visit) -> web.Response:
    return await _form(visit)


def confirmation(
    visit: Visit,
    action: Action,
    outcome: object,
    fields: Mapping[str, str],
    left_out: Sequence[str] = (),
) -> web.Response:
    """`fields` are sent again with the confirmation."""
    asked = msgspec.to_builtins(action)
    return visit.render(
        "confirm", action=action, asked=asked, outcome=outcome, fields=fields, left_out=left_out
    )


async def carry_out(visit: Visit, action: Action) -> str:
    if isinstance(action, SetCertificates):
        # The core cannot read a certificate, so the service checks them first.
        await certificates.set_certificates(visit.node, visit.who, action)
        return link("/archive", kind=action.verb)
    answer = await visit.node.act(visit.who, action, visit.form_key)
    return f"/archive/{answer.entry.number}"


@routes.post("/actions/{verb}")
@page(Role.OPERATOR)
async def preview_or_confirm(visit: Visit) -> web.Response:
    type_, step = _asked(visit), visit.typed("do")
    if step == "edit":
        return await _form(visit)
    typed = {one.name: visit.typed(one.name) for one in action_forms.fields_of(type_)}
    try:
        action = action_forms.read_action(type_, typed)
        if step == "confirm":
            return await visit.once(lambda: carry_out(visit, action))
        outcome = await actions.preview(visit.node, visit.who, action)
    except Refusal as refusal:
        return await _form(visit, 422, problems=causes(refusal))
    return confirmation(visit, action, outcome, typed)
