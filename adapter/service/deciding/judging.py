"""Passing an arrival to the core for its decision. The daemon and audits both use this.

An *arrival* is a stamped message of any kind. A `Moment` is what it is decided in: the records, its
stamp and its entry number.
"""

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
from adapter.core.market.configuration.applying import Configuration
from adapter.core.market.signing import SIGNING_ACTIONS
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Failure, Refusal
from adapter.documents.codec import Reading
from adapter.store.inbox import Arrival

# The JSON field in which an action is journaled with its sender's key for safe retries.
_KEY_FIELD = "idempotency_key"


def action_named(verb: str) -> type[Action] | None:
    return SIGNING_ACTIONS.get(verb) or ACTIONS.get(verb)


def journaled_form(action: Action, key: str) -> bytes:
    """Return the action as JSON for the journal, with its idempotency `key` if there is one."""
    body = msgspec.json.encode(action)
    if not key:
        return body
    fields = msgspec.json.decode(body, type=dict[str, msgspec.Raw])
    return msgspec.json.encode({**fields, _KEY_FIELD: key})


class Oversize(msgspec.Struct, frozen=True):
    """The body that is journaled in place of a message that exceeded the size limit."""

    limit_bytes: int


def judge(moment: Moment, arrival: Arrival, reading: Reading | None) -> Decision:
    """Return the core's decision on an arrival of any kind.

    `reading` is None unless the arrival is a document. Raise MustWait if the market's rules put
    other senders' earlier messages first.
    """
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
        return reject_after_failure(moment, arrival)
    if arrival.kind is EntryKind.ACTION:
        return decide_action(moment, *_decode_action(arrival))
    if arrival.kind is EntryKind.CONFIGURATION:
        return decide_action(moment, msgspec.json.decode(arrival.body, type=Configuration))
    if arrival.kind is EntryKind.CONVENTIONS:
        return decide_conventions(moment, msgspec.json.decode(arrival.body, type=Conventions))
    return Decision()  # Any other kind is accepted, and has no effect on the market.


def _decode_action(arrival: Arrival) -> tuple[Action, str]:
    """Undo `journaled_form`: return the action and its idempotency key, or "" if it has none.

    The key is returned as "party/key", so that different parties' keys cannot clash.
    """
    action_type = action_named(arrival.subject)
    assert action_type is not None
    # The key is no field of the action, so it is taken out before the rest is converted.
    fields = msgspec.json.decode(arrival.body, type=dict[str, object])
    key = f"{arrival.party}/{fields.pop(_KEY_FIELD)}" if _KEY_FIELD in fields else ""
    return msgspec.convert(fields, action_type, str_keys=True), key


def reject_after_failure(moment: Moment, arrival: Arrival) -> Decision:
    """Return the rejection for a message that the node itself failed to read or decide.

    Such a message is rejected so that it does not hold up the messages behind it.
    """
    refusal = Failure(
        ReasonCode.UNREADABLE,
        f"The node failed on entry {moment.entry}, which took no effect. The fault is the node's, "
        "and not the sender's. Tell its operator that number.",
    )
    # Only a document is answered with an acknowledgement, which `reject` adds.
    if arrival.kind in (EntryKind.DOCUMENT, EntryKind.UNREAD):
        return reject(moment, arrival.sender, None, refusal)
    return Decision(refusal)
