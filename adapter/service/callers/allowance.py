"""How much one party may ask of a daemon, so that it cannot crowd the others out."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from contextvars import ContextVar

from adapter.documents.limits import MAX_TRADER_BYTES, MEBIBYTE
from adapter.service.config.channel_settings import LimitsSection
from adapter.service.errors import Throttled

QUERIES_AT_ONCE = 2
_TRADERS_PART = 8
# Whose request the present task serves. The public is "", and the node's own work has none.
ASKING: ContextVar[str | None] = ContextVar("asking", default=None)


class Allowance:
    """For the event loop's thread only. It runs before the stamp, so it is all in memory."""

    def __init__(
        self, limits: LimitsSection, seconds: Callable[[], float] = time.monotonic
    ) -> None:
        self._limits = limits
        self._seconds = seconds
        self._credit: dict[str, tuple[float, float]] = {}
        self._held: Counter[str] = Counter()
        self._unanswered: Counter[str] = Counter()
        self._turns: defaultdict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(QUERIES_AT_ONCE)
        )

    def turn_to_ask(self) -> AbstractAsyncContextManager[None]:
        """All queries share a few threads, and those share the interpreter with the decider."""
        party = ASKING.get()
        return nullcontext() if party is None else self._turns[party]

    def count_message(self, party: str) -> None:
        rate, burst, now = self._limits.messages_per_second, self._limits.burst, self._seconds()
        credit, then = self._credit.get(party, (burst, now))
        credit = min(burst, credit + (now - then) * rate)
        if credit < 1:
            what = f"sends more than {rate:g} messages a second"
            raise _throttled(party, what, "messages_per_second", (1 - credit) / rate)
        self._credit[party] = credit - 1, now

    def hold(self, party: str, size: int) -> None:
        """Count bytes that are being uploaded or wait for their decision, until `release`."""
        if self._held[party] + size > (limit_mib := self._limits.pending_mib) * MEBIBYTE:
            raise _throttled(party, f"has more than {limit_mib} MiB unanswered", "pending_mib")
        self._held[party] += size

    def admit(self, party: str, size: int) -> Callable[[], None]:
        """Count a message that is about to be stamped. Call the result once it is answered."""
        if self._unanswered[party] >= (most := self._limits.pending_messages):
            raise _throttled(party, f"has {most:,} messages unanswered", "pending_messages")
        self.hold(party, size)
        self._unanswered[party] += 1

        def answered() -> None:
            self._unanswered[party] -= 1
            self.release(party, size)

        return answered

    def require_room_to_write(self, trader: str, size: int) -> None:
        """Stamped bytes go to disk ahead of all later ones, so only so many may be on their way."""
        limit_mib = max(self._limits.pending_mib // _TRADERS_PART, MAX_TRADER_BYTES // MEBIBYTE)
        if size > limit_mib * MEBIBYTE:
            what = f"has more than {limit_mib} MiB on their way to the disk"
            raise _throttled(trader, what, "pending_mib")

    def release(self, party: str, size: int) -> None:
        self._held[party] -= size


def _throttled(party: str, what: str, setting: str, wait_seconds: float = 1) -> Throttled:
    return Throttled(
        f"{party} {what}, the limit by the node's setting limits.{setting}. This message was not "
        "stamped; send it again.",
        wait_seconds,
    )
