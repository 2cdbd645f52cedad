"""The way of every message: stamped at once, made durable, decided in order, then answered."""

import secrets
import threading
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime
from typing import Any

import structlog

from adapter.service.batch import Answer, Committed
from adapter.service.clock import Clock
from adapter.service.decider import Decider
from adapter.service.errors import Unavailable
from adapter.store import inbox
from adapter.store.database import Database
from adapter.store.inbox import Arrival

log = structlog.get_logger()
RETRY_SECONDS = 1
MAX_QUEUED_BYTES = 256 << 20


class Pipeline:
    """`submit` may be called from any thread and never blocks. One thread calls `work`."""

    def __init__(self, database: Database, decider: Decider, clock: Clock, since: datetime) -> None:
        self._database = database
        self._decider = decider
        self._clock = clock
        self._last_stamp = since
        self._lock = threading.Lock()
        self._queue: list[Arrival] = []
        self._queued_bytes = 0
        self._senders: dict[str, Future[Answer]] = {}
        self._wake = threading.Event()
        self._stopping = False
        self._thread: threading.Thread | None = None
        self.listeners: list[Callable[[Committed], None]] = []
        self.healthy = True

    def submit(self, *, body: bytes, **fields: Any) -> Future[Answer]:
        """Stamp an arrival. The answer comes once its decision is on disk."""
        answer: Future[Answer] = Future()
        # A sender that goes away must not take its stamped message with it.
        answer.set_running_or_notify_cancel()
        with self._lock:
            if self._stopping or self._queued_bytes + len(body) > MAX_QUEUED_BYTES:
                raise Unavailable(
                    "The node is stopping." if self._stopping else "The node is busy."
                )
            arrival = Arrival(ticket=secrets.token_hex(8), stamp=self._stamp(), body=body, **fields)
            self._queue.append(arrival)
            self._queued_bytes += len(body)
            self._senders[arrival.ticket] = answer
        self.wake()
        return answer

    def _stamp(self) -> datetime:
        self._last_stamp = max(self._last_stamp, self._clock.now())
        return self._last_stamp

    def wake(self) -> None:
        self._wake.set()

    def work(self) -> None:
        """Decide until no arrival waits and no gate is due."""
        while self._step():
            pass

    def _step(self) -> bool:
        # Taken together, so that every arrival stamped before the horizon is in hand.
        with self._lock:
            arrivals, horizon = self._queue, self._stamp()
            self._queue, self._queued_bytes = [], 0
        try:
            if arrivals:
                with self._database.write() as connection:
                    inbox.add(connection, arrivals)
            done = self._decider.step(horizon)
        except BaseException:
            self._give_up()
            raise
        self.healthy = True
        for ticket, answer in done.answers.items():
            if sender := self._senders.pop(ticket, None):
                sender.set_result(answer)
        for listener in self.listeners:
            listener(done)
        return bool(done.entries or done.gates)

    def _give_up(self) -> None:
        """What reached the inbox is decided later all the same; a repeat then gets its answer."""
        self.healthy = False
        with self._lock:
            senders, self._senders = self._senders, {}
            self._queue, self._queued_bytes = [], 0
        for sender in senders.values():
            sender.set_exception(Unavailable("The journal cannot be written just now."))

    def start(self) -> None:
        self._thread = threading.Thread(target=self._run, name="pipeline")
        self._thread.start()
        self.wake()

    def _run(self) -> None:
        stopping = False
        while not stopping:
            self._wake.wait(None if self.healthy else RETRY_SECONDS)
            self._wake.clear()
            stopping = self._stopping
            try:
                self.work()
            except Exception:
                log.exception("the journal cannot be written")

    def stop(self) -> None:
        """Finish the work in hand, and take no more."""
        with self._lock:
            self._stopping = True
        self.wake()
        if self._thread:
            self._thread.join()
