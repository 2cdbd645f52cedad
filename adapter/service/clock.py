"""The one source of time. Everything else is handed a clock."""

from datetime import UTC, datetime, timedelta
from typing import Protocol

from adapter.core.calendar import local
from adapter.core.codes import Why
from adapter.core.faults import Refusal

MAX_LEAP = timedelta(days=800)


class Clock(Protocol):
    def now(self) -> datetime: ...


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)


class SandboxClock:
    """Stands still until it is moved."""

    def __init__(self, start: datetime) -> None:
        self._now = start

    def now(self) -> datetime:
        return self._now

    def move(self, to: datetime) -> None:
        if not self._now <= to <= self._now + MAX_LEAP:
            raise Refusal(
                Why.INTERVAL,
                f"The clock stands at {local(self._now)}; it moves only forward, and by at most "
                f"{MAX_LEAP.days} days at a time.",
            )
        self._now = to.astimezone(UTC)
