"""A signed statement of how long the log was, and of its root, at the moment of a commit."""

from datetime import datetime

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from msgspec import Struct
from msgspec.structs import replace

from adapter.archive.entry import exact_time

CHECKPOINT_FORMAT = "tieline-checkpoint-1"


class Checkpoint(Struct, frozen=True):
    origin: str
    size: int
    root: bytes
    at: datetime
    signature: bytes = b""

    def statement(self) -> bytes:
        lines = CHECKPOINT_FORMAT, self.origin, self.size, self.root.hex(), exact_time(self.at)
        return "".join(f"{line}\n" for line in lines).encode()

    def signed(self, key: Ed25519PrivateKey) -> "Checkpoint":
        return replace(self, signature=key.sign(self.statement()))

    def is_signed_by(self, public_key: bytes) -> bool:
        try:
            Ed25519PublicKey.from_public_bytes(public_key).verify(self.signature, self.statement())
        except (InvalidSignature, ValueError):
            return False
        return True
