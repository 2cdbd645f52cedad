"""A signed statement of how long the log was, and of its root, at the moment of a commit."""

from datetime import datetime
from typing import Annotated

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from msgspec import Meta, Struct
from msgspec.structs import replace

from adapter.archive.entry import exact_time

CHECKPOINT_FORMAT = "tieline-checkpoint-1"


def lines(*values: object) -> bytes:
    """All that the checkpoint key signs has this form. The first line says what it is."""
    return "".join(f"{value}\n" for value in values).encode()


def verifies(public_key: bytes, signature: bytes, statement: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(public_key).verify(signature, statement)
    except (InvalidSignature, ValueError):
        return False
    return True


class Checkpoint(Struct, frozen=True):
    origin: Annotated[str, Meta(pattern=r"\A[0-9A-Z-]{16}\Z")]
    size: Annotated[int, Meta(ge=1, lt=10**18)]
    root: bytes
    at: Annotated[datetime, Meta(tz=True)]
    signature: bytes = b""

    def __post_init__(self) -> None:
        if not 1 < self.at.year < 9999:
            raise ValueError("at: expected a time within the calendar")

    def statement(self) -> bytes:
        root, at = self.root.hex(), exact_time(self.at)
        return lines(CHECKPOINT_FORMAT, self.origin, self.size, root, at)

    def signed(self, key: Ed25519PrivateKey) -> "Checkpoint":
        return replace(self, signature=key.sign(self.statement()))

    def is_signed_by(self, public_key: bytes) -> bool:
        return verifies(public_key, self.signature, self.statement())
