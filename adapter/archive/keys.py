"""A node's two keys: one signs documents under a certificate, the other signs checkpoints.

A *checkpoint* states the journal's length and its Merkle root at one time.
"""

import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

import msgspec
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.x509.oid import NameOID
from msgspec import Struct

from adapter.archive import cms
from adapter.archive.certificates import SigningIdentity, read_signer
from adapter.archive.checkpoint import encode_lines, is_valid_signature

SELF_SIGNED_LIFE = timedelta(days=10 * 365)
# This is far in the past because a certificate must be valid at each message's stamp, and a
# sandbox may rehearse a day that is long over.
SELF_SIGNED_FROM = datetime(2000, 1, 1, tzinfo=UTC)
HANDOVER_FORMAT = "tieline-handover-1"
SIGNING_FILE, CHECKPOINT_FILE = "signing.pem", "checkpoint.pem"


class Handover(Struct, frozen=True):
    """A retired checkpoint key (its public half), and its signature on the key that followed it."""

    key: bytes
    signature: bytes


def _handover_statement(origin: str, successor: bytes) -> bytes:
    """Return the bytes that a retiring checkpoint key signs to name its successor."""
    return encode_lines(HANDOVER_FORMAT, origin, successor.hex())


class KeyStatement(Struct, frozen=True, omit_defaults=True):
    """The node's public keys, as a `keys` entry of the journal states them.

    The entry is signed under the certificate, which thereby vouches for the checkpoint key.
    `origin` is the node's EIC, and `handovers` are oldest first.
    """

    origin: str
    certificate: str
    checkpoint_key: bytes
    handovers: tuple[Handover, ...] = ()

    def descends_from(self, key: bytes) -> bool:
        """Whether the checkpoint key is `key`, or follows it by any number of handovers."""
        # Go back from the current key, for as long as each key was signed by the one before it.
        reached = self.checkpoint_key
        for earlier in reversed(self.handovers):
            statement = _handover_statement(self.origin, reached)
            if reached == key or not is_valid_signature(earlier.key, earlier.signature, statement):
                break
            reached = earlier.key
        return reached == key


@dataclass(frozen=True)
class Keys:
    """The node's private keys and its certificate. `origin` is the node's EIC."""

    origin: str
    certificate: x509.Certificate
    signing_key: cms.SigningKey
    checkpoint_key: Ed25519PrivateKey
    handovers: tuple[Handover, ...] = ()

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def statement(self) -> KeyStatement:
        public = self.checkpoint_key.public_key().public_bytes_raw()
        return KeyStatement(self.origin, self.certificate_pem.decode(), public, self.handovers)

    def sign(self, content: bytes) -> bytes:
        """Return a detached CMS signature of `content`."""
        return cms.sign(content, self.certificate, self.signing_key)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the keys as PEM, for the worker process that signs outgoing documents."""
        pems = self.certificate_pem, _pem(self.signing_key), _pem(self.checkpoint_key)
        return _unpickle_keys, (self.origin, *pems, self.handovers)


@lru_cache(maxsize=1)  # Loading an RSA key checks it, which is slow.
def _unpickle_keys(
    origin: str, certificate: bytes, key: bytes, checkpoint: bytes, handovers: tuple[Handover, ...]
) -> Keys:
    checkpoint_key = serialization.load_pem_private_key(checkpoint, password=None)
    assert isinstance(checkpoint_key, Ed25519PrivateKey)
    return Keys(origin, *read_signer(certificate, key), checkpoint_key, handovers)


def write_secret(path: Path, content: bytes) -> None:
    """Write a file atomically and durably, so that only its owner can ever read it."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    # The renaming is durable only once the folder is synced too.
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
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(SELF_SIGNED_FROM)
        .not_valid_after(datetime.now(UTC) + SELF_SIGNED_LIFE)
        .sign(key, hashes.SHA256())
    )


def _create_signing_key(path: Path, origin: str) -> None:
    """Write a new private key and a self-signed certificate for it into one file."""
    key = ec.generate_private_key(ec.SECP256R1())
    certificate = self_signed(origin, key).public_bytes(serialization.Encoding.PEM)
    write_secret(path, _pem(key) + certificate)


def _read_checkpoint_key(path: Path) -> tuple[Ed25519PrivateKey, tuple[Handover, ...]]:
    """Read the checkpoint key and its handovers.

    The handovers precede the key in the same file, as JSON, so that both change in one write.
    """
    content = path.read_bytes()
    key = serialization.load_pem_private_key(content, password=None)
    if not isinstance(key, Ed25519PrivateKey):
        raise ValueError(f"expected an Ed25519 key in {path}")
    handovers = content.partition(b"-----BEGIN")[0].strip() or b"[]"
    return key, msgspec.json.decode(handovers, type=tuple[Handover, ...])


def load_keys(folder: Path, origin: str, signer: SigningIdentity | None = None) -> Keys:
    """Load the keys in `folder`, and create any that is missing.

    If `signer` is given, it is used instead of a self-signed certificate.
    """
    folder.mkdir(mode=0o700, exist_ok=True)
    signing, checkpoint = folder / SIGNING_FILE, folder / CHECKPOINT_FILE
    if signer is None:
        if not signing.exists():
            _create_signing_key(signing, origin)
        # The same file holds both the certificate and its private key.
        signer = read_signer(certificate=signing.read_bytes(), key=signing.read_bytes())
    if not checkpoint.exists():
        write_secret(checkpoint, _pem(Ed25519PrivateKey.generate()))
    checkpoint_key, handovers = _read_checkpoint_key(checkpoint)
    return Keys(origin, signer.certificate, signer.key, checkpoint_key, handovers)


def rotate_keys(folder: Path, origin: str, self_signed_too: bool) -> None:
    """Replace the checkpoint key in `folder`, and on request the self-signed certificate.

    The old checkpoint key signs a handover to the new one.
    """
    old, handovers = _read_checkpoint_key(folder / CHECKPOINT_FILE)
    new = Ed25519PrivateKey.generate()
    signature = old.sign(_handover_statement(origin, new.public_key().public_bytes_raw()))
    handovers += (Handover(old.public_key().public_bytes_raw(), signature),)
    write_secret(folder / CHECKPOINT_FILE, msgspec.json.encode(handovers) + b"\n" + _pem(new))
    if self_signed_too:
        _create_signing_key(folder / SIGNING_FILE, origin)
