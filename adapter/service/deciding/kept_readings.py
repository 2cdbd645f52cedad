"""A document that was sent back is read to its end all the same, so that a second try is quick."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple, TypeVar

from adapter.archive.senders import Signer
from adapter.core.ground.faults import Refusal
from adapter.documents.codec import Reading
from adapter.service.deciding import signatures
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.workers.process import WorkerFailed
from adapter.store.inbox import Arrival

T = TypeVar("T")
KEEP_SECONDS = 60
# The bytes as they came, their signature, what that covers, and an earlier try in another wrapping.
_MOST_A_PARTY = 4
# What is done faster than this would only push out what is worth keeping.
WORTH_SECONDS = 0.1


class _Outcome(NamedTuple):
    # All that it depends on.
    given: tuple[object, ...]
    found: Future[Any]


class _Kept(NamedTuple):
    until: float
    outcomes: deque[_Outcome]


class KeptReadings:
    """Safe to share between threads, if one party's documents are read one at a time."""

    def __init__(self, correspondence: Correspondence) -> None:
        self._correspondence = correspondence
        self._lock = threading.Lock()
        self._kept: dict[str, _Kept] = {}

    def keep_for(self, party: str) -> None:
        with self._lock:
            earlier = self._kept.get(party)
            outcomes = earlier.outcomes if earlier else deque(maxlen=_MOST_A_PARTY)
            self._kept[party] = _Kept(time.monotonic() + KEEP_SECONDS, outcomes)

    def read(self, arrival: Arrival) -> Reading:
        work = partial(self._correspondence.read_undated, arrival)
        undated = self._once(arrival.party, (arrival.sender, arrival.body), work)
        return undated.received_at(arrival.stamp)

    def check(self, signer: Signer, arrival: Arrival) -> bytes | Refusal | None:
        when = signer.in_force(arrival.stamp) or arrival.stamp
        given = signer, when, arrival.channel, arrival.signature, arrival.body
        return self._once(arrival.party, given, partial(signatures.check, signer, arrival))

    def _once(self, party: str, given: tuple[object, ...], work: Callable[[], T]) -> T:
        """A failure is kept too, or a document that exhausts a worker would never be answered."""
        found: Future[T] | None
        if found := next((one.found for one in self._of(party) if one.given == given), None):
            return found.result()
        began, found = time.monotonic(), Future()
        try:
            found.set_result(work())
        except WorkerFailed as failure:
            found.set_exception(failure)
        if time.monotonic() - began > WORTH_SECONDS:
            self._of(party).append(_Outcome(given, found))
        return found.result()

    def _of(self, party: str) -> deque[_Outcome]:
        with self._lock:
            now = time.monotonic()
            self._kept = {name: one for name, one in self._kept.items() if one.until > now}
            return self._kept[party].outcomes if party in self._kept else deque()
