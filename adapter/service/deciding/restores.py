"""Noticing that the database is older than the node: by `tieline restore`, or by any other way."""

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

REACHED_FILE = "reached.json"
_WIDTH = 100
# What the node is to journal before anything else.
PENDING = Notes("restored", Resume)


class Reached(Struct, frozen=True):
    """The last entry that was committed. It is kept beside the database, and never synced."""

    entry: int
    stamp: datetime


def leave_mark(data: Path, reached: Reached) -> None:
    with suppress(OSError):
        descriptor = os.open(data / REACHED_FILE, os.O_WRONLY | os.O_CREAT, 0o600)
        try:
            os.write(descriptor, msgspec.json.encode(reached).ljust(_WIDTH))
        finally:
            os.close(descriptor)


def note_lost_time(connection: Connection, data: Path, from_a_backup: bool = False) -> None:
    """Without a mark nothing is known, and only a backup must be feared to lack something."""
    try:
        reached = msgspec.json.decode((data / REACHED_FILE).read_bytes(), type=Reached)
    except (OSError, ValueError):
        reached = None
    last = journal.last(connection)
    if last is None or PENDING.get(connection, ""):
        return
    # In a cluster, another daemon may have gone on after this one's mark.
    behind = reached is not None and reached.entry > last.number
    whole = reached == Reached(last.number, last.stamp) and connection.dialect.name == "sqlite"
    if behind or (from_a_backup and not whole):
        until = max(last.stamp, reached.stamp) if reached else last.stamp
        PENDING.put(connection, "", Resume(since=last.stamp, until=until))
