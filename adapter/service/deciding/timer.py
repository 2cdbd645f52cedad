"""APScheduler wakes the pipeline when the next gate is due. It never decides anything."""

import asyncio
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from adapter.service.clock import Clock
from adapter.service.deciding.batch import Committed

# APScheduler sleeps by the wall clock, which may be set meanwhile. The event loop does not.
LOOK_SECONDS = 1


class Timer:
    def __init__(self, wake: Callable[[], None], clock: Clock) -> None:
        self._clock = clock
        self._wake = wake
        self._set_for: datetime | None = None
        # By default APScheduler drops a job that is a second late. A gate must fire all the same.
        defaults = {"misfire_grace_time": None, "coalesce": True}
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults=defaults)

    def start(self) -> None:
        self._scheduler.start()
        self._look()

    def _look(self) -> None:
        self._next_look = asyncio.get_running_loop().call_later(LOOK_SECONDS, self._look)
        self._set_for = None
        self._wake()

    def follow(self, done: Committed) -> None:
        due = done.next_gate.due if done.next_gate else None
        if due and due != self._set_for:
            self._set_for = due
            # APScheduler goes by this machine's clock, and the node may go by its database's.
            at = datetime.now(UTC) + (due - self._clock.now())
            self._scheduler.add_job(
                self._ring, "date", run_date=at, id="gate", replace_existing=True
            )

    async def _ring(self) -> None:
        self._set_for = None
        self._wake()

    def stop(self) -> None:
        self._next_look.cancel()
        self._scheduler.shutdown(wait=False)
