"""Reading documents in the workers, while they are made durable and wait for their turn."""

import threading
from concurrent.futures import wait
from functools import partial
from typing import NamedTuple

import structlog

from adapter.archive.entry import EntryKind
from adapter.archive.senders import Signer
from adapter.documents.codec import Reading
from adapter.service.deciding.correspondence import Correspondence, fingerprint
from adapter.service.deciding.signatures import authentic
from adapter.service.workers.pool import Job, Pool
from adapter.store.inbox import Arrival

log = structlog.get_logger()
# Answers that are ready do not wait for a document that takes longer than this to read.
LIGHT_SECONDS = 0.05


class Read(NamedTuple):
    # None for what is no document, and where the node has failed to read it.
    reading: Reading | None = None
    cpu_seconds: float = 0


class ReadAhead:
    """Safe to share between threads. Each arrival is read once, however often it is asked for."""

    def __init__(self, correspondence: Correspondence, readers: Pool) -> None:
        self._read = correspondence.read
        self._readers = readers
        self._lock = threading.Lock()
        self._begun: dict[str, Job[Reading]] = {}

    def begin(self, arrival: Arrival) -> Job[Reading] | None:
        if arrival.kind is not EntryKind.DOCUMENT:
            return None
        with self._lock:
            if arrival.ticket not in self._begun:
                work = partial(self._read, arrival)
                self._begun[arrival.ticket] = self._readers.submit(arrival.party, work)
            return self._begun[arrival.ticket]

    def is_light(self, arrival: Arrival, patience: float = LIGHT_SECONDS) -> bool:
        job = self.begin(arrival)
        if job is None:
            return True
        return bool(wait([job], patience).done) and job.cpu_seconds < LIGHT_SECONDS

    def kind_if_light(self, arrival: Arrival) -> str:
        job = self.begin(arrival)
        if job is None or not self.is_light(arrival) or job.exception():
            return ""
        document = job.result().document
        return document.kind if document else ""

    def take(self, arrival: Arrival, signer: Signer | None) -> Read:
        if (job := self.begin(arrival)) is None:
            return Read()
        try:
            reading, seconds = job.result(), job.cpu_seconds
            if signer is None:
                return Read(reading, seconds)
            work = partial(authentic, signer, arrival, reading, self._read)
            job = self._readers.submit(arrival.party, work, first=True)
            return Read(job.result(), seconds + job.cpu_seconds)
        except Exception:
            log.exception("reading failed")
            return Read(None, float("inf"))
        finally:
            self.forget([arrival.ticket])

    def fingerprint_of(self, earlier: Arrival) -> tuple[bytes, float]:
        """Of the document in bytes that were accepted before, with what it took to find."""
        job = self._readers.submit(
            earlier.party, lambda: fingerprint(self._read(earlier).document), first=True
        )
        return b"" if job.exception() else job.result(), job.cpu_seconds

    def forget(self, tickets: list[str] | None = None) -> None:
        """All of them, unless some are named."""
        with self._lock:
            named = list(self._begun) if tickets is None else tickets
            jobs = [job for ticket in named if (job := self._begun.pop(ticket, None))]
        # Those under way last, or giving up one would begin the next.
        for job in sorted(jobs, key=Job.running):
            self._readers.abandon(job)
