"""Having a worker process write and sign outgoing documents, while the decider goes on.

The documents of a large decision are divided into *parts*. The worker takes those from the front.
When the decider needs them for its commit, it takes those that are left from the back.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from adapter.archive.keys import Keys
from adapter.documents.codec import Codec
from adapter.service.workers.pool import Workers
from adapter.service.workers.process import run_in_worker
from adapter.service.workers.writing import (
    Outgoing,
    SignedDocument,
    pickled,
    write_and_sign,
    write_pickled,
)

# Work is counted in series. The decider writes a decision with fewer than this itself.
MIN_SERIES = 400
# Parts are this large because the worker stands still for some milliseconds between two of them.
PART_SERIES = 1000
# A document's header and its signature take about as long as this many series.
_HEADER_SERIES = 4
# The longest that the decider waits for the part that the worker has begun.
PATIENCE_SECONDS = 2
# A function that returns a document once it has been written and signed.
PendingDocument = Callable[[], SignedDocument]


class WritingFailed(Exception):
    """A document could not be written, after its decision had taken effect in the transaction."""


@dataclass(eq=False)
class _Part:
    documents: Sequence[Outgoing]
    job: Future[list[SignedDocument]]
    signed: list[SignedDocument] | None = None


class WriteBehind:
    """Writes and signs the documents of the decider's transactions. It is not thread-safe."""

    def __init__(self, codec: Codec, keys: Keys, workers: Workers | None) -> None:
        # While this is set, all is written at once, so that a fault shows before it has any effect.
        self.is_suspended = False
        self._codec, self._keys, self._workers = codec, keys, workers
        # The parts of the current transaction that the worker may not have begun, oldest first.
        self._queued: deque[_Part] = deque()

    def write(self, documents: Sequence[Outgoing]) -> list[PendingDocument]:
        """Write the documents now, and raise any fault in that."""
        signed = write_and_sign(self._codec, self._keys, documents)
        return [partial(signed.__getitem__, index) for index in range(len(signed))]

    def begin(self, documents: Sequence[Outgoing]) -> list[PendingDocument]:
        """Write the documents, or pass them to the worker if they are many.

        A function in the result raises WritingFailed if its document cannot be written.
        """
        is_small = sum(map(_work_of, documents)) < MIN_SERIES
        if is_small or self.is_suspended or self._workers is None:
            return self.write(documents)
        pending: list[PendingDocument] = []
        for divided in _divide(documents):
            work = partial(run_in_worker, write_pickled, self._codec, self._keys, pickled(divided))
            self._queued.append(part := _Part(divided, self._workers.submit("", work)))
            pending += (partial(self._finish, part, index) for index in range(len(divided)))
        return pending

    def end_transaction(self) -> None:
        """Forget the transaction's parts, and cancel any that are no longer needed."""
        while self._queued:
            self._queued.pop().job.cancel()

    def _finish(self, part: _Part, index: int) -> SignedDocument:
        while not part.job.done() and self._queued:
            if (last := self._queued.pop()).job.cancel():
                last.signed = self._write_here(last)
        if part.signed is None:
            try:
                part.signed = part.job.result(PATIENCE_SECONDS)
            except Exception:  # A worker may be killed or hang, for reasons of its own.
                part.signed = self._write_here(part)
        return part.signed[index]

    def _write_here(self, part: _Part) -> list[SignedDocument]:
        try:
            return write_and_sign(self._codec, self._keys, part.documents)
        except Exception as error:
            raise WritingFailed from error


def _work_of(outgoing: Outgoing) -> int:
    return _HEADER_SERIES + len(outgoing.document.series)


def _divide(documents: Sequence[Outgoing]) -> Iterator[Sequence[Outgoing]]:
    """Yield the documents in their order, in parts of at least PART_SERIES except for the last."""
    start = work = 0
    for end, outgoing in enumerate(documents, 1):
        work += _work_of(outgoing)
        if work >= PART_SERIES or end == len(documents):
            yield documents[start:end]
            start, work = end, 0
