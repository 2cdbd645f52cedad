"""Which daemons share a PostgreSQL database, and which of them leads.

Every daemon (a *member*) stamps messages and hands them in to the *leader*, which alone decides.

Each member has a row in the table `member`, and holds an advisory lock, its *presence lock*, on a
database session of its own. If the daemon falls silent, the server ends that session and so frees
the lock. Any member that finds the lock free expels the daemon: it ends the daemon's connections
and deletes its row. A daemon locks its row whenever it hands in messages or decides, so once it is
expelled it can commit neither.
"""

import secrets
from datetime import datetime
from typing import Any

from psycopg.errors import LockNotAvailable

from adapter.store.postgres import IS_ABSENT, JOINING, LEADING, LOCKS, PRESENCE, Postgres
from adapter.store.tables import instant_of

# The server ends a member's session after this long without a statement.
SILENCE_SECONDS = 2.5
# The latest time up to which any member has passed its messages to the leader.
_LATEST = "SELECT coalesce(max(handed_in), 0) FROM member"


class OtherKeys(Exception):
    """A running daemon signs with other keys than this one."""


class Membership:
    """One stay of a daemon in the cluster. It ends with its session; the daemon then joins anew."""

    def __init__(self, database: Postgres) -> None:
        # The id is part of the presence lock's key, so it must fit a signed 32-bit integer.
        self.id = secrets.randbelow(1 << 31)
        self.leads = False
        # By this name on its connections, another member can find and end them.
        database.relabel(f"tieline {self.id}")
        self._session = database.session(f"tieline {self.id} presence")

    def join(self, name: str, keys: str) -> datetime:
        """Add this member, and return the time that its stamps must not precede.

        `keys` is a fingerprint of its signing keys. Raise OtherKeys if another member's differs.
        """
        silence = f"{SILENCE_SECONDS}s"
        self._session.execute(
            f"SET idle_session_timeout = '{silence}'; SET lock_timeout = '500ms'; "
            f"SET idle_in_transaction_session_timeout = '{silence}'"
        )
        self._value("SELECT pg_advisory_lock(%s, %s)", PRESENCE, self.id)
        self._expel_absent()
        with self._session.transaction():
            # Members join one at a time, and wait for that without a timeout.
            self._session.execute("SET LOCAL lock_timeout = 0")
            self._value("SELECT pg_advisory_xact_lock(%s, %s)", LOCKS, JOINING)
            if other := self._value("SELECT min(name) FROM member WHERE keys <> %s", keys):
                raise OtherKeys(f"the daemon {other} runs on this database with other keys")
            self._session.execute(
                "INSERT INTO member (id, name, keys, leads, handed_in) "
                f"VALUES (%s, %s, %s, false, ({_LATEST}))",
                (self.id, name, keys),
            )
        # The leader decides up to the time that all members have handed in. Until the commit it did
        # not know of this member, and may have gone beyond the time in its row. So read it again.
        return instant_of(self._value(_LATEST))

    def server_time(self) -> datetime:
        return instant_of(
            self._value("SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint")
        )

    def beat(self, may_lead: bool) -> None:
        """Keep the session alive, expel absent members, and if `may_lead` take a vacant lead."""
        try:
            self._expel_absent()
            take_lead = "SELECT pg_try_advisory_lock(%s, %s)"
            if may_lead and not self.leads and self._value(take_lead, LOCKS, LEADING):
                # A row that is still marked as leading belongs to the previous leader.
                self._expel(condition="leads")
                self._session.execute("UPDATE member SET leads = true WHERE id = %s", (self.id,))
                self.leads = True
        except LockNotAvailable:
            # The member being expelled woke up and locked its row. The next beat tries again.
            pass

    def _expel_absent(self) -> None:
        """Expel every member whose presence lock is free."""
        self._expel(IS_ABSENT)

    def _expel(self, condition: str) -> None:
        """Expel every other member whose row meets the SQL `condition`."""
        query = f"SELECT id FROM member WHERE id <> %s AND {condition}"
        for (other,) in self._session.execute(query, (self.id,)).fetchall():
            self._session.execute(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                "WHERE datname = current_database() AND application_name = %s",
                (f"tieline {other}",),
            )
            self._session.execute("DELETE FROM member WHERE id = %s", (other,))
            # Nobody is left to collect the leader's answers to that member's messages.
            self._session.execute("DELETE FROM answer WHERE member NOT IN (SELECT id FROM member)")
            # This wakes the leader, which may have been waiting for the expelled member.
            self._session.execute("NOTIFY tieline, 'handed-in'")

    def _value(self, query: str, *values: object) -> Any:
        """Run a query, and return the first column of its first row."""
        return self._session.execute(query, values).fetchall()[0][0]

    def close(self) -> None:
        self._session.close()
