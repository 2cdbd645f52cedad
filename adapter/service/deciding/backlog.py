"""The receipts that are undecided, and which must go before which.

The decider chooses by these rules, and an audit holds the journal to them:

1. A message is decided after its sender's earlier ones.
2. What the operator sends keeps its place among the messages that it concerns.
3. A gate fires after all that is stamped before it, and before all the rest.

The market's rules may order further messages: see adapter.core.engine.order.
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

EVERYONE, NOBODY = "*", ""


class _Named(msgspec.Struct):
    eic: str = NOBODY


def concerned_by(receipt: Entry, body: bytes) -> str:
    """Whose messages keep their side of this one: one party's, everyone's or nobody's."""
    if receipt.role != Role.OPERATOR:
        return NOBODY
    action = action_named(receipt.document_id) if receipt.format == EntryKind.ACTION else None
    if action is None or action.concerns_everyone:
        return EVERYONE
    try:
        return msgspec.json.decode(body, type=_Named).eic
    except ValueError:
        return NOBODY


@dataclass(eq=False)
class Received:
    receipt: Entry
    # As `concerned_by` gives it.
    concerns: str

    @cached_property
    def sender(self) -> Sender:
        return Sender(self.receipt.party, Role(self.receipt.role))

    def concerns_sender_of(self, other: "Received") -> bool:
        return self.concerns in (EVERYONE, other.receipt.party)


M = TypeVar("M", bound=Received)


class Backlog(Generic[M]):
    """Messages must be added in the order of their receipts."""

    def __init__(self) -> None:
        self._by_receipt: dict[int, M] = {}
        self._by_sender: dict[str, deque[M]] = {}
        self._concerning: list[M] = []

    def __iter__(self) -> Iterator[M]:
        """Oldest first."""
        return iter(self._by_receipt.values())

    def get(self, receipt: int) -> M | None:
        return self._by_receipt.get(receipt)

    def add(self, message: M) -> None:
        self._by_receipt[message.receipt.number] = message
        self._by_sender.setdefault(message.receipt.party, deque()).append(message)
        if message.concerns:
            self._concerning.append(message)

    def remove(self, message: M) -> None:
        del self._by_receipt[message.receipt.number]
        own = self._by_sender[message.receipt.party]
        own.remove(message)
        if not own:
            del self._by_sender[message.receipt.party]
        if message.concerns:
            self._concerning.remove(message)

    def of_sender(self, party: str) -> list[M]:
        return list(self._by_sender.get(party, ()))

    def firsts(self) -> list[M]:
        """The oldest message of each sender."""
        return [own[0] for own in self._by_sender.values()]

    def ahead_of(self, message: M) -> frozenset[Sender]:
        """The senders that have an earlier message."""
        return frozenset(first.sender for first in self._earlier_firsts(message))

    def earlier_receipts(self, message: M, parties: Iterable[str]) -> list[int]:
        """The numbers of these parties' receipts that are before the message's, oldest first."""
        numbers = (other.receipt.number for party in parties for other in self.of_sender(party))
        return sorted(number for number in numbers if number < message.receipt.number)

    def holding_back(self, message: M) -> M | None:
        """An earlier message that must be decided before this one, by the rules 1 and 2."""
        if (first := self._by_sender[message.receipt.party][0]) is not message:
            return first
        for earlier in self._concerning:
            if earlier.receipt.number >= message.receipt.number:
                break
            if earlier.concerns_sender_of(message):
                return earlier
        concerned = self._earlier_firsts(message) if message.concerns else ()
        return next(filter(message.concerns_sender_of, concerned), None)

    def holding_gate(self, due: datetime) -> M | None:
        """A message that must be decided before a gate with this deadline."""
        oldest = next(iter(self), None)
        return oldest if oldest and oldest.receipt.stamp < due else None

    def _earlier_firsts(self, message: M) -> Iterator[M]:
        return (first for first in self.firsts() if first.receipt.number < message.receipt.number)
