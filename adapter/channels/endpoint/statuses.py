"""Taking delivery statuses from queues that the endpoint's other applications may read too.

The broker gives each message to one reader only. So a status that matches none of the node's
messages is *released*, which puts it back on its queue. If no other application takes it, it comes
here again, and is held a little longer each time.
"""

import asyncio
import time
from hashlib import sha256

import msgspec
import structlog

from adapter.channels.endpoint.broker import Incoming, Settlement
from adapter.channels.endpoint.inbox import reject_unreadable
from adapter.channels.endpoint.messages import read_status
from adapter.service.delivery.endpoint_status import DeliveryStatus, record_status
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm

log = structlog.get_logger()
# How long we keep trying to match a new status that could be for one of our messages.
MATCH_SECONDS = 30
# The shortest and the longest time for which a status is held before it is released.
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 30
# Beyond either limit a status is rejected, or those that nobody takes would crowd out our own.
MAX_UNCLAIMED_SECONDS, MAX_UNCLAIMED = 86_400, 1000


class Statuses:
    """Takes the messages of the reply and status queues, over any number of connections."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._lock = asyncio.Lock()
        # By its hash, when each unclaimed status first and last came. The latest is at the end.
        self._unclaimed: dict[bytes, tuple[float, float]] = {}
        # How many statuses have come back to us, and are waiting to be released again.
        self._held = 0

    async def take(self, queue: str, is_reply: bool, incoming: Incoming) -> None:
        """Record a status of one of the node's messages, and pass on any other."""
        if incoming.message is None:
            await reject_unreadable(self._node, incoming)
            return
        report = read_status(incoming.message)
        correlation_id = str(incoming.message.correlation_id or "")[:200]
        key = sha256(msgspec.json.encode([queue, correlation_id, report])).digest()
        # Some statuses name their message only by the id that the ECP network gave it. That id
        # comes in a reply, perhaps after this status, so we try again once a second. But a reply
        # repeats its sender's own id for the message, which tells at once whose it is.
        is_foreign = is_reply and bool(correlation_id) and not report.reference
        for attempt in range(1 if is_foreign or key in self._unclaimed else MATCH_SECONDS):
            if attempt:
                await asyncio.sleep(1)
            async with self._lock:
                if await record_status(self._node, report):
                    incoming.settle(Settlement.ACCEPTED)
                    return
        incoming.settle(await self._pass_on(queue, key, correlation_id, report))

    async def _pass_on(
        self, queue: str, key: bytes, correlation_id: str, report: DeliveryStatus
    ) -> Settlement:
        """Report an unclaimed status if it is new, and return how to settle it when that is due."""
        facts = {"queue": queue, "correlation_id": correlation_id, "status": report.status}
        if (age := self._age(key)) is None:
            log.warning("a status of no known message", **facts)
            await self._alarm(
                "amqp/foreign-reply",
                f"A status on {queue} is for no message of this node, and was put back. If another "
                "application reads that queue too, give each a queue of its own.",
            )
            return Settlement.RELEASED
        if age > MAX_UNCLAIMED_SECONDS or self._held >= MAX_UNCLAIMED:
            log.error(
                "a status was rejected", **facts, properties=report.properties, body=report.body
            )
            await self._alarm(
                "amqp/unclaimed-reply",
                f"A status on {queue} that no application took was rejected, so the broker has "
                "dropped or dead-lettered it. The node's log has its content.",
            )
            return Settlement.REJECTED
        self._held += 1
        try:
            await asyncio.sleep(min(max(age, FIRST_PAUSE_SECONDS), LONGEST_PAUSE_SECONDS))
        finally:
            self._held -= 1
        return Settlement.RELEASED

    def _age(self, key: bytes) -> float | None:
        """Note that this status has come. Return the seconds since it first did, or None if new."""
        now, unclaimed = time.monotonic(), self._unclaimed
        # One that has stayed away for so long was taken by its application.
        while unclaimed:
            oldest, (_, last) = next(iter(unclaimed.items()))
            if now - last < 10 * LONGEST_PAUSE_SECONDS:
                break
            del unclaimed[oldest]
        known = unclaimed.pop(key, None)
        unclaimed[key] = known[0] if known else now, now
        return now - known[0] if known else None

    async def _alarm(self, name: str, text: str) -> None:
        # The text names no single status, so that many of them make only one journal entry.
        async with self._lock:
            await set_alarm(self._node, name, text)
