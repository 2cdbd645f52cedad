"""How much one party may ask of a daemon, so that it cannot crowd the others out."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from contextvars import ContextVar

from adapter.documents.limits import MAX_BYTES, MEBIBYTE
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
        self._stamped: Counter[str] = Counter()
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
        _require_room(party, self._held[party] + size, self._limits.pending_mib)
        self._held[party] += size

    def admit(self, party: str, size: int, largest: int) -> Callable[[], None]:
        """Count a message that is about to be stamped. Call the result once it is answered."""
        if self._unanswered[party] >= self._limits.pending_messages:
            raise _throttled(
                party,
                f"has {self._limits.pending_messages:,} messages unanswered",
                "pending_messages",
            )
        limit = self._limits.pending_mib
        if largest < MAX_BYTES:
            # Stamped bytes go to disk ahead of all later ones, so a trader may have fewer of those.
            limit = max(limit // _TRADERS_PART, largest // MEBIBYTE)
        _require_room(party, self._stamped[party] + size, limit)
        self.hold(party, size)
        self._stamped[party] += size
        self._unanswered[party] += 1

        def answered() -> None:
            self._unanswered[party] -= 1
            self._stamped[party] -= size
            self.release(party, size)

        return answered

    def release(self, party: str, size: int) -> None:
        self._held[party] -= size


def _require_room(party: str, size: int, limit_mib: int) -> None:
    if size > limit_mib * MEBIBYTE:
        raise _throttled(party, f"has more than {limit_mib} MiB unanswered", "pending_mib")


def _throttled(party: str, what: str, setting: str, wait_seconds: float = 1) -> Throttled:
    return Throttled(
        f"{party} {what}, the limit by the node's setting limits.{setting}. This message was not "
        "stamped; send it again.",
        wait_seconds,
    )
