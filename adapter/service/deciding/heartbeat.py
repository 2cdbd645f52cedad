"""The heartbeat thread, which keeps a daemon in its cluster and rejoins when it is cut off.

A cluster is several daemons on one PostgreSQL database. One member *leads*, which means that it
decides the messages, and the others *follow*. The server ends the membership of a daemon that is
silent for SILENCE_SECONDS.
"""

import threading
import time
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import psycopg
import structlog

from adapter.service.clock import Clock, DatabaseClock
from adapter.store.membership import SILENCE_SECONDS, Membership, OtherKeys
from adapter.store.postgres import Postgres

log = structlog.get_logger()
BEAT_SECONDS = 0.2
REJOIN_SECONDS = 0.5
# How long a follower that was cut off leaves the lead to the last leader. If the database has gone
# back meanwhile, only that daemon is sure to know of all that was signed.
DEFER_SECONDS = 3 * REJOIN_SECONDS


class MemberStatus(NamedTuple):
    """A daemon's current status as a member of the cluster."""

    # The member's id, which is new each time that the daemon joins.
    member: int
    leads: bool
    # The cluster may have decided up to this time before the daemon joined, so none of the daemon's
    # stamps may precede it.
    floor: datetime


class Heartbeat:
    """Shows the database several times a second that this daemon is alive.

    It has a thread of its own, so that a long decision does not make the daemon look dead.
    """

    def __init__(self, database: Postgres, name: str, keys: str, clock: Clock) -> None:
        """`keys` is a fingerprint of the signing keys, which all members must share."""
        self._database = database
        self._name = name
        self._keys = keys
        self._clock = clock
        self._membership: Membership | None = None
        self._status: MemberStatus | None = None
        # The member id that `resign` has asked the thread to give up.
        self._resigned: int | None = None
        self._was_following = False
        # The time of `time.monotonic` from which this daemon may take the lead.
        self._may_lead_from = 0.0
        self._last_beat = time.monotonic()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="presence", daemon=True)
        # This is called with each new status, and with None when the daemon leaves the cluster.
        self.on_change: Callable[[MemberStatus | None], None] = lambda _: None

    @property
    def overdue(self) -> bool:
        """Whether the last beat is so long ago that the membership must have ended."""
        return time.monotonic() - self._last_beat > 2 * SILENCE_SECONDS

    def start(self) -> None:
        """Join the cluster and start the thread. Raise if the first attempt to join fails."""
        try:
            self._beat()
        except BaseException:
            self._leave()
            raise
        self._thread.start()

    def resign(self, member: int) -> None:
        """Have the thread give up this membership, and with it any lead, and then join anew."""
        self._resigned = member

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            # The wait is limited, since the thread may hang on a server that does not answer.
            self._thread.join(2 * SILENCE_SECONDS)

    def _run(self) -> None:
        while not self._stop.wait(BEAT_SECONDS if self._status else REJOIN_SECONDS):
            if self._status and self._status.member == self._resigned:
                self._leave()
                continue
            try:
                self._beat()
            except (psycopg.Error, OtherKeys) as error:
                log.error("not in the cluster", cause=str(error))
                self._leave()
        self._leave()

    def _beat(self) -> None:
        """Join if need be, synchronise the clock with the server's, and send one heartbeat."""
        if self._membership and self._status:
            floor = self._status.floor
        else:
            self._membership = Membership(self._database)
            floor = self._membership.join(self._name, self._keys)
            self._may_lead_from = time.monotonic() + DEFER_SECONDS * self._was_following
        if isinstance(self._clock, DatabaseClock):
            self._clock.synchronise(self._membership.server_time)
        self._membership.beat(may_lead=time.monotonic() >= self._may_lead_from)
        self._was_following = not self._membership.leads
        self._last_beat = time.monotonic()
        self._set_status(MemberStatus(self._membership.id, self._membership.leads, floor))

    def _leave(self) -> None:
        self._set_status(None)
        if self._membership:
            self._membership.close()
            self._membership = None

    def _set_status(self, status: MemberStatus | None) -> None:
        """Report the status to `on_change` and to the log, if it has changed."""
        if status != self._status:
            self._status = status
            self.on_change(status)
            if status:
                log.info("leading" if status.leads else "following", member=status.member)
