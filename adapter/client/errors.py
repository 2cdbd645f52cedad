"""What can go wrong in calling a node. Only after `OutcomeUnknown` may a document have counted."""

from datetime import datetime

from adapter.client.results import Signed
from adapter.core.values.messages import Reason


class ClientError(Exception):
    """The base of all errors of the client."""


class Unreachable(ClientError):
    """No reply came."""

    def __init__(self, text: str, *, may_have_arrived: bool = True, lasting: bool = False) -> None:
        super().__init__(text)
        self.may_have_arrived = may_have_arrived
        # Whether another attempt would fail in the same way, as with a certificate for TLS.
        self.lasting = lasting


class RequestFailed(ClientError):
    """The node, or a proxy, answered with an error. With 422, `codes` has the reason codes."""

    def __init__(self, text: str, status: int, codes: tuple[str, ...] = ()) -> None:
        super().__init__(f"{text} (HTTP {status})")
        self.status, self.codes = status, codes


class Rejected(ClientError):
    """The node has journaled a document as `entry`, and rejected it for these `reasons`."""

    def __init__(
        self, entry: int, stamp: datetime, reasons: tuple[Reason, ...], acknowledgement: Signed
    ) -> None:
        super().__init__(" ".join(f"{reason.code} {reason.text}" for reason in reasons))
        self.entry, self.stamp, self.reasons = entry, stamp, reasons
        self.acknowledgement = acknowledgement


class OutcomeUnknown(ClientError):
    """A `document` may or may not have been accepted. `cause` says what went wrong."""

    def __init__(self, cause: str, document: bytes, safe_to_repeat: bool) -> None:
        advice = (
            "sending the same bytes again is safe"
            if safe_to_repeat
            else "it states no revision, so look in the mailbox before you send it again"
        )
        super().__init__(f"{cause.rstrip('.')}. The document may have been accepted; {advice}.")
        self.cause, self.document, self.safe_to_repeat = cause, document, safe_to_repeat


class Untrusted(ClientError):
    """A signature is not the node's, or the trusted certificate does not vouch for the node."""
