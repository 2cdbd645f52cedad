"""The forms for operator actions: their fields, and reading an action from them."""

from collections.abc import Mapping
from datetime import date, datetime

from adapter.core.decide import ACTIONS
from adapter.core.engine.actions import Action
from adapter.core.engine.senders import Role
from adapter.core.market.model.sessions import Session
from adapter.core.market.parties import RegisterParty
from adapter.core.market.settlement.payments import ImportPayments
from adapter.core.market.signing import SIGNING_ACTIONS
from adapter.core.values.calendar import MINUTE, day_of, local
from adapter.portal import struct_forms
from adapter.portal.forms import read_as, read_day
from adapter.portal.present_values import USUAL_DEADLINE
from adapter.portal.struct_forms import Field

# The actions that get a generated form, by verb. The two exceptions have pages of their own.
FORM_ACTIONS = {
    verb: action
    for verb, action in (ACTIONS | SIGNING_ACTIONS).items()
    if Role.OPERATOR in action.roles and action not in (RegisterParty, ImportPayments)
}
# The heading under which an action is listed, by the part of `adapter.core.market` that defines it.
_TOPICS = {
    "auctions": "Auctions",
    "matching": "Nominations",
    "agreement": "After a restore or a rejection",
    "code_tables": "Parties",
    "curtailment": "Rights",
    "rights": "Rights",
    "settlement": "Money",
    "parties": "Parties",
    "signing": "Parties",
}


def by_topic() -> dict[str, list[type[Action]]]:
    """Return the actions under the headings of the page that lists them."""
    topics: dict[str, list[type[Action]]] = {name: [] for name in _TOPICS.values()}
    for action in FORM_ACTIONS.values():
        # For example, "auctions" for an action in adapter.core.market.auctions.actions.
        market_part = action.__module__.split(".")[3]
        topic = _TOPICS.get(market_part, "Complaints and alarms")
        topics.setdefault(topic, []).append(action)
    return topics


def fields_of(action: type[Action], present: Mapping[str, object] | None = None) -> list[Field]:
    """Return the fields of an action's form, with the operator's reason last.

    A choice starts at the field's value in `present`, if it has one.
    """
    first_choices = {"deadline": USUAL_DEADLINE, **(present or {})}
    fields = []
    for field in struct_forms.fields_of(action):
        choices = sorted(field.choices, key=lambda choice: choice != first_choices.get(field.name))
        hint = f"For intraday rights, its start. {field.hint}" if field.name == "window" else None
        if field.name != "reason":
            fields.append(field._replace(choices=tuple(choices), hint=hint or field.hint))
    return [*fields, Field("reason", label="Reason", control="text", required=action.needs_reason)]


def session_fields(session: Session) -> dict[str, str]:
    """Return the values with which an action's form names the session."""
    fields = {"border": session.border, "day": str(session.day), "rights": str(session.timeframe)}
    return fields | ({"window": local(session.window.start)} if session.window else {})


def read_action(
    action: type[Action], form: Mapping[str, str], present: Mapping[str, object], default_day: date
) -> Action:
    """Build the action from its form's text.

    A time without a date is on the day of that field's value in `present`, or else on
    `default_day`. An intraday window is on the form's delivery day.
    """

    def day_for(name: str) -> date:
        if name == "window":
            return read_day("day", form["day"])
        if not isinstance(old := present.get(name), datetime):
            return default_day
        # An end at midnight belongs to the day that it ends.
        return day_of(old - MINUTE if name == "end" else old)

    return read_as(action, struct_forms.values_of(fields_of(action), form, day_for))
