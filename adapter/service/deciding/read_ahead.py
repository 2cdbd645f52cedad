"""Reading documents in the workers, while they are made durable and wait for their turn."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import wait
from functools import partial
from typing import Any, TypeVar

import structlog
from msgspec.structs import replace

from adapter.archive.entry import Entry, EntryKind
from adapter.archive.senders import Signer
from adapter.documents.codec import Reading
from adapter.service.deciding.correspondence import Correspondence, fingerprint
from adapter.service.deciding.kept_readings import KeptReadings
from adapter.service.deciding.signatures import Signers, authentic
from adapter.service.workers.pool import Job, Pool
from adapter.store.inbox import Arrival

T = TypeVar("T")
log = structlog.get_logger()
# Answers that are ready do not wait for a document that takes longer than this to read.
LIGHT_SECONDS = 0.05
MAX_FINGERPRINTS = 1000
_AS_IT_CAME = ""


class StillReading(Exception):
    """Nothing has changed. Ask again for the same, once this job is done."""

    def __init__(self, job: Job[Any]) -> None:
        self.job = job


class ReadAhead:
    """Safe to share between threads. Each piece of work on an arrival is done once."""

    def __init__(self, correspondence: Correspondence, readers: Pool, waits: bool) -> None:
        """Unless it `waits`, it raises StillReading for what takes long."""
        self.signers: Signers = lambda _: None
        self._kept = KeptReadings(correspondence)
        self._readers = readers
        self._patience = None if waits else LIGHT_SECONDS
        self._lock = threading.RLock()
        # By ticket, and then by what they find.
        self._jobs: dict[str, dict[Hashable, Job[Any]]] = {}
        self._fingerprints: dict[bytes, bytes] = {}

    def begin(self, arrival: Arrival) -> Job[Reading] | None:
        """Its signature is checked next, or that would wait for its sender's later documents."""
        if arrival.kind is not EntryKind.DOCUMENT:
            return None
        with self._lock:
            if arrival.ticket not in self._jobs:
                read = self._job(arrival, _AS_IT_CAME, partial(self._kept.read, arrival))
                if signer := self.signers(arrival):
                    self._job(arrival, signer, partial(self._authentic, signer, arrival, read))
            return self._jobs[arrival.ticket][_AS_IT_CAME]

    def _authentic(self, signer: Signer, arrival: Arrival, read: Job[Reading]) -> Reading:
        return authentic(signer, arrival, read.result(), self._kept.read, self._kept.check)

    def _job(
        self, arrival: Arrival, name: Hashable, work: Callable[[], T], first: bool = False
    ) -> Job[T]:
        with self._lock:
            jobs = self._jobs.setdefault(arrival.ticket, {})
            if name not in jobs:
                jobs[name] = self._readers.submit(arrival.party, work, first)
            return jobs[name]

    def _ended(self, job: Job[T]) -> Job[T]:
        if not wait([job], self._patience).done:
            raise StillReading(job)
        return job

    def is_light(self, arrival: Arrival) -> bool:
        job = self.begin(arrival)
        if job is None:
            return True
        return bool(wait([job], LIGHT_SECONDS).done) and job.cpu_seconds < LIGHT_SECONDS

    def kind_if_light(self, arrival: Arrival) -> str:
        job = self.begin(arrival)
        if job is None or not self.is_light(arrival) or job.exception():
            return ""
        document = job.result().document
        return document.kind if document else ""

    def reading_of(self, arrival: Arrival, signer: Signer | None) -> Reading | None:
        """None for what is no document, and where the node has failed to read it."""
        if (job := self.begin(arrival)) is None:
            return None
        if not self._ended(job).exception() and signer:
            check = partial(self._authentic, signer, arrival, job)
            job = self._ended(self._job(arrival, signer, check, first=True))
        if error := job.exception():
            log.error("reading failed", exc_info=error)
            return None
        return job.result()

    def fingerprint_of(
        self, arrival: Arrival, body_of: Callable[[Entry], bytes], earlier: Entry
    ) -> bytes:
        """Of the document in an accepted entry that this arrival may repeat."""
        if found := self._fingerprints.get(earlier.digest):
            return found
        again = replace(arrival, body=body_of(earlier), stamp=earlier.stamp)
        job = self._job(
            arrival,
            earlier.number,
            lambda: fingerprint(self._kept.read(again).document),
            first=True,
        )
        self._fingerprints = dict(list(self._fingerprints.items())[-MAX_FINGERPRINTS:])
        self._fingerprints[earlier.digest] = b"" if self._ended(job).exception() else job.result()
        return self._fingerprints[earlier.digest]

    def finish(self, arrival: Arrival) -> float:
        """Gives the processor time of all the work on it. Work that failed has no bound."""
        with self._lock:
            jobs = self._jobs.pop(arrival.ticket, {}).values()
        return sum(float("inf") if job.exception() else job.cpu_seconds for job in jobs)

    def keep(self, arrival: Arrival) -> None:
        """It is sent back. If its reading has begun, all the work on it goes on."""
        self._kept.keep_for(arrival.party)
        with self._lock:
            read = self._jobs.get(arrival.ticket, {}).get(_AS_IT_CAME)
            if read and (read.running() or read.done()):
                del self._jobs[arrival.ticket]

    def forget(self, tickets: list[str] | None = None) -> None:
        """All of them, unless some are named. Work that is under way runs to its end."""
        with self._lock:
            named = list(self._jobs) if tickets is None else tickets
            jobs = [job for ticket in named for job in self._jobs.pop(ticket, {}).values()]
        for job in jobs:
            job.cancel()
