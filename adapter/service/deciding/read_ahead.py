"""Reading documents on other threads, while they are made durable and wait for their turn."""

import threading
from concurrent.futures import Executor, Future

from adapter.archive.entry import EntryKind
from adapter.documents.codec import Reading
from adapter.service.deciding.correspondence import Correspondence
from adapter.store.inbox import Arrival


class ReadAhead:
    """Safe to share between threads. Each arrival is read once, however often it is asked for."""

    def __init__(self, correspondence: Correspondence, readers: Executor) -> None:
        self._read = correspondence.read_or_refuse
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
