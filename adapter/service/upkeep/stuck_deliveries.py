"""The alarm for a message that does not get through, and that its receiver will soon need.

There is one alarm for each party and channel, which names the most urgent such message.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

import structlog
from sqlalchemy import Connection, select
from sqlalchemy.exc import DBAPIError

from adapter.archive import enveloped
from adapter.archive.entry import Entry, Way
from adapter.core.engine.party_codes import PartyCodes
from adapter.core.engine.senders import Role
from adapter.core.engine.turn import Alarm
from adapter.core.market.parties import Party
from adapter.core.values.calendar import HOUR, MINUTE, local
from adapter.core.values.messages import Document
from adapter.documents.context import Context
from adapter.service.delivery.deliveries import CHANNELS
from adapter.service.delivery.fetching import MADES, QUEUE
from adapter.service.delivery.mail_targets import EMAIL
from adapter.service.delivery.needs import Need, Urgency, depends_on_content, need_of
from adapter.service.delivery.outbox import POSITIONS, Channel
from adapter.service.delivery.progress import Position
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.service.upkeep.owed_messages import OwedMessages, OwedNeed
from adapter.store import journal
from adapter.store.records import StoredRecords
from adapter.store.tables import entry as entries

log = structlog.get_logger()
# The alarm rises this long before the message is needed, so that there is time to telephone.
WARNING_TIME = MINUTE * 30
# A delivery that has failed for this long raises the alarm whatever is owed.
MAX_FAILING_TIME = HOUR
# How long one check looks at the traders' messages, and again at the others'. The rest wait.
READING_SECONDS = 0.1
# A larger document is not parsed, and so is taken to be needed at once.
MAX_PARSED_BYTES = 2 << 20
_ALARM_PREFIX = "stuck/"
_PUSHING = [channel for channel in CHANNELS.values() if channel not in (MADES, QUEUE)]


class StuckDeliveries:
    """Watches all deliveries of a node. `steady_clock` gives seconds that pass in a sandbox too."""

    def __init__(self, node: Node, steady_clock: Callable[[], float] = time.monotonic) -> None:
        self._node, self._steady_clock = node, steady_clock
        self._journal_end = 0
        # All of these are by "channel/party".
        self._owed: dict[str, OwedMessages] = {}
        # The positions at which nothing was owed. Those need no query until their party has mail.
        self._idle: dict[str, Position] = {}
        # The texts of the alarms that stand, and of the last that each delivery has had.
        self._standing: dict[str, str] = {}
        self._last_text: dict[str, str] = {}

    async def check(self) -> None:
        """Raise, bring up to date and clear the alarms."""
        node = self._node
        await node.read(self._follow_positions)
        if any(owed.has_unseen for owed in self._owed.values()):
            # This is not left to the background workers, which others may keep busy for minutes.
            await node.read(self._look_at_messages)
        for key in sorted(self._owed.keys() | self._standing.keys()):
            text = self._text(key, node.clock.now())
            if text != self._standing.get(key, ""):
                await set_alarm(node, f"{_ALARM_PREFIX}{key}", text)

    def _follow_positions(self, connection: Connection) -> None:
        records = StoredRecords(connection)
        alarms = records.find(Alarm, having=lambda alarm: alarm.id.startswith(_ALARM_PREFIX))
        self._standing = {alarm.id.removeprefix(_ALARM_PREFIX): alarm.text for alarm in alarms}
        with_mail, seconds = self._parties_with_new_mail(connection), self._steady_clock()
        self._idle = {
            key: position
            for key, position in self._idle.items()
            if key.partition("/")[2] not in with_mail
        }
        watched = {}
        for channel, party, position in _deliveries(connection):
            if self._idle.get(key := f"{channel.name}/{party}") == position:
                continue
            owed = self._owed.get(key)
            if owed is None:
                known = records.get(Party, party)
                owed = OwedMessages(party, channel.owed, bool(known and known.role is Role.TRADER))
            owed.follow(connection, position, self._journal_end, seconds, key in self._standing)
            if owed.oldest or position.aside:
                watched[key] = owed
            else:
                self._idle[key] = position
        # The order says whose messages are looked at next, so newcomers join at the end.
        self._owed = {key: watched[key] for key in self._owed | watched if key in watched}
        last_text = self._last_text | self._standing
        self._last_text = {key: text for key, text in last_text.items() if key in watched}

    def _parties_with_new_mail(self, connection: Connection) -> set[str]:
        """Move on to the journal's end, and return who has been sent anything on the way."""
        last = journal.last(connection)
        start, end = self._journal_end, last.number if last else 0
        parties: set[str] = set()
        if end < start:  # The database has gone back, and uses its entry numbers again.
            self._owed, self._idle = {}, {}
        elif self._idle and end > start:
            columns = entries.c
            new = select(columns.party, columns.direction).where(columns.number > start)
            parties = {party for party, way in connection.execute(new) if way == Way.OUT}
        self._journal_end = end
        return parties

    def _look_at_messages(self, connection: Connection) -> None:
        """Find out the needs of further messages. The deliveries take turns."""
        records, now = StoredRecords(connection), self._node.clock.now()
        # A failure would skip a message for good, so the next check then starts afresh.
        watched, self._owed = self._owed, {}
        for traders in False, True:
            until = time.monotonic() + READING_SECONDS
            turns = deque(
                key
                for key, owed in watched.items()
                if owed.is_trader is traders and owed.has_unseen
            )
            while turns and time.monotonic() < until:
                key = turns.popleft()
                owed = watched[key] = watched.pop(key)
                if entry := owed.next_unseen(connection):
                    owed.note(entry.number, self._need_of(records, entry), now)
                if owed.has_unseen:
                    turns.append(key)
        self._owed = watched

    def _need_of(self, records: StoredRecords, entry: Entry) -> Need | None:
        try:
            return need_of(records, entry, self._document_of(records, entry))
        except DBAPIError:
            raise
        except Exception:
            # One odd message must not end the watch over all others.
            log.exception("an owed message cannot be read", entry=entry.number)
            return need_of(records, entry, document=None)

    def _document_of(self, records: StoredRecords, entry: Entry) -> Document | None:
        """Return an outgoing document in Tieline's own codes, if it is worth parsing."""
        if not depends_on_content(entry) or entry.size > MAX_PARSED_BYTES:
            return None
        body, _ = journal.content_of(records.connection, entry.number)
        context = Context(sender=self._node.settings.node.eic, receiver=entry.party, from_tso=True)
        reading = self._node.message_io.codec.read(enveloped.without_signature(body), context)
        if reading.refusal or reading.document is None:
            return None
        codes = records.get(PartyCodes, entry.party)
        return codes.from_party(reading.document) if codes else reading.document

    def _text(self, key: str, now: datetime) -> str:
        """Return the text that a delivery's alarm should have, or "" for no alarm."""
        if (owed := self._owed.get(key)) is None:
            return ""
        standing, channel = self._standing.get(key, ""), key.partition("/")[0]
        due = (message for message in owed.needs(now) if now >= message.need.by - WARNING_TIME)
        if first := min(due, key=lambda message: message.rank(now), default=None):
            lack = f"{owed.party} lacks {first.need.what}, needed by {local(first.need.by)}."
            # The operator may have handed over an undeliverable message, and cleared the alarm.
            is_dealt_with = not owed.is_held_up and self._last_text.get(key, "").startswith(lack)
            # A new text raises the alarm anew, so it waits until it is known to be the right one.
            may_change = first.need.urgency is Urgency.CURTAILMENT or not owed.has_unseen
            if is_dealt_with or standing.startswith(lack) or (standing and not may_change):
                return standing
            cause = _cause(owed, first)
            return f"{lack} Entry {first.entry} does not arrive by {channel}: {cause}"
        if standing and (owed.is_held_up or owed.has_unseen):
            return standing
        since = owed.position.failing_since
        # The operator's e-mails are its alarms, which cannot wait.
        are_alarms = (channel, owed.party) == (EMAIL.name, self._node.settings.node.eic)
        if owed.is_held_up and since and (are_alarms or now - since >= MAX_FAILING_TIME):
            why = f"since {local(since)}: {owed.position.error}"
            return f"Nothing has reached {owed.party} by {channel} {why}"
        return ""


def _deliveries(connection: Connection) -> Iterator[tuple[Channel[Any], str, Position]]:
    """Yield each channel and party to which the node delivers, with how far that has come."""
    positions = POSITIONS.all(connection)
    for channel in _PUSHING:
        for party in channel.targets.all(connection):
            yield channel, party, positions.get(f"{channel.name}/{party}", Position())


def _cause(owed: OwedMessages, first: OwedNeed) -> str:
    own = (message.error for message in owed.position.aside if message.entry == first.entry)
    return next(own, owed.position.error) or "the recipient is slow to answer, or does not."
