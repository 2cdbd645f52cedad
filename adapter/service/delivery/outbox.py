"""The outbox is the journal itself, with a durable position for each recipient.

A message is therefore owed from the very commit that creates it, and goes out in journal order.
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
from adapter.service.delivery.progress import Aside, Fault, Position, Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal
from adapter.store.notes import Notes
from adapter.store.tables import entry as entry_table

log = structlog.get_logger()
FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 10
MAX_ERROR_LENGTH = 300
LONGEST_RETRY_SECONDS = 300
MAX_NAMED = 4
# With the addresses that are still to have it, if not all.
Send = Callable[[tuple[str, ...], Entry, bytes, bytes], Awaitable[None]]
# The first entry that a party is owed after a given one.
Owed = Callable[[Connection, str, int], Entry | None]


POSITIONS = Notes("outbox", Position)


class Target(Protocol):
    def shown(self) -> dict[str, object]:
        """Without any secret, for the journal and the operator. `to` says where it is."""


T = TypeVar("T", bound=Target)


@dataclass(frozen=True)
class Channel(Generic[T]):
    """A way out: where each party wants its messages, and which of them go this way."""

    name: str
    targets: Notes[T]
    owed: Owed
    # The target with only some of its addresses, where it can have several.
    narrowed: Callable[[T, tuple[str, ...]], T] = lambda target, _: target

    @property
    def change(self) -> str:
        """The subject of the note that journals a change of target."""
        return f"set-{self.name}"

    def keep(self, connection: Connection, eic: str, target: T | None) -> None:
        if target:
            self.targets.put(connection, eic, target)
        else:
            self.targets.remove(connection, eic)

    async def note_change(self, node: Node, by: Principal, eic: str, target: T | None) -> None:
        facts = target.shown() if target else {"to": None}
        await node.note(by, self.change, {"party": eic} | facts)


def position_of(connection: Connection, channel: str, party: str) -> Position:
    return POSITIONS.get(connection, f"{channel}/{party}") or Position()


def set_position(connection: Connection, channel: str, party: str, position: Position) -> None:
    POSITIONS.put(connection, f"{channel}/{party}", position)


def first_sent(
    connection: Connection, party: str, after: int, condition: ColumnElement[bool]
) -> Entry | None:
    columns = entry_table.c
    query = journal.ENTRIES.where(
        columns.party == party, columns.direction == Way.OUT, columns.number > after, condition
    )
    return next(iter(journal.entries(connection, query.order_by(columns.number).limit(1))), None)


def next_owed(connection: Connection, party: str, after: int) -> Entry | None:
    """Acknowledgements are left out: each went back with the reply to its message."""
    return first_sent(connection, party, after, entry_table.c.subject != Kind.ACKNOWLEDGEMENT)


def with_acknowledgements_of(channel: str) -> Owed:
    """For a channel that has no replies: an acknowledgement goes back the way its message came."""
    this_way = (entry_table.c.subject != Kind.ACKNOWLEDGEMENT) | (entry_table.c.channel == channel)
    return lambda connection, party, after: first_sent(connection, party, after, this_way)


def trouble(channel: str, party: str, position: Position) -> tuple[str, str]:
    """The name and text of the alarm for messages that do not arrive; no text if there are none."""
    name, troubled = f"undelivered/{channel}/{party}", position.troubled
    if not troubled:
        return name, ""
    named = ", ".join(f"{one.entry} ({one.subject})" for one in troubled[-MAX_NAMED:])
    more = f" and {len(troubled) - MAX_NAMED} more" if len(troubled) > MAX_NAMED else ""
    return name, (
        f"{party} does not take entries {named}{more} by {channel}; later ones go on. Hand them "
        f"over another way, or resend. The last: {troubled[-1].error}"
    )


class Courier:
    """Delivers one recipient's messages over one channel, at least once."""

    def __init__(
        self,
        node: Node,
        channel: str,
        party: str,
        send: Send,
        owed: Owed = next_owed,
        database_turn: AbstractAsyncContextManager[None] | None = None,
    ) -> None:
        self._node = node
        self._channel = channel
        self._party = party
        self._send = send
        self._owed = owed
        self._database_turn = database_turn or nullcontext()
        # Kept until it is written, so that a full disk does not repeat a message without end.
        self._move: tuple[Position, Position] | None = None
        self._retry_at = 0.0
        self._hurry = asyncio.Event()
        self.news = asyncio.Event()

    def hurry(self) -> None:
        """Look at once, even in the pause after a failure."""
        self._retry_at = 0
        self._hurry.set()
        self.news.set()

    async def run(self) -> None:
        while True:
            self.news.clear()
            self._hurry.clear()
            try:
                pause, wakes = await self._deliver_next()
            except (DBAPIError, Unavailable) as error:
                log.warning("delivery waits for the database", cause=cause_of(error))
                pause, wakes = LONGEST_PAUSE_SECONDS / 4, False
            if pause != 0:
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await (self.news if wakes else self._hurry).wait()

    async def _deliver_next(self) -> tuple[float | None, bool]:
        """Returns how long to pause, and whether a new message ends the pause."""
        await self._write_move()
        async with self._database_turn:
            position, aside, entry, more_owed = await self._node.read(self._look)
        if entry is None:
            return max(self._retry_at - time.monotonic(), 0) if position.retried else None, True
        failure = await self._attempt(entry, aside.only if aside else ())
        if failure:
            log.warning("undelivered", party=self._party, entry=entry.number, error=str(failure))
        now = self._node.clock.now()
        new = (
            position.after_aside(aside, failure)
            if aside
            else position.after(entry, failure, more_owed, now)
        )
        if new.retried != position.retried:
            attempts = min((one.attempts for one in new.retried), default=0)
            self._retry_at = time.monotonic() + _backing_off(attempts, LONGEST_RETRY_SECONDS)
        await self._tell_operator(position, new)
        self._move = position, new
        await self._write_move()
        if failure is None or failure.only or failure.fault is Fault.MESSAGE:
            return 0, True
        if failure.wait_seconds:
            return failure.wait_seconds, False
        if failure.fault is Fault.UNCLEAR and (aside or new.delivered != position.delivered):
            return FIRST_PAUSE_SECONDS, False
        attempts = aside.attempts if aside else position.attempts
        return _backing_off(
            attempts, LONGEST_PAUSE_SECONDS
        ), failure.fault is Fault.UNCLEAR and not more_owed

    def _look(self, connection: Connection) -> tuple[Position, Aside | None, Entry | None, bool]:
        position = position_of(connection, self._channel, self._party)
        if aside := position.next_aside(time.monotonic() >= self._retry_at):
            return position, aside, journal.get(connection, aside.entry), True
        entry = self._owed(connection, self._party, position.delivered)
        failing = entry and position.attempts
        return (
            position,
            None,
            entry,
            bool(entry and failing and self._owed(connection, self._party, entry.number)),
        )

    async def _attempt(self, entry: Entry, only: tuple[str, ...]) -> Undelivered | None:
        try:
            async with self._database_turn:
                content = await self._node.read(journal.content_of, entry.number)
            await self._send(only, entry, *content)
        except Undelivered as failure:
            # It may quote the recipient's server.
            failure.args = (str(failure).encode("utf-8", "replace").decode()[:MAX_ERROR_LENGTH],)
            return failure
        except DBAPIError:
            raise
        except Exception:
            log.exception("delivery failed", party=self._party, channel=self._channel)
            return Undelivered("the node failed; see its log", Fault.UNCLEAR)
        return None

    async def _tell_operator(self, old: Position, new: Position) -> None:
        """Before the position is written, so that no crash loses the alarm."""
        before, after = ({one.entry for one in position.troubled} for position in (old, new))
        if after - before or (before and not after) or (old.aside and not new.aside):
            name, text = trouble(self._channel, self._party, new)
            if text and self._party == self._node.settings.node.eic and self._channel == "email":
                # A text that changed would be mailed, fail, and change again without end.
                text = "E-mails to the operator do not arrive; see tieline deliveries."
            await set_alarm(self._node, name, text)

    async def _write_move(self) -> None:
        def write(connection: Connection, old: Position, new: Position) -> Position:
            # Meanwhile the operator may have asked to send again, or another daemon taken over.
            present = position_of(connection, self._channel, self._party)
            if present.delivered == old.delivered:
                new = new.beside(old, present)
                set_position(connection, self._channel, self._party, new)
            return new

        if move := self._move:
            async with self._database_turn:
                written = await self._node.write(write, *move)
            self._move = None
            await self._tell_operator(move[1], written)


def _backing_off(attempts: int, longest: float) -> float:
    return min(FIRST_PAUSE_SECONDS * (1 << min(attempts, 16)), longest) * random.uniform(0.8, 1)
