"""A form for each operator action, built from the action's fields."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from msgspec import inspect

from adapter.core.decide import ACTIONS
from adapter.core.machinery.actions import Action
from adapter.core.machinery.senders import Role
from adapter.core.market.parties import RegisterParty
from adapter.core.market.settlement.payments import ImportPayments
from adapter.core.market.signing import SIGNING_ACTIONS
from adapter.portal.forms import read_as, read_time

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
_CONTROLS: dict[type[inspect.Type], str] = {
    inspect.BoolType: "checkbox",
    inspect.DateType: "date",
    inspect.DateTimeType: "time",
    inspect.VarTupleType: "list",
}
_LONGEST_LINE = 300
_PEM = re.compile(r"-----BEGIN [A-Z ]+-----[^-]+-----END [A-Z ]+-----")


class Field(NamedTuple):
    name: str
    control: str
    required: bool
    choices: tuple[str, ...] = ()


def by_topic() -> dict[str, list[type[Action]]]:
    topics: dict[str, list[type[Action]]] = {name: [] for name in _TOPICS.values()}
    for action in OFFERED.values():
        topic = _TOPICS.get(action.__module__.split(".")[3], "Complaints and alarms")
        topics.setdefault(topic, []).append(action)
    return topics


def _field(field: inspect.Field, required: bool) -> Field:
    info = field.type.types[0] if isinstance(field.type, inspect.UnionType) else field.type
    if isinstance(info, inspect.LiteralType):
        return Field(field.name, "select", required, tuple(map(str, info.values)))
    if isinstance(info, inspect.StrType) and (info.max_length or 0) > _LONGEST_LINE:
        return Field(field.name, "prose", required)
    control = _CONTROLS.get(type(info), "text")
    return Field(field.name, control, required and control != "checkbox")


def fields_of(action: type[Action]) -> list[Field]:
    """The reason comes last."""
    info = inspect.type_info(action)
    assert isinstance(info, inspect.StructType)
    own = [_field(one, one.required) for one in info.fields if one.name != "reason"]
    return [*own, Field("reason", "text", action.needs_reason)]


def read_action(action: type[Action], typed: Mapping[str, str]) -> Action:
    values: dict[str, object] = {}
    for field in fields_of(action):
        text = typed.get(field.name, "").strip()
        if field.control == "checkbox":
            values[field.name] = bool(text)
        elif field.control == "list" and (text or field.required):
            values[field.name] = _PEM.findall(text) or text.replace(",", " ").split()
        elif text:
            values[field.name] = read_time(field.name, text) if field.control == "time" else text
    return read_as(action, values)
