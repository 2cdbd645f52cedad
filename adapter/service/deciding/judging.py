"""Handing one arrival to the core. The daemon and an audit both decide through here."""

import msgspec

from adapter.archive.entry import EntryKind
from adapter.core.decide import (
    ACTIONS,
    Decision,
    Moment,
    decide_action,
    decide_conventions,
    decide_document,
    reject,
)
from adapter.core.engine.actions import Action
from adapter.core.engine.conventions import Conventions
from adapter.core.market.planning import Configuration
from adapter.core.market.signing import SIGNING_ACTIONS
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Failure, Refusal
from adapter.documents.codec import Reading
from adapter.store.inbox import Arrival

KEY = "idempotency_key"


def action_named(verb: str) -> type[Action] | None:
    return SIGNING_ACTIONS.get(verb) or ACTIONS.get(verb)


def journaled_form(action: Action, key: str) -> bytes:
    body = msgspec.json.encode(action)
    if not key:
        return body
    fields = msgspec.json.decode(body, type=dict[str, msgspec.Raw])
    return msgspec.json.encode({**fields, KEY: key})


class Oversize(msgspec.Struct, frozen=True):
    """What is kept of a message that was too large to take."""

    limit_bytes: int


def judge(moment: Moment, arrival: Arrival, reading: Reading | None) -> Decision:
    """`reading` is that of a document's bytes, and None for every other kind. Raises MustWait."""
    if reading:
        if reading.refusal:
            return reject(moment, arrival.sender, reading.document, reading.refusal)
        assert reading.document is not None
        return decide_document(moment, arrival.sender, reading.document, reading.warnings)
    if arrival.kind is EntryKind.OVERSIZE:
        limit = msgspec.json.decode(arrival.body, type=Oversize).limit_bytes
        refusal = Refusal(
            ReasonCode.UNREADABLE, f"The message has more than {limit:,} bytes, the limit."
        )
        return reject(moment, arrival.sender, None, refusal)
    if arrival.kind is EntryKind.UNREAD:
        return give_up(moment, arrival)
    if arrival.kind is EntryKind.ACTION:
        action = action_named(arrival.subject)
        assert action is not None
        fields = msgspec.json.decode(arrival.body, type=dict[str, msgspec.Raw])
        key = f"{arrival.party}/{msgspec.json.decode(fields.pop(KEY))}" if KEY in fields else ""
        return decide_action(
            moment, msgspec.json.decode(msgspec.json.encode(fields), type=action), key
        )
    if arrival.kind is EntryKind.CONFIGURATION:
        return decide_action(moment, msgspec.json.decode(arrival.body, type=Configuration))
    if arrival.kind is EntryKind.CONVENTIONS:
        return decide_conventions(moment, msgspec.json.decode(arrival.body, type=Conventions))
    return Decision()


def give_up(moment: Moment, arrival: Arrival) -> Decision:
    """The answer when deciding fails: one message must never hold up those behind it."""
    refusal = Failure(
        ReasonCode.UNREADABLE,
        f"The node failed on entry {moment.entry}, which took no effect. The fault is the node's, "
        "and not the sender's. Tell its operator that number.",
    )
    if arrival.kind in (EntryKind.DOCUMENT, EntryKind.UNREAD):
        return reject(moment, arrival.sender, None, refusal)
    return Decision(refusal)
