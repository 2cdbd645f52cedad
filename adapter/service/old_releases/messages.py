"""What an earlier release read from a message whose reading it did not journal."""

import dataclasses
from functools import partial

from msgspec.structs import replace

from adapter.archive.senders import Signer
from adapter.core.engine.amendments import FIRST_FAULTS
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.context import Reading
from adapter.service.deciding.correspondence import (
    UNREADABLE,
    Correspondence,
    bytes_to_read,
    signature_of,
)
from adapter.service.old_releases.reader import OldReader
from adapter.service.old_releases.signatures import OldSigner
from adapter.service.workers.reading import authentic
from adapter.store.inbox import Arrival

_UNCHECKED = Reading(None, None, Refusal(ReasonCode.SENDER, "The signature cannot be checked."))


class OldMessages:
    def __init__(self, correspondence: Correspondence) -> None:
        """`correspondence` has the conventions of their time."""
        self._context_of = correspondence.context_of
        self._amendments = correspondence.conventions.amendments
        self._reader = OldReader(correspondence.conventions, correspondence.schemas)

    def read(self, arrival: Arrival, signer: Signer | None) -> Reading:
        """What the rules got to see."""
        reading, terms = self._read(arrival, arrival.body), None
        if signer:
            terms = OldSigner(signer.party, signer.certificates, signer.required, self._amendments)
        if (signature := signature_of(arrival, terms)) is None:
            return reading
        try:
            if not (
                signature.on_message or reading.format or FIRST_FAULTS.name in self._amendments
            ):
                # Until then, the signature on what could not be read was checked too.
                covered = signature.covered(arrival.body)
                return reading if covered is None else self._read(arrival, covered)
            return authentic(reading, arrival.body, signature, partial(self._read, arrival))
        except Refusal as refusal:
            return dataclasses.replace(reading, refusal=refusal)
        except Exception:
            return _UNCHECKED

    def _read(self, arrival: Arrival, body: bytes) -> Reading:
        try:
            body = bytes_to_read(replace(arrival, body=body))
            return self._reader.read(body, self._context_of(arrival))
        except Exception:
            return UNREADABLE  # 0.1.0 took a fault of the reader's own for a refusal
