"""Each party's share of the decider.

Arrivals are decided in stamp order, so all that a party has waiting also holds up whoever comes
next. A message that has waited for more than the share behind its own sender's has kept the others
waiting for no longer than that. From there on the sender's backlog is sent back, if anyone waits.
"""

import threading
from collections import defaultdict
from collections.abc import Iterable

from adapter.archive.entry import EntryKind
from adapter.core.machinery.senders import Role
from adapter.store.inbox import Arrival

# Far more than any share, and yet a sum of them can be subtracted from another.
_MOST_SECONDS = 1e6
RETURNABLE = EntryKind.DOCUMENT, EntryKind.OVERSIZE, EntryKind.ACTION


class Shares:
    """Counts processor time, so that a slow disk or a busy machine is not held against a party."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._lock = threading.Lock()
        self._spent: defaultdict[str, float] = defaultdict(float)
        self._spent_on_arrival: dict[str, float] = {}

    def notice(self, arrivals: Iterable[tuple[str, str]]) -> None:
        """Each is a ticket and its party. Only one whose sender still waits can be sent back."""
        with self._lock:
            for ticket, party in arrivals:
                self._spent_on_arrival.setdefault(ticket, self._spent[party])

    def charge(self, arrival: Arrival, seconds: float) -> None:
        with self._lock:
            self._spent[arrival.party] += min(seconds, _MOST_SECONDS)
            self._spent_on_arrival.pop(arrival.ticket, None)

    def used_before(self, arrival: Arrival) -> float:
        """The part of the share that its sender's earlier messages have taken since it came."""
        if arrival.role is Role.OPERATOR or arrival.kind not in RETURNABLE:
            return 0
        with self._lock:
            spent = self._spent[arrival.party]
            return (spent - self._spent_on_arrival.get(arrival.ticket, spent)) / self.seconds

    def forget(self, tickets: list[str] | None = None) -> None:
        """All of them, unless some are named."""
        with self._lock:
            for ticket in list(self._spent_on_arrival) if tickets is None else tickets:
                self._spent_on_arrival.pop(ticket, None)
