"""The messages that have a receipt but no decision yet, and the rules for their order.

The decider chooses by these rules, and an audit checks the journal against them:

1. A message is decided after its sender's earlier messages.
2. An operator's message waits for the earlier messages of the parties that it concerns, and their
later messages wait for it.
3. A gate waits for the messages stamped before its deadline, and later messages wait for the gate.

The market's rules may order further messages: see adapter.core.engine.senders.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Generic, TypeVar

import msgspec

from adapter.archive.entry import Entry, EntryKind
from adapter.core.engine.senders import Role, Sender
from adapter.service.deciding.judging import action_named

# Whom a message concerns under rule 2, if it is not one particular party.
EVERYONE, NOBODY = "*", ""


class _PartyField(msgspec.Struct):
    """The one field of an action's JSON that names the party which the action is about."""

    eic: str = NOBODY


def concerned_by(receipt: Entry, body: bytes) -> str:
    """Return whom a message concerns under rule 2: a party's EIC, EVERYONE or NOBODY."""
    if receipt.role != Role.OPERATOR:
        return NOBODY
    # A receipt keeps the kind of message in `format`, and an action's name in `document_id`.
    action = action_named(receipt.document_id) if receipt.format == EntryKind.ACTION else None
    # A document, or an action with an unknown name, concerns everyone.
    if action is None or action.concerns_everyone:
        return EVERYONE
    try:
        return msgspec.json.decode(body, type=_PartyField).eic
    except ValueError:  # A malformed action is going to be refused, and so affects nobody.
        return NOBODY


@dataclass(eq=False)
class ReceivedMessage:
    """A message that has a receipt, with what the rules of order need to know about it."""

    receipt: Entry
    # A party's EIC, EVERYONE or NOBODY: see `concerned_by`.
    concerns: str

    @cached_property
    def sender(self) -> Sender:
        return Sender(self.receipt.party, Role(self.receipt.role))

    def concerns_sender_of(self, other: "ReceivedMessage") -> bool:
        return self.concerns in (EVERYONE, other.receipt.party)


M = TypeVar("M", bound=ReceivedMessage)


class Backlog(Generic[M]):
    """The undecided messages. They must be added in the order of their receipts."""

    def __init__(self) -> None:
        self._by_receipt: dict[int, M] = {}
        self._by_sender: dict[str, deque[M]] = {}
        # The operator's messages that concern somebody (rule 2), oldest first.
        self._concerning: list[M] = []

    def __iter__(self) -> Iterator[M]:
        """Iterate over the messages, oldest first."""
        return iter(self._by_receipt.values())

    def get(self, receipt: int) -> M | None:
        """Return the message with this receipt number, or None if it is not in the backlog."""
        return self._by_receipt.get(receipt)

    def add(self, message: M) -> None:
        self._by_receipt[message.receipt.number] = message
        self._by_sender.setdefault(message.receipt.party, deque()).append(message)
        if message.concerns:
            self._concerning.append(message)

    def remove(self, message: M) -> None:
        del self._by_receipt[message.receipt.number]
        queue = self._by_sender[message.receipt.party]
        queue.remove(message)
        if not queue:
            del self._by_sender[message.receipt.party]
        if message.concerns:
            self._concerning.remove(message)

    def of_sender(self, party: str) -> list[M]:
        return list(self._by_sender.get(party, ()))

    def oldest_per_sender(self) -> list[M]:
        """Return the oldest message of each sender."""
        return [queue[0] for queue in self._by_sender.values()]

    def ahead_of(self, message: M) -> frozenset[Sender]:
        """Return the senders that have an undecided message with an earlier receipt."""
        return frozenset(oldest.sender for oldest in self._oldest_before(message))

    def earlier_receipts(self, message: M, parties: Iterable[str]) -> list[int]:
        """Return the parties' undecided receipt numbers before the message's, oldest first."""
        numbers = (other.receipt.number for party in parties for other in self.of_sender(party))
        return sorted(number for number in numbers if number < message.receipt.number)

    def holding_back(self, message: M) -> M | None:
        """Return an earlier message that `message` must wait for under rule 1 or 2, if any."""
        if (oldest := self._by_sender[message.receipt.party][0]) is not message:
            return oldest
        # Rule 2: an earlier message of the operator concerns this sender.
        for earlier in self._concerning:
            if earlier.receipt.number >= message.receipt.number:
                break
            if earlier.concerns_sender_of(message):
                return earlier
        # Rule 2 the other way: `message` is the operator's, and a party that it concerns has an
        # earlier message.
        earlier_messages = self._oldest_before(message) if message.concerns else ()
        return next(filter(message.concerns_sender_of, earlier_messages), None)

    def holding_gate(self, due: datetime) -> M | None:
        """Return a message that a gate with this deadline must wait for (rule 3), if any."""
        # Receipts are in the order of their stamps, so it is enough to look at the oldest.
        oldest = next(iter(self), None)
        return oldest if oldest and oldest.receipt.stamp < due else None

    def _oldest_before(self, message: M) -> Iterator[M]:
        """Return each sender's oldest message, if its receipt is earlier than the message's."""
        return (
            oldest
            for oldest in self.oldest_per_sender()
            if oldest.receipt.number < message.receipt.number
        )
