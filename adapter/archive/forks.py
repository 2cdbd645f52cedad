"""Forks: a node's own statement, in its log, that the log has lost entries which it had signed.

A database that goes back to an older copy continues the log differently. Whoever kept a checkpoint
from the lost time would take that for a forgery. So the node journals the fork before it decides
anything more, and shows every fork with its checkpoint. It cannot later take that statement back.
"""

from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import EntryKind
from adapter.archive.proofs import Head, Included, decode
from adapter.archive.verifier import Damage, check_bytes

# The subject of the note that states a fork.
FORK = "fork"
# The subject of an empty note that takes the number of a lost entry, so that no other entry does.
PLACEHOLDER = "lost-entry"
_Instant = Annotated[datetime, Meta(tz=True)]


class LostDocument(Struct, frozen=True):
    """A document that a neighbour holds under this node's signature, and that the log lacks."""

    holder: str
    sha256: str
    created: _Instant


class Fork(Struct, frozen=True, kw_only=True):
    """The time that a log has lost, and the signed evidence by which the node noticed.

    There is no evidence if the node knows only that its operator restored a backup.
    """

    since: _Instant
    until: _Instant
    # The log's first entries, up to this number, are the same on both branches.
    kept: Annotated[int, Meta(ge=0, lt=10**18)] = 0
    checkpoints: tuple[Checkpoint, ...] = ()
    documents: tuple[LostDocument, ...] = ()

    def explains(self, checkpoint: Checkpoint) -> bool:
        """Whether the checkpoint is of the lost time, so that the log need not continue it."""
        return self.kept < checkpoint.size and is_between(self.since, checkpoint.at, self.until)


def is_between(since: datetime, signed_at: datetime, until: datetime) -> bool:
    """Whether something was signed in that time. Documents state times only to the second."""
    since, signed_at = since.replace(microsecond=0), signed_at.replace(microsecond=0)
    return since <= signed_at <= until


class IncludedFork(Included, frozen=True):
    """A fork's entry with its inclusion proof, and its bytes."""

    statement: str

    def fork_under(self, checkpoint: Checkpoint) -> Fork:
        """Decode the fork, and check that it is in the log that `checkpoint` signs."""
        entry, body = self.entry_under(checkpoint), self.statement.encode()
        if (entry.kind, entry.subject) != (EntryKind.NOTE, FORK):
            raise Damage(entry.number, "is not the statement of a fork")
        check_bytes(entry, body, b"")
        return decode(body, Fork, "a fork")


class HeadWithForks(Head, frozen=True, kw_only=True):
    """A head as a node shows it to a witness: with all the forks of its log, oldest first."""

    forks: tuple[IncludedFork, ...] = ()

    def declared_forks(self) -> list[Fork]:
        """Decode the forks, and check that each is in the log."""
        return [included.fork_under(self.checkpoint) for included in self.forks]
