"""Checking that messages and gates were decided in the order that `deciding.backlog` lays down.

A message is first journaled as a receipt, and decided by a later entry. The check rebuilds the
backlog of undecided receipts, and reports each entry that overtook one it had to wait for.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime

from adapter.archive.entry import Entry, EntryKind
from adapter.archive.proofs import Unproven, decode
from adapter.archive.verifier import Damage
from adapter.core.engine.gates import Gate
from adapter.core.engine.senders import Role, Sender
from adapter.service.deciding.backlog import Backlog, ReceivedMessage, concerned_by
from adapter.service.replay.findings import Difference

# The senders whose earlier messages were still undecided when an entry was decided. The market
# rules need them, to say whether the entry should have waited.
SendersAhead = frozenset[Sender]


class OrderCheck:
    """Takes entries in journal order, and appends each breach of the order to `differences`.

    It also works on a subset, such as a bundle: any subset of a correct journal passes.
    """

    def __init__(self, differences: list[Difference], whole: bool) -> None:
        """`whole` says that every entry of the journal will be seen, and not just a subset."""
        self._differences, self._whole = differences, whole
        self._backlog: Backlog[ReceivedMessage] = Backlog()
        # The decided message with the latest stamp.
        self._latest: Entry | None = None

    def follow(self, entry: Entry, body: bytes) -> SendersAhead:
        """Check the next entry, and return the senders who were ahead of it."""
        if entry.kind is EntryKind.RECEIPT:
            if entry.role not in tuple(Role):
                raise Damage(entry.number, "is the receipt of no known role")
            # An operator's message concerns one party or all, and is ordered with their messages.
            self._backlog.add(ReceivedMessage(entry, concerned_by(entry, body)))
        elif entry.kind is EntryKind.GATE and body:  # A bundle may withhold an entry's body.
            self._check_gate(entry, _due(entry, body))
        elif entry.receipt:  # The entry decides the receipt with this number.
            return self._check_decision(entry)
        return frozenset()

    def undecided(self) -> Iterator[int]:
        """Yield the numbers of the receipts that no entry has decided so far."""
        return (message.receipt.number for message in self._backlog)

    def _check_gate(self, entry: Entry, due: datetime) -> None:
        if earlier := self._backlog.holding_gate(due):
            self._report(entry, f"fired before receipt {earlier.receipt.number} was decided")
        if self._latest and self._latest.stamp > due:
            self._report(self._latest, f"was decided before the gate of entry {entry.number}")

    def _check_decision(self, entry: Entry) -> SendersAhead:
        message = self._backlog.get(entry.receipt)
        if message is None:
            self._report(entry, f"decides receipt {entry.receipt}, which was not waiting")
            return frozenset()
        if not entry.decides(message.receipt):
            self._report(entry, f"is not the message of receipt {entry.receipt}")
        if earlier := self._backlog.holding_back(message):
            self._report(entry, f"was decided before receipt {earlier.receipt.number}")
        if self._latest is None or entry.stamp > self._latest.stamp:
            self._latest = entry
        # `entry.dated` must be the latest stamp of any message decided so far. In a subset it may
        # be later than any that was seen, since that message may have been left out.
        latest = self._latest.stamp
        if entry.dated is None or entry.dated < latest or (self._whole and entry.dated > latest):
            self._report(entry, "is not dated by the latest stamp that had been decided")
        ahead = self._backlog.ahead_of(message)
        self._backlog.remove(message)
        return ahead

    def _report(self, entry: Entry, what: str) -> None:
        self._differences.append(Difference(entry.number, what))


def check_order_of_subset(
    entries: Iterable[Entry], receipts: Iterable[Entry], body_of: Callable[[Entry], bytes]
) -> tuple[dict[int, SendersAhead], list[Difference]]:
    """Check the order of a subset of the journal, given with the receipts of its entries.

    Return the senders who were ahead of each entry, by entry number, and the differences.
    """
    differences: list[Difference] = []
    check, shown = OrderCheck(differences, whole=False), list(entries)
    # Only two bodies matter to the order: a gate's for its due time, and an action's for the party
    # that it concerns. An action's body is needed when its receipt is reached, so it is kept under
    # the receipt's number.
    bodies = {
        entry.receipt or entry.number: body_of(entry)
        for entry in shown
        if entry.kind is EntryKind.GATE or (entry.kind is EntryKind.ACTION and entry.receipt)
    }
    by_number = {entry.number: entry for entry in (*shown, *receipts)}
    ahead = {
        number: check.follow(by_number[number], bodies.get(number, b""))
        for number in sorted(by_number)
    }
    return ahead, differences


def _due(entry: Entry, body: bytes) -> datetime:
    """Return the due time of the gate that the entry fired."""
    try:
        return decode(body, Gate, what="it").due
    except Unproven:
        raise Damage(entry.number, "cannot be decided") from None
