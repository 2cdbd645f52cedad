"""What a transaction of the decider comes to: the senders' answers, and a summary."""

from dataclasses import dataclass, field

from adapter.archive.checkpoint import Checkpoint
from adapter.archive.entry import Entry, Outcome
from adapter.core.engine.gates import Gate
from adapter.core.engine.turn import Alarm
from adapter.core.values.faults import Refusal


@dataclass(frozen=True)
class Answer:
    """The reply that an arrival's sender gets once the decision is durable."""

    # The entry that decided the message or, for a note, the note's own entry.
    entry: Entry
    refusal: Refusal | None = None
    acknowledgement: bytes = b""
    # What an action returned.
    result: object = None
    # The node's detached signature of the acknowledgement.
    signature: bytes = b""

    @property
    def accepted(self) -> bool:
        return self.entry.outcome is not Outcome.REJECTED


@dataclass
class BatchResult:
    """The summary of one transaction, which the pipeline and its listeners get after the commit."""

    # By the arrival's ticket, a random id by which the waiting sender finds its answer.
    answers: dict[str, Answer] = field(default_factory=dict)
    # The gates that fired, each with its entry.
    gates: list[tuple[Gate, Entry]] = field(default_factory=list)
    # The parties to which documents were addressed.
    recipients: set[str] = field(default_factory=set)
    alarms: list[Alarm] = field(default_factory=list)
    next_gate: Gate | None = None
    # Whether bidding opens at the next gate's deadline, and nothing closes at that instant. If so,
    # a message that may have arrived on either side of the gate is stamped after it.
    only_opens: bool = False
    # The number of entries journaled for decided messages, notes and outgoing documents.
    entries: int = 0
    # The checkpoint over the new entries; None if the journal has not grown.
    checkpoint: Checkpoint | None = None
    # The entry of the action `Resume`, if the transaction has journaled one.
    resumed_at: int = 0
    # Whether further messages may be ready, or further gates due.
    more_to_do: bool = False
