"""A sender's signature, as it was judged before each amendment to that."""

from dataclasses import dataclass
from datetime import datetime

from cryptography import x509

from adapter.archive import cms
from adapter.archive.senders import Signer
from adapter.core.engine.amendments import ANY_CANONICAL_FORM, ANY_MASK


@dataclass(frozen=True)
class OldSigner(Signer):
    # The names of those in force.
    amendments: tuple[str, ...]

    def _fits(self, body: bytes, signature: bytes, certificate: x509.Certificate) -> bool:
        return cms.is_signed_by(body, signature, certificate, ANY_MASK.name in self.amendments)

    def _covered(self, body: bytes, valid: list[x509.Certificate], stamp: datetime) -> bytes | None:
        if ANY_CANONICAL_FORM.name in self.amendments:
            return super()._covered(body, valid, stamp)
        return self._covered_by_signxml(body, valid, stamp)
