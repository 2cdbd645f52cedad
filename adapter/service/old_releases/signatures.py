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
    """A sender with its certificates, whose signatures are checked by the rules of their time."""

    # The names of the amendments that were in force.
    amendments: tuple[str, ...]

    def _fits(self, body: bytes, signature: bytes, certificate: x509.Certificate) -> bool:
        """Whether the detached signature is valid.

        Before ANY_MASK, an RSA-PSS signature had to use the same hash for its mask as for the
        content.
        """
        return cms.is_signed_by(body, signature, certificate, ANY_MASK.name in self.amendments)

    def _covered(self, body: bytes, valid: list[x509.Certificate], stamp: datetime) -> bytes | None:
        """Return the content under the enveloped XML signature, if one of `valid` signed it.

        Today Tieline's own verifier is tried first, and then the library signxml. Before
        ANY_CANONICAL_FORM, only signxml was used.
        """
        if ANY_CANONICAL_FORM.name in self.amendments:
            return super()._covered(body, valid, stamp)
        return self._covered_by_signxml(body, valid, stamp)
