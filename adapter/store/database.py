"""Opening the database, and the two kinds of transaction."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, inspect, text

MIGRATIONS = Path(__file__).parent / "migrations"
BUSY_SECONDS = 60
_WITHOUT_RECEIPTS = "0001", "0002"


class NewerData(Exception):
    """The database was written by a later release."""


class Database:
    """In SQLite, for one daemon."""

    shared = False

    def __init__(self, path: Path) -> None:
        self.engine = create_engine(
            URL.create("sqlite", database=str(path)),
            connect_args={"timeout": BUSY_SECONDS},
            max_overflow=-1,
            # A failed statement is logged, and its parameters may be sealed bids.
            hide_parameters=True,
        )
        event.listen(self.engine, "connect", _configure)
        # SQLite's own busy handler polls, so a busy writer could starve the others.
        self._one_writer = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Every query inside sees the same committed state."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def write(self, lengthy: bool = False) -> Iterator[Connection]:
        """One at a time, all or nothing, and on disk once the block has been left.

        Only a `lengthy` one may pause for seconds between its statements.
        """
        with self._one_writer, self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    def announce(self, connection: Connection, topic: str) -> None:
        """Tell the other daemons, once the transaction commits. A file has no others."""

    def migrate(self) -> None:
        with self.read() as connection:
            if format_of(connection) == known_formats()[-1]:
                return
        with self.write(lengthy=True) as connection:
            _upgrade(connection)

    def read_unmigrated(self) -> None:
        """Let queries for today's tables read an earlier release's, which stay as they are."""
        with self.read() as connection:
            if format_of(connection) not in _WITHOUT_RECEIPTS:
                return
            own = connection.dialect.identifier_preparer.quote(
                connection.dialect.default_schema_name or "main"
            )
        no_bytes = "''::bytea" if self.shared else "x''"
        view = (
            "CREATE TEMPORARY VIEW entry AS SELECT *, CAST(0 AS BIGINT) AS receipt, "
            f"CAST(NULL AS BIGINT) AS dated, {no_bytes} AS reading_digest FROM {own}.entry"
        )

        def add_view(session: Any, _: object) -> None:
            session.execute(view)
            session.commit()

        event.listen(self.engine, "connect", add_view)
        self.engine.dispose()

    def consolidate(self) -> None:
        """Move all that is committed into the one file, which can then be copied or renamed."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        self.engine.dispose()


def known_formats() -> list[str]:
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def format_of(connection: Connection) -> str | None:
    """None if no node has used the database. Raises NewerData."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    current: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if current and current not in (known := known_formats()):
        raise NewerData(f"its format is {current}, and this release knows up to {known[-1]}")
    return current


def _upgrade(connection: Connection) -> None:
    from alembic import command, config  # slow to import, and seldom needed

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(settings, "head")


def _configure(connection: sqlite3.Connection, _: object) -> None:
    # The driver's own transactions leave out reads and schema changes, so we begin ours.
    connection.isolation_level = None
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=FULL")
    # On macOS a plain fsync leaves the data in the drive's cache.
    connection.execute("PRAGMA fullfsync=ON")
