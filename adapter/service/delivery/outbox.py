"""The outbox is the journal itself, with a durable position for each recipient.

A message is therefore owed from the very commit that creates it, and goes out in journal order.
"""

import asyncio
import random
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, Protocol, TypeVar

import structlog
from msgspec import Struct
from sqlalchemy import ColumnElement, Connection
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry, Way
from adapter.core.ground.codes import Kind
from adapter.service.config.storage import cause_of
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.notes import Notes
from adapter.store.tables import entry as entry_table

log = structlog.get_logger()
FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 10
MAX_ERROR_LENGTH = 300
Send = Callable[[Entry, bytes, bytes], Awaitable[None]]
# The first entry that a party is owed after a given one.
Owed = Callable[[Connection, str, int], Entry | None]


class Undelivered(Exception):
    """The recipient does not have the message yet."""


class Position(Struct, frozen=True):
    delivered: int = 0
    attempts: int = 0
    error: str = ""
    failing_since: datetime | None = None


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

    @property
    def change(self) -> str:
        """The subject of the note that journals a change of target."""
        return f"set-{self.name}"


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


class Courier:
    """Delivers one recipient's messages over one channel, at least once and in order."""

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
        self._hurry = asyncio.Event()
        self.news = asyncio.Event()

    def hurry(self) -> None:
        """Look at once, even in the pause after a failure."""
        self._hurry.set()
        self.news.set()

    async def run(self) -> None:
        while True:
            self.news.clear()
            self._hurry.clear()
            try:
                pause = await self._deliver_next()
            except DBAPIError as error:
                log.warning("delivery waits for the database", cause=cause_of(error))
                pause = LONGEST_PAUSE_SECONDS / 4
            if pause is None:
                await self.news.wait()
            elif pause:
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause * random.uniform(0.8, 1)):
                        await self._hurry.wait()

    async def _deliver_next(self) -> float | None:
        """Returns how long to pause, or None if nothing is owed."""
        await self._write_move()
        async with self._database_turn:
            position, entry = await self._node.read(self._look)
        if entry is None:
            return None
        if error := await self._attempt(entry):
            log.warning("undelivered", party=self._party, entry=entry.number, error=error)
            since = position.failing_since or self._node.clock.now()
            self._move = position, Position(position.delivered, position.attempts + 1, error, since)
        else:
            self._move = position, Position(entry.number)
        await self._write_move()
        pause = FIRST_PAUSE_SECONDS * (1 << min(position.attempts, 16))
        return min(pause, LONGEST_PAUSE_SECONDS) if error else 0

    def _look(self, connection: Connection) -> tuple[Position, Entry | None]:
        position = position_of(connection, self._channel, self._party)
        return position, self._owed(connection, self._party, position.delivered)

    async def _attempt(self, entry: Entry) -> str:
        """What went wrong; empty if nothing did."""
        try:
            async with self._database_turn:
                content = await self._node.read(journal.content_of, entry.number)
            await self._send(entry, *content)
        except Undelivered as error:
            # It may quote the recipient's server.
            return str(error).encode("utf-8", "replace").decode()[:MAX_ERROR_LENGTH]
        except DBAPIError:
            raise
        except Exception:
            log.exception("delivery failed", party=self._party, channel=self._channel)
            return "the node failed; see its log"
        return ""

    async def _write_move(self) -> None:
        def write(connection: Connection, old: Position, new: Position) -> None:
            # Meanwhile the operator may have asked to send again, or another daemon taken over.
            if position_of(connection, self._channel, self._party).delivered == old.delivered:
                set_position(connection, self._channel, self._party, new)

        if self._move:
            async with self._database_turn:
                await self._node.write(write, *self._move)
            self._move = None
