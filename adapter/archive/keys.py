"""A node's two keys: one signs documents under a certificate, the other signs checkpoints."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.x509.oid import NameOID
from msgspec import Struct

from adapter.archive import cms

SELF_SIGNED_LIFE = timedelta(days=10 * 365)


class KeyStatement(Struct, frozen=True):
    """Journaled and signed under the certificate, which so vouches for the checkpoint key."""

    origin: str
    certificate: str
    checkpoint_key: bytes


@dataclass(frozen=True)
class Keys:
    origin: str
    certificate: x509.Certificate
    signing_key: cms.SigningKey
    checkpoint_key: Ed25519PrivateKey

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def statement(self) -> KeyStatement:
        public = self.checkpoint_key.public_key().public_bytes_raw()
        return KeyStatement(self.origin, self.certificate_pem.decode(), public)

    def sign(self, content: bytes) -> bytes:
        return cms.sign(content, self.certificate, self.signing_key)


def write_secret(path: Path, content: bytes) -> None:
    """The file is whole and durable once this returns, and only its owner ever could read it."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _pem(key: cms.SigningKey | Ed25519PrivateKey) -> bytes:
    form = serialization.PrivateFormat.PKCS8
    return key.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption())


def self_signed(origin: str, key: cms.SigningKey) -> x509.Certificate:
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, origin)])
    now = datetime.now(UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + SELF_SIGNED_LIFE)
        .sign(key, hashes.SHA256())
    )


def load_keys(folder: Path, origin: str) -> Keys:
    """The keys in `folder`; any that is missing is made."""
    folder.mkdir(mode=0o700, exist_ok=True)
    signing, checkpoint = folder / "signing.pem", folder / "checkpoint.pem"
    if not signing.exists():
        new = ec.generate_private_key(ec.SECP256R1())
        certificate = self_signed(origin, new).public_bytes(serialization.Encoding.PEM)
        write_secret(signing, _pem(new) + certificate)
    if not checkpoint.exists():
        write_secret(checkpoint, _pem(Ed25519PrivateKey.generate()))
    signing_key = serialization.load_pem_private_key(signing.read_bytes(), None)
    checkpoint_key = serialization.load_pem_private_key(checkpoint.read_bytes(), None)
    if not isinstance(signing_key, cms.SigningKey) or not isinstance(
        checkpoint_key, Ed25519PrivateKey
    ):
        raise ValueError(
            f"expected an RSA or ECDSA key in {signing} and an Ed25519 key in {checkpoint}"
        )
    return Keys(
        origin, x509.load_pem_x509_certificate(signing.read_bytes()), signing_key, checkpoint_key
    )
