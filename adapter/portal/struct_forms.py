"""A form for any struct, built from its fields."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import NamedTuple

from msgspec import inspect

from adapter.portal import wording
from adapter.portal.forms import read_time

_CONTROLS: dict[type[inspect.Type], str] = {
    inspect.BoolType: "checkbox",
    inspect.DateType: "date",
    inspect.DateTimeType: "time",
    inspect.DictType: "pairs",
    inspect.VarTupleType: "list",
}
_HINTS = {
    "list": "One after the other.",
    "pairs": "One on each line, such as schedule=SCHED.",
    "time": "Market time. In the repeated autumn hour, add CEST or CET.",
}
_LONGEST_LINE = 300
_PEM = re.compile(r"-----BEGIN [A-Z ]+-----[^-]+-----END [A-Z ]+-----")


class Field(NamedTuple):
    name: str
    label: str
    control: str
    required: bool
    hint: str = ""
    choices: tuple[str, ...] = ()


def _field(field: inspect.Field) -> Field:
    info = field.type.types[0] if isinstance(field.type, inspect.UnionType) else field.type
    name, label = field.name, wording.label(field.name)
    if isinstance(info, inspect.LiteralType):
        return Field(name, label, "select", field.required, "", tuple(map(str, info.values)))
    if isinstance(info, inspect.StrType) and (info.max_length or 0) > _LONGEST_LINE:
        return Field(name, label, "prose", field.required)
    control = _CONTROLS.get(type(info), "text")
    return Field(
        name, label, control, field.required and control != "checkbox", _HINTS.get(control, "")
    )


def fields_of(type_: type) -> list[Field]:
    info = inspect.type_info(type_)
    assert isinstance(info, inspect.StructType)
    return list(map(_field, info.fields))


def values_of(
    fields: Iterable[Field], typed: Mapping[str, str], day_for: Callable[[str], date]
) -> dict[str, object]:
    """`day_for` gives, by the field's name, the day of a time that states none."""
    values: dict[str, object] = {}
    for field in fields:
        name, text = field.name, typed.get(field.name, "").strip()
        if field.control == "checkbox":
            values[name] = bool(text)
        elif field.control == "list" and (text or field.required):
            values[name] = _PEM.findall(text) or text.replace(",", " ").split()
        elif field.control == "pairs":
            pairs = (line.partition("=") for line in text.splitlines() if line.strip())
            values[name] = {key.strip(): value.strip() for key, _, value in pairs}
        elif text:
            values[name] = read_time(name, text, day_for(name)) if field.control == "time" else text
    return values


def as_typed(value: object) -> str:
    """The text that `values_of` would read as this value."""
    if isinstance(value, dict):
        return "\n".join(f"{key}={one}" for key, one in value.items())
    if isinstance(value, tuple):
        return "\n".join(value)
    return "" if value is None or value is False else str(value)
