"""The forms for operator actions, and the current values that an action would change."""

from collections.abc import Mapping
from datetime import date, datetime

from msgspec import Struct
from msgspec.structs import asdict

from adapter.core.decide import ACTIONS
from adapter.core.engine.actions import Action
from adapter.core.engine.records import Record, Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.auctions.actions import MoveAuction, PostponeAuction
from adapter.core.market.curtailment.orders import ShortenCurtailment
from adapter.core.market.matching.actions import MoveGate, Rights, named_session
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.sessions import Session
from adapter.core.market.model.timetable import find_auction
from adapter.core.market.parties import AdmitTrader, Party, RegisterParty
from adapter.core.market.settlement.accounts import Customer, Issuer, SetCustomer, SetIssuer
from adapter.core.market.settlement.payments import ImportPayments
from adapter.core.market.signing import SIGNING_ACTIONS
from adapter.core.values.calendar import day_of, local
from adapter.core.values.faults import Refusal
from adapter.portal import struct_forms
from adapter.portal.forms import read_as, read_day, read_time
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

# By verb, the kind of record whose fields the action overwrites.
_OVERWRITTEN_RECORDS: dict[str, type[Record]] = {
    AdmitTrader.verb: Party,
    SetCustomer.verb: Customer,
    SetIssuer.verb: Issuer,
}


class _RightsChoice(Struct):
    """The field "rights" of an action on a session, with the action's default."""

    rights: Rights = "daily"


def by_topic() -> dict[str, list[type[Action]]]:
    """Return the actions under the headings of the page that lists them."""
    topics: dict[str, list[type[Action]]] = {name: [] for name in _TOPICS.values()}
    for action in FORM_ACTIONS.values():
        # For example, "auctions" for an action in adapter.core.market.auctions.actions.
        market_part = action.__module__.split(".")[3]
        topic = _TOPICS.get(market_part, "Complaints and alarms")
        topics.setdefault(topic, []).append(action)
    return topics


def fields_of(action: type[Action]) -> list[Field]:
    """Return the fields of an action's form, with the operator's reason last."""
    fields = [
        field._replace(hint=f"For intraday rights, its start. {field.hint}")
        if field.name == "window"
        else field
        for field in struct_forms.fields_of(action)
        if field.name != "reason"
    ]
    return [*fields, Field("reason", label="Reason", control="text", required=action.needs_reason)]


def session_fields(session: Session) -> dict[str, str]:
    """Return the values with which an action's form names the session."""
    fields = {"border": session.border, "day": str(session.day), "rights": str(session.timeframe)}
    return fields | ({"window": local(session.window.start)} if session.window else {})


def current_values(records: Records, verb: str, form: Mapping[str, str]) -> dict[str, object]:
    """Return the values that the action would change, as they are now, by field name.

    `form` holds the text entered so far. The result is empty until that identifies the session,
    auction, curtailment or party that the action is about.
    """
    try:
        if verb == MoveGate.verb:
            border, day = setup_of(records).border(form["border"]), read_day("day", form["day"])
            rights = read_as(_RightsChoice, {"rights": form["rights"]}).rights
            window = read_time("window", form["window"], day) if form["window"] else None
            session = named_session(records, border, day, rights, window)
            return {"gate": session.gate, "cut_off": session.cut_off}
        if verb in (MoveAuction.verb, PostponeAuction.verb):
            deadlines: dict[str, object] = {**find_auction(records, form["auction"]).deadlines}  # type: ignore[dict-item]
            # The field "to" replaces the chosen deadline, which by default is the offer's.
            return deadlines | {"to": deadlines.get(form.get("deadline") or "offer")}
    except Refusal:
        return {}
    if verb == ShortenCurtailment.verb:
        # A curtailment's key is its entry number, padded to 12 digits.
        curtailment = records.get(Curtailment, form["curtailment"].zfill(12))
        return (
            {"start": curtailment.period.start, "end": curtailment.period.end}
            if curtailment
            else {}
        )
    kind = _OVERWRITTEN_RECORDS.get(verb)
    # A party's record has its EIC as key. The issuer of invoices, the TSO itself, has an empty key.
    record = records.get(kind, form.get("eic", "")) if kind else None
    if not record:
        return {}
    return {name: value for name, value in asdict(record).items() if name in form and name != "eic"}


def read_action(
    action: type[Action], form: Mapping[str, str], current: Mapping[str, object], default_day: date
) -> Action:
    """Build the action from its form's text.

    A time without a date is on the day of that field's value in `current`, or else on
    `default_day`. An intraday window is on the form's delivery day.
    """

    def day_for(name: str) -> date:
        if name == "window":
            return read_day("day", form["day"])
        return day_of(old) if isinstance(old := current.get(name), datetime) else default_day

    return read_as(action, struct_forms.values_of(fields_of(action), form, day_for))
