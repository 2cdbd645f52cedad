"""How much one party may ask of a daemon, so that it cannot crowd the others out."""

import time
from collections import Counter
from collections.abc import Callable

from adapter.documents.limits import MEBIBYTE
from adapter.service.config.channel_settings import LimitsSection
from adapter.service.errors import Throttled


class Allowance:
    """For the event loop's thread only. It runs before the stamp, so it is all in memory."""

    def __init__(
        self, limits: LimitsSection, seconds: Callable[[], float] = time.monotonic
    ) -> None:
        self._limits = limits
        self._seconds = seconds
        self._credit: dict[str, tuple[float, float]] = {}
        self._held: Counter[str] = Counter()

    def count_message(self, party: str) -> None:
        rate, burst, now = self._limits.messages_per_second, self._limits.burst, self._seconds()
        credit, then = self._credit.get(party, (burst, now))
        credit = min(burst, credit + (now - then) * rate)
        if credit < 1:
            raise Throttled(
                f"{party} sends more than {rate:g} messages a second, the limit. This one was "
                "not stamped; send it again.",
                (1 - credit) / rate,
            )
        self._credit[party] = credit - 1, now

    def hold(self, party: str, size: int) -> None:
        """Count bytes that are being uploaded or wait for their decision, until `release`."""
        limit = self._limits.pending_mib
        if self._held[party] + size > limit * MEBIBYTE:
            raise Throttled(
                f"{party} has more than {limit} MiB unanswered, the limit. This message was not "
                "stamped; send it again.",
                1,
            )
        self._held[party] += size

    def release(self, party: str, size: int) -> None:
        self._held[party] -= size
