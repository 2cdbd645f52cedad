"""Noticing that the database has gone back, by comparing the log with what was seen signed.

A database goes back if it is restored from a backup or a snapshot, or fails over to a standby that
lags. There are three sources of evidence:

- Each daemon remembers the last checkpoint that it saw, in memory and in a file: see `LogMemory`.
- A neighbouring Tieline holds a checkpoint and signed documents: see `disputes/own_log.py`.
- The operator says so, by `tieline restore`.

Each calls `report_loss`, which leaves a *pending fork* in the database. The leader journals it with
the action `Resume` before it decides anything more.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import msgspec
from msgspec import Struct
from sqlalchemy import Connection

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import Entry, EntryKind
from adapter.archive.forks import Fork, LostDocument, is_between
from adapter.archive.merkle import Frontier
from adapter.core.market.agreement.restoring import Resume
from adapter.store import journal, search
from adapter.store.notes import Notes

JOURNAL_END_FILE = "reached.json"
# The file is padded to this size, so that each write replaces it fully without truncating it.
_FILE_BYTES = 512
# It has the single key "". Release 0.2 kept a `Resume` action here, which reads as a `Fork` that
# vouches for no entry.
PENDING_FORK = Notes("restored", Fork)


class JournalEnd(Struct, frozen=True):
    """Where the journal ended when a daemon last saw it."""

    entry: int
    stamp: datetime
    # Release 0.2 saved neither of these two.
    checkpoint: Checkpoint | None = None
    # The number of the journal's last `Resume` at that time, or 0.
    last_resume: int = 0


class LogMemory:
    """The last checkpoint that this daemon has signed or seen, kept outside the database."""

    def __init__(self, data: Path) -> None:
        self._path = data / JOURNAL_END_FILE
        self._end: JournalEnd | None = None
        with suppress(OSError, ValueError):
            self._end = msgspec.json.decode(self._path.read_bytes(), type=JournalEnd)

    def remember(self, checkpoint: Checkpoint, last_resume: int) -> None:
        """Remember a committed checkpoint. The file gets no fsync, and a failure is ignored."""
        self._end = JournalEnd(checkpoint.size, checkpoint.at, checkpoint, last_resume)
        with suppress(OSError):
            descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o600)
            try:
                os.write(descriptor, msgspec.json.encode(self._end).ljust(_FILE_BYTES))
            finally:
                os.close(descriptor)

    def follow(self, connection: Connection) -> None:
        """Remember the latest checkpoint, which another daemon has signed."""
        latest = journal.latest_checkpoint(connection)
        if latest and latest != (self._end and self._end.checkpoint):
            self.remember(latest, last_resume(connection))

    def is_ahead_of(self, connection: Connection) -> bool:
        """Whether this daemon has seen entries that the log lacks, and has not declared lost."""
        if (end := self._end) is None:
            return False
        is_kept = (
            begins_with(connection, end.checkpoint)
            if end.checkpoint
            else journal.get(connection, end.entry) is not None
        )
        return not (is_kept or is_declared_lost(connection, end.stamp, after=end.last_resume))

    def compare(self, connection: Connection) -> None:
        """Report a loss if this daemon is ahead of the log. The transaction must be a write."""
        if (end := self._end) and self.is_ahead_of(connection):
            report_loss(connection, end.stamp, [end.checkpoint] if end.checkpoint else [])


def begins_with(connection: Connection, checkpoint: Checkpoint) -> bool:
    """Whether the log begins with the entries that the checkpoint signs."""
    if journal.get(connection, checkpoint.size) is None:
        return False
    return Frontier.resume(checkpoint.size, journal.subtrees(connection)).root == checkpoint.root


def _resumes(connection: Connection) -> list[Entry]:
    return search.all_of_kind(connection, EntryKind.ACTION, Resume.verb)


def last_resume(connection: Connection) -> int:
    """Return the number of the journal's last `Resume`, or 0 if it has none."""
    return max((entry.number for entry in _resumes(connection)), default=0)


def is_declared_lost(connection: Connection, signed_at: datetime, after: int = 0) -> bool:
    """Whether a `Resume` after entry number `after` has declared that time lost."""
    resumes = (
        msgspec.json.decode(journal.content_of(connection, entry.number)[0], type=Resume)
        for entry in _resumes(connection)
        if entry.number > after
    )
    return any(is_between(resume.since, signed_at, resume.until) for resume in resumes)


def report_loss(
    connection: Connection,
    signed_at: datetime,
    checkpoints: Sequence[Checkpoint] = (),
    documents: Sequence[LostDocument] = (),
) -> None:
    """Store a pending fork for what was signed at that time, or widen the one that is pending."""
    times = [signed_at, *(lost.at for lost in checkpoints), *(lost.created for lost in documents)]
    # The log may have gone on since it went back. Those entries are later than all that was lost.
    kept = search.last_stamped(connection, before=min(times) + timedelta.resolution)
    kept = min([kept, *(lost.size - 1 for lost in checkpoints)])
    if last_kept := journal.get(connection, kept):
        times.append(last_kept.stamp)
    if pending := PENDING_FORK.get(connection, ""):
        times += pending.since, pending.until
        kept = min(kept, pending.kept or kept)
        checkpoints = (*pending.checkpoints, *checkpoints)
        documents = (*pending.documents, *documents)
    fork = Fork(
        since=min(times),
        until=max(times),
        kept=kept,
        checkpoints=tuple(dict.fromkeys(checkpoints)),
        documents=tuple(dict.fromkeys(documents)),
    )
    PENDING_FORK.put(connection, "", fork)


def report_restore(connection: Connection) -> None:
    """Store a pending fork at the log's end, on the operator's word that this is an older copy."""
    if last := journal.last(connection):
        report_loss(connection, last.stamp)
