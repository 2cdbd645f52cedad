"""The timer that wakes the pipeline when the next gate is due. It never decides anything."""

import asyncio
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from adapter.service.clock import Clock
from adapter.service.deciding.results import BatchResult

# APScheduler goes by the wall clock, and would run its job late if that clock is changed while it
# sleeps. So the event loop, whose clock is monotonic, also wakes the pipeline at this interval.
LOOK_SECONDS = 1


class Timer:
    """Keeps one APScheduler job set for the next gate's deadline, at which it calls `wake`."""

    def __init__(self, wake: Callable[[], None], clock: Clock) -> None:
        self._clock = clock
        self._wake = wake
        self._set_for: datetime | None = None
        # By default APScheduler drops a job that is a second late. A gate must fire all the same.
        defaults = {"misfire_grace_time": None, "coalesce": True}
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults=defaults)

    def start(self) -> None:
        self._scheduler.start()
        self._poll()

    def _poll(self) -> None:
        """Wake the pipeline at every interval, and have its next commit set the job afresh."""
        self._next_poll = asyncio.get_running_loop().call_later(LOOK_SECONDS, self._poll)
        self._set_for = None
        self._wake()

    def on_commit(self, result: BatchResult) -> None:
        """Set the job for the next gate, unless it is already set for that deadline."""
        due = result.next_gate.due if result.next_gate else None
        if due and due != self._set_for:
            self._set_for = due
            # `due` is by the node's clock, which may be the database server's. Convert it to this
            # machine's clock, by which APScheduler goes.
            at = datetime.now(UTC) + (due - self._clock.now())
            self._scheduler.add_job(
                self._ring, "date", run_date=at, id="gate", replace_existing=True
            )

    async def _ring(self) -> None:
        # As a coroutine, APScheduler runs this on the event loop and not in a thread.
        self._set_for = None
        self._wake()

    def stop(self) -> None:
        self._next_poll.cancel()
        self._scheduler.shutdown(wait=False)
