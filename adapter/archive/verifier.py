"""Checks a whole log in one pass and flat memory. It trusts nothing that the writer stored."""

from collections.abc import Iterable, Iterator
from hashlib import sha256
from typing import NamedTuple

import msgspec
from cryptography import x509

from adapter.archive import cms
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


class _Signer(NamedTuple):
    statement: KeyStatement
    certificate: x509.Certificate


def verify(log: Iterable[Stored], checkpoints: Iterator[Checkpoint]) -> Checkpoint:
    """Returns the last checkpoint. Both inputs come in order."""
    frontier, signer, last = Frontier(), None, None
    checkpoint, covered = next(checkpoints, None), None
    for stored in log:
        entry = stored.entry
        if entry.number != frontier.size + 1:
            raise Damage(frontier.size + 1, "is missing")
        if last and entry.stamp < last.stamp:
            raise Damage(entry.number, "is stamped before the entry that precedes it")
        _check_bytes(stored)
        if b"".join(frontier.append(entry.leaf())) != stored.subtrees:
            raise Damage(entry.number, "does not match its hash in the Merkle tree")
        signer = _check_signature(stored, signer)
        if checkpoint and checkpoint.size == entry.number:
            _check_checkpoint(checkpoint, frontier, signer, covered.size + 1 if covered else 1)
            checkpoint, covered = next(checkpoints, None), checkpoint
        last = entry
    if checkpoint:
        raise Damage(
            frontier.size + 1, f"is missing: a checkpoint covers {checkpoint.size} entries"
        )
    if covered is None or covered.size < frontier.size:
        raise Damage(covered.size + 1 if covered else 1, "is not covered by any checkpoint")
    return covered


def _check_bytes(stored: Stored) -> None:
    entry = stored.entry
    if sha256(stored.body).digest() != entry.digest:
        raise Damage(entry.number, "has other bytes than were journaled")
    if (sha256(stored.signature).digest() if stored.signature else b"") != entry.signature_digest:
        raise Damage(entry.number, "has another signature than was journaled")


def _check_signature(stored: Stored, signer: _Signer | None) -> _Signer:
    entry = stored.entry
    if entry.kind is EntryKind.KEYS:
        try:
            statement = msgspec.json.decode(stored.body, type=KeyStatement)
            signer = _Signer(
                statement, x509.load_pem_x509_certificate(statement.certificate.encode())
            )
        except ValueError:
            raise Damage(entry.number, "states keys that cannot be read") from None
    if signer is None:
        raise Damage(entry.number, "comes before any statement of the node's keys")
    ours = entry.direction is Way.OUT or entry.kind is EntryKind.KEYS
    if ours and not cms.is_signed_by(stored.body, stored.signature, signer.certificate):
        raise Damage(entry.number, "is not signed by the certificate in force")
    return signer


def _check_checkpoint(
    checkpoint: Checkpoint, frontier: Frontier, signer: _Signer, first: int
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
