"""Having documents read by the workers while they wait in the backlog."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial

from adapter.archive.entry import EntryKind
from adapter.archive.senders import Signer
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.deciding.waiting import Waiting
from adapter.service.workers.pool import Workers
from adapter.service.workers.reading import PackedReading
from adapter.store.inbox import Arrival


class ReadAhead:
    def __init__(self, correspondence: Correspondence, workers: Workers) -> None:
        # Called from a worker's thread, whenever a reading has ended.
        self.on_reading: Callable[[], None] = lambda: None
        self._correspondence = correspondence
        self._workers = workers

    def begin(self, waiting: Waiting) -> None:
        """Begin to read a document, in place of any reading that it has had."""
        self.cancel(waiting)
        if waiting.arrival.kind is EntryKind.DOCUMENT:
            waiting.reading = self._submit(waiting.arrival, waiting.signer)

    def begin_earlier(self, waiting: Waiting, earlier: Arrival) -> None:
        """Begin to read an earlier message that this one may repeat."""
        waiting.earlier_reading = self._submit(earlier, None)

    def cancel(self, waiting: Waiting) -> None:
        if job := waiting.unfinished:
            job.cancel()

    def wait_for_any(self, messages: Iterable[Waiting], seconds: float | None = None) -> bool:
        """Wait until a further one of these has been read. False if none was being read."""
        if jobs := [job for waiting in messages if (job := waiting.unfinished)]:
            self._workers.wait_for_any(jobs, seconds)
        return bool(jobs)

    def _submit(self, arrival: Arrival, signer: Signer | None) -> Future[PackedReading]:
        work = partial(self._correspondence.read_message, arrival, signer)
        job = self._workers.submit(arrival.party, work)
        job.add_done_callback(lambda ended: ended.cancelled() or self.on_reading())
        return job
