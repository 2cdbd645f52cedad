"""The node's clocks. All other code is handed one of these, and takes the time from it."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Protocol

from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

# The furthest that a sandbox clock can be moved in one step.
MAX_LEAP = timedelta(days=800)


class Clock(Protocol):
    def now(self) -> datetime: ...


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)


class DatabaseClock:
    """The database server's time, which all daemons of a cluster share.

    Between synchronisations it runs on this machine's monotonic clock, without asking the server.
    """

    def __init__(self) -> None:
        # What the server's clock read when this machine's monotonic clock read zero. It starts
        # far too early, so that the first synchronisation sets it.
        self._origin = datetime.min.replace(tzinfo=UTC)

    def now(self) -> datetime:
        return self._origin + timedelta(seconds=time.monotonic())

    def synchronise(self, ask_server: Callable[[], datetime]) -> None:
        """Ask the server for its time, and correct this clock by as little as the reply requires.

        The server read its clock at some moment between the request and the reply, which gives a
        range of possible origins. An origin within that range is kept, so a slow reply does no
        harm.
        """
        asked = timedelta(seconds=time.monotonic())
        stated = ask_server()
        answered = timedelta(seconds=time.monotonic())
        earliest_origin, latest_origin = stated - answered, stated - asked
        self._origin = min(max(self._origin, earliest_origin), latest_origin)


class SandboxClock:
    """A clock for trials and tests, which stands still until it is moved."""

    def __init__(self, start: datetime) -> None:
        self._now = start

    def now(self) -> datetime:
        return self._now

    def catch_up_to(self, instant: datetime) -> None:
        """Move forward to `instant` if that is later, to follow a move made at another daemon."""
        if instant > self._now:
            self._now = instant

    def move(self, to: datetime) -> None:
        """Move the clock as the operator asks. Refuse to go backwards or beyond MAX_LEAP."""
        if not self._now <= to <= self._now + MAX_LEAP:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"The clock stands at {local(self._now)}; it moves only forward, and by at most "
                f"{MAX_LEAP.days} days at a time.",
            )
        self._now = to.astimezone(UTC)
