"""A document that was sent back is read to its end all the same, so that a second try is quick."""

import threading
import time
from collections import deque
from typing import NamedTuple

from adapter.core.machinery.senders import Sender
from adapter.documents.codec import Reading
from adapter.service.deciding.correspondence import Correspondence
from adapter.store.inbox import Arrival

KEEP_SECONDS = 60
# The bytes as they came, what their signature covers, and an earlier try in another wrapping.
_MOST_A_PARTY = 3
# What is read faster than this would only push out what is worth keeping.
WORTH_SECONDS = 0.1


class _Kept(NamedTuple):
    until: float
    readings: deque[tuple[Sender, bytes, Reading]]


class KeptReadings:
    """Safe to share between threads, if one party's documents are read one at a time."""

    def __init__(self, correspondence: Correspondence) -> None:
        self._correspondence = correspondence
        self._lock = threading.Lock()
        self._kept: dict[str, _Kept] = {}

    def keep_for(self, party: str) -> None:
        with self._lock:
            earlier = self._kept.get(party)
            readings = earlier.readings if earlier else deque(maxlen=_MOST_A_PARTY)
            self._kept[party] = _Kept(time.monotonic() + KEEP_SECONDS, readings)

    def read(self, arrival: Arrival) -> Reading:
        return self._undated(arrival).received_at(arrival.stamp)

    def _undated(self, arrival: Arrival) -> Reading:
        for sender, body, reading in self._of(arrival.party):
            if sender == arrival.sender and body == arrival.body:
                return reading
        began, reading = time.monotonic(), self._correspondence.read_undated(arrival)
        if time.monotonic() - began > WORTH_SECONDS:
            self._of(arrival.party).append((arrival.sender, arrival.body, reading))
        return reading

    def _of(self, party: str) -> deque[tuple[Sender, bytes, Reading]]:
        with self._lock:
            now = time.monotonic()
            self._kept = {name: one for name, one in self._kept.items() if one.until > now}
            return self._kept[party].readings if party in self._kept else deque()
