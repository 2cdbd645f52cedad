"""A worker's main job: from a message's bytes to the reading that is journaled and decided."""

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


class Signature(NamedTuple):
    """All that a sender's signature is judged by."""

    signer: "Signer"
    stamp: datetime
    detached: bytes
    # Whether the document came inside a signed message of IEC 62325-504.
    on_message: bool

    def covered(self, body: bytes) -> bytes | None:
        """What an enveloped signature covers; None if the body stands. Raises a refusal."""
        if self.on_message:
            self.signer.check_message(body, self.stamp)
            return None
        return self.signer.content_of(body, self.detached, self.stamp)


class PackedReading(NamedTuple):
    """A reading in the journal's form. Packed, a backlog of them takes little memory."""

    packed: bytes
    digest: bytes
    size: int


def read_message(
    codec: Codec, context: Context, body: bytes, signature: Signature | None
) -> PackedReading:
    reading = codec.read(body, context)
    if signature:
        reading = authentic(reading, body, signature, lambda covered: codec.read(covered, context))
    if len(text := encode_reading(reading)) > MAX_BYTES:
        cause = f"The document's values take more than {MAX_BYTES:,} bytes, the limit."
        text = encode_reading(Reading(None, reading.format, Refusal(ReasonCode.UNREADABLE, cause)))
    return PackedReading(pack(text), sha256(text).digest(), len(text))


def authentic(
    reading: Reading, body: bytes, signature: Signature, read: Callable[[bytes], Reading]
) -> Reading:
    """The reading of what the sender has signed. `reading` is that of the bytes as they came."""
    if reading.refusal and not reading.format:
        if not signature.on_message:
            return reading  # it may be past a limit that also guards the canonicalisation
        if not reading.wrapping:
            unreadable = BadWrapping(ReasonCode.UNREADABLE, str(reading.refusal))
            return dataclasses.replace(reading, refusal=unreadable)
    try:
        covered = signature.covered(body)
    except Refusal as refusal:
        return dataclasses.replace(reading, refusal=refusal)
    return reading if covered is None else read(covered)
