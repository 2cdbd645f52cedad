"""Refusing a form whose page showed something that has changed since.

A form that replaces something carries a fingerprint of what its page showed, in the hidden field
"shown". A refused form comes back as it was typed, but with the present fingerprint, so sending it
once more is a deliberate replacement.
"""

from hashlib import sha256

import msgspec

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal


def fingerprint(state: object) -> str:
    """Return a short text that changes whenever `state`, any value that JSON can hold, does."""
    return sha256(msgspec.json.encode(state, order="deterministic")).hexdigest()[:16]


def require_unchanged(shown: str, state: object, change: str) -> None:
    """Refuse unless `shown` is the fingerprint of `state`.

    `change` says what has happened otherwise, as in "the capacity was changed".
    """
    if shown != fingerprint(state):
        raise Refusal(
            ReasonCode.VERSION,
            f"Nothing was sent: {change} after this page was opened. "
            "Reload to see it, or submit again to replace it with these values.",
        )
