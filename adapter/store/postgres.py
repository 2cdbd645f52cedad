"""The same database on PostgreSQL, where several daemons can share it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, create_engine, func, select

from adapter.store.database import Database

Session = psycopg.Connection[tuple[Any, ...]]
# The first half of every advisory lock's key: one of Tieline's own locks, or a member's presence.
LOCKS, PRESENCE = 0x54494500, 0x54494501
WRITING, LEADING, JOINING = 1, 2, 3
# A writer that is frozen, and not yet a member that could be expelled, is cut off after this.
IDLE_WRITER_SECONDS = 10
# A server that has gone must be an error soon. The address may state other values.
_IMPATIENCE = {
    "connect_timeout": 5,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
}
_DURABLE = (
    "SELECT set_config('synchronous_commit', 'on', false) "
    "WHERE current_setting('synchronous_commit') = 'off'"
)
# The server's default takes a quarter of a second over a large border's schedule.
_FAST_COMPRESSION = (
    "SELECT set_config(name, 'lz4', false) FROM pg_settings "
    "WHERE name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY(enumvals)"
)


def _parameters(url: str) -> dict[str, Any]:
    """libpq's own complaints quote the address, and so would give away its password."""
    try:
        found: dict[str, Any] = conninfo_to_dict(url)
    except (psycopg.Error, ValueError):
        found = {"port": "?"}
    place = f"{found.get('host', '')}{found.get('dbname', '')}"
    if "@" in place or not re.fullmatch(r"[0-9,]*", found.get("port", "")):
        raise ValueError(
            "expected postgresql://user:password@host:port/name with libpq's options, and "
            "any @ / % ? or space in the password percent-encoded"
        )
    return found


class Postgres(Database):
    shared = True

    def __init__(self, url: str) -> None:
        """Raises ValueError if the address is malformed."""
        self._parameters = _IMPATIENCE | _parameters(url) | {"client_encoding": "utf8"}
        self._label = "tieline"
        self.engine = create_engine(
            "postgresql+psycopg://",
            creator=self._pooled,
            isolation_level="READ COMMITTED",
            max_overflow=-1,
            hide_parameters=True,
        )

    def session(self, label: str = "") -> Session:
        """A connection outside the pool, on which each statement commits by itself."""
        parameters: dict[str, Any] = self._parameters | {"application_name": label or self._label}
        return psycopg.connect(autocommit=True, **parameters)

    def _pooled(self) -> Session:
        session = self.session()
        # In another encoding, one foreign letter in a message could never be journaled.
        if (encoding := session.info.parameter_status("server_encoding")) != "UTF8":
            session.close()
            raise psycopg.OperationalError(f"its encoding is {encoding}; expected UTF8")
        session.execute(_DURABLE)
        session.execute(_FAST_COMPRESSION)
        session.autocommit = False
        return session

    def relabel(self, label: str) -> None:
        """From now on use fresh connections, by whose name others can find and end them."""
        self._label = label
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield connection

    @contextmanager
    def write(self, lengthy: bool = False) -> Iterator[Connection]:
        idle_seconds = 0 if lengthy else IDLE_WRITER_SECONDS
        with self.engine.begin() as connection:
            connection.exec_driver_sql(
                f"SELECT set_config('idle_in_transaction_session_timeout', '{idle_seconds}s', true)"
                f", pg_advisory_xact_lock({LOCKS}, {WRITING})"
            )
            yield connection

    def announce(self, connection: Connection, topic: str) -> None:
        connection.execute(select(func.pg_notify("tieline", topic)))

    def announcements(self, tick_seconds: float) -> Iterator[str]:
        """Topics as they are announced; and an empty one once listening, and at every tick."""
        with self.session() as session:
            session.execute("LISTEN tieline")
            while True:
                yield ""
                for notice in session.notifies(timeout=tick_seconds):
                    yield notice.payload
