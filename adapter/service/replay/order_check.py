"""Holding a journal to the order of deciding, which adapter.service.deciding.backlog states."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime

from adapter.archive.entry import Entry, EntryKind
from adapter.archive.proofs import Unproven, decode
from adapter.archive.verifier import Damage
from adapter.core.engine.gates import Gate
from adapter.core.engine.senders import Role, Sender
from adapter.service.deciding.backlog import Backlog, Received, concerned_by
from adapter.service.replay.findings import Difference

Ahead = frozenset[Sender]


class OrderCheck:
    """Follows entries in order. What is right for a whole journal is right for any part of it."""

    def __init__(self, differences: list[Difference], whole: bool) -> None:
        """Only in the `whole` journal is the latest decided stamp known."""
        self._differences, self._whole = differences, whole
        self._backlog: Backlog[Received] = Backlog()
        # The decided message with the latest stamp.
        self._latest: Entry | None = None

    def follow(self, entry: Entry, body: bytes) -> Ahead:
        """Returns the senders whose earlier messages were undecided when this entry was decided."""
        if entry.kind is EntryKind.RECEIPT:
            if entry.role not in tuple(Role):
                raise Damage(entry.number, "is the receipt of no known role")
            self._backlog.add(Received(entry, concerned_by(entry, body)))
        elif entry.kind is EntryKind.GATE and body:
            self._check_gate(entry, _due(entry, body))
        elif entry.receipt:
            return self._check_decision(entry)
        return frozenset()

    def undecided(self) -> Iterator[int]:
        return (message.receipt.number for message in self._backlog)

    def _check_gate(self, entry: Entry, due: datetime) -> None:
        if earlier := self._backlog.holding_gate(due):
            self._differ(entry, f"fired before receipt {earlier.receipt.number} was decided")
        if self._latest and self._latest.stamp > due:
            self._differ(self._latest, f"was decided before the gate of entry {entry.number}")

    def _check_decision(self, entry: Entry) -> Ahead:
        message = self._backlog.get(entry.receipt)
        if message is None:
            self._differ(entry, f"decides receipt {entry.receipt}, which was not waiting")
            return frozenset()
        if not entry.decides(message.receipt):
            self._differ(entry, f"is not the message of receipt {entry.receipt}")
        if earlier := self._backlog.holding_back(message):
            self._differ(entry, f"was decided before receipt {earlier.receipt.number}")
        if self._latest is None or entry.stamp > self._latest.stamp:
            self._latest = entry
        latest = self._latest.stamp
        if entry.dated is None or entry.dated < latest or (self._whole and entry.dated > latest):
            self._differ(entry, "is not dated by the latest stamp that had been decided")
        ahead = self._backlog.ahead_of(message)
        self._backlog.remove(message)
        return ahead

    def _differ(self, entry: Entry, what: str) -> None:
        self._differences.append(Difference(entry.number, what))


def check_part(
    entries: Iterable[Entry], receipts: Iterable[Entry], body_of: Callable[[Entry], bytes]
) -> tuple[dict[int, Ahead], list[Difference]]:
    """Check some entries, given with their receipts. Returns who was ahead of each, too."""
    differences: list[Difference] = []
    check, shown = OrderCheck(differences, whole=False), list(entries)
    # Only of these does the order depend on the bytes.
    bodies = {
        entry.receipt or entry.number: body_of(entry)
        for entry in shown
        if entry.kind is EntryKind.GATE or (entry.kind is EntryKind.ACTION and entry.receipt)
    }
    by_number = {entry.number: entry for entry in (*shown, *receipts)}
    ahead = {n: check.follow(by_number[n], bodies.get(n, b"")) for n in sorted(by_number)}
    return ahead, differences


def _due(entry: Entry, body: bytes) -> datetime:
    try:
        return decode(body, Gate, "it").due
    except Unproven:
        raise Damage(entry.number, "cannot be decided") from None
