"""A form for each operator action, with the values that it would change."""

from collections.abc import Mapping
from datetime import date, datetime

from msgspec.structs import asdict

from adapter.core.decide import ACTIONS
from adapter.core.engine.actions import Action
from adapter.core.engine.records import Record, Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.auctions.actions import MoveAuction, PostponeAuction
from adapter.core.market.curtailment.orders import ShortenCurtailment
from adapter.core.market.matching.actions import MoveGate
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.sessions import session_for
from adapter.core.market.model.timetable import find_auction
from adapter.core.market.parties import AdmitTrader, Party, RegisterParty
from adapter.core.market.settlement.accounts import Customer, Issuer, SetCustomer, SetIssuer
from adapter.core.market.settlement.payments import ImportPayments
from adapter.core.market.signing import SIGNING_ACTIONS
from adapter.core.values.calendar import day_of
from adapter.core.values.faults import Refusal
from adapter.portal import struct_forms
from adapter.portal.forms import read_as, read_day
from adapter.portal.struct_forms import Field

# The two that are left out have pages of their own.
OFFERED = {
    verb: action
    for verb, action in (ACTIONS | SIGNING_ACTIONS).items()
    if Role.OPERATOR in action.roles and action not in (RegisterParty, ImportPayments)
}
# By the part of the core that defines the action.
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


# The record whose fields an action sets anew.
_CHANGED: dict[str, type[Record]] = {
    AdmitTrader.verb: Party,
    SetCustomer.verb: Customer,
    SetIssuer.verb: Issuer,
}


def by_topic() -> dict[str, list[type[Action]]]:
    topics: dict[str, list[type[Action]]] = {name: [] for name in _TOPICS.values()}
    for action in OFFERED.values():
        topic = _TOPICS.get(action.__module__.split(".")[3], "Complaints and alarms")
        topics.setdefault(topic, []).append(action)
    return topics


def fields_of(action: type[Action]) -> list[Field]:
    """The reason comes last."""
    own = [one for one in struct_forms.fields_of(action) if one.name != "reason"]
    return [*own, Field("reason", "Reason", "text", action.needs_reason)]


def present(records: Records, verb: str, typed: Mapping[str, str]) -> dict[str, object]:
    """By a field's name, what the action would change; as far as the form says what it is about."""
    try:
        if verb == MoveGate.verb:
            border, day = setup_of(records).border(typed["border"]), read_day("day", typed["day"])
            session = session_for(records, border, day, typed["rights"] == "long_term")
            return {"gate": session.gate, "cut_off": session.cut_off} if session else {}
        if verb in (MoveAuction.verb, PostponeAuction.verb):
            deadlines: dict[str, object] = {**find_auction(records, typed["auction"]).deadlines}  # type: ignore[dict-item]
            return deadlines | {"to": deadlines.get(typed.get("deadline") or "offer")}
    except Refusal:
        return {}
    if verb == ShortenCurtailment.verb:
        notice = records.get(Curtailment, typed["curtailment"].zfill(12))
        return {"start": notice.period.start, "end": notice.period.end} if notice else {}
    kind = _CHANGED.get(verb)
    record = records.get(kind, typed.get("eic", "")) if kind else None
    return (
        {name: one for name, one in asdict(record).items() if name in typed and name != "eic"}
        if record
        else {}
    )


def read_action(
    action: type[Action], typed: Mapping[str, str], now: Mapping[str, object], usual: date
) -> Action:
    """A time without a date stays on the day that it has now, or else is on the usual one."""

    def day_for(name: str) -> date:
        return day_of(old) if isinstance(old := now.get(name), datetime) else usual

    return read_as(action, struct_forms.values_of(fields_of(action), typed, day_for))
