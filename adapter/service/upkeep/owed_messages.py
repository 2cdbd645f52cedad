"""What one party is owed on one channel: whether delivery is held up, and what is needed first.

Nothing of this is stored. While delivery keeps up, no message is looked at. Once it is held up,
each owed message is looked at once, the newest first, and only its need is remembered.
"""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection

from adapter.archive.entry import Entry, Way
from adapter.service.delivery.needs import Need, Urgency
from adapter.service.delivery.outbox import Owed
from adapter.service.delivery.progress import ATTEMPTS_IN_ORDER, Position
from adapter.store import journal
from adapter.store.tables import entry as entries

# Delivery is also held up if a message has waited this long, although few attempts or none have
# failed: the recipient may hang, be slow, or have asked for a long pause.
SECONDS_AFTER_A_FAILURE = 5
SECONDS_FOR_A_TSO = 20
# After a gate, hundreds of traders are served at once.
SECONDS_FOR_A_TRADER = 60


class OwedNeed(NamedTuple):
    entry: int
    need: Need

    def rank(self, now: datetime) -> tuple[bool, Urgency, float]:
        """Return a key by which the need that the operator must hear of sorts first."""
        # Each further curtailment or moved gate is news. Of the others, the first one says it all.
        is_news = self.need.urgency <= Urgency.MOVED_GATES
        order = -self.entry if is_news else self.need.by.timestamp()
        return self.need.until <= now, self.need.urgency, order


class OwedMessages:
    """The messages that have yet to reach one party by one channel."""

    def __init__(self, party: str, owed: Owed, is_trader: bool) -> None:
        self.party, self.is_trader, self._owed = party, is_trader, owed
        self.position = Position()
        # The oldest entry that is to be sent in its turn, or None if there is none.
        self.oldest: int | None = None
        self.is_held_up = False
        # The journal's end at some moment, and that moment by `time.monotonic`. Both move on once
        # delivery has got that far.
        self._mark, self._marked_at = 0, 0.0
        # The entry numbers that are still to be looked at, and the last one that they include.
        self._unseen: list[range] = []
        self._seen_up_to = 0
        # Of owed messages with the same need only the newest is kept, since it arrives last.
        self._needs: dict[Need | None, OwedNeed] = {}
        self._needs_aside: dict[int, Need | None] = {}
        self._unseen_aside: list[int] = []

    def follow(
        self, connection: Connection, position: Position, end: int, seconds: float, alarmed: bool
    ) -> None:
        """Take note of the position, given the journal's `end` and the `seconds` of a steady clock.

        `alarmed` says that an alarm stands. After a start, that takes the place of the wait.
        """
        if position.delivered < self.position.delivered:  # The operator has had messages resent.
            self._unseen, self._seen_up_to, self._needs = [], 0, {}
        self.position = position
        first_owed = self._owed(connection, self.party, position.delivered)
        in_line = (message.entry for message in position.aside if message.in_line)
        self.oldest = min(in_line, default=first_owed.number if first_owed else None)
        if self.oldest is None or self.oldest > self._mark:
            self._marked_at = float("-inf") if alarmed and not self._mark else seconds
            self._mark = end
        patience = SECONDS_FOR_A_TRADER if self.is_trader else SECONDS_FOR_A_TSO
        if position.attempts:
            patience = SECONDS_AFTER_A_FAILURE
        self.is_held_up = self.oldest is not None and (
            position.attempts >= ATTEMPTS_IN_ORDER or seconds - self._marked_at >= patience
        )
        self._forget_delivered()
        if self.is_held_up and end > self._seen_up_to:
            self._unseen.append(range(self._seen_up_to + 1, end + 1))
            self._seen_up_to = end

    def _forget_delivered(self) -> None:
        delivered = self.position.delivered
        self._needs = {key: owed for key, owed in self._needs.items() if owed.entry > delivered}
        self._unseen = [numbers for numbers in self._unseen if numbers[-1] > delivered]
        # An e-mail that has failed for only some addresses has reached the party.
        aside = [message.entry for message in self.position.aside if not message.only]
        known = self._needs_aside
        self._needs_aside = {number: known[number] for number in aside if number in known}
        self._unseen_aside = [number for number in aside if number not in known]

    @property
    def has_unseen(self) -> bool:
        return bool(self._unseen_aside or (self.is_held_up and self._unseen))

    def next_unseen(self, connection: Connection) -> Entry | None:
        """Take one step in the search for a message whose need is unknown. Return any it finds."""
        if not (self.is_held_up and self._unseen):
            return journal.get(connection, self._unseen_aside.pop())
        numbers, columns = self._unseen.pop(), entries.c
        found = journal.last(
            connection,
            columns.party == self.party,
            columns.direction == Way.OUT,
            columns.number >= max(numbers.start, self.position.delivered + 1),
            columns.number < numbers.stop,
        )
        if found is None:
            return None
        if earlier := range(numbers.start, found.number):
            self._unseen.append(earlier)
        # The channel may not carry this kind of message.
        owed = self._owed(connection, self.party, found.number - 1)
        return found if owed and owed.number == found.number else None

    def note(self, entry: int, need: Need | None, now: datetime) -> None:
        """Remember the need for a message that `next_unseen` has returned."""
        if entry <= self.position.delivered:
            self._needs_aside[entry] = need
        elif need:
            # One message stands for all whose delivery is over, however long the backlog is.
            key = need if now < need.until else None
            if key not in self._needs or self._needs[key].entry < entry:
                self._needs[key] = OwedNeed(entry, need)

    def needs(self, now: datetime) -> list[OwedNeed]:
        """Return the known needs of the messages that are not getting through."""
        aside = [OwedNeed(entry, need) for entry, need in self._needs_aside.items() if need]
        if self.is_held_up:
            return [*self._needs.values(), *aside]
        undeliverable = {message.entry for message in self.position.undeliverable}
        return [owed for owed in aside if owed.entry in undeliverable and now < owed.need.until]
