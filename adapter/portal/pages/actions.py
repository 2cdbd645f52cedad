"""Pages for operator actions: a form, then a preview, then the confirmation that carries it out."""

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
from adapter.core.market.auctions.suspension import ResumeAllocation, SuspendAllocation
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.parties import Party
from adapter.core.market.signing import SetCertificates
from adapter.core.values.calendar import DAY, Interval, local
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal import action_forms, formatting, sending
from adapter.portal.formatting import link
from adapter.portal.forms import read_day
from adapter.portal.struct_forms import as_form_text
from adapter.portal.visit import Visit, page, reason_texts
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
    """Return the likely values of each field, by field name, each with a hint that may be empty."""
    borders = setup_of(records).borders
    parties = {party.eic: party.name for party in records.find(Party)}
    curtailments = portfolio.curtailments(
        records, Interval(visit.now, visit.now + DAY * portfolio.MAX_DAYS)
    )
    coming_auctions = public_results.calendar(records, visit.today, agenda.DAYS_AHEAD + 1)
    return {
        "border": {border.name: "" for border in borders},
        "direction": {direction.name: "" for border in borders for direction in border.directions},
        # Only those for which this node is the office. Of today's, only intraday ones are left.
        "auction": {
            public.auction.id: public.auction.phase
            for public in coming_auctions
            if public.auction.office
            and (public.auction.is_undecided or public.auction.period.last_day > visit.today)
        },
        "curtailment": {
            str(row["id"]): f"{row['direction']}, {formatting.span(row)}" for row in curtailments
        },
        "alarm": {alarm.id: "" for alarm in records.find(Alarm)},
        **dict.fromkeys(("eic", "party", "partner"), parties),
    }


def _action_type(visit: Visit) -> type[Action]:
    if action := action_forms.FORM_ACTIONS.get(visit.path_part("verb")):
        return action
    raise Unknown(f"There is no action {visit.path_part('verb')[:60]}.")


def _form_values(visit: Visit) -> dict[str, str]:
    return {
        field.name: visit.param(field.name) for field in action_forms.fields_of(_action_type(visit))
    }


async def _render_form(visit: Visit, status: int = 200, **values: object) -> web.Response:
    """Render an action's form. `values` are passed on to the template.

    The form shows the current values that the action would replace, such as a gate or a party's
    name. Times are only shown beside their fields. Other values fill in their fields when the form
    is first opened.
    """
    action, hints = _action_type(visit), await visit.node.view(_suggestions, visit)
    fields = action_forms.fields_of(action)
    current = await visit.node.view(action_forms.current_values, action.verb, _form_values(visit))
    times = {name: value for name, value in current.items() if isinstance(value, datetime)}
    first_opened = not visit.form.fields  # Nothing has been posted yet.
    return visit.render(
        "action",
        status,
        action=action,
        fields=fields,
        hints=hints,
        times={name: local(value) for name, value in times.items()},
        others={
            name: as_form_text(value)
            for name, value in current.items()
            if name not in times and first_opened
        },
        # This adds the field "on": the day for a start or an end that is typed without a date.
        asks_day=action in (Curtail, SuspendAllocation, ResumeAllocation),
        **values,
    )


@routes.get("/actions/{verb}")
@page(Role.OPERATOR)
async def action_form(visit: Visit) -> web.Response:
    return await _render_form(visit)


def render_confirmation(
    visit: Visit,
    action: Action,
    outcome: object,
    fields: Mapping[str, str],
    left_out: Sequence[str] = (),
) -> web.Response:
    """Render the page that previews an action's `outcome` and asks for confirmation.

    `fields` are posted again with the confirmation. `left_out` describes any input that the action
    omits, such as the lines of a bank statement that are no trader's payment.
    """
    asked = msgspec.to_builtins(action)
    return visit.render(
        "confirm", action=action, asked=asked, outcome=outcome, fields=fields, left_out=left_out
    )


async def carry_out(visit: Visit, action: Action) -> str:
    """Submit the action, and return the URL of its entry in the archive.

    For `SetCertificates`, return the URL of the archive's list of all such actions instead.
    """
    if isinstance(action, SetCertificates):
        # The core cannot read a certificate, so the service checks them first.
        await sending.submit_action(visit, certificates.validate_certificates(action))
        return link("/archive", kind=action.verb)
    answer = await sending.submit_action(visit, action)
    return f"/archive/{answer.entry.number}"


@routes.post("/actions/{verb}")
@page(Role.OPERATOR, sends=True)
async def preview_or_confirm(visit: Visit) -> web.Response:
    # "do" is the button that was pressed: "preview", "edit" (back to the form) or "confirm".
    type_, step, form = _action_type(visit), visit.param("do"), _form_values(visit)
    if step == "edit":
        return await _render_form(visit)
    try:
        # A time that is typed without a date gets the date of the `current` time that it replaces,
        # or else `default_day`.
        current = await visit.node.view(action_forms.current_values, type_.verb, form)
        default_day = read_day("on", visit.param("on")) if visit.param("on") else visit.today
        action = action_forms.read_action(type_, form, current, default_day)
        if step == "confirm":
            return await sending.submit_once(visit, lambda: carry_out(visit, action))
        outcome = await actions.preview(visit.node, visit.who, action)
    except Refusal as refusal:
        return await _render_form(visit, 422, problems=reason_texts(refusal))
    # Times are passed on with their dates, so that the action that is confirmed is the one that
    # was previewed, even after midnight.
    times = {name: value for name, value in asdict(action).items() if isinstance(value, datetime)}
    # A time on the full minute is written as people read it, and any other exactly.
    form |= {
        name: value.isoformat() if value.second or value.microsecond else local(value)
        for name, value in times.items()
    }
    return render_confirmation(visit, action, outcome, form)
