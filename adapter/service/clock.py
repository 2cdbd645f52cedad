"""The one source of time. Everything else is handed a clock."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Protocol

from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

MAX_LEAP = timedelta(days=800)


class Clock(Protocol):
    def now(self) -> datetime: ...


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)


class DatabaseClock:
    """The database server's time, carried forward between readings without asking it."""

    def __init__(self) -> None:
        # What the server's clock read when this machine's monotonic clock read zero.
        self._origin = datetime.min.replace(tzinfo=UTC)

    def now(self) -> datetime:
        return self._origin + timedelta(seconds=time.monotonic())

    def follow(self, ask_server: Callable[[], datetime]) -> None:
        """Move only as far as this reading proves necessary, so a slow reply does no harm."""
        asked = timedelta(seconds=time.monotonic())
        stated = ask_server()
        answered = timedelta(seconds=time.monotonic())
        self._origin = min(max(self._origin, stated - answered), stated - asked)


class SandboxClock:
    """Stands still until it is moved."""

    def __init__(self, start: datetime) -> None:
        self._now = start

    def now(self) -> datetime:
        return self._now

    def reach(self, instant: datetime) -> None:
        """Follow a move that was made at another daemon."""
        if instant > self._now:
            self._now = instant

    def move(self, to: datetime) -> None:
        if not self._now <= to <= self._now + MAX_LEAP:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"The clock stands at {local(self._now)}; it moves only forward, and by at most "
                f"{MAX_LEAP.days} days at a time.",
            )
        self._now = to.astimezone(UTC)
