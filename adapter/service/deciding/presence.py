"""Keeping a daemon in its cluster: a thread that beats, and joins again when it was cut off."""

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


class Seat(NamedTuple):
    member: int
    leads: bool
    # No stamp may precede this.
    floor: datetime


class Presence:
    """Beats apart from the pipeline, so that a long decision is not taken for silence."""

    def __init__(self, database: Postgres, name: str, keys: str, clock: Clock) -> None:
        self._database = database
        self._name = name
        self._keys = keys
        self._clock = clock
        self._membership: Membership | None = None
        self._seat: Seat | None = None
        self._resigned: int | None = None
        self._heard = time.monotonic()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="presence", daemon=True)
        self.on_change: Callable[[Seat | None], None] = lambda _: None

    @property
    def overdue(self) -> bool:
        """The server has not answered for so long that the others cannot be counting on us."""
        return time.monotonic() - self._heard > 2 * SILENCE_SECONDS

    def start(self) -> None:
        """Raises if the first attempt to join fails."""
        try:
            self._beat()
        except BaseException:
            self._leave()
            raise
        self._thread.start()

    def resign(self, member: int) -> None:
        self._resigned = member

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            # It may hang on a server that does not answer.
            self._thread.join(2 * SILENCE_SECONDS)

    def _run(self) -> None:
        while not self._stop.wait(BEAT_SECONDS if self._seat else REJOIN_SECONDS):
            if self._seat and self._seat.member == self._resigned:
                self._leave()
                continue
            try:
                self._beat()
            except (psycopg.Error, OtherKeys) as error:
                log.error("not in the cluster", cause=str(error))
                self._leave()
        self._leave()

    def _beat(self) -> None:
        if self._membership and self._seat:
            floor = self._seat.floor
        else:
            self._membership = Membership(self._database)
            floor = self._membership.join(self._name, self._keys)
        if isinstance(self._clock, DatabaseClock):
            self._clock.follow(self._membership.server_time)
        self._membership.beat()
        self._heard = time.monotonic()
        self._take(Seat(self._membership.id, self._membership.leads, floor))

    def _leave(self) -> None:
        self._take(None)
        if self._membership:
            self._membership.close()
            self._membership = None

    def _take(self, seat: Seat | None) -> None:
        if seat != self._seat:
            self._seat = seat
            self.on_change(seat)
            if seat:
                log.info("leading" if seat.leads else "following", member=seat.member)
