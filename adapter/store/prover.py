"""Building Merkle proofs about the journal from the subtree hashes that are stored with it.

The entries are the leaves of a Merkle tree. A *checkpoint* is the node's signed statement of the
tree's size and root.
"""

from functools import lru_cache
from typing import TypeVar

import msgspec
from msgspec.structs import asdict
from sqlalchemy import Connection

from adapter.archive.entry import Entry, EntryKind
from adapter.archive.forks import FORK, Fork, HeadWithForks, IncludedFork
from adapter.archive.keys import KeyStatement
from adapter.archive.merkle import consistency_proof, inclusion_proof
from adapter.archive.proofs import Hashes, Head, Included, IncludedKeys
from adapter.store import journal, search

T = TypeVar("T")


class Prover:
    """A source of proofs, all against the latest checkpoint that its transaction sees."""

    def __init__(self, connection: Connection) -> None:
        checkpoint = journal.latest_checkpoint(connection)
        assert checkpoint is not None, "a node journals its keys before it serves anyone"
        self.checkpoint = checkpoint
        self._connection = connection
        # The hashes are cached, since the proofs of neighbouring entries share most of them.
        self._subtrees = lru_cache(maxsize=4096)(journal.subtrees(connection))

    def included(self, entry: Entry) -> Included:
        """Return the entry's leaf, with the proof that the checkpoint includes it."""
        leaf_index = entry.number - 1  # Entries count from 1, and leaves from 0.
        proof = inclusion_proof(leaf_index, self.checkpoint.size, self._subtrees)
        return Included(entry.leaf().decode(), tuple(proof))

    def consistency(self, since: int) -> Hashes:
        """Return the proof that the log has only been appended to since it had `since` entries.

        The proof is empty if the log has never had that size.
        """
        size = self.checkpoint.size
        return tuple(consistency_proof(since, size, self._subtrees)) if 0 < since <= size else ()

    def head(self, since: int = 0) -> Head:
        """Return the checkpoint, the node's keys with their proofs, and `consistency(since)`."""
        keys = []
        for entry in key_entries(self._connection):
            statement, signature = journal.content_of(self._connection, entry.number)
            included = self.included(entry)
            keys.append(IncludedKeys(included.leaf, included.proof, statement.decode(), signature))
        return Head(
            checkpoint=self.checkpoint, keys=tuple(keys), consistency=self.consistency(since)
        )

    def head_with_forks(self, since: int = 0) -> HeadWithForks:
        """Return `head(since)`, together with the log's forks and their proofs."""
        head, forks = self.head(since), []
        for entry in search.all_of_kind(self._connection, EntryKind.NOTE, FORK):
            statement, _ = journal.content_of(self._connection, entry.number)
            included = self.included(entry)
            forks.append(IncludedFork(included.leaf, included.proof, statement.decode()))
        return HeadWithForks(**asdict(head), forks=tuple(forks))


def declared_forks(connection: Connection) -> dict[int, Fork]:
    """Return the forks that the log states, by the numbers of their entries."""
    return _decoded(connection, search.all_of_kind(connection, EntryKind.NOTE, FORK), Fork)


def key_entries(connection: Connection) -> list[Entry]:
    """Return the entries in which the node journaled its public keys, oldest first."""
    return search.all_of_kind(connection, EntryKind.KEYS, subject=EntryKind.KEYS)


def stated_keys(connection: Connection) -> dict[int, KeyStatement]:
    """Return all the keys that the node has had, by the numbers of their entries."""
    return _decoded(connection, key_entries(connection), KeyStatement)


def _decoded(connection: Connection, entries: list[Entry], type_: type[T]) -> dict[int, T]:
    bodies = {entry.number: journal.content_of(connection, entry.number)[0] for entry in entries}
    return {number: msgspec.json.decode(body, type=type_) for number, body in bodies.items()}
