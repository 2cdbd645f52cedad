"""Threads that work for one party at a time each, so that no party can occupy them all."""

import threading
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple, Protocol, TypeVar

from adapter.service.workers.process import WorkerProcess

T = TypeVar("T")
# The daemon goes first, since a sender may be waiting for it to answer a handshake.
_NICENESS, _BACKGROUND_NICENESS = 3, 10
_IDLE_SECONDS = 4


class Workers(Protocol):
    def submit(self, party: str, work: Callable[[], T]) -> Future[T]: ...

    def wait_for_any(self, jobs: Collection[Future[Any]], seconds: float | None = None) -> None: ...


def run(job: Future[T], work: Callable[[], T]) -> None:
    """Do the work and give the job its outcome, unless it has been cancelled."""
    if job.set_running_or_notify_cancel():
        try:
            job.set_result(work())
        except Exception as error:
            job.set_exception(error)


class AtOnce:
    """Works on the caller's thread, so that nothing depends on how long anything takes."""

    def submit(self, party: str, work: Callable[[], T]) -> Future[T]:
        job: Future[T] = Future()
        run(job, work)
        return job

    def wait_for_any(self, jobs: Collection[Future[Any]], seconds: float | None = None) -> None:
        """Every job is done before anyone has it."""


class _Queued(NamedTuple):
    party: str
    job: Future[Any]
    work: Callable[[], Any]


class Pool:
    """With `processes`, each thread has its own, in which it runs what it calls `apart`.

    The parties take turns. A pool in the `background` yields the processor, and starts a process
    only when it needs one.
    """

    def __init__(self, name: str, size: int, processes: bool, background: bool = False) -> None:
        self._changed = threading.Condition()
        # The work of each party that has any waiting or under way.
        self._queues: dict[str, deque[_Queued]] = {}
        # Those of them that are not being served, in the order of their turns.
        self._turns: deque[str] = deque()
        self._closed = False
        self._threads = [
            threading.Thread(target=self._serve, args=(processes, background), name=name)
            for _ in range(size)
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
        with self._changed:
            return not self._changed.wait_for(self._has_work, _IDLE_SECONDS)

    def _has_work(self) -> bool:
        return self._closed or bool(self._turns)

    def _next(self) -> _Queued | None:
        """The oldest work of the party whose turn it is. None once the pool is closed."""
        with self._changed:
            self._changed.wait_for(self._has_work)
            return None if self._closed else self._queues[self._turns.popleft()].popleft()

    def _serve(self, processes: bool, background: bool) -> None:
        process = WorkerProcess(_BACKGROUND_NICENESS if background else _NICENESS)
        if processes:
            process.adopt()
        served = None
        try:
            while True:
                if processes and not background:
                    # The party that has worn a process out waits for the new one, and nobody else.
                    process.start()
                if served:
                    self._end_turn(served.party)
                if process.is_cold and not background and self._stays_idle():
                    process.warm_up()
                if (served := self._next()) is None:
                    return
                run(served.job, served.work)
        finally:
            process.stop()

    def _end_turn(self, party: str) -> None:
        with self._changed:
            if self._queues[party]:
                self._give_turn(party)
            else:
                del self._queues[party]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            left = [one.job for queue in self._queues.values() for one in queue]
        for job in left:
            job.cancel()
        for thread in self._threads:
            thread.join()
