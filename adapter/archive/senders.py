"""Whether a message is signed by one of the certificates that are registered for its sender."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from cryptography import x509

from adapter.archive import cms, enveloped
from adapter.archive.certificates import is_valid_at, read_certificate
from adapter.archive.message_signature import signature_on
from adapter.archive.xmldsig import Misshapen
from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import BadSignature, Refusal


@lru_cache(maxsize=1024)
def certificate_of(pem: str) -> x509.Certificate:
    return read_certificate(pem.encode())


@dataclass(frozen=True)
class Signer:
    party: str
    certificates: tuple[str, ...]
    required: bool

    def content_of(self, body: bytes, signature: bytes, stamp: datetime) -> bytes | None:
        """What an enveloped signature covers; None if there is none, and the body stands.

        Every signature that is given must hold, whether or not one is required.
        """
        inside = enveloped.has_signature(body)
        if not (inside or signature):
            if self.required:
                raise Refusal(
                    ReasonCode.SENDER,
                    f"Messages of {self.party} must be signed; expected a detached CMS signature "
                    "or an enveloped XML signature.",
                )
            return None
        valid = self._valid_at(stamp)
        wrong = (
            f"signature does not fit this message and a certificate registered for {self.party}."
        )
        if signature and not any(self._fits(body, signature, each) for each in valid):
            raise Refusal(ReasonCode.SENDER, f"The detached {wrong}")
        if not inside:
            return None
        try:
            if content := self._covered(body, valid, stamp):
                return content
        except Misshapen as error:
            raise Refusal(
                ReasonCode.SENDER, f"The enveloped signature is not accepted: {error}."
            ) from None
        raise Refusal(ReasonCode.SENDER, f"The enveloped {wrong}")

    def _fits(self, body: bytes, signature: bytes, certificate: x509.Certificate) -> bool:
        return cms.is_signed_by(body, signature, certificate)

    def _covered(self, body: bytes, valid: list[x509.Certificate], stamp: datetime) -> bytes | None:
        """What the enveloped signature covers, if it is by one of these certificates."""
        # What `xmldsig` finds misshapen may have an algorithm that only signxml knows.
        with suppress(Misshapen):
            signed = enveloped.signature_of(body)
            return signed.content if signed and any(map(signed.is_by, valid)) else None
        return self._covered_by_signxml(body, valid, stamp)

    def _covered_by_signxml(
        self, body: bytes, valid: list[x509.Certificate], stamp: datetime
    ) -> bytes | None:
        contents = (enveloped.signed_content(body, certificate, stamp) for certificate in valid)
        return next(filter(None, contents), None)

    def check_message(self, envelope: bytes, stamp: datetime) -> None:
        """Without a registered certificate, the one that the message carries must do."""
        signed = signature_on(envelope)
        if self.certificates and any(map(signed.is_by, self._valid_at(stamp))):
            return
        if not any(map(signed.is_by, signed.carried)):
            raise BadSignature(
                ReasonCode.SENDER, "The signature does not fit the certificate in KeyInfo."
            )
        if self.certificates:
            raise Refusal(
                ReasonCode.SENDER, f"The signer's certificate is not registered for {self.party}."
            )

    def _valid_at(self, stamp: datetime) -> list[x509.Certificate]:
        valid = [c for c in map(certificate_of, self.certificates) if is_valid_at(c, stamp)]
        if not valid:
            raise Refusal(
                ReasonCode.SENDER,
                f"No certificate registered for {self.party} is valid at {local(stamp)}.",
            )
        return valid
