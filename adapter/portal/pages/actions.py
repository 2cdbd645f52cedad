"""Operator actions: a form, then a preview, then the confirmation that carries it out."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import msgspec
from aiohttp import web
from msgspec.structs import asdict

from adapter.core.engine.actions import Action
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.engine.turn import Alarm
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.parties import Party
from adapter.core.market.signing import SetCertificates
from adapter.core.values.calendar import DAY, Interval, local
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal import action_forms, sending, wording
from adapter.portal.forms import read_day
from adapter.portal.links import link
from adapter.portal.struct_forms import as_typed
from adapter.portal.visit import Visit, causes, page
from adapter.service import actions
from adapter.service.disputes import certificates
from adapter.service.public import results as public_results
from adapter.service.views import agenda, portfolio

routes = web.RouteTableDef()


@routes.get("/actions")
@page(Role.OPERATOR)
async def list_actions(visit: Visit) -> web.Response:
    return visit.render("actions", topics=action_forms.by_topic())


def _suggestions(records: Records, visit: Visit) -> dict[str, dict[str, str]]:
    """By the name of a field, the values that it is likely to take, each with a hint."""
    borders = setup_of(records).borders
    parties = {one.eic: one.name for one in records.find(Party)}
    cut = portfolio.curtailments(records, Interval(visit.now, visit.now + DAY * portfolio.MAX_DAYS))
    listed = public_results.calendar(records, visit.today + DAY, agenda.DAYS_AHEAD)
    return {
        "border": {one.name: "" for one in borders},
        "direction": {way.name: "" for one in borders for way in one.directions},
        "auction": {one.auction.id: one.auction.phase for one in listed if one.auction.office},
        "curtailment": {str(one["id"]): f"{one['direction']}, {wording.span(one)}" for one in cut},
        "alarm": {one.id: "" for one in records.find(Alarm)},
        **dict.fromkeys(("eic", "party", "partner"), parties),
    }


def _asked(visit: Visit) -> type[Action]:
    if action := action_forms.OFFERED.get(visit.part("verb")):
        return action
    raise Unknown(f"There is no action {visit.part('verb')[:60]}.")


def _typed(visit: Visit) -> dict[str, str]:
    return {one.name: visit.typed(one.name) for one in action_forms.fields_of(_asked(visit))}


async def _form(visit: Visit, status: int = 200, **values: object) -> web.Response:
    action, hints = _asked(visit), await visit.node.view(_suggestions, visit)
    fields, now = (
        action_forms.fields_of(action),
        await visit.node.view(action_forms.present, action.verb, _typed(visit)),
    )
    times = {name: one for name, one in now.items() if isinstance(one, datetime)}
    return visit.render(
        "action",
        status,
        action=action,
        fields=fields,
        hints=hints,
        times={name: local(one) for name, one in times.items()},
        others={
            name: as_typed(one)
            for name, one in now.items()
            if name not in times and not visit.form.fields
        },
        asks_day=action is Curtail,
        **values,
    )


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
        await sending.act(visit, certificates.checked(action))
        return link("/archive", kind=action.verb)
    answer = await sending.act(visit, action)
    return f"/archive/{answer.entry.number}"


@routes.post("/actions/{verb}")
@page(Role.OPERATOR, sends=True)
async def preview_or_confirm(visit: Visit) -> web.Response:
    type_, step, typed = _asked(visit), visit.typed("do"), _typed(visit)
    if step == "edit":
        return await _form(visit)
    try:
        now = await visit.node.view(action_forms.present, type_.verb, typed)
        usual = read_day("on", visit.typed("on")) if visit.typed("on") else visit.today
        action = action_forms.read_action(type_, typed, now, usual)
        if step == "confirm":
            return await sending.once(visit, lambda: carry_out(visit, action))
        outcome = await actions.preview(visit.node, visit.who, action)
    except Refusal as refusal:
        return await _form(visit, 422, problems=causes(refusal))
    # In full, so that what is confirmed is what was shown, even after midnight.
    times = {name: one for name, one in asdict(action).items() if isinstance(one, datetime)}
    typed |= {
        name: local(one) if not (one.second or one.microsecond) else one.isoformat()
        for name, one in times.items()
    }
    return confirmation(visit, action, outcome, typed)
