"""The outbox: finding the next message for a recipient, sending it, and recording the result.

The outbox is the journal itself, with a durable position for each recipient and channel. The
outgoing entries after that position are *owed*. A message is therefore owed from the commit that
creates it, and goes out in journal order.

`progress.py` decides what follows from a failure. A message that keeps failing is *set aside*: the
position keeps a record of it and moves past it, so that the next one can be tried. If a later
message arrives and the one set aside still fails, the latter is *undeliverable*, and raises an
alarm. Such a message is still *being retried* from time to time, unless it can never arrive.

A failure's `fault` is RECIPIENT if the recipient is down, MESSAGE if the recipient will never
accept this message, and otherwise UNCLEAR. An e-mail may fail for only some of a party's addresses.
These are then named in `only`, and a retry goes to them alone.
"""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import structlog
from sqlalchemy import ColumnElement, Connection
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry, Way
from adapter.core.values.codes import Kind
from adapter.service.callers.tokens import Principal
from adapter.service.config.storage import cause_of
from adapter.service.delivery.progress import Fault, Position, SetAside, Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal
from adapter.store.notes import Notes
from adapter.store.tables import entry as entry_table

log = structlog.get_logger()
# The pause after a failure doubles from the first value up to the second.
FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 10
MAX_ERROR_LENGTH = 300
# The longest wait between retries of a message that was set aside.
LONGEST_RETRY_SECONDS = 300
MAX_ENTRIES_IN_ALARM = 4
# Sends one message, given (addresses, entry, body, signature). No addresses means all of them.
Send = Callable[[tuple[str, ...], Entry, bytes, bytes], Awaitable[None]]
# Returns the first entry owed to a party after an entry number, given (connection, party, number).
Owed = Callable[[Connection, str, int], Entry | None]


POSITIONS = Notes("outbox", Position)


class Target(Protocol):
    """A party's address and options on one channel."""

    def describe(self) -> dict[str, object]:
        """Return the target without its secrets, for the journal and the operator.

        The key `to` holds the address.
        """


T = TypeVar("T", bound=Target)


@dataclass(frozen=True)
class Channel(Generic[T]):
    """A way of delivering messages: each party's target, and which entries are sent this way."""

    name: str
    targets: Notes[T]
    owed: Owed
    # Returns the target reduced to the given addresses. Only an e-mail target has several.
    with_addresses: Callable[[T, tuple[str, ...]], T] = lambda target, _: target

    @property
    def change_subject(self) -> str:
        """The subject of the note that journals a change of target."""
        return f"set-{self.name}"

    def save_target(self, connection: Connection, eic: str, target: T | None) -> None:
        """Store the party's target, or remove it if `target` is None."""
        if target:
            self.targets.put(connection, eic, target)
        else:
            self.targets.remove(connection, eic)

    async def journal_change(self, node: Node, by: Principal, eic: str, target: T | None) -> None:
        """Record the party's new target in the journal, which also makes the dispatcher load it."""
        facts = target.describe() if target else {"to": None}
        await node.note(by, self.change_subject, {"party": eic} | facts)


def position_of(connection: Connection, channel: str, party: str) -> Position:
    return POSITIONS.get(connection, f"{channel}/{party}") or Position()


def set_position(connection: Connection, channel: str, party: str, position: Position) -> None:
    POSITIONS.put(connection, f"{channel}/{party}", position)


def first_outgoing(
    connection: Connection, party: str, after: int, condition: ColumnElement[bool]
) -> Entry | None:
    """Return the first outgoing entry for the party after number `after` that meets `condition`."""
    columns = entry_table.c
    query = journal.ENTRIES.where(
        columns.party == party, columns.direction == Way.OUT, columns.number > after, condition
    )
    return next(iter(journal.entries(connection, query.order_by(columns.number).limit(1))), None)


def next_owed(connection: Connection, party: str, after: int) -> Entry | None:
    """Return the party's next outgoing entry that is not an acknowledgement.

    An acknowledgement has already gone back as the reply to the party's request.
    """
    return first_outgoing(connection, party, after, entry_table.c.subject != Kind.ACKNOWLEDGEMENT)


def with_acknowledgements_of(channel: str) -> Owed:
    """Return a function like `next_owed` that also finds this channel's acknowledgements.

    This is for channels without replies, such as folders, where the outbox must send each
    acknowledgement back on the channel by which its message came.
    """
    condition = (entry_table.c.subject != Kind.ACKNOWLEDGEMENT) | (entry_table.c.channel == channel)
    return lambda connection, party, after: first_outgoing(connection, party, after, condition)


def undeliverable_alarm(channel: str, party: str, position: Position) -> tuple[str, str]:
    """Return the name and text of the alarm for undeliverable messages.

    The text is empty if there are no such messages.
    """
    name, messages = f"undelivered/{channel}/{party}", position.undeliverable
    if not messages:
        return name, ""
    latest = messages[-MAX_ENTRIES_IN_ALARM:]
    named = ", ".join(f"{message.entry} ({message.subject})" for message in latest)
    more = f" and {len(messages) - len(latest)} more" if len(messages) > len(latest) else ""
    return name, (
        f"{party} does not take entries {named}{more} by {channel}; later ones go on. Hand them "
        f"over another way, or resend. The last: {messages[-1].error}"
    )


class Courier:
    """Delivers one recipient's messages over one channel, at least once.

    `database_slot` is held during database work, to limit how many couriers do that at once.
    """

    def __init__(
        self,
        node: Node,
        channel: str,
        party: str,
        send: Send,
        owed: Owed = next_owed,
        database_slot: AbstractAsyncContextManager[None] | None = None,
    ) -> None:
        self._node = node
        self._channel = channel
        self._party = party
        self._send = send
        self._owed = owed
        self._database_slot = database_slot or nullcontext()
        # A change of position, as (old, new), that is not yet stored. Nothing more is sent until
        # it is, so that a full disk does not make us repeat a message without end.
        self._unsaved_change: tuple[Position, Position] | None = None
        # When a message that was set aside is next due for a retry, by `time.monotonic`.
        self._retry_at = 0.0
        self._hurry = asyncio.Event()
        # Set by the dispatcher when the journal has a new message for this party.
        self.new_message = asyncio.Event()

    def hurry(self) -> None:
        """Try to deliver at once, even during the pause after a failure."""
        self._retry_at = 0
        self._hurry.set()
        self.new_message.set()

    async def run(self) -> None:
        """Deliver messages until the task is cancelled."""
        while True:
            self.new_message.clear()
            self._hurry.clear()
            try:
                pause, wake_on_message = await self._deliver_next()
            except (DBAPIError, Unavailable) as error:
                log.warning("delivery waits for the database", cause=cause_of(error))
                pause, wake_on_message = LONGEST_PAUSE_SECONDS / 4, False
            if pause != 0:
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await (self.new_message if wake_on_message else self._hurry).wait()

    async def _deliver_next(self) -> tuple[float | None, bool]:
        """Try to deliver one message, and store the new position.

        Return the seconds to pause (None for no limit), and whether a new message ends the pause.
        """
        await self._save_position()
        async with self._database_slot:
            position, aside, entry, more_owed = await self._node.read(self._choose_next)
        if entry is None:
            until_retry = (
                max(self._retry_at - time.monotonic(), 0) if position.being_retried else None
            )
            return until_retry, True
        failure = await self._attempt(entry, aside.only if aside else ())
        if failure:
            log.warning("undelivered", party=self._party, entry=entry.number, error=str(failure))
        now = self._node.clock.now()
        new = (
            position.after_retry(aside, failure)
            if aside
            else position.after_attempt(entry, failure, more_owed, now)
        )
        if new.being_retried != position.being_retried:
            # All messages being retried share one timer, set by the one with the fewest attempts.
            attempts = min((message.attempts for message in new.being_retried), default=0)
            self._retry_at = time.monotonic() + _backoff_seconds(attempts, LONGEST_RETRY_SECONDS)
        await self._update_alarm(position, new)
        self._unsaved_change = position, new
        await self._save_position()
        if failure is None or failure.only or failure.fault is Fault.MESSAGE:
            # The message arrived, reached some addresses, or was rejected for good. In each case
            # the recipient is up, so the next message can go at once.
            return 0, True
        if failure.wait_seconds:  # The recipient has asked for this pause.
            return failure.wait_seconds, False
        # `delivered` is the entry number that the position has reached. After a failure it moves
        # only if the message is set aside.
        just_set_aside = new.delivered != position.delivered
        if failure.fault is Fault.UNCLEAR and (aside is not None or just_set_aside):
            # Another message may go next. Try it soon: if it arrives, the recipient is not down.
            return FIRST_PAUSE_SECONDS, False
        attempts = aside.attempts if aside else position.attempts
        # Only trying a later message can explain an unclear failure. If none is known to be
        # waiting, a new one ends the pause.
        wake_on_message = failure.fault is Fault.UNCLEAR and not more_owed
        return _backoff_seconds(attempts, LONGEST_PAUSE_SECONDS), wake_on_message

    def _choose_next(
        self, connection: Connection
    ) -> tuple[Position, SetAside | None, Entry | None, bool]:
        """Choose the message to try next.

        Return the position; the message's record, if it is one that was set aside; its entry, or
        None if nothing is due; and whether later messages wait behind it.
        """
        position = position_of(connection, self._channel, self._party)
        if aside := position.next_aside(retry_is_due=time.monotonic() >= self._retry_at):
            more_owed = True  # Not looked up: it matters only for a message not yet set aside.
            return position, aside, journal.get(connection, aside.entry), more_owed
        entry = self._owed(connection, self._party, position.delivered)
        # Later entries matter only once this one has failed, so the query is skipped until then.
        more_owed = bool(
            entry and position.attempts and self._owed(connection, self._party, entry.number)
        )
        return position, None, entry, more_owed

    async def _attempt(self, entry: Entry, only: tuple[str, ...]) -> Undelivered | None:
        """Send the entry, and return the failure or None. `only` may limit the addresses."""
        try:
            async with self._database_slot:
                content = await self._node.read(journal.content_of, entry.number)
            await self._send(only, entry, *content)
        except Undelivered as failure:
            # The text may quote the recipient's server, so make it valid UTF-8 and limit it.
            failure.args = (str(failure).encode("utf-8", "replace").decode()[:MAX_ERROR_LENGTH],)
            return failure
        except DBAPIError:
            raise
        except Exception:
            log.exception("delivery failed", party=self._party, channel=self._channel)
            return Undelivered("the node failed; see its log", Fault.UNCLEAR)
        return None

    async def _update_alarm(self, old: Position, new: Position) -> None:
        """Update the alarm if a message has become undeliverable, or clear it if none is left.

        Each attempt calls this twice: before the position is stored, so that a crash cannot lose
        the alarm, and afterwards, in case storing has merged in somebody else's changes.
        """
        before, after = (
            {message.entry for message in position.undeliverable} for position in (old, new)
        )
        newly_undeliverable = after - before
        none_undeliverable_left = before and not after
        # When the operator has undeliverable messages sent again, they count as merely set aside,
        # while their alarm stays up. So the alarm is also cleared once no message is set aside.
        none_aside_left = old.aside and not new.aside
        if newly_undeliverable or none_undeliverable_left or none_aside_left:
            name, text = undeliverable_alarm(self._channel, self._party, new)
            if text and self._party == self._node.settings.node.eic and self._channel == "email":
                # This alarm is itself mailed to the operator. If its text named the entries, each
                # failed e-mail would change the text and so cause another e-mail, without end.
                text = "E-mails to the operator do not arrive; see tieline deliveries."
            await set_alarm(self._node, name, text)

    async def _save_position(self) -> None:
        """Store the unsaved change of position, if there is one."""

        def merge_and_store(connection: Connection, old: Position, new: Position) -> Position:
            """Store and return `new`, merged with others' changes to the messages set aside.

            If the stored position has moved meanwhile, store nothing and return `new` as it is.
            That happens when the operator asks to send again, or another daemon takes over.
            """
            stored = position_of(connection, self._channel, self._party)
            if stored.delivered == old.delivered:
                new = new.merged_with(old, stored)
                set_position(connection, self._channel, self._party, new)
            return new

        if self._unsaved_change:
            old, new = self._unsaved_change
            async with self._database_slot:
                merged = await self._node.write(merge_and_store, old, new)
            self._unsaved_change = None
            # The alarm already fits `new`, but the merge may have added or removed messages.
            await self._update_alarm(new, merged)


def _backoff_seconds(attempts: int, longest: float) -> float:
    """Return a pause in seconds that doubles with each attempt up to `longest`, with jitter."""
    doublings = min(attempts, 16)  # This is beyond any `longest`, and avoids an overflow.
    return min(FIRST_PAUSE_SECONDS * 2.0**doublings, longest) * random.uniform(0.8, 1)
