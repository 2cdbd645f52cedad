"""The limits on each party's messages and queries, so that it cannot crowd the others out."""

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
# The setting `pending_mib` limits a party's unanswered bytes. Of a trader's, only an eighth of that
# limit may be stamped but not yet on disk.
_UNWRITTEN_DIVISOR = 8
# The party whose request the current task serves: "" for the public, None for the node's own work.
CURRENT_PARTY: ContextVar[str | None] = ContextVar("asking", default=None)


class Allowance:
    """Counts each party's use of the daemon, and raises Throttled beyond the settings' limits.

    It is for the event loop's thread only. It runs before a message is stamped, so it keeps
    everything in memory.
    """

    def __init__(
        self, limits: LimitsSection, seconds: Callable[[], float] = time.monotonic
    ) -> None:
        self._limits = limits
        self._seconds = seconds
        # Each party's token bucket: how many messages it may still send, and as of when.
        self._credit: dict[str, tuple[float, float]] = {}
        # Each party's bytes that are being uploaded or are unanswered.
        self._held: Counter[str] = Counter()
        # Each party's number of unanswered messages.
        self._unanswered: Counter[str] = Counter()
        self._query_slots: defaultdict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(QUERIES_AT_ONCE)
        )

    def query_slot(self) -> AbstractAsyncContextManager[None]:
        """Return a context that waits until the current party has a free slot for a query.

        Queries are limited because they all share a few threads, which compete with the decider for
        the GIL.
        """
        party = CURRENT_PARTY.get()
        return nullcontext() if party is None else self._query_slots[party]

    def count_message(self, party: str) -> None:
        """Count one message against the party's rate limit."""
        rate, burst, now = self._limits.messages_per_second, self._limits.burst, self._seconds()
        credit, last_counted = self._credit.get(party, (burst, now))
        credit = min(burst, credit + (now - last_counted) * rate)
        if credit < 1:
            excess = f"sends more than {rate:g} messages a second"
            raise _throttled(party, excess, "messages_per_second", (1 - credit) / rate)
        self._credit[party] = credit - 1, now

    def hold(self, party: str, size: int) -> None:
        """Count bytes that are being uploaded or wait for their decision, until `release`."""
        if self._held[party] + size > (limit_mib := self._limits.pending_mib) * MEBIBYTE:
            raise _throttled(party, f"has more than {limit_mib} MiB unanswered", "pending_mib")
        self._held[party] += size

    def admit(self, party: str, size: int) -> Callable[[], None]:
        """Count a message that is about to be stamped; return a function to call on its answer."""
        if self._unanswered[party] >= (limit := self._limits.pending_messages):
            raise _throttled(party, f"has {limit:,} messages unanswered", "pending_messages")
        self.hold(party, size)
        self._unanswered[party] += 1

        def answered() -> None:
            self._unanswered[party] -= 1
            self.release(party, size)

        return answered

    def require_room_to_write(self, trader: str, size: int) -> None:
        """Raise Throttled if `size` is too many bytes for a trader to have stamped but unwritten.

        Stamped bytes must reach the disk before any later message does, so they delay everyone.
        """
        # One document of the largest size always fits.
        limit_mib = max(
            self._limits.pending_mib // _UNWRITTEN_DIVISOR, MAX_TRADER_BYTES // MEBIBYTE
        )
        if size > limit_mib * MEBIBYTE:
            excess = f"has more than {limit_mib} MiB on their way to the disk"
            raise _throttled(trader, excess, "pending_mib")

    def release(self, party: str, size: int) -> None:
        self._held[party] -= size


def _throttled(party: str, excess: str, setting: str, wait_seconds: float = 1) -> Throttled:
    return Throttled(
        f"{party} {excess}, the limit by the node's setting limits.{setting}. This message was not "
        "stamped; send it again.",
        wait_seconds,
    )
