"""The `Database` on PostgreSQL, which several daemons can share."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, create_engine, func, select

from adapter.store.database import Database

Session = psycopg.Connection[tuple[Any, ...]]
# An advisory lock's key is a pair of numbers, of which the first is arbitrary ("TIE" in ASCII).
# (LOCKS, WRITING), (LOCKS, LEADING) and (LOCKS, JOINING) let one daemon at a time write, lead the
# cluster, or join it. Each member also holds (PRESENCE, its id) to show that it is alive.
LOCKS, PRESENCE = 0x54494500, 0x54494501
WRITING, LEADING, JOINING = 1, 2, 3
# The SQL condition that a row of `member` belongs to a daemon whose presence lock is free.
IS_ABSENT = f"pg_try_advisory_xact_lock_shared({PRESENCE}, id)"
# The server cuts off a write transaction that is idle for this long, and so frees the write lock.
# This is for a process that freezes before it joins the cluster. The others expel a frozen member.
IDLE_WRITER_SECONDS = 10
# These make a lost server an error within seconds. The database's URL may override them.
_TIMEOUTS = {
    "connect_timeout": 5,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
}
# Commits must reach the disk, even if the server is configured not to wait for that.
_DURABLE = (
    "SELECT set_config('synchronous_commit', 'on', false) "
    "WHERE current_setting('synchronous_commit') = 'off'"
)
# The server's default compression takes a quarter of a second for a large border's schedule.
_FAST_COMPRESSION = (
    "SELECT set_config(name, 'lz4', false) FROM pg_settings "
    "WHERE name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY(enumvals)"
)


def _parameters(url: str) -> dict[str, Any]:
    """Parse a database URL into connection parameters. Raise ValueError if it is malformed.

    libpq's own error is not passed on, since it quotes the URL and so would reveal the password.
    """
    try:
        parameters: dict[str, Any] = conninfo_to_dict(url)
    except (psycopg.Error, ValueError):
        parameters = {"port": "?"}  # fails the check below
    # Part of a password that was not percent-encoded ends up in the host, the port or the
    # database's name. The port may be a list, such as 5432,5433.
    host_and_name = f"{parameters.get('host', '')}{parameters.get('dbname', '')}"
    if "@" in host_and_name or not re.fullmatch(r"[0-9,]*", parameters.get("port", "")):
        raise ValueError(
            "expected postgresql://user:password@host:port/name with libpq's options, and "
            "any @ / % ? or space in the password percent-encoded"
        )
    return parameters


class Postgres(Database):
    shared = True

    def __init__(self, url: str) -> None:
        """Raise ValueError if the URL is malformed. No connection is made yet."""
        self._parameters = _TIMEOUTS | _parameters(url) | {"client_encoding": "utf8"}
        self._label = "tieline"
        self.engine = create_engine(
            "postgresql+psycopg://",
            creator=self._pooled,
            isolation_level="READ COMMITTED",
            max_overflow=-1,  # There is no limit on the number of connections.
            hide_parameters=True,
        )

    def session(self, label: str = "") -> Session:
        """Open a connection outside the pool, on which each statement commits by itself."""
        parameters: dict[str, Any] = self._parameters | {"application_name": label or self._label}
        return psycopg.connect(autocommit=True, **parameters)

    def _pooled(self) -> Session:
        """Open and configure a connection for SQLAlchemy's pool."""
        session = self.session()
        # In another encoding, a message with a character that it lacks could never be journaled.
        if (encoding := session.info.parameter_status("server_encoding")) != "UTF8":
            session.close()
            raise psycopg.OperationalError(f"its encoding is {encoding}; expected UTF8")
        session.execute(_DURABLE)
        session.execute(_FAST_COMPRESSION)
        session.autocommit = False
        return session

    def relabel(self, label: str) -> None:
        """Use new connections named `label`, by which other daemons can find and end them."""
        self._label = label
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield connection

    @contextmanager
    def write(self, lengthy: bool = False) -> Iterator[Connection]:
        """Open a transaction that holds the write lock. A `lengthy` one has no idle timeout."""
        idle_seconds = 0 if lengthy else IDLE_WRITER_SECONDS
        with self.engine.begin() as connection:
            connection.exec_driver_sql(
                f"SELECT set_config('idle_in_transaction_session_timeout', '{idle_seconds}s', true)"
                f", pg_advisory_xact_lock({LOCKS}, {WRITING})"
            )
            yield connection

    def _running_daemons(self, connection: Connection) -> Sequence[str]:
        query = f"SELECT name FROM member WHERE NOT {IS_ABSENT}"
        return sorted(connection.exec_driver_sql(query).scalars())

    def announce(self, connection: Connection, topic: str) -> None:
        connection.execute(select(func.pg_notify("tieline", topic)))

    def announcements(self, tick_seconds: float) -> Iterator[str]:
        """Yield each topic that a daemon announces, for as long as the connection lasts.

        Also yield an empty topic as soon as listening has begun, and then every `tick_seconds`.
        """
        with self.session() as session:
            session.execute("LISTEN tieline")
            while True:
                yield ""
                for notice in session.notifies(timeout=tick_seconds):
                    yield notice.payload
