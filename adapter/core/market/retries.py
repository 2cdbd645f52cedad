"""Idempotency keys: an action that is sent again under the same key takes effect only once."""

from hashlib import sha256
from typing import ClassVar, NamedTuple

import msgspec

from adapter.core.engine.actions import Action
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.wording import Wording


class CompletedAction(Record, frozen=True, kw_only=True):
    """An action that has succeeded under an idempotency key, with its result.

    A refused action leaves no such record, so it is decided afresh if it is sent again.
    """

    kind: ClassVar[str] = "done"
    # The idempotency key.
    id: str
    verb: str
    # Tells a retry from a different action under the same key.
    digest: bytes
    entry: int
    # The result as JSON. An audit does not compare it, since it may hold sentences.
    answer: Wording
    # Whether the result is an auction or a list of them, and must be decoded as such.
    of_auctions: bool

    @property
    def key(self) -> str:
        return self.id


class Repeat(NamedTuple):
    """The answer to a retry: the journal entry and the result of the first attempt."""

    entry: int
    result: object


def _digest(action: Action) -> bytes:
    """Hash the action's verb and those of its fields that differ from their defaults.

    Leaving out the defaults keeps the hash the same when a later release adds a field.
    """
    fields = ((field, getattr(action, field.name)) for field in msgspec.structs.fields(action))
    stated = {field.name: value for field, value in fields if value != field.default}
    return sha256(msgspec.json.encode([action.verb, stated], order="sorted")).digest()


def apply_once(turn: Turn, action: Action, key: str) -> object:
    """Apply the action and remember its result, or return a `Repeat` if the key has been used.

    Refuses a key that was used for a different action.
    """
    if done := turn.get(CompletedAction, key):
        if done.digest != _digest(action):
            raise Refusal(
                ReasonCode.VERSION,
                f"That idempotency key was used for another action: {done.verb}, in entry "
                f"{done.entry}.",
            )
        if done.of_auctions:
            return Repeat(
                done.entry, msgspec.json.decode(done.answer, type=Auction | list[Auction])
            )
        return Repeat(done.entry, msgspec.json.decode(done.answer))
    result = action.apply(turn)
    # A list holds items of one type, so its first item tells whether they are auctions.
    first = result[0] if isinstance(result, list) and result else result
    turn.put(
        CompletedAction(
            id=key,
            verb=action.verb,
            digest=_digest(action),
            entry=turn.entry,
            answer=msgspec.json.encode(result).decode(),
            of_auctions=isinstance(first, Auction),
        )
    )
    return result
