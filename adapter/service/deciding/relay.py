"""An answer as bytes, for its way from the leader to the daemon where its sender waits."""

import sys
from dataclasses import replace
from typing import Any

import msgspec
from msgspec import Struct

from adapter.core.values.faults import BadSignature, BadWrapping, Failure, Refusal, Unknown
from adapter.core.values.messages import Reason
from adapter.service.deciding.batch import Answer

_KINDS = {one.__name__: one for one in (BadSignature, BadWrapping, Failure)}


class _Relayed(Struct):
    # Without its refusal and its result, which follow.
    answer: Answer
    reasons: tuple[Reason, ...]
    unknown: bool
    result: Any
    # The class of the refusal.
    kind: str = ""


def encode_answer(answer: Answer) -> bytes:
    reasons = answer.refusal.reasons if answer.refusal else ()
    unknown = isinstance(answer.refusal, Unknown)
    bare = replace(answer, refusal=None, result=None)
    kind = type(answer.refusal).__name__
    return msgspec.json.encode(_Relayed(bare, reasons, unknown, _typed(answer.result), kind))


def decode_answer(body: bytes) -> Answer:
    relayed = msgspec.json.decode(body, type=_Relayed)
    refusal = None
    if relayed.reasons:
        first, *more = relayed.reasons
        kind = _KINDS.get(relayed.kind, Refusal)
        refusal = Unknown(first.text) if relayed.unknown else kind(first.code, first.text, *more)
    return replace(relayed.answer, refusal=refusal, result=_restored(*relayed.result))


def _typed(value: object) -> tuple[str, object]:
    """Callers treat a result by its class, which JSON alone would lose."""
    if isinstance(value, Struct):
        return f"{type(value).__module__}:{type(value).__name__}", value
    if isinstance(value, list | tuple):
        return "list" if isinstance(value, list) else "tuple", [_typed(one) for one in value]
    if isinstance(value, dict):
        return "dict", {key: _typed(one) for key, one in value.items()}
    return "", value


def _restored(name: str, value: Any) -> object:
    if name in ("list", "tuple"):
        items = [_restored(*one) for one in value]
        return items if name == "list" else tuple(items)
    if name == "dict":
        return {key: _restored(*one) for key, one in value.items()}
    module, _, class_name = name.partition(":")
    # Only classes that are loaded anyway: nothing in the database can have code imported.
    type_ = getattr(sys.modules.get(module), class_name, None)
    if isinstance(type_, type) and issubclass(type_, Struct):
        return msgspec.convert(value, type_, str_keys=True)
    return value
