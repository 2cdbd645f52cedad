"""Detecting that the database has lost entries, because it was restored from an older copy.

After each commit the daemon saves the journal's last entry in a file beside the database. If the
journal ends before that entry at the next start, the database was put back, whether by `tieline
restore` or by any other means.
"""

import os
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import msgspec
from msgspec import Struct
from sqlalchemy import Connection

from adapter.core.market.agreement.restoring import Resume
from adapter.store import journal
from adapter.store.notes import Notes

JOURNAL_END_FILE = "reached.json"
# The file is padded to this size, so that each write replaces it fully without truncating it.
_FILE_BYTES = 100
# A slot in the database, with the single key "", for the `Resume` action that reports a detected
# restore. The decider journals that action before it decides anything else.
PENDING_RESUME = Notes("restored", Resume)


class JournalEnd(Struct, frozen=True):
    """The number and stamp of the last entry that was committed."""

    entry: int
    stamp: datetime


def save_journal_end(data: Path, end: JournalEnd) -> None:
    """Save the journal's end in the data folder, without an fsync and ignoring any failure."""
    with suppress(OSError):
        descriptor = os.open(data / JOURNAL_END_FILE, os.O_WRONLY | os.O_CREAT, 0o600)
        try:
            os.write(descriptor, msgspec.json.encode(end).ljust(_FILE_BYTES))
        finally:
            os.close(descriptor)


def detect_restore(connection: Connection, data: Path, from_a_backup: bool = False) -> None:
    """Store a pending `Resume` action if the database may have lost entries.

    It has lost some if the saved end lies beyond the journal's. `from_a_backup` says that it has
    just been filled from a backup. A loss is then assumed, unless the saved end shows that the
    backup is complete.
    """
    try:
        saved = msgspec.json.decode((data / JOURNAL_END_FILE).read_bytes(), type=JournalEnd)
    except (OSError, ValueError):
        saved = None
    last = journal.last(connection)
    if last is None or PENDING_RESUME.get(connection, ""):
        return
    behind = saved is not None and saved.entry > last.number
    # Equal ends prove the journal complete only on SQLite. On PostgreSQL, another daemon may have
    # added entries that this daemon's file does not know of.
    complete = saved == JournalEnd(last.number, last.stamp) and connection.dialect.name == "sqlite"
    if behind or (from_a_backup and not complete):
        until = max(last.stamp, saved.stamp) if saved else last.stamp
        PENDING_RESUME.put(connection, "", Resume(since=last.stamp, until=until))
