"""Encoding an `Answer` as JSON, so that one daemon can pass it to another.

In a cluster any daemon takes messages, but only the leader decides them. The leader passes each
answer to the daemon at which the message's sender is waiting.
"""

import sys
from dataclasses import replace
from typing import Any

import msgspec
from msgspec import Struct

from adapter.core.values.faults import BadSignature, BadWrapping, Failure, Refusal, Unknown
from adapter.core.values.messages import Reason
from adapter.service.deciding.results import Answer

_REFUSAL_CLASSES = {cls.__name__: cls for cls in (BadSignature, BadWrapping, Failure)}


class _Relayed(Struct):
    """An answer in the form in which it travels between daemons."""

    # The answer without its refusal and its result, which the other fields hold.
    answer: Answer
    # The refusal's reasons; empty if there is no refusal.
    reasons: tuple[Reason, ...]
    # Whether the refusal is of the class `Unknown` ("not found"), which takes a text but no code.
    unknown: bool
    # An action's result, as a pair of its type's name and its value: see `_with_types`.
    result: Any
    # The name of the refusal's class.
    kind: str = ""


def encode_answer(answer: Answer) -> bytes:
    reasons = answer.refusal.reasons if answer.refusal else ()
    unknown = isinstance(answer.refusal, Unknown)
    bare = replace(answer, refusal=None, result=None)
    kind = type(answer.refusal).__name__
    return msgspec.json.encode(_Relayed(bare, reasons, unknown, _with_types(answer.result), kind))


def decode_answer(body: bytes) -> Answer:
    relayed = msgspec.json.decode(body, type=_Relayed)
    refusal = None
    if relayed.reasons:
        first, *more = relayed.reasons
        kind = _REFUSAL_CLASSES.get(relayed.kind, Refusal)
        refusal = Unknown(first.text) if relayed.unknown else kind(first.code, first.text, *more)
    return replace(relayed.answer, refusal=refusal, result=_from_types(*relayed.result))


def _with_types(value: object) -> tuple[str, object]:
    """Return the value as a pair of its type's name and itself, and likewise any items in it.

    Callers treat a result according to its class, which JSON alone would lose.
    """
    if isinstance(value, Struct):
        return f"{type(value).__module__}:{type(value).__name__}", value
    if isinstance(value, list | tuple):
        return "list" if isinstance(value, list) else "tuple", [_with_types(item) for item in value]
    if isinstance(value, dict):
        return "dict", {key: _with_types(item) for key, item in value.items()}
    return "", value


def _from_types(type_name: str, value: Any) -> object:
    """Rebuild a value from a pair that `_with_types` has made."""
    if type_name in ("list", "tuple"):
        items = [_from_types(*pair) for pair in value]
        return items if type_name == "list" else tuple(items)
    if type_name == "dict":
        return {key: _from_types(*pair) for key, pair in value.items()}
    module, _, class_name = type_name.partition(":")
    # Only loaded modules are searched, so that text in the database can never cause an import.
    type_ = getattr(sys.modules.get(module), class_name, None)
    if isinstance(type_, type) and issubclass(type_, Struct):
        return msgspec.convert(value, type_, str_keys=True)
    return value
