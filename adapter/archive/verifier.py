"""Checks a whole log in one pass and flat memory. It trusts nothing that the writer stored."""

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
    """The first entry that is not what the log committed to."""

    def __init__(self, number: int, what: str) -> None:
        super().__init__(f"entry {number} {what}")
        self.number = number


class Stored(NamedTuple):
    entry: Entry
    body: bytes
    signature: bytes
    # The subtree hashes that were stored with the entry, from which proofs are served.
    subtrees: bytes
    reading: bytes = b""


class KeysInForce(NamedTuple):
    statement: KeyStatement
    certificate: x509.Certificate


def verify(
    log: Iterable[Stored], checkpoints: Iterator[Checkpoint], earlier: Sequence[Checkpoint] = ()
) -> Checkpoint:
    """Returns the last checkpoint. The log and its checkpoints come in order.

    `earlier` are checkpoints that were kept elsewhere. Only they can expose the key's own holder.
    """
    frontier, signer, last = Frontier(), None, None
    checkpoint, covered = next(checkpoints, None), None
    undecided: dict[int, Entry] = {}
    for stored in log:
        entry = stored.entry
        if entry.number != frontier.size + 1:
            raise Damage(frontier.size + 1, "is missing")
        if last and entry.stamp < last.stamp and not entry.receipt:
            raise Damage(entry.number, "is stamped before the entry that precedes it")
        check_bytes(entry, stored.body, stored.signature, stored.reading)
        if b"".join(frontier.append(entry.leaf())) != stored.subtrees:
            raise Damage(entry.number, "does not match its hash in the Merkle tree")
        signer = check_signature(entry, stored.body, stored.signature, signer)
        _follow_receipts(entry, undecided)
        if checkpoint and checkpoint.size == entry.number:
            _check_checkpoint(checkpoint, frontier, signer, covered.size + 1 if covered else 1)
            checkpoint, covered = next(checkpoints, None), checkpoint
        if any(one.size == entry.number and one.root != frontier.root for one in earlier):
            raise Damage(entry.number, "or one before it was rewritten after the given checkpoint")
        last = last if entry.receipt else entry
    for one in checkpoint, *earlier:
        if one and one.size > frontier.size:
            raise Damage(frontier.size + 1, f"is missing: a checkpoint covers {one.size} entries")
    if covered is None or covered.size < frontier.size:
        raise Damage(covered.size + 1 if covered else 1, "is not covered by any checkpoint")
    return covered


def check_bytes(entry: Entry, body: bytes, signature: bytes, reading: bytes = b"") -> None:
    if len(body) != entry.size or sha256(body).digest() != entry.digest:
        raise Damage(entry.number, "has other bytes than were journaled")
    if (sha256(signature).digest() if signature else b"") != entry.signature_digest:
        raise Damage(entry.number, "has another signature than was journaled")
    if (sha256(reading).digest() if reading else b"") != entry.reading_digest:
        raise Damage(entry.number, "has another reading than was journaled")


def check_signature(
    entry: Entry, body: bytes, signature: bytes, signer: KeysInForce | None
) -> KeysInForce:
    """Returns the keys that are in force after this entry."""
    if entry.kind is EntryKind.KEYS:
        try:
            statement = msgspec.json.decode(body, type=KeyStatement)
            signer = KeysInForce(statement, read_certificate(statement.certificate.encode()))
        except (ValueError, RecursionError):
            raise Damage(entry.number, "states keys that cannot be read") from None
    if signer is None:
        raise Damage(entry.number, "comes before any statement of the node's keys")
    ours = entry.direction is Way.OUT or entry.kind is EntryKind.KEYS
    if ours and not cms.is_signed_by(body, signature, signer.certificate):
        raise Damage(entry.number, "is not signed by the certificate in force")
    return signer


def _follow_receipts(entry: Entry, undecided: dict[int, Entry]) -> None:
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
    signed = checkpoint.is_signed_by(signer.statement.checkpoint_key)
    if not signed or checkpoint.origin != signer.statement.origin:
        raise Damage(
            first, f"is under a checkpoint, at entry {checkpoint.size}, that is not signed"
        )
    if checkpoint.root != frontier.root:
        raise Damage(
            first, f"or one up to {checkpoint.size} differs from what its checkpoint signed"
        )
