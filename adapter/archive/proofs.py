"""What a node hands out so that others need not trust it, and how they check it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Literal, TypeVar

import msgspec
from cryptography import x509
from msgspec import Meta, Struct

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import Entry, EntryKind
from adapter.archive.merkle import is_included
from adapter.archive.verifier import Damage, KeysInForce, check_bytes, check_signature

T = TypeVar("T")
MAX_PROOF_BYTES = 8 << 20
Hashes = Annotated[tuple[bytes, ...], Meta(max_length=128)]


class Unproven(Exception):
    """The evidence is malformed, or does not hold. Says which part."""


def decode(content: bytes, type_: type[T], what: str) -> T:
    try:
        return msgspec.json.decode(content, type=type_)
    except (ValueError, RecursionError) as error:
        raise Unproven(f"{what} cannot be read: {str(error)[:200]}") from None


class Included(Struct, frozen=True):
    """An entry's leaf, and the path from it to a checkpoint's root."""

    leaf: str
    proof: Hashes

    def entry_under(self, checkpoint: Checkpoint) -> Entry:
        try:
            entry = Entry.of_leaf(self.leaf.encode())
        except (ValueError, RecursionError) as error:
            raise Unproven(f"a leaf cannot be read: {str(error)[:200]}") from None
        place = entry.number - 1, checkpoint.size
        if not is_included(self.leaf.encode(), *place, self.proof, checkpoint.root):
            raise Damage(entry.number, "is not in the log that the checkpoint signs")
        return entry


class IncludedKeys(Included, frozen=True):
    statement: str
    signature: bytes


class Head(Struct, frozen=True, kw_only=True):
    """A checkpoint, with every statement of keys that the log holds up to it."""

    checkpoint: Checkpoint
    keys: Annotated[tuple[IncludedKeys, ...], Meta(min_length=1, max_length=1000)]
    # That the log begins with the one of the size that was asked about.
    consistency: Hashes = ()

    def keys_by_entry(self) -> dict[int, KeysInForce]:
        """Checks that the head agrees with itself, which does not yet say whose it is."""
        found: dict[int, KeysInForce] = {}
        for one in self.keys:
            entry, body = one.entry_under(self.checkpoint), one.statement.encode()
            if entry.kind is not EntryKind.KEYS or entry.number <= max(found, default=0):
                raise Damage(entry.number, "is not the next statement of keys")
            check_bytes(entry, body, one.signature)
            found[entry.number] = check_signature(entry, body, one.signature, None)
        last = found[max(found)].statement
        signed = self.checkpoint.is_signed_by(last.checkpoint_key)
        if not signed or last.origin != self.checkpoint.origin:
            raise Unproven("the checkpoint is not signed by the key in force")
        return found

    def trusted_through(self, *certificates: x509.Certificate) -> dict[int, KeysInForce]:
        """The keys by entry, if one of these certificates vouches for the checkpoint's key."""
        found = self.keys_by_entry()
        last = found[max(found)].statement
        for statement, certificate in found.values():
            vouches = certificate in certificates and statement.origin == last.origin
            if vouches and last.descends_from(statement.checkpoint_key):
                return found
        raise Unproven("the given certificate does not vouch for the key that signed it")


def keys_at(keys: dict[int, KeysInForce], number: int) -> KeysInForce | None:
    return keys.get(max((n for n in keys if n <= number), default=0))


class Receipt(Head, frozen=True, kw_only=True):
    """That a message is in the log. The plain fields repeat its leaf, for people to read."""

    format: Literal["tieline-receipt-1"] = "tieline-receipt-1"
    entry: int
    stamp: datetime
    party: str
    outcome: str
    sha256: str
    included: Included

    def check(self, certificates: Sequence[x509.Certificate]) -> Entry:
        self.trusted_through(*certificates)
        entry = self.included.entry_under(self.checkpoint)
        stated = self.entry, self.stamp, self.party, self.outcome, self.sha256
        if stated != (entry.number, entry.stamp, entry.party, entry.outcome, entry.digest.hex()):
            raise Damage(entry.number, "is not what the receipt says of it")
        return entry
