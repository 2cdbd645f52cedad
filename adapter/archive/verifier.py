"""Verifying a whole log in one pass and constant memory, without trusting any stored hash.

Each journal entry is a leaf of a Merkle tree, which is rebuilt here. A *checkpoint* is a signed
statement of the tree's size and root. The keys that sign are stated in the log, in `keys` entries.
"""

from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256
from typing import NamedTuple

import msgspec
from cryptography import x509

from adapter.archive import cms
from adapter.archive.certificates import read_certificate
from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import Entry, EntryKind, Way
from adapter.archive.keys import KeyStatement
from adapter.archive.merkle import Frontier


class Damage(Exception):
    """An entry is missing, or is not what the log committed to. `number` says which."""

    def __init__(self, number: int, what: str) -> None:
        super().__init__(f"entry {number} {what}")
        self.number = number


class StoredEntry(NamedTuple):
    """An entry with everything that the database keeps for it."""

    entry: Entry
    body: bytes
    signature: bytes
    # The hashes of the Merkle subtrees that this entry completes, joined. Proofs are made of them.
    subtrees: bytes
    # The document as it was parsed, if the entry was decided from such a reading.
    reading: bytes = b""


class KeysInForce(NamedTuple):
    """The node's latest statement of keys at some entry, with its certificate parsed."""

    statement: KeyStatement
    certificate: x509.Certificate


def verify(
    log: Iterable[StoredEntry],
    checkpoints: Iterator[Checkpoint],
    earlier: Sequence[Checkpoint] = (),
) -> Checkpoint:
    """Check every entry and checkpoint, and return the last checkpoint. Raise Damage at a fault.

    `log` and `checkpoints` must be in order. `earlier` are checkpoints that were kept outside the
    node. Only they can expose a log that was rewritten by someone who holds the node's keys, since
    that person could sign all of `checkpoints` anew.
    """
    frontier = Frontier()  # The tree's right edge, which is enough to append and to get the root.
    signer: KeysInForce | None = None
    next_checkpoint = next(checkpoints, None)
    verified: Checkpoint | None = None
    last_in_time_order: Entry | None = None
    undecided: dict[int, Entry] = {}
    for stored in log:
        entry = stored.entry
        if entry.number != frontier.size + 1:
            raise Damage(frontier.size + 1, "is missing")
        # `entry.receipt` is the number of the receipt that the entry decides, or 0. A deciding
        # entry repeats that receipt's stamp. The stamps of all other entries never go back.
        if not entry.receipt:
            if last_in_time_order and entry.stamp < last_in_time_order.stamp:
                raise Damage(entry.number, "is stamped before the entry that precedes it")
            last_in_time_order = entry
        check_bytes(entry, stored.body, stored.signature, stored.reading)
        completed_subtrees = frontier.append(entry.leaf())
        if b"".join(completed_subtrees) != stored.subtrees:
            raise Damage(entry.number, "does not match its hash in the Merkle tree")
        signer = check_signature(entry, stored.body, stored.signature, signer)
        _follow_receipts(entry, undecided)
        if next_checkpoint and next_checkpoint.size == entry.number:
            _check_checkpoint(next_checkpoint, frontier, signer, _first_entry_after(verified))
            verified, next_checkpoint = next_checkpoint, next(checkpoints, None)
        if any(kept.size == entry.number and kept.root != frontier.root for kept in earlier):
            raise Damage(entry.number, "or one before it was rewritten after the given checkpoint")
    # A checkpoint that is larger than the log shows that the log's end has been cut off.
    for checkpoint in next_checkpoint, *earlier:
        if checkpoint and checkpoint.size > frontier.size:
            raise Damage(
                frontier.size + 1, f"is missing: a checkpoint covers {checkpoint.size} entries"
            )
    if verified is None or verified.size < frontier.size:
        raise Damage(_first_entry_after(verified), "is not covered by any checkpoint")
    return verified


def _first_entry_after(checkpoint: Checkpoint | None) -> int:
    return checkpoint.size + 1 if checkpoint else 1


def check_bytes(entry: Entry, body: bytes, signature: bytes, reading: bytes = b"") -> None:
    """Raise Damage unless the body, signature and reading match the entry's digests."""
    if len(body) != entry.size or sha256(body).digest() != entry.digest:
        raise Damage(entry.number, "has other bytes than were journaled")
    if (sha256(signature).digest() if signature else b"") != entry.signature_digest:
        raise Damage(entry.number, "has another signature than was journaled")
    if (sha256(reading).digest() if reading else b"") != entry.reading_digest:
        raise Damage(entry.number, "has another reading than was journaled")


def check_signature(
    entry: Entry, body: bytes, signature: bytes, signer: KeysInForce | None
) -> KeysInForce:
    """Check the node's signature on an outgoing or `keys` entry.

    `signer` holds the keys in force before the entry. Return those in force after it.
    """
    if entry.kind is EntryKind.KEYS:
        try:
            statement = msgspec.json.decode(body, type=KeyStatement)
            signer = KeysInForce(statement, read_certificate(statement.certificate.encode()))
        except (ValueError, RecursionError):
            raise Damage(entry.number, "states keys that cannot be read") from None
    if signer is None:
        raise Damage(entry.number, "comes before any statement of the node's keys")
    signed_by_node = entry.direction is Way.OUT or entry.kind is EntryKind.KEYS
    if signed_by_node and not cms.is_signed_by(body, signature, signer.certificate):
        raise Damage(entry.number, "is not signed by the certificate in force")
    return signer


def _follow_receipts(entry: Entry, undecided: dict[int, Entry]) -> None:
    """Track the undecided receipts, and check that a deciding entry matches one of them."""
    if entry.kind is EntryKind.RECEIPT:
        undecided[entry.number] = entry
    if entry.receipt:
        if (receipt := undecided.pop(entry.receipt, None)) is None:
            raise Damage(entry.number, f"decides receipt {entry.receipt}, which was not waiting")
        if not entry.decides(receipt):
            raise Damage(entry.number, f"is not the message of receipt {entry.receipt}")


def _check_checkpoint(
    checkpoint: Checkpoint, frontier: Frontier, signer: KeysInForce, first: int
) -> None:
    """Check a checkpoint's signature, its `origin` (the node's EIC) and its root.

    `first` is the first entry that the previous checkpoint does not cover.
    """
    signed = checkpoint.is_signed_by(signer.statement.checkpoint_key)
    if not signed or checkpoint.origin != signer.statement.origin:
        raise Damage(
            first, f"is under a checkpoint, at entry {checkpoint.size}, that is not signed"
        )
    if checkpoint.root != frontier.root:
        raise Damage(
            first, f"or one up to {checkpoint.size} differs from what its checkpoint signed"
        )
