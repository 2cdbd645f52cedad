"""Loading and rotating the keys that the node signs with, according to its settings."""

from pathlib import Path

from cryptography import x509

from adapter.archive.certificates import SigningIdentity, read_certificate, read_signer
from adapter.archive.keys import CHECKPOINT_FILE, Keys, load_keys, rotate_keys
from adapter.service.config.settings import Settings
from adapter.service.errors import CannotStart


def _keys_folder(settings: Settings) -> Path:
    return settings.data / "keys"


def _read_file(settings: Settings, key: str) -> bytes:
    """Return the content of the file that the setting `archive.<key>` names."""
    path = settings.resolve(getattr(settings.file.archive, key))
    try:
        return path.read_bytes()
    except OSError as error:
        raise settings.fault(f"archive.{key}", f"cannot read {path}: {error.strerror}") from None


def _configured_signer(settings: Settings) -> SigningIdentity | None:
    """Return the certificate and key from `[archive]`; None if the node is to self-sign."""
    section = settings.file.archive
    if not section.certificate:
        return None
    secret = (
        _read_file(settings, "passphrase_file").rstrip(b"\r\n") if section.passphrase_file else b""
    )
    try:
        return read_signer(
            _read_file(settings, "certificate"), _read_file(settings, "key"), secret or None
        )
    except ValueError as error:
        raise settings.fault("archive.certificate, archive.key", str(error)) from None


def timestamp_authority(settings: Settings) -> x509.Certificate | None:
    """Return the certificate of the RFC 3161 timestamp authority, if one is configured."""
    if not settings.file.archive.timestamp_certificate:
        return None
    try:
        return read_certificate(_read_file(settings, "timestamp_certificate"))
    except ValueError as error:
        raise settings.fault("archive.timestamp_certificate", str(error)) from None


def node_keys(settings: Settings) -> Keys:
    """Load the node's keys from its data folder, creating them at the first start."""
    signer = _configured_signer(settings)
    timestamp_authority(settings)  # a faulty certificate is reported now, and not at its first use
    try:
        return load_keys(_keys_folder(settings), settings.node.eic, signer)
    except (OSError, TypeError, ValueError) as error:
        raise CannotStart(f"{_keys_folder(settings)}: the keys cannot be read: {error}") from None


def rotate_node_keys(settings: Settings) -> Keys:
    """Replace the node's keys, except a configured certificate's, and return the new ones.

    A running daemon keeps the old keys until its next start.
    """
    # The key that signs the journal's checkpoints is always the node's own, so its file must exist.
    if not (_keys_folder(settings) / CHECKPOINT_FILE).is_file():
        raise settings.fault("node.data", "there are no keys yet; has the node ever run?")
    node_eic = node_keys(settings).origin
    is_self_signed = not settings.file.archive.certificate
    rotate_keys(_keys_folder(settings), node_eic, self_signed_too=is_self_signed)
    return node_keys(settings)
