"""Checkpoints: signed statements of the log's size and Merkle root, made at each commit."""

from datetime import MAXYEAR, MINYEAR, datetime
from typing import Annotated

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from msgspec import Meta, Struct
from msgspec.structs import replace

from adapter.archive.entry import exact_time

CHECKPOINT_FORMAT = "tieline-checkpoint-1"


def encode_lines(*values: object) -> bytes:
    """Encode the values one to a line, the form of everything that the checkpoint key signs.

    The first value names the format, so that one kind of statement cannot pass for another.
    """
    return "".join(f"{value}\n" for value in values).encode()


def is_valid_signature(public_key: bytes, signature: bytes, statement: bytes) -> bool:
    """Whether `signature` is an Ed25519 signature of `statement` under `public_key`."""
    try:
        Ed25519PublicKey.from_public_bytes(public_key).verify(signature, statement)
    except (InvalidSignature, ValueError):
        return False
    return True


class Checkpoint(Struct, frozen=True):
    """The number of entries in the log, and the root of their Merkle tree, at the time `at`."""

    # The EIC of the node that keeps the log.
    origin: Annotated[str, Meta(pattern=r"\A[0-9A-Z-]{16}\Z")]
    size: Annotated[int, Meta(ge=1, lt=10**18)]
    root: bytes
    at: Annotated[datetime, Meta(tz=True)]
    signature: bytes = b""

    def __post_init__(self) -> None:
        # In the first or last year that Python knows, converting the time to UTC could overflow.
        if not MINYEAR < self.at.year < MAXYEAR:
            raise ValueError("at: expected a time within the calendar")

    def statement(self) -> bytes:
        """Return the bytes that are signed."""
        root, at = self.root.hex(), exact_time(self.at)
        return encode_lines(CHECKPOINT_FORMAT, self.origin, self.size, root, at)

    def signed(self, key: Ed25519PrivateKey) -> "Checkpoint":
        return replace(self, signature=key.sign(self.statement()))

    def is_signed_by(self, public_key: bytes) -> bool:
        return is_valid_signature(public_key, self.signature, self.statement())
