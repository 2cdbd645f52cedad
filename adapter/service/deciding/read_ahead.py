"""Having the worker processes read documents while those wait in the backlog."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future

from adapter.archive.entry import EntryKind
from adapter.archive.senders import Signer
from adapter.service.deciding.message_io import MessageIO
from adapter.service.deciding.waiting import WaitingMessage
from adapter.service.workers.pool import Workers
from adapter.service.workers.reading import PackedReading
from adapter.store.inbox import Arrival


class ReadAhead:
    """Starts, cancels and awaits readings. Each reading's future is kept on its message."""

    def __init__(self, message_io: MessageIO, workers: Workers) -> None:
        # This is called on a worker's thread whenever a reading has ended.
        self.on_reading: Callable[[], None] = lambda: None
        # This is called on a worker's thread before each reading, and may hold it back.
        self.before_each_reading: Callable[[], None] = lambda: None
        self._message_io = message_io
        self._workers = workers

    def begin(self, message: WaitingMessage) -> None:
        """Start reading the message if it is a document, replacing any previous reading of it."""
        self.cancel(message)
        if message.arrival.kind is EntryKind.DOCUMENT:
            message.reading = self._submit(message.arrival, message.signer)

    def begin_earlier(self, message: WaitingMessage, earlier: Arrival) -> None:
        """Start reading an earlier document, to find out whether `message` repeats it."""
        # Only the content is compared, so no signature is checked.
        message.earlier_reading = self._submit(earlier, signer=None)

    def cancel(self, message: WaitingMessage) -> None:
        if job := message.running_reading:
            job.cancel()

    def wait_for_any(
        self, messages: Iterable[WaitingMessage], seconds: float | None = None
    ) -> bool:
        """Wait up to `seconds` for one of the messages' readings to end.

        Return False if none of the messages was being read.
        """
        if jobs := [job for message in messages if (job := message.running_reading)]:
            self._workers.wait_for_any(jobs, seconds)
        return bool(jobs)

    def _submit(self, arrival: Arrival, signer: Signer | None) -> Future[PackedReading]:
        def work() -> PackedReading:
            self.before_each_reading()
            return self._message_io.read_message(arrival, signer)

        job = self._workers.submit(arrival.party, work)
        job.add_done_callback(lambda ended: None if ended.cancelled() else self.on_reading())
        return job
