"""Checking a sender's signature as it was checked before the amendments that accept more forms.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

from dataclasses import dataclass
from datetime import datetime

from cryptography import x509

from adapter.archive import cms
from adapter.archive.senders import Signer
from adapter.core.engine.amendments import ANY_CANONICAL_FORM, ANY_MASK


@dataclass(frozen=True)
class OldSigner(Signer):
    # The names of the amendments that were in force.
    amendments: tuple[str, ...]

    def _fits(self, body: bytes, signature: bytes, certificate: x509.Certificate) -> bool:
        """Whether the detached signature is valid. Before ANY_MASK, RSA-PSS had to use one hash."""
        return cms.is_signed_by(body, signature, certificate, ANY_MASK.name in self.amendments)

    def _covered(self, body: bytes, valid: list[x509.Certificate], stamp: datetime) -> bytes | None:
        """Return what the enveloped signature covers. Before the amendment, only signxml judged."""
        if ANY_CANONICAL_FORM.name in self.amendments:
            return super()._covered(body, valid, stamp)
        return self._covered_by_signxml(body, valid, stamp)
