"""An action under an idempotency key takes effect once, however often it is sent."""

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


class Done(Record, frozen=True, kw_only=True):
    """A refused action leaves none, and so is judged again."""

    kind: ClassVar[str] = "done"
    id: str
    verb: str
    # Of the fields that differ from their defaults, so that a later release can add more.
    digest: bytes
    entry: int
    answer: Wording
    of_auctions: bool

    @property
    def key(self) -> str:
        return self.id


class Repeat(NamedTuple):
    entry: int
    result: object


def _digest(action: Action) -> bytes:
    fields = ((one, getattr(action, one.name)) for one in msgspec.structs.fields(action))
    stated = {one.name: value for one, value in fields if value != one.default}
    return sha256(msgspec.json.encode([action.verb, stated], order="sorted")).digest()


def once(turn: Turn, action: Action, key: str) -> object:
    if done := turn.get(Done, key):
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
    first = result[0] if isinstance(result, list) and result else result
    turn.put(
        Done(
            id=key,
            verb=action.verb,
            digest=_digest(action),
            entry=turn.entry,
            answer=msgspec.json.encode(result).decode(),
            of_auctions=isinstance(first, Auction),
        )
    )
    return result
