"""Telling what was decided from how it was put, so that any sentence can be improved."""

from functools import cache
from typing import Annotated, get_type_hints

from msgspec import Struct

_MARK = "wording"
# A field of one of these types is for people. No rule may depend on it.
Wording = Annotated[str, _MARK]
Sentences = Annotated[tuple[str, ...], _MARK]


@cache
def _decided_fields(kind: type[Struct]) -> tuple[str, ...]:
    hints = get_type_hints(kind, include_extras=True)
    return tuple(
        name
        for name in kind.__struct_fields__
        if _MARK not in getattr(hints[name], "__metadata__", ())
    )


def substance(value: object) -> object:
    """Equal for two values that differ in wording alone."""
    if isinstance(value, Struct):
        return {name: substance(getattr(value, name)) for name in _decided_fields(type(value))}
    if isinstance(value, tuple | list):
        return [substance(one) for one in value]
    if isinstance(value, dict):
        return {key: substance(one) for key, one in value.items()}
    return value


def says_the_same(one: object, other: object) -> bool:
    return one == other or substance(one) == substance(other)
