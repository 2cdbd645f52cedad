"""Pages for operator actions: a form, then a preview, then the confirmation that carries it out."""

from datetime import datetime

from aiohttp import web
from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.core.engine.actions import Action
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.engine.turn import Alarm
from adapter.core.market.auctions.suspension import ResumeAllocation, SuspendAllocation
from adapter.core.market.complaints import AnswerComplaint, Complaint
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.parties import Party
from adapter.core.values.calendar import DAY, Interval, local
from adapter.core.values.faults import Refusal, Unknown
from adapter.portal import action_forms, confirmation
from adapter.portal.confirmation import Proposal
from adapter.portal.forms import read_day
from adapter.portal.present_values import PresentValues, present_values
from adapter.portal.staleness import fingerprint, require_unchanged
from adapter.portal.struct_forms import as_form_text
from adapter.portal.visit import Visit, page, reason_texts
from adapter.service.disputes.archive import record_look
from adapter.service.public import results as public_results
from adapter.service.views import agenda, limits, portfolio
from adapter.store import journal
from adapter.store.records import StoredRecords

routes = web.RouteTableDef()


@routes.get("/actions")
@page(Role.OPERATOR)
async def list_actions(visit: Visit) -> web.Response:
    return visit.render("actions", topics=action_forms.by_topic())


def _suggestions(records: Records, visit: Visit) -> dict[str, dict[str, str]]:
    """Return the likely values of each field, by field name, each with a hint that may be empty."""
    borders = setup_of(records).borders
    parties = {party.eic: party.name for party in records.find(Party)}
    ahead = Interval(visit.now, visit.now + DAY * portfolio.MAX_DAYS)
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
            str(limit.curtailment.entry): limit.text
            for border in borders
            for limit in limits.limits(records, border.name, ahead, visit.now)
            if limit.can_be_lifted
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


async def _complaints_to_answer(visit: Visit) -> list[Complaint]:
    """Return the complaint that the form names, or else all that have no answer yet."""
    named = visit.param("complaint")

    def query(connection: Connection) -> dict[Complaint, Entry | None]:
        filed = StoredRecords(connection).find(Complaint)
        chosen = [c for c in filed if c.id == named] or [c for c in filed if not c.answered]
        return {complaint: journal.get(connection, complaint.entry) for complaint in chosen}

    found = await visit.node.read(query)
    await record_look(visit.node, visit.who, "complaints", filter(None, found.values()))
    return list(found)


def _shown(present: PresentValues) -> dict[str, str]:
    """Return the hidden fields that say whose values a form has shown, and which."""
    return {"shown_for": present.subject, "shown": fingerprint(present.values)}


def _has_shown(visit: Visit, present: PresentValues) -> bool:
    """Whether the form has shown values of this subject. The operator may have named another."""
    return bool(present.subject) and visit.param("shown_for") == present.subject


async def _render_form(visit: Visit, status: int = 200, **values: object) -> web.Response:
    """Render an action's form. `values` are passed on to the template.

    The form shows the present values that the action would replace, such as a gate or a party's
    address. Times are only shown beside their fields. Other values fill in their fields when the
    form is first opened.
    """
    action, hints = _action_type(visit), await visit.node.view(_suggestions, visit)
    present = await visit.node.view(present_values, action.verb, _form_values(visit))
    times = {name: value for name, value in present.values.items() if isinstance(value, datetime)}
    others = {name: value for name, value in present.values.items() if name not in times}
    first_opened = not visit.form.fields  # Nothing has been posted yet.
    is_back = visit.param("do") == "edit"
    complaints = await _complaints_to_answer(visit) if action is AnswerComplaint else []
    return visit.render(
        "action",
        status,
        action=action,
        fields=action_forms.fields_of(action, others),
        hints=hints | {"complaint": {complaint.id: complaint.subject for complaint in complaints}},
        # Back from a preview, the fields are still those that were typed over the earlier values.
        shown={name: visit.param(name) for name in _shown(present)} if is_back else _shown(present),
        times={name: local(value) for name, value in times.items()},
        defaults={name: as_form_text(value) for name, value in others.items() if first_opened},
        # Once the fields hold what was typed, the present values are shown beside the form.
        beside={} if first_opened else others,
        complaints=complaints,
        # This adds the field "on": the day for a start or an end that is typed without a date.
        asks_day=action in (Curtail, SuspendAllocation, ResumeAllocation),
        **values,
    )


@routes.get("/actions/{verb}")
@page(Role.OPERATOR)
async def action_form(visit: Visit) -> web.Response:
    return await _render_form(visit)


@routes.post("/actions/{verb}")
@page(Role.OPERATOR, sends=True)
async def preview_or_confirm(visit: Visit) -> web.Response:
    # "do" is the button that was pressed: "preview", "edit" (back to the form) or "confirm".
    type_, form = _action_type(visit), _form_values(visit)
    if visit.param("do") == "edit":
        return await _render_form(visit)
    try:
        present = await visit.node.view(present_values, type_.verb, form)
        # This goes first, since a form that comes back for any fault shows the present values.
        if visit.param("do") != "confirm" and _has_shown(visit, present):
            change = "what this would replace was changed"
            require_unchanged(visit.param("shown"), present.values, change)
        # A time that is typed without a date gets the date of the present time that it replaces,
        # or else this day. The preview passes the day on, so that it holds even after midnight.
        day = read_day("on", visit.param("on")) if visit.param("on") else visit.today
        action = action_forms.read_action(type_, form, present.values, day)
        proposal = Proposal(action, form | {"on": str(day)} | _shown(present), replaces=present)
        return await confirmation.preview_or_confirm(visit, proposal)
    except Refusal as refusal:
        return await _render_form(visit, 422, problems=reason_texts(refusal))
