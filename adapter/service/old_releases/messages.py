"""Parsing an old entry's message and checking its signature, as the release of its time did.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import dataclasses
from functools import partial

from msgspec.structs import replace

from adapter.archive.senders import Signer
from adapter.core.engine.amendments import FIRST_FAULTS
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.context import Reading
from adapter.service.deciding.message_io import UNREADABLE, MessageIO, bytes_to_read, signature_of
from adapter.service.old_releases.reader import OldReader
from adapter.service.old_releases.signatures import OldSigner
from adapter.service.workers.reading import authentic
from adapter.store.inbox import Arrival

# A reading with no document and no format, but only a refusal.
_UNCHECKED = Reading(None, None, Refusal(ReasonCode.SENDER, "The signature cannot be checked."))


class OldMessages:
    """Reads the messages for which an earlier release journaled only the bytes."""

    def __init__(self, correspondence: MessageIO) -> None:
        """`correspondence` is today's reader, with the conventions that held for the messages."""
        self._context_of = correspondence.context_of
        self._amendments = correspondence.conventions.amendments
        self._reader = OldReader(correspondence.conventions, correspondence.schemas)

    def read(self, arrival: Arrival, signer: Signer | None) -> Reading:
        """Return the reading that the rules were given. A bad signature is a refusal in it.

        `signer` has the sender's certificates, and is None if no signature is to be checked.
        """
        reading, old_signer = self._read(arrival, arrival.body), None
        if signer:
            old_signer = OldSigner(
                signer.party, signer.certificates, signer.required, self._amendments
            )
        if (signature := signature_of(arrival, old_signer)) is None:
            return reading
        try:
            if not (
                signature.on_message or reading.format or FIRST_FAULTS.name in self._amendments
            ):
                # The document's format was not recognised, and it did not come in a signed IEC
                # 62325-504 message. Before the amendment FIRST_FAULTS its signature was checked all
                # the same. `covered` is the content under an enveloped XML signature, if any.
                covered = signature.covered(arrival.body)
                return reading if covered is None else self._read(arrival, covered)
            # The usual case, as today: check the signature, and read exactly what it covers.
            return authentic(reading, arrival.body, signature, partial(self._read, arrival))
        except Refusal as refusal:
            return dataclasses.replace(reading, refusal=refusal)
        except Exception:
            return _UNCHECKED

    def _read(self, arrival: Arrival, body: bytes) -> Reading:
        """Parse `body` as the content of the arrival, without checking any signature."""
        try:
            # This strips the node's own signature from a document that was handed back to it.
            body = bytes_to_read(replace(arrival, body=body))
            return self._reader.read(body, self._context_of(arrival))
        except Exception:
            return UNREADABLE  # release 0.1.0 rejected a message on which its parser crashed
