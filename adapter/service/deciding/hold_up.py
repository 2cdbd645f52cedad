"""The next arrival to be decided, while it is still being read."""

from concurrent.futures import wait
from typing import Any

from adapter.service.workers.pool import Job, Pool
from adapter.service.workers.process import Usage
from adapter.store.inbox import Waiting

# How often the decider looks whether anybody has come to wait behind it.
LOOK_SECONDS = 0.025


class HoldUp:
    def __init__(self, waiting: Waiting, job: Job[Any], readers: Pool) -> None:
        self.waiting, self.job = waiting, job
        self._readers = readers
        self._last: Usage | None = None
        self._seconds = 0.0

    def is_over(self) -> bool:
        """Waits a moment for that."""
        return bool(wait([self.job], LOOK_SECONDS).done)

    def seconds(self) -> float:
        """The processor time that has gone into its sender's documents since this was first asked.

        Waiting for a free worker, for a new one or for the machine is not the sender's doing.
        """
        last, now = self._last, self._readers.usage_by(self.waiting.arrival.party)
        if last and now and last.stretch is now.stretch:
            self._seconds += now.seconds - last.seconds
        self._last = now
        return self._seconds
