"""Threads that work for one party at a time each, so that no party can occupy them all."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from itertools import count
from typing import Any, Generic, NamedTuple, TypeVar

from adapter.service.workers.process import Usage, WorkerProcess

T = TypeVar("T")
# The daemon goes first, since a sender may be waiting for it to answer a handshake.
_NICENESS, _BACKGROUND_NICENESS = 3, 10
_IDLE_SECONDS = 4


class Job(Future[T], Generic[T]):
    # Set before the result: what it took, on its thread and in that thread's process.
    cpu_seconds = 0.0


class _Queued(NamedTuple):
    place: int
    party: str
    job: Job[Any]
    work: Callable[[], Any]


class Pool:
    """With `processes`, each thread has its own, in which it runs what it calls `apart`.

    A pool in the `background` yields the processor, and starts a process only when it needs one.
    """

    def __init__(self, name: str, size: int, processes: bool, background: bool = False) -> None:
        self._changed = threading.Condition()
        self._queues: dict[str, deque[_Queued]] = {}
        self._busy: dict[str, WorkerProcess] = {}
        self._places = count(1)
        self._closed = False
        self._threads = [
            threading.Thread(target=self._serve, args=(processes, background), name=name)
            for _ in range(size)
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, party: str, work: Callable[[], T], first: bool = False) -> Job[T]:
        job: Job[T] = Job()
        with self._changed:
            if self._closed:
                raise RuntimeError("the pool is closed")
            queue = self._queues.setdefault(party, deque())
            if first:
                queue.appendleft(_Queued(0, party, job, work))
            else:
                queue.append(_Queued(next(self._places), party, job, work))
            self._changed.notify()
        return job

    def _stays_idle(self) -> bool:
        with self._changed:
            return not self._changed.wait_for(self._has_work, _IDLE_SECONDS)

    def _has_work(self) -> bool:
        return self._closed or bool(self._queues.keys() - self._busy.keys())

    def _next(self, process: WorkerProcess) -> _Queued | None:
        """The oldest work of a party that is not being served. None once the pool is closed."""
        with self._changed:
            self._changed.wait_for(self._has_work)
            if self._closed:
                return None
            party = min(
                self._queues.keys() - self._busy.keys(), key=lambda p: self._queues[p][0].place
            )
            queued = self._queues[party].popleft()
            if not self._queues[party]:
                del self._queues[party]
            self._busy[party] = process
            return queued

    def _serve(self, processes: bool, background: bool) -> None:
        process = WorkerProcess(_BACKGROUND_NICENESS if background else _NICENESS)
        if processes:
            process.adopt()
        try:
            while True:
                if processes and not background:
                    process.start()
                    if process.is_cold and self._stays_idle():
                        process.warm_up()
                if not self._serve_one(process):
                    return
        finally:
            process.stop()

    def _serve_one(self, process: WorkerProcess) -> bool:
        if (found := self._next(process)) is None:
            return False
        _, party, job, work = found
        began = time.thread_time() + process.cpu_seconds
        if job.set_running_or_notify_cancel():
            try:
                value = work()
            except BaseException as error:
                job.set_exception(error)
            else:
                job.cpu_seconds = time.thread_time() + process.cpu_seconds - began
                job.set_result(value)
        with self._changed:
            del self._busy[party]
            self._changed.notify(party in self._queues)
        return True

    def usage_by(self, party: str) -> Usage | None:
        """That of the process which is working for this party just now, if one is."""
        process = self._busy.get(party)
        return process.usage() if process else None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            left = [one.job for queue in self._queues.values() for one in queue]
        for job in left:
            job.cancel()
        for thread in self._threads:
            thread.join()
