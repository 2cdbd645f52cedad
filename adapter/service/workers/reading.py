"""A worker's main job: turning a message's bytes into the reading that is journaled and decided."""

import dataclasses
from collections.abc import Callable
from datetime import datetime
from hashlib import sha256
from typing import TYPE_CHECKING, NamedTuple

from adapter.archive.reading import encode_reading
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import BadWrapping, Refusal
from adapter.documents.codec import Codec
from adapter.documents.context import Context, Reading
from adapter.documents.limits import MAX_BYTES
from adapter.store.packing import pack

if TYPE_CHECKING:  # A worker loads the libraries for signatures only when it meets one.
    from adapter.archive.senders import Signer

# An invalid document, for `warm_up`.
_FAULTY = b'<Bid_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:biddocument:7:1"/>'


class SignatureCheck(NamedTuple):
    """All that is needed to check the signature on one message."""

    signer: "Signer"
    # The certificates must be valid at this time.
    stamp: datetime
    # The sender's detached signature; empty if it gave none.
    detached: bytes
    # Whether the document came inside a signed message of IEC 62325-504.
    on_message: bool

    def covered(self, body: bytes) -> bytes | None:
        """Check the signature, and raise a Refusal if it is wrong, or is required and missing.

        Return the content that an enveloped XML signature covers, or None if the body is to be read
        as it is.
        """
        if self.on_message:
            self.signer.check_message(body, self.stamp)
            return None
        return self.signer.content_of(body, self.detached, self.stamp)


class PackedReading(NamedTuple):
    """A reading in the journal's form. It is compressed, so a backlog takes little memory."""

    packed: bytes
    # The SHA-256 and the length of the uncompressed reading.
    digest: bytes
    size: int


def warm_up() -> None:
    """Read an invalid document, so that no sender waits for the slow imports that it causes."""
    Codec().read(_FAULTY)


def read_message(
    codec: Codec, context: Context, body: bytes, signature: SignatureCheck | None
) -> PackedReading:
    """Read a message, check its signature if `signature` is given, and pack the reading."""
    reading = codec.read(body, context)
    if signature:
        reading = authentic(reading, body, signature, lambda covered: codec.read(covered, context))
    if len(text := encode_reading(reading)) > MAX_BYTES:
        cause = f"The document's values take more than {MAX_BYTES:,} bytes, the limit."
        refusal = Refusal(ReasonCode.UNREADABLE, cause)
        text = encode_reading(Reading(document=None, format=reading.format, refusal=refusal))
    return PackedReading(pack(text), sha256(text).digest(), len(text))


def authentic(
    reading: Reading, body: bytes, signature: SignatureCheck, read: Callable[[bytes], Reading]
) -> Reading:
    """Check the signature, and return the reading of exactly what the sender has signed.

    `reading` is that of the bytes as they came. If the check fails, it is returned with the
    refusal. `read` is used to read the content of an enveloped signature.
    """
    if reading.refusal and not reading.format:
        # The bytes were refused before their format was known. They may exceed a parser limit
        # that also protects the signature check, so that check is skipped.
        if not signature.on_message:
            return reading
        if not reading.wrapping:
            # Not even the IEC 62325-504 message around the document could be read.
            unreadable = BadWrapping(ReasonCode.UNREADABLE, str(reading.refusal))
            return dataclasses.replace(reading, refusal=unreadable)
        # Otherwise only the document inside was refused. The signature is on the message around it,
        # which was parsed within the limits, and so can be checked.
    try:
        covered = signature.covered(body)
    except Refusal as refusal:
        return dataclasses.replace(reading, refusal=refusal)
    return reading if covered is None else read(covered)
