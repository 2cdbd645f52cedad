"""A message between its receipt and its decision, and the choice of the next one to decide."""

from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import count

from adapter.archive.senders import Signer
from adapter.core.engine.gates import Gate
from adapter.service.deciding.backlog import Backlog, Received
from adapter.service.workers.reading import PackedReading
from adapter.store.inbox import Arrival

# A reading or an action of more bytes takes so long to decide that no ready answer waits for it.
HEAVY_BYTES = 100_000


@dataclass(eq=False)
class Waiting(Received):
    arrival: Arrival
    # The terms under which its signature is checked.
    signer: Signer | None = None
    # For a document, from the commit of its receipt on.
    reading: Future[PackedReading] | None = None
    # That of an entry which it may repeat, where the journal has none.
    earlier_reading: Future[PackedReading] | None = None
    # The receipts that the market's rules have put before it.
    waits_for: list[int] = field(default_factory=list)

    @property
    def unfinished(self) -> Future[PackedReading] | None:
        """The reading that is still under way, if one is."""
        jobs = self.reading, self.earlier_reading
        return next((job for job in jobs if job and not job.done()), None)

    @property
    def is_heavy(self) -> bool:
        """Ask only once it has been read."""
        if self.reading is None:
            return len(self.arrival.body) > HEAVY_BYTES
        return not self.reading.exception() and self.reading.result().size > HEAVY_BYTES


class Turns:
    """Of the messages that are ready, chooses that of the sender who was served longest ago."""

    def __init__(self) -> None:
        self._served: dict[str, int] = {}
        self._turns = count(1)

    def next_of(self, backlog: Backlog[Waiting], gate: Gate | None) -> Waiting | None:
        in_turn = sorted(backlog.firsts(), key=self._rank)
        return next((first for first in in_turn if _is_ready(backlog, first, gate)), None)

    def serve(self, waiting: Waiting) -> None:
        self._served[waiting.receipt.party] = next(self._turns)

    def _rank(self, waiting: Waiting) -> tuple[int, int]:
        return self._served.get(waiting.receipt.party, 0), waiting.receipt.number


def _is_ready(backlog: Backlog[Waiting], waiting: Waiting, gate: Gate | None) -> bool:
    # Decided receipts are dropped, so that a long queue is not searched again for each choice.
    while waiting.waits_for and backlog.get(waiting.waits_for[-1]) is None:
        waiting.waits_for.pop()
    behind_gate = gate and gate.due <= waiting.receipt.stamp
    return not (
        waiting.waits_for or behind_gate or waiting.unfinished or backlog.holding_back(waiting)
    )
