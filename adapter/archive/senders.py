"""Checking that a message is signed under a certificate that is registered for its sender."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from cryptography import x509

from adapter.archive import cms, enveloped
from adapter.archive.certificates import is_valid_at, read_certificate
from adapter.archive.message_signature import signature_on
from adapter.archive.xmldsig import UnsupportedSignature
from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import BadSignature, Refusal


@lru_cache(maxsize=1024)
def certificate_of(pem: str) -> x509.Certificate:
    """Parse a PEM certificate, with a cache."""
    return read_certificate(pem.encode())


@dataclass(frozen=True)
class Signer:
    """A sending party with its registered PEM certificates, and whether it is required to sign.

    `adapter.service.old_releases` overrides `_fits` and `_covered`, to check as earlier releases
    did.
    """

    party: str
    certificates: tuple[str, ...]
    required: bool

    def content_of(self, body: bytes, signature: bytes, stamp: datetime) -> bytes | None:
        """Check a document's signatures, and return the content that an enveloped one covers.

        Return None if it has no enveloped signature, so that `body` is to be read as it is.
        `signature` is the detached signature, or empty. Every signature that is present must be
        valid, even if none is required; otherwise raise Refusal.
        """
        is_enveloped = enveloped.has_signature(body)
        if not (is_enveloped or signature):
            if self.required:
                raise Refusal(
                    ReasonCode.SENDER,
                    f"Messages of {self.party} must be signed; expected a detached CMS signature "
                    "or an enveloped XML signature.",
                )
            return None
        valid = self._valid_at(stamp)
        mismatch = (
            f"signature does not fit this message and a certificate registered for {self.party}."
        )
        if signature and not any(self._fits(body, signature, certificate) for certificate in valid):
            raise Refusal(ReasonCode.SENDER, f"The detached {mismatch}")
        if not is_enveloped:
            return None
        try:
            if content := self._covered(body, valid, stamp):
                return content
        except UnsupportedSignature as error:
            raise Refusal(
                ReasonCode.SENDER, f"The enveloped signature is not accepted: {error}."
            ) from None
        raise Refusal(ReasonCode.SENDER, f"The enveloped {mismatch}")

    def _fits(self, body: bytes, signature: bytes, certificate: x509.Certificate) -> bool:
        """Whether the detached signature is valid under the certificate."""
        return cms.is_signed_by(body, signature, certificate)

    def _covered(self, body: bytes, valid: list[x509.Certificate], stamp: datetime) -> bytes | None:
        """Return the content that the enveloped signature covers, if one of `valid` signed it."""
        # Tieline's own verifier, `xmldsig`, goes first. If it does not support the signature, the
        # signxml library is tried, which knows more algorithms.
        with suppress(UnsupportedSignature):
            signed = enveloped.signature_of(body)
            return signed.content if signed and any(map(signed.is_by, valid)) else None
        return self._covered_by_signxml(body, valid, stamp)

    def _covered_by_signxml(
        self, body: bytes, valid: list[x509.Certificate], stamp: datetime
    ) -> bytes | None:
        contents = (enveloped.signed_content(body, certificate, stamp) for certificate in valid)
        return next(filter(None, contents), None)

    def check_message(self, envelope: bytes, stamp: datetime) -> None:
        """Refuse an IEC 62325-504 message unless it is signed under a registered certificate.

        If the party has none registered, the certificate that the message carries is accepted.
        """
        signed = signature_on(envelope)
        if self.certificates and any(map(signed.is_by, self._valid_at(stamp))):
            return
        # `carried` are the certificates in the message's own KeyInfo. Checking them also tells a
        # broken signature from a sound one under an unregistered certificate.
        if not any(map(signed.is_by, signed.carried)):
            raise BadSignature(
                ReasonCode.SENDER, "The signature does not fit the certificate in KeyInfo."
            )
        if self.certificates:
            raise Refusal(
                ReasonCode.SENDER, f"The signer's certificate is not registered for {self.party}."
            )

    def _valid_at(self, stamp: datetime) -> list[x509.Certificate]:
        """Return the certificates that are valid at the stamp. Refuse if there are none."""
        valid = [
            certificate
            for certificate in map(certificate_of, self.certificates)
            if is_valid_at(certificate, stamp)
        ]
        if not valid:
            raise Refusal(
                ReasonCode.SENDER,
                f"No certificate registered for {self.party} is valid at {local(stamp)}.",
            )
        return valid
