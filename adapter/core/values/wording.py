"""Comparison of records and documents that ignores their sentences for people.

An audit decides old entries again and compares the outcome with the journal. It skips the fields
marked here, so that a later release may reword any message.
"""

from functools import cache
from typing import Annotated, get_type_hints

from msgspec import Struct

_MARK = "wording"
# A field of one of these types holds text for people. No rule may depend on it.
Wording = Annotated[str, _MARK]
Sentences = Annotated[tuple[str, ...], _MARK]


@cache
def _compared_fields(kind: type[Struct]) -> tuple[str, ...]:
    """Return the names of the struct's fields that are not marked as wording."""
    hints = get_type_hints(kind, include_extras=True)
    return tuple(
        name
        for name in kind.__struct_fields__
        if _MARK not in getattr(hints[name], "__metadata__", ())
    )


def without_wording(value: object) -> object:
    """Return the value as plain lists and dicts, without its wording fields at any depth."""
    if isinstance(value, Struct):
        return {
            name: without_wording(getattr(value, name)) for name in _compared_fields(type(value))
        }
    if isinstance(value, tuple | list):
        return [without_wording(item) for item in value]
    if isinstance(value, dict):
        return {key: without_wording(item) for key, item in value.items()}
    return value


def equal_but_for_wording(first: object, second: object) -> bool:
    """Whether the two values are equal apart from their wording fields."""
    return first == second or without_wording(first) == without_wording(second)
