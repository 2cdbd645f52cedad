"""What the client returns for a message of the node, and for a document that it has accepted."""

from datetime import datetime

from msgspec import Struct

from adapter.core.values.messages import Document, Reason


class Signed(Struct, frozen=True):
    """The exact bytes of a message, with the node's detached CMS signature, which has held."""

    body: bytes
    signature: bytes

    def read(self) -> Document:
        """Return the message as a document. Raise `Refusal` if it is none, as an invoice is not."""
        # These are slow to import, and most commands read no document.
        from adapter.archive.enveloped import without_signature
        from adapter.documents.api import read

        return read(without_signature(self.body))


class Accepted(Struct, frozen=True, kw_only=True):
    """A document that the node has accepted as `entry`."""

    entry: int
    # When it arrived or, if it is `repeated`, when the repeat did.
    stamp: datetime
    # Whether an earlier attempt had been accepted, so that this one changed nothing.
    repeated: bool
    # What the acknowledgement remarks, such as A27 for MW above the right.
    warnings: tuple[Reason, ...]
    # What the document did to your other bids, series and standing orders, in sentences.
    notes: tuple[str, ...]
    # The bytes that were sent.
    document: bytes
    acknowledgement: Signed
