"""The proofs that a node hands out, so that others can check its log without trusting it.

Each journal entry is a *leaf* of a Merkle tree. A *checkpoint* is a signed statement of the tree's
size and root, and its `origin` is the node's EIC. A `keys` entry states the key that signs
checkpoints, and is itself signed under the node's certificate. A failed check raises `Damage` if a
particular entry is to blame, and `Unproven` otherwise.
"""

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
    """The evidence is malformed, or a proof in it fails. The message says which part."""


def decode(content: bytes, type_: type[T], what: str) -> T:
    """Decode untrusted JSON, or raise Unproven. `what` names the content in the message."""
    try:
        return msgspec.json.decode(content, type=type_)
    except (ValueError, RecursionError) as error:
        raise Unproven(f"{what} cannot be read: {str(error)[:200]}") from None


class Included(Struct, frozen=True):
    """An entry's leaf with its inclusion proof, the path from the leaf to a checkpoint's root."""

    leaf: str
    proof: Hashes

    def entry_under(self, checkpoint: Checkpoint) -> Entry:
        """Decode the entry, and check that it is in the log that `checkpoint` signs."""
        try:
            entry = Entry.of_leaf(self.leaf.encode())
        except (ValueError, RecursionError) as error:
            raise Unproven(f"a leaf cannot be read: {str(error)[:200]}") from None
        index = entry.number - 1
        if not is_included(self.leaf.encode(), index, checkpoint.size, self.proof, checkpoint.root):
            raise Damage(entry.number, "is not in the log that the checkpoint signs")
        return entry


class IncludedKeys(Included, frozen=True):
    """A `keys` entry with its inclusion proof, its bytes (a `KeyStatement`) and its signature."""

    statement: str
    signature: bytes


class Head(Struct, frozen=True, kw_only=True):
    """A checkpoint with all `keys` entries up to it, which link it to the node's certificate."""

    checkpoint: Checkpoint
    keys: Annotated[tuple[IncludedKeys, ...], Meta(min_length=1, max_length=1000)]
    # The proof that this log continues the earlier, shorter log that the caller asked about.
    consistency: Hashes = ()

    def keys_by_entry(self) -> dict[int, KeysInForce]:
        """Return the keys by the number of the entry that states them.

        This checks all proofs and signatures inside the head, but not whose keys they are.
        `trusted_through` checks that too.
        """
        keys: dict[int, KeysInForce] = {}
        for included in self.keys:
            entry, body = included.entry_under(self.checkpoint), included.statement.encode()
            if entry.kind is not EntryKind.KEYS or entry.number <= max(keys, default=0):
                raise Damage(entry.number, "is not the next statement of keys")
            check_bytes(entry, body, included.signature)
            # No `signer` is needed: a `keys` entry is checked under the certificate that it states.
            keys[entry.number] = check_signature(entry, body, included.signature, signer=None)
        last = keys[max(keys)].statement
        signed = self.checkpoint.is_signed_by(last.checkpoint_key)
        if not signed or last.origin != self.checkpoint.origin:
            raise Unproven("the checkpoint is not signed by the key in force")
        return keys

    def trusted_through(self, *certificates: x509.Certificate) -> dict[int, KeysInForce]:
        """Return `keys_by_entry()` if one of the certificates vouches for the checkpoint's key.

        Raise Unproven otherwise. An earlier certificate of the node counts too, if each checkpoint
        key since then has signed a handover to the next one.
        """
        keys = self.keys_by_entry()
        last = keys[max(keys)].statement
        for statement, certificate in keys.values():
            vouches = certificate in certificates and statement.origin == last.origin
            if vouches and last.descends_from(statement.checkpoint_key):
                return keys
        raise Unproven("the given certificate does not vouch for the key that signed it")


def keys_at(keys: dict[int, KeysInForce], number: int) -> KeysInForce | None:
    """Return the keys in force at entry `number`, or None if none had been stated yet."""
    stated_by_then = [stated_in for stated_in in keys if stated_in <= number]
    return keys[max(stated_by_then)] if stated_by_then else None


class Receipt(Head, frozen=True, kw_only=True):
    """A signed receipt: proof for a party that one entry, of any kind, is in the log.

    The fields from `entry` to `sha256` repeat the leaf, for people to read.
    """

    format: Literal["tieline-receipt-1"] = "tieline-receipt-1"
    entry: int
    stamp: datetime
    party: str
    outcome: str
    sha256: str
    included: Included

    def check(self, certificates: Sequence[x509.Certificate]) -> Entry:
        """Verify the receipt against the trusted certificates, and return its entry."""
        self.trusted_through(*certificates)
        entry = self.included.entry_under(self.checkpoint)
        stated = self.entry, self.stamp, self.party, self.outcome, self.sha256
        if stated != (entry.number, entry.stamp, entry.party, entry.outcome, entry.digest.hex()):
            raise Damage(entry.number, "is not what the receipt says of it")
        return entry
