"""Sending a document so that it counts once, however many replies are lost."""

from base64 import b64encode
from functools import cache

from adapter.archive.enveloped import without_signature
from adapter.client.errors import OutcomeUnknown, RequestFailed
from adapter.client.retries import Retries, keep_trying
from adapter.client.transport import Reply, Transport
from adapter.core.market.model.intraday_ids import is_continuous
from adapter.documents.codec import Codec

ACCEPTED, REJECTED, FAILED = 200, 422, 500


def is_safe_to_repeat(body: bytes) -> bool:
    """Whether the node takes these bytes as a mere repeat, at any time after it has accepted them.

    A document without a revision, as a spreadsheet may be, would instead undo whatever the sender
    has changed since. A request for intraday capacity is the exception, since it is final.
    """
    reading = Codec().read(without_signature(body))
    if reading.refusal or (document := reading.document) is None:
        return False
    return bool(document.revision) or any(is_continuous(s.auction) for s in document.series)


def submit(
    transport: Transport,
    body: bytes,
    retries: Retries,
    signature: bytes = b"",
    route: str = "documents",
) -> Reply:
    """Send a document, and return the reply that acknowledges it as accepted or rejected.

    Every attempt has the same bytes, which the node answers as it did the first time if it has
    accepted them. Raise OutcomeUnknown if they may have counted, and another error if they did not.
    """
    headers = {"Tieline-Signature": b64encode(signature).decode()} if signature else {}
    is_safe = cache(lambda: is_safe_to_repeat(body))
    last, in_doubt = keep_trying(
        lambda: transport.request("POST", f"/api/v1/{route}", body, headers), retries, is_safe
    )
    if isinstance(last, Reply):
        is_journaled = last.headers.get("Tieline-Entry", "").isdecimal()
        if is_journaled and last.status in (ACCEPTED, REJECTED):
            return last
        if is_journaled and last.status == FAILED:
            last = RequestFailed("The node failed on the document, by its own fault.", FAILED)
        else:
            # Only a status of 3xx or 4xx says that this attempt was turned away.
            last, in_doubt = last.failure(), in_doubt or not 300 <= last.status < 500
    # A 401, say, is about the last attempt alone, and an earlier one may have been accepted.
    if in_doubt:
        raise OutcomeUnknown(str(last), body, is_safe()) from last
    raise last
