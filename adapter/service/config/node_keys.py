"""Which keys a node signs with."""

from pathlib import Path

from cryptography import x509

from adapter.archive.certificates import Signer, read_certificate, read_signer
from adapter.archive.keys import CHECKPOINT_FILE, Keys, load_keys, rotate_keys
from adapter.service.config.settings import Settings
from adapter.service.errors import CannotStart


def _folder(settings: Settings) -> Path:
    return settings.data / "keys"


def _file(settings: Settings, key: str) -> bytes:
    path = settings.resolve(getattr(settings.file.archive, key))
    try:
        return path.read_bytes()
    except OSError as error:
        raise settings.fault(f"archive.{key}", f"cannot read {path}: {error.strerror}") from None


def _configured_signer(settings: Settings) -> Signer | None:
    section = settings.file.archive
    if not section.certificate:
        return None
    secret = _file(settings, "passphrase_file").rstrip(b"\r\n") if section.passphrase_file else b""
    try:
        return read_signer(_file(settings, "certificate"), _file(settings, "key"), secret or None)
    except ValueError as error:
        raise settings.fault("archive.certificate, archive.key", str(error)) from None


def timestamp_authority(settings: Settings) -> x509.Certificate | None:
    if not settings.file.archive.timestamp_certificate:
        return None
    try:
        return read_certificate(_file(settings, "timestamp_certificate"))
    except ValueError as error:
        raise settings.fault("archive.timestamp_certificate", str(error)) from None


def node_keys(settings: Settings) -> Keys:
    signer = _configured_signer(settings)
    timestamp_authority(settings)  # so that a fault in it stops the start, not a later round
    try:
        return load_keys(_folder(settings), settings.node.eic, signer)
    except (OSError, TypeError, ValueError) as error:
        raise CannotStart(f"{_folder(settings)}: the keys cannot be read: {error}") from None


def rotate_node_keys(settings: Settings) -> Keys:
    """A running daemon keeps the old keys until its next start."""
    if not (_folder(settings) / CHECKPOINT_FILE).is_file():
        raise settings.fault("node.data", "there are no keys yet; has the node ever run?")
    origin = node_keys(settings).origin
    rotate_keys(_folder(settings), origin, not settings.file.archive.certificate)
    return node_keys(settings)
