"""Which daemons share a PostgreSQL database, and which of them leads.

A member holds an advisory lock on a session of its own, which the server ends when it falls
silent. Whoever finds that lock free expels the member: ends its connections and deletes its row.
Handing in and deciding both lock that row first, so an expelled daemon can commit neither.
"""

import secrets
from datetime import datetime
from typing import Any

from psycopg.errors import LockNotAvailable

from adapter.store.postgres import JOINING, LEADING, LOCKS, PRESENCE, Postgres
from adapter.store.tables import instant_of

SILENCE_SECONDS = 2.5
_LATEST = "SELECT coalesce(max(handed_in), 0) FROM member"


class OtherKeys(Exception):
    """A running daemon signs with other keys than this one."""


class Membership:
    """One stay in the cluster. It ends with its session; a daemon then joins anew."""

    def __init__(self, database: Postgres) -> None:
        self.id = secrets.randbelow(1 << 31)
        self.leads = False
        database.relabel(f"tieline {self.id}")
        self._session = database.session(f"tieline {self.id} presence")

    def join(self, name: str, keys: str) -> datetime:
        """Returns the instant that this member's stamps must not precede."""
        silence = f"{SILENCE_SECONDS}s"
        self._session.execute(
            f"SET idle_session_timeout = '{silence}'; SET lock_timeout = '500ms'; "
            f"SET idle_in_transaction_session_timeout = '{silence}'"
        )
        self._value("SELECT pg_advisory_lock(%s, %s)", PRESENCE, self.id)
        self._expel_absent()
        with self._session.transaction():
            self._session.execute("SET LOCAL lock_timeout = 0")
            self._value("SELECT pg_advisory_xact_lock(%s, %s)", LOCKS, JOINING)
            if other := self._value("SELECT min(name) FROM member WHERE keys <> %s", keys):
                raise OtherKeys(f"the daemon {other} runs on this database with other keys")
            self._session.execute(
                "INSERT INTO member (id, name, keys, leads, handed_in) "
                f"VALUES (%s, %s, %s, false, ({_LATEST}))",
                (self.id, name, keys),
            )
        # Read again: until the commit, the leader went ahead without waiting for this member.
        return instant_of(self._value(_LATEST))

    def server_time(self) -> datetime:
        return instant_of(
            self._value("SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint")
        )

    def beat(self) -> None:
        """Show presence, expel those who show none, and take the lead if it is free."""
        try:
            self._expel_absent()
            if not self.leads and self._value(
                "SELECT pg_try_advisory_lock(%s, %s)", LOCKS, LEADING
            ):
                self._expel("leads")
                self._session.execute("UPDATE member SET leads = true WHERE id = %s", (self.id,))
                self.leads = True
        except LockNotAvailable:
            # The one to be expelled woke up and began a transaction. The next beat ends that too.
            pass

    def _expel_absent(self) -> None:
        self._expel(f"pg_try_advisory_xact_lock_shared({PRESENCE}, id)")

    def _expel(self, condition: str) -> None:
        query = f"SELECT id FROM member WHERE id <> %s AND {condition}"
        for (other,) in self._session.execute(query, (self.id,)).fetchall():
            self._session.execute(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                "WHERE datname = current_database() AND application_name = %s",
                (f"tieline {other}",),
            )
            self._session.execute("DELETE FROM member WHERE id = %s", (other,))
            self._session.execute("DELETE FROM answer WHERE member NOT IN (SELECT id FROM member)")
            self._session.execute("NOTIFY tieline, 'handed-in'")

    def _value(self, query: str, *values: object) -> Any:
        return self._session.execute(query, values).fetchall()[0][0]

    def close(self) -> None:
        self._session.close()
