"""A message between its receipt and its decision, and the choice of the next one to decide."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import count

from adapter.archive.senders import Signer
from adapter.core.engine.gates import Gate
from adapter.service.deciding.backlog import Backlog, ReceivedMessage
from adapter.service.workers.reading import PackedReading
from adapter.store.inbox import Arrival

# A larger reading or action is slow to decide, so finished answers are committed before it begins.
HEAVY_BYTES = 100_000


@dataclass(eq=False)
class WaitingMessage(ReceivedMessage):
    """A message in the decider's backlog, with the state of its reading."""

    arrival: Arrival
    # The sender's certificates, with which the signature is checked; None if it is not checked.
    signer: Signer | None = None
    # Only a document has a reading, which starts once its receipt has been committed.
    reading: Future[PackedReading] | None = None
    # The reading of an earlier entry that this message may repeat, if the journal has none for it.
    earlier_reading: Future[PackedReading] | None = None
    # The numbers of the receipts that the market's rules want decided first, in ascending order.
    waits_for: list[int] = field(default_factory=list)

    @property
    def running_reading(self) -> Future[PackedReading] | None:
        """The reading that is still under way, if there is one."""
        jobs = self.reading, self.earlier_reading
        return next((job for job in jobs if job and not job.done()), None)

    @property
    def is_heavy(self) -> bool:
        """Whether the message is large, and so slow to decide. This blocks until it is read."""
        if self.reading is None:
            return len(self.arrival.body) > HEAVY_BYTES
        return not self.reading.exception() and self.reading.result().size > HEAVY_BYTES


class FairScheduler:
    """Lets the senders take turns, so that one sender's many messages do not delay the others."""

    def __init__(self) -> None:
        # By party, the number of the turn in which it was last served.
        self._served: dict[str, int] = {}
        self._turns = count(1)

    def next_ready(
        self, backlog: Backlog[WaitingMessage], gate: Gate | None
    ) -> WaitingMessage | None:
        """Return the ready message of the sender that was served longest ago, if any is ready.

        `gate` is the next gate to fire.
        """
        return next(self.one_round(backlog, lambda: gate), None)

    def one_round(
        self, backlog: Backlog[WaitingMessage], next_gate: Callable[[], Gate | None]
    ) -> Iterator[WaitingMessage]:
        """Yield each sender's oldest message if it is ready when its turn comes.

        The senders are sorted once a round. Doing so for each message would take a tenth of the
        decider's time in a rush.
        """
        for message in self.in_turn(backlog):
            _drop_decided_waits(backlog, message)
            if _is_ready(backlog, message, next_gate()):
                yield message

    def in_turn(self, backlog: Backlog[WaitingMessage]) -> list[WaitingMessage]:
        """Return each sender's oldest message, beginning with the sender served longest ago."""
        return sorted(backlog.oldest_per_sender(), key=self._rank)

    def mark_served(self, message: WaitingMessage) -> None:
        self._served[message.receipt.party] = next(self._turns)

    def _rank(self, message: WaitingMessage) -> tuple[int, int]:
        return self._served.get(message.receipt.party, 0), message.receipt.number


def _drop_decided_waits(backlog: Backlog[WaitingMessage], message: WaitingMessage) -> None:
    """Drop decided receipts from the end of `waits_for`, which empties it once all are decided.

    Stopping at the first undecided receipt avoids searching a long list again for each choice.
    """
    while message.waits_for and backlog.get(message.waits_for[-1]) is None:
        message.waits_for.pop()


def _is_ready(backlog: Backlog[WaitingMessage], message: WaitingMessage, gate: Gate | None) -> bool:
    """Whether the message has been read, and waits neither for the gate nor for another message."""
    behind_gate = gate and gate.due <= message.receipt.stamp
    # `holding_back` finds an earlier message that goes first whatever the market's rules say, such
    # as one of the operator's.
    return not (
        message.waits_for or behind_gate or message.running_reading or backlog.holding_back(message)
    )
