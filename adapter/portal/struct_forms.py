"""Generating an HTML form's fields from a msgspec struct, and reading their values back."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from typing import NamedTuple

from msgspec import inspect

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.portal import formatting
from adapter.portal.field_faults import MISSING, plain_type
from adapter.portal.forms import read_time, value_or_refusal

# The kind of input for each type of field. Any other type gets a line of "text".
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
# A string that may be longer than this gets a text area, the control "prose".
_LONGEST_LINE = 300
# One certificate or key in PEM form, from its BEGIN line to its END line.
_PEM = re.compile(r"-----BEGIN [A-Z ]+-----[^-]+-----END [A-Z ]+-----")


class Field(NamedTuple):
    """One input of a form, which the macro `controls` in parts.html renders."""

    name: str
    label: str
    # "text", "password", "prose", "select", or a value of `_CONTROLS`.
    control: str
    required: bool
    hint: str = ""
    choices: tuple[str, ...] = ()


def _field(field: inspect.Field) -> Field:
    info = plain_type(field.type)
    name, label = field.name, formatting.label(field.name)
    if isinstance(info, inspect.LiteralType):
        return Field(name, label, "select", field.required, choices=tuple(map(str, info.values)))
    if isinstance(info, inspect.StrType) and (info.max_length or 0) > _LONGEST_LINE:
        return Field(name, label, "prose", field.required)
    control = _CONTROLS.get(type(info), "text")
    # A browser would insist that a required checkbox is ticked.
    required = field.required and control != "checkbox"
    return Field(name, label, control, required, _HINTS.get(control, ""))


def fields_of(type_: type) -> list[Field]:
    info = inspect.type_info(type_)
    assert isinstance(info, inspect.StructType)
    return list(map(_field, info.fields))


def values_of(
    fields: Iterable[Field], form: Mapping[str, str], day_for: Callable[[str], date]
) -> dict[str, object]:
    """Return the form's values by field name, for `forms.read_as` to convert to the struct.

    `day_for` gives, by a field's name, the day for a time that was typed without a date.
    """

    def time_in(name: str, text: str) -> datetime | Refusal:
        return value_or_refusal(lambda: read_time(name, text, day_for(name)))

    values: dict[str, object] = {}
    for field in fields:
        name, text = field.name, form.get(field.name, "").strip()
        if field.control == "checkbox":
            values[name] = bool(text)
        elif field.control == "list" and (text or field.required):
            # A list is either of PEM certificates, or of words between commas or spaces.
            values[name] = _PEM.findall(text) or text.replace(",", " ").split()
        elif field.control == "pairs":
            pairs = (line.partition("=") for line in text.splitlines() if line.strip())
            values[name] = {key.strip(): value.strip() for key, _, value in pairs}
        elif text:
            values[name] = time_in(name, text) if field.control == "time" else text
        elif field.required:
            values[name] = Refusal(ReasonCode.UNREADABLE, f"{name}: {MISSING}")
    return values


def as_form_text(value: object) -> str:
    """Return the text that `values_of` would read as this value."""
    if isinstance(value, dict):
        return "\n".join(f"{key}={item}" for key, item in value.items())
    if isinstance(value, tuple):
        return "\n".join(value)
    return "" if value is None or value is False else str(value)
