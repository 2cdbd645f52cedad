"""Opening and migrating the database, and its read and write transactions.

The database's *format* is the number of the last Alembic migration that it has had.
"""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, inspect, text

MIGRATIONS = Path(__file__).parent / "migrations"
# How long SQLite waits for another process's lock.
BUSY_SECONDS = 60
# The formats whose `entry` table lacks the columns for receipts.
_WITHOUT_RECEIPTS = "0001", "0002"


class NewerData(Exception):
    """The database was written by a later release."""


class StillInUse(Exception):
    """The database must be migrated, but a daemon of an earlier release is running on it."""


class Database:
    """A SQLite database, which one daemon uses alone. `Postgres` is the subclass for a cluster."""

    # Whether several daemons can use the database at once.
    shared = False

    def __init__(self, path: Path) -> None:
        self.engine = create_engine(
            URL.create("sqlite", database=str(path)),
            connect_args={"timeout": BUSY_SECONDS},
            max_overflow=-1,  # No limit on the number of connections.
            # A failed statement is logged, and its parameters may be sealed bids.
            hide_parameters=True,
        )
        event.listen(self.engine, "connect", _configure)
        # Writers queue on this lock. Without it they would poll for SQLite's own lock, and a
        # frequent writer could starve the others.
        self._one_writer = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Open a read transaction, in which every query sees the same committed state."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def write(self, lengthy: bool = False) -> Iterator[Connection]:
        """Open a write transaction, which is committed and on disk when the block ends.

        Writers run one at a time. PostgreSQL cuts off a writer that pauses for many seconds between
        its statements, unless it is declared `lengthy`.
        """
        with self._one_writer, self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    def announce(self, connection: Connection, topic: str) -> None:
        """Notify the other daemons when the transaction commits. On SQLite there are none."""

    def migrate(self) -> None:
        """Bring the tables up to this release's format, creating them if need be.

        Raise StillInUse if a daemon of an earlier release is running on them.
        """
        latest = known_formats()[-1]
        with self.read() as connection:
            if format_of(connection) == latest:
                return
        with self.write(lengthy=True) as connection:
            if (current := format_of(connection)) == latest:
                return  # Another daemon has migrated the tables while this one waited for the lock.
            if current and (names := self._running_daemons(connection)):
                raise StillInUse(
                    f"an earlier release is still running on it; first stop {', '.join(names)}"
                )
            _upgrade(connection)

    def _running_daemons(self, connection: Connection) -> Sequence[str]:
        """Return the names of the daemons in the database's cluster. SQLite has no cluster."""
        return ()

    def read_unmigrated(self) -> None:
        """Let this release's queries read an earlier release's journal, without migrating it.

        On each connection, a temporary view stands in for `entry` and adds the missing columns.
        """
        with self.read() as connection:
            if format_of(connection) not in _WITHOUT_RECEIPTS:
                return
            schema = connection.dialect.identifier_preparer.quote(
                connection.dialect.default_schema_name or "main"
            )
        is_postgres = self.shared
        no_bytes = "''::bytea" if is_postgres else "x''"  # An empty string of bytes, in SQL.
        view = (
            "CREATE TEMPORARY VIEW entry AS SELECT *, CAST(0 AS BIGINT) AS receipt, "
            f"CAST(NULL AS BIGINT) AS dated, {no_bytes} AS reading_digest FROM {schema}.entry"
        )

        def add_view(session: Any, _: object) -> None:
            session.execute(view)
            session.commit()

        event.listen(self.engine, "connect", add_view)
        self.engine.dispose()  # Drops the pooled connections, which lack the view.

    def consolidate(self) -> None:
        """Move SQLite's write-ahead log into the main file, which can then be copied or renamed."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        self.engine.dispose()


def known_formats() -> list[str]:
    """Return the numbers of this release's migrations, oldest first."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def format_of(connection: Connection) -> str | None:
    """Return the database's format, or None if no node has used it. May raise NewerData."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    current: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if current and current not in (known := known_formats()):
        raise NewerData(f"its format is {current}, and this release knows up to {known[-1]}")
    return current


def _upgrade(connection: Connection) -> None:
    from alembic import command, config  # slow to import, and seldom needed

    settings = config.Config(attributes={"connection": connection})
    # Alembic's options go through ConfigParser, in which a % must be doubled.
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(settings, "head")


def _configure(connection: sqlite3.Connection, _: object) -> None:
    """Set a new SQLite connection up for explicit transactions and durable commits."""
    # Left to itself, the driver would begin a transaction only before a change of rows, and not
    # before a read or a change of schema. So that is turned off, and `read` and `write` say BEGIN.
    connection.isolation_level = None
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=FULL")
    # On macOS a plain fsync leaves the data in the drive's cache.
    connection.execute("PRAGMA fullfsync=ON")
