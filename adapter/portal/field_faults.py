"""Saying, in words for people, why what was typed into a field does not fit the field's type."""

import re
from collections.abc import Iterator, Mapping, Sequence

from msgspec import inspect

from adapter.portal.formatting import label, number

MISSING = "this must be filled in."
_LONGEST_QUOTE = 40
# These are narrower than what msgspec takes, which would read 1.000 as 1, and "null" as nothing.
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,30}")
_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")


def quoted(value: object) -> str:
    """Quote what was typed, shortened if it is long."""
    text = str(value)
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…")


def plain_type(info: inspect.Type) -> inspect.Type:
    """Return the type without its annotations. Of `X | None`, return X."""
    if isinstance(info, inspect.UnionType):
        return plain_type(info.types[0])
    return plain_type(info.type) if isinstance(info, inspect.Metadata) else info


def faults_in(info: inspect.Type, value: object) -> Iterator[str]:
    """Yield a sentence for each way in which the value does not fit the type."""
    match info := plain_type(info):
        case _ if value is None:
            return
        case inspect.IntType() if not _WHOLE_NUMBER.fullmatch(str(value)):
            yield f"{quoted(value)} is not a whole number."
        case inspect.FloatType() | inspect.DecimalType() if not _NUMBER.fullmatch(str(value)):
            yield f"{quoted(value)} is not a number such as 1250 or 12.50."
        case inspect.IntType() | inspect.FloatType():
            yield from _range_faults(info, str(value))
        case inspect.StrType():
            yield from _text_faults(info, str(value))
        case inspect.LiteralType():
            yield from _choice_faults(info.values, value)
        case inspect.EnumType():
            yield from _choice_faults([member.value for member in info.cls], value)
        case inspect.CollectionType() if isinstance(value, list | tuple):
            yield from _list_faults(info, value)
        case inspect.DictType() if isinstance(value, Mapping):
            for key, item in value.items():
                yield from faults_in(info.key_type, key)
                yield from faults_in(info.value_type, item) if item else [_no_value(key)]
        case inspect.StructType() if isinstance(value, Mapping):
            for field in info.fields:
                yield from faults_in(field.type, value.get(field.name))


def _no_value(key: object) -> str:
    return f"{quoted(key)} needs an equals sign and a value after it."


def _range_faults(info: inspect.IntType | inspect.FloatType, text: str) -> Iterator[str]:
    value = int(text) if isinstance(info, inspect.IntType) else float(text)
    if info.ge is not None and value < info.ge:
        yield f"{text} is too small; the least is {number(int(info.ge))}."
    elif info.le is not None and value > info.le:
        yield f"{text} is too large; the most is {number(int(info.le))}."
    elif info.gt is not None and value <= info.gt:
        yield f"{text} is too small; it must be above {number(int(info.gt))}."
    elif info.lt is not None and value >= info.lt:
        yield f"{text} is too large."  # Such a bound is the database's, and means nothing to users.


def _text_faults(info: inspect.StrType, text: str) -> Iterator[str]:
    if info.max_length is not None and len(text) > info.max_length:
        yield f"this has {number(len(text))} characters; the most is {number(info.max_length)}."
    elif info.pattern and not (pattern := re.compile(info.pattern)).search(text):
        # A character is to blame if it does not even fit between two letters.
        foreign = next((char for char in text if not pattern.search(f"a{char}a")), None)
        if foreign is None:
            yield f"{quoted(text)} is too long, or is incomplete."
        elif not foreign.isprintable():
            yield "this contains an invisible character. Type it instead of pasting it."
        else:
            named = "a space" if foreign == " " else repr(foreign)
            yield f"{quoted(text)} may not contain {named}."


def _choice_faults(choices: Sequence[object], value: object) -> Iterator[str]:
    if str(value) not in (names := [str(choice) for choice in choices]):
        # A list of choices shows "long_term" as "Long-term".
        shown = (label(name).lower() if "_" in name else name for name in names)
        yield f"{quoted(value)} is not one of {', '.join(shown)}."


def _list_faults(info: inspect.CollectionType, items: Sequence[object]) -> Iterator[str]:
    if info.max_length is not None and len(items) > info.max_length:
        yield f"there are {number(len(items))}; the most is {number(info.max_length)}."
    elif info.min_length and len(items) < info.min_length:
        yield f"there are {len(items)}; the least is {info.min_length}." if items else MISSING
    else:
        for item in items:
            yield from faults_in(info.item_type, item)
