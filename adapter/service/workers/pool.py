"""A thread pool that runs one job per party at a time, so that no party can occupy all of it."""

import threading
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple, Protocol, TypeVar

from adapter.service.workers.process import WorkerProcess

T = TypeVar("T")
# How long a thread must be idle before it has its process warmed up.
_IDLE_SECONDS = 4


class Duty(NamedTuple):
    """How a pool runs its processes."""

    # How far their CPU priority is below the daemon's, so that they do not delay its answers.
    niceness: int
    # Whether a process is started before it is needed, and replaced as soon as it has ended.
    stands_by: bool
    # What a new process is to call when there is time, so that no job waits for slow imports.
    warm_up: Callable[[], None] | None = None


class Workers(Protocol):
    """Something that runs jobs for parties: a `Pool`, or `InlineWorkers`."""

    def submit(self, party: str, work: Callable[[], T]) -> Future[T]: ...

    def wait_for_any(self, jobs: Collection[Future[Any]], seconds: float | None = None) -> None: ...


def run_job(job: Future[T], work: Callable[[], T]) -> None:
    """Call `work` and set its result or exception on `job`, unless the job has been cancelled."""
    if job.set_running_or_notify_cancel():
        try:
            job.set_result(work())
        except Exception as error:
            job.set_exception(error)


class InlineWorkers:
    """Runs each job at once on the caller's thread, so that no order depends on timing."""

    def submit(self, party: str, work: Callable[[], T]) -> Future[T]:
        job: Future[T] = Future()
        run_job(job, work)
        return job

    def wait_for_any(self, jobs: Collection[Future[Any]], seconds: float | None = None) -> None:
        """Return at once, since `submit` returns only finished jobs."""


class _Queued(NamedTuple):
    party: str
    job: Future[Any]
    work: Callable[[], Any]


class Pool:
    """Threads that serve the parties in turn, one job at a time for each party.

    With `processes`, each thread has a worker process, which its jobs use through `run_in_worker`.
    """

    def __init__(self, name: str, size: int, processes: Duty | None) -> None:
        self._changed = threading.Condition()
        # The waiting jobs by party. A party has a queue as long as it has a job waiting or running.
        self._queues: dict[str, deque[_Queued]] = {}
        # The parties that have a job waiting and none running, in the order of their turns.
        self._turns: deque[str] = deque()
        self._closed = False
        self._threads = [
            threading.Thread(target=self._serve, args=(processes,), name=name) for _ in range(size)
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, party: str, work: Callable[[], T]) -> Future[T]:
        job: Future[T] = Future()
        with self._changed:
            if self._closed:
                raise RuntimeError("the pool is closed")
            if party not in self._queues:
                self._queues[party] = deque()
                self._give_turn(party)
            self._queues[party].append(_Queued(party, job, work))
        return job

    def wait_for_any(self, jobs: Collection[Future[Any]], seconds: float | None = None) -> None:
        wait(jobs, seconds, FIRST_COMPLETED)

    def _give_turn(self, party: str) -> None:
        self._turns.append(party)
        self._changed.notify()

    def _stays_idle(self) -> bool:
        """Wait up to _IDLE_SECONDS for work, and return whether none came."""
        with self._changed:
            return not self._changed.wait_for(self._has_work_or_is_closed, _IDLE_SECONDS)

    def _has_work_or_is_closed(self) -> bool:
        return self._closed or bool(self._turns)

    def _next_job(self) -> _Queued | None:
        """Wait for the oldest job of the party whose turn it is; None once the pool is closed."""
        with self._changed:
            self._changed.wait_for(self._has_work_or_is_closed)
            return None if self._closed else self._queues[self._turns.popleft()].popleft()

    def _serve(self, duty: Duty | None) -> None:
        """Run jobs on this thread until the pool is closed."""
        process = WorkerProcess(duty.niceness if duty else 0)
        if duty:
            process.adopt()  # Jobs on this thread now use this process.
        served = None  # The job that this thread ran last.
        try:
            while True:
                if duty and duty.stands_by:
                    # Start a process unless one is running. This comes before `_end_turn`, so that
                    # a party whose job killed the process runs no other job until it is replaced.
                    process.start()
                if served:
                    self._end_turn(served.party)
                if duty and duty.warm_up and not process.is_warm and self._stays_idle():
                    process.warm_up(duty.warm_up)
                if (served := self._next_job()) is None:
                    return
                run_job(served.job, served.work)
        finally:
            process.stop()

    def _end_turn(self, party: str) -> None:
        """Send the party to the back of the line, or forget it if it has no further job."""
        with self._changed:
            if self._queues[party]:
                self._give_turn(party)
            else:
                del self._queues[party]

    def close(self) -> None:
        """Cancel the waiting jobs, and wait for the running ones."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            waiting_jobs = [queued.job for queue in self._queues.values() for queued in queue]
        for job in waiting_jobs:
            job.cancel()
        for thread in self._threads:
            thread.join()
