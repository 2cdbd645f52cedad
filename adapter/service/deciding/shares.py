"""Each party's share of the decider.

Arrivals are decided in stamp order, so all that a party has waiting also holds up whoever comes
next. A message that has waited for more than the share behind its own sender's has kept the others
waiting for no longer than that. From there on the sender's backlog is sent back, if anyone waits.
So is a message whose own reading takes too long, whatever it is that makes it slow.
"""

import threading
from collections import defaultdict
from collections.abc import Iterable
from enum import StrEnum

from adapter.archive.entry import EntryKind
from adapter.core.machinery.senders import Role
from adapter.service.config.channel_settings import LimitsSection
from adapter.store.inbox import Arrival

# Far more than any share, and yet a sum of them can be subtracted from another.
_MOST_SECONDS = 1e6
RETURNABLE = EntryKind.DOCUMENT, EntryKind.OVERSIZE, EntryKind.ACTION


class Limit(StrEnum):
    """The setting by which messages are sent back."""

    SHARE = "share_seconds"
    READING = "reading_seconds"
    LONG_READING = "long_reading_seconds"

    @property
    def sentence(self) -> str:
        setting = f"longer than the node's setting limits.{self} allows"
        if self is Limit.SHARE:
            return (
                f"Your earlier messages kept others waiting for {setting}. This one was not taken; "
                "send it again, and fewer at a time."
            )
        return (
            f"Reading a document of yours kept others waiting for {setting}. This one was not "
            "taken. The node reads on meanwhile, so send the same bytes again."
        )


class Shares:
    """Counts processor time, so that a slow disk or a busy machine is not held against a party."""

    def __init__(self, limits: LimitsSection) -> None:
        self._limits = limits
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

    def exceeded(self, arrival: Arrival, reading_seconds: float = 0) -> Limit | None:
        """By its sender's earlier messages since it came, and by its own reading after those."""
        with self._lock:
            on_arrival = self._spent_on_arrival.get(arrival.ticket)
            earlier = self._spent[arrival.party] - (on_arrival or 0)
        if on_arrival is None or arrival.role is Role.OPERATOR or arrival.kind not in RETURNABLE:
            return None
        if earlier > self._limits.share_seconds:
            return Limit.SHARE
        # A border needs its neighbour, who may not try again. A client of 504 signs each try anew.
        patient = arrival.sender.is_peer or arrival.in_signed_message
        limit = Limit.LONG_READING if patient else Limit.READING
        too_long = reading_seconds and earlier + reading_seconds > getattr(self._limits, limit)
        return limit if too_long else None

    def forget(self, tickets: list[str] | None = None) -> None:
        """All of them, unless some are named."""
        with self._lock:
            for ticket in list(self._spent_on_arrival) if tickets is None else tickets:
                self._spent_on_arrival.pop(ticket, None)
