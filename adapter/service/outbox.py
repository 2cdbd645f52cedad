"""The outbox is the journal itself, with a durable position for each recipient.

A message is therefore owed from the very commit that creates it, and goes out in journal order.
"""

import asyncio
import random
from collections.abc import Awaitable, Callable
from datetime import datetime

import structlog
from msgspec import Struct
from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.core.codes import Kind
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.notes import Notes

log = structlog.get_logger()
FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 10
Send = Callable[[Entry, bytes, bytes], Awaitable[None]]


class Undelivered(Exception):
    """The recipient does not have the message yet."""


class Position(Struct, frozen=True):
    delivered: int = 0
    attempts: int = 0
    error: str = ""
    failing_since: datetime | None = None


POSITIONS = Notes("outbox", Position)


def position_of(connection: Connection, channel: str, party: str) -> Position:
    return POSITIONS.get(connection, f"{channel}/{party}") or Position()


def next_owed(connection: Connection, party: str, after: int) -> Entry | None:
    """Acknowledgements are left out: each went back with the reply to its message."""
    while page := journal.sent_to(connection, party, after, limit=20):
        for entry in page:
            if entry.subject != Kind.ACKNOWLEDGEMENT:
                return entry
        after = page[-1].number
    return None


class Courier:
    """Delivers one recipient's messages over one channel, at least once and in order."""

    def __init__(self, node: Node, channel: str, party: str, send: Send) -> None:
        self._node = node
        self._channel = channel
        self._party = party
        self._send = send
        self.news = asyncio.Event()

    async def run(self) -> None:
        while True:
            self.news.clear()
            try:
                pause = await self._deliver_next()
            except Exception:
                log.exception("delivery failed", party=self._party, channel=self._channel)
                pause = LONGEST_PAUSE_SECONDS
            await (self.news.wait() if pause is None else asyncio.sleep(pause))

    async def _deliver_next(self) -> float | None:
        """Returns how long to pause, or None if nothing is owed."""
        node = self._node
        position = await node.read(position_of, self._channel, self._party)
        entry = await node.read(next_owed, self._party, position.delivered)
        if entry is None:
            return None
        try:
            await self._send(entry, *await node.read(journal.content_of, entry.number))
            position, pause = Position(entry.number), 0.0
        except Undelivered as error:
            log.warning("undelivered", party=self._party, entry=entry.number, error=str(error))
            since = position.failing_since or node.clock.now()
            pause = min(
                FIRST_PAUSE_SECONDS * 2 ** min(position.attempts, 16), LONGEST_PAUSE_SECONDS
            )
            position = Position(position.delivered, position.attempts + 1, str(error), since)
        await node.write(POSITIONS.put, f"{self._channel}/{self._party}", position)
        return pause * random.uniform(0.8, 1)
