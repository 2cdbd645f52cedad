"""Reading documents on other threads, while they are made durable and wait for their turn."""

import threading
from concurrent.futures import Executor, Future

import structlog

from adapter.archive.entry import EntryKind
from adapter.core.codes import Why
from adapter.core.faults import Refusal
from adapter.documents.codec import Reading
from adapter.service.deciding.correspondence import Correspondence
from adapter.store.inbox import Arrival

log = structlog.get_logger()


class ReadAhead:
    """Safe to share between threads. Each arrival is read once, however often it is asked for."""

    def __init__(self, correspondence: Correspondence, readers: Executor) -> None:
        self._correspondence = correspondence
        self._readers = readers
        self._lock = threading.Lock()
        self._begun: dict[str, Future[Reading]] = {}

    def begin(self, arrival: Arrival) -> None:
        if arrival.kind is not EntryKind.DOCUMENT:
            return
        with self._lock:
            if arrival.ticket not in self._begun:
                self._begun[arrival.ticket] = self._readers.submit(self._read, arrival)

    def take(self, arrival: Arrival) -> Reading | None:
        """None for what is not a document."""
        with self._lock:
            reading = self._begun.pop(arrival.ticket, None)
        if reading:
            return reading.result()
        return self._read(arrival) if arrival.kind is EntryKind.DOCUMENT else None

    def forget(self) -> None:
        with self._lock:
            self._begun.clear()

    def _read(self, arrival: Arrival) -> Reading:
        try:
            return self._correspondence.read(arrival)
        except Exception:
            log.exception("reading failed", party=arrival.party)
            return Reading(None, None, Refusal(Why.UNREADABLE, "The message cannot be read."))
