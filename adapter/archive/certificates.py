"""Reading the certificates and keys that people supply. Bad input raises ValueError."""

from datetime import datetime
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from adapter.archive.cms import SigningKey

MIN_RSA_BITS, MIN_CURVE_BITS = 2048, 256


class SigningIdentity(NamedTuple):
    """A certificate with its private key."""

    certificate: x509.Certificate
    key: SigningKey


def read_certificate(content: bytes) -> x509.Certificate:
    """Parse a PEM or DER certificate, and refuse a weak key. Of a chain, return the first."""
    pem = b"-----BEGIN" in content
    load = x509.load_pem_x509_certificate if pem else x509.load_der_x509_certificate
    try:
        certificate = load(content)
        key = certificate.public_key()
        # The subject is parsed lazily, so a malformed one would otherwise fail only later.
        describe(certificate)
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise ValueError("expected an X.509 certificate, as PEM or DER") from None
    if isinstance(key, rsa.RSAPublicKey) and key.key_size >= MIN_RSA_BITS:
        return certificate
    if isinstance(key, ec.EllipticCurvePublicKey) and key.key_size >= MIN_CURVE_BITS:
        return certificate
    raise ValueError(
        f"expected a certificate for an RSA key of {MIN_RSA_BITS} bits or more, or an ECDSA key "
        f"of {MIN_CURVE_BITS} or more"
    )


def read_signer(certificate: bytes, key: bytes, passphrase: bytes | None = None) -> SigningIdentity:
    """Parse a certificate and its PEM private key, and check that they belong together."""
    public = read_certificate(certificate)
    try:
        private = serialization.load_pem_private_key(key, passphrase)
    except TypeError:
        state = "has no passphrase, but one is given" if passphrase else "needs a passphrase"
        raise ValueError(f"the key {state}") from None
    except (ValueError, UnsupportedAlgorithm):
        hint = ", and the right passphrase" if passphrase else ""
        raise ValueError(f"expected a private key as PEM{hint}") from None
    if not isinstance(private, SigningKey) or private.public_key() != public.public_key():
        raise ValueError("the key does not belong to the certificate")
    return SigningIdentity(public, private)


def as_pem(certificate: x509.Certificate) -> str:
    return certificate.public_bytes(serialization.Encoding.PEM).decode()


def is_valid_at(certificate: x509.Certificate, when: datetime) -> bool:
    return certificate.not_valid_before_utc <= when <= certificate.not_valid_after_utc


def describe(certificate: x509.Certificate) -> dict[str, object]:
    return {
        "subject": certificate.subject.rfc4514_string(),
        "sha256": certificate.fingerprint(hashes.SHA256()).hex(),
        "not_before": certificate.not_valid_before_utc,
        "not_after": certificate.not_valid_after_utc,
    }
