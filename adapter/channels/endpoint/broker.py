"""One connection to an AMQP 1.0 broker.

Qpid Proton implements the protocol without doing any I/O, and this module moves the bytes between
it and an asyncio socket. In AMQP, a *link* connects us to one queue, *credit* is the number of
messages that the broker may send on it, and to *settle* a message is to acknowledge it.
"""

import asyncio
import secrets
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import proton
from proton import Delivery, Endpoint, Event

from adapter.channels.endpoint.sections import with_one_body
from adapter.documents.limits import MAX_BYTES, MEBIBYTE

CONNECT_SECONDS, IDLE_SECONDS = 10, 30
# The largest document, and room for the AMQP headers around it.
MAX_MESSAGE_BYTES = MAX_BYTES + MEBIBYTE
# A message is stamped only when we get it, and could miss a gate while it waits at the broker. So
# we fetch as many as memory allows, without waiting for earlier ones to be decided and settled.
CREDIT, MAX_UNSETTLED, MAX_UNSETTLED_BYTES = 200, 20_000, 128 * MEBIBYTE
# At MAX_UNSETTLED_BYTES we stop granting credit, but the broker may still use what it has, for
# messages of any size. So beyond this second limit, the socket is not read at all.
_STOP_READING_BYTES = 2 * MAX_UNSETTLED_BYTES
_FRAME_BYTES = 1 << 16
# Asks the broker to store its end of a link durably, with the state of the unsettled messages.
_DURABLE = proton.Terminus.DELIVERIES


class Disconnected(Exception):
    """The connection is lost. The broker will send again every message that we had not settled."""


class Settlement(Enum):
    """What we tell the broker to do with a message that it has sent us."""

    ACCEPTED = Delivery.ACCEPTED
    # The broker drops it, or moves it to a queue of dead letters.
    REJECTED = Delivery.REJECTED
    # The broker puts it back on its queue.
    RELEASED = Delivery.RELEASED


@dataclass
class Incoming:
    """A message from the broker. If it cannot be read, `message` is None and `fault` says why."""

    message: proton.Message | None
    fault: str
    settle: Callable[[Settlement], None]


@dataclass
class _Queue:
    """The state of one queue that we receive from."""

    link: proton.Receiver
    take: Callable[[Incoming], None]
    # The parts and size so far of the message that is arriving.
    chunks: list[bytes] = field(default_factory=list)
    size: int = 0
    # The number and total size of the complete messages that we have not settled yet.
    unsettled: int = 0
    unsettled_bytes: int = 0


class Broker:
    """A single connection. Name its queues with `receive` and `send_to`, and then await `run`."""

    def __init__(self, host: str, login: tuple[str, str] | None) -> None:
        self._connection, self._collector = proton.Connection(), proton.Collector()
        self._connection.collect(self._collector)
        self._connection.container = f"tieline-{secrets.token_hex(6)}"
        self._connection.hostname = host
        self._transport = proton.Transport()
        self._transport.idle_timeout, self._transport.max_frame_size = IDLE_SECONDS, _FRAME_BYTES
        sasl = self._transport.sasl()
        # TLS is done by asyncio, so Proton takes every connection for unencrypted and would send no
        # password without this flag. We check at start-up that TLS is set where it is required.
        sasl.allow_insecure_mechs = True
        sasl.allowed_mechs("PLAIN" if login else "EXTERNAL ANONYMOUS")
        if login:
            self._connection.user, self._connection.password = login
        self._transport.bind(self._connection)
        self._connection.open()
        self._session = self._connection.session()
        self._session.open()
        self._queues: dict[str, _Queue] = {}
        self._senders: dict[str, proton.Sender] = {}
        # The messages that we have sent, each with the future on which its `send` waits.
        self._sent: dict[Delivery, asyncio.Future[bool]] = {}
        self._writer: asyncio.StreamWriter | None = None
        # Why the connection has ended; empty until it has.
        self._fault = ""
        # Set once the broker has attached every queue.
        self.ready = asyncio.Event()

    def receive(self, queue: str, take: Callable[[Incoming], None]) -> None:
        """Open a link from the queue, and have `take` called with each of its messages."""
        link = self._session.receiver(f"from-{queue}")
        link.source.address, link.source.durability = queue, _DURABLE
        self._queues[link.name] = _Queue(link, take)
        link.open()

    def send_to(self, queue: str) -> None:
        """Open a link to the queue, so that `send` can be used for it."""
        link = self._senders[queue] = self._session.sender(f"to-{queue}")
        link.target.address, link.target.durability = queue, _DURABLE
        # The broker is to accept or reject each message that we send.
        link.snd_settle_mode = proton.Link.SND_UNSETTLED
        link.open()

    async def send(self, queue: str, message: proton.Message) -> bool:
        """Send a message. Return True once the broker has accepted it, or False if it refuses."""
        if self._fault:
            raise Disconnected(self._fault)
        outcome = asyncio.get_running_loop().create_future()
        self._sent[message.send(self._senders[queue])] = outcome
        self._pump()
        return bool(await outcome)

    async def run(self, address: tuple[str, int], tls: ssl.SSLContext | None) -> None:
        """Connect and serve until the connection is lost, then raise Disconnected or OSError."""
        try:
            async with asyncio.timeout(CONNECT_SECONDS) as limit:
                reader, self._writer = await asyncio.open_connection(*address, ssl=tls)
                self._pump()
                while not self._fault:
                    await self._read(reader)
                    if self.ready.is_set():
                        limit.reschedule(None)  # The timeout is only for connecting.
            raise Disconnected(self._fault)
        finally:
            self._fault = self._fault or "the connection was lost"
            for outcome in self._sent.values():
                if not outcome.done():
                    outcome.set_exception(Disconnected(self._fault))
            if self._writer:
                self._writer.close()

    async def _read(self, reader: asyncio.StreamReader) -> None:
        """Pass the next bytes from the socket to Proton, waiting at most a second for them.

        The wait is short so that Proton's `tick` can send heartbeats and notice a silent broker.
        """
        try:
            async with asyncio.timeout(1):
                while any(
                    queue.unsettled_bytes > _STOP_READING_BYTES for queue in self._queues.values()
                ):
                    await asyncio.sleep(0.05)
                data = await reader.read(_FRAME_BYTES)
            if not data:
                self._fault = self._fault or "the broker has closed the connection"
        except TimeoutError:
            data = b""
        while data and (room := self._transport.capacity()) > 0:
            self._transport.push(data[:room])
            data = data[room:]
        self._transport.tick(time.monotonic())
        self._pump()

    def _pump(self) -> None:
        """Handle Proton's events and write its output to the socket, until neither is left."""
        assert self._writer is not None
        while True:
            while event := self._collector.peek():
                self._handle_event(event)
                self._collector.pop()
            if (pending := self._transport.pending()) <= 0:
                return
            self._writer.write(self._transport.peek(pending) or b"")
            self._transport.pop(pending)

    def _handle_event(self, event: Any) -> None:
        if event.type == Event.DELIVERY:
            if event.link.is_sender:
                self._on_outcome(event.delivery)
            else:
                self._on_transfer(event.delivery)
        elif event.type == Event.LINK_REMOTE_OPEN:
            links = [*self._senders.values(), *(queue.link for queue in self._queues.values())]
            if all(link.state & Endpoint.REMOTE_ACTIVE for link in links):
                self.ready.set()
                for queue in self._queues.values():
                    _grant_credit(queue)
        elif event.type == Event.TRANSPORT_ERROR:
            self._on_close(self._transport.condition)
        elif event.type in _CLOSING_EVENTS:
            self._on_close(event.context.remote_condition)

    def _on_close(self, condition: proton.Condition | None) -> None:
        """Record why the connection has ended, which makes `run` stop."""
        cause = f"{condition.name}: {condition.description}" if condition else ""
        self._fault = cause or self._fault or "the broker has ended the session"

    def _on_outcome(self, delivery: Delivery) -> None:
        """Pass the broker's verdict on a message that we sent to the `send` that waits for it."""
        # If the broker settles a message without accepting it, that too counts as a refusal.
        if delivery.remote_state in (Delivery.ACCEPTED, Delivery.REJECTED) or delivery.settled:
            outcome = self._sent.pop(delivery, None)
            if outcome and not outcome.done():
                outcome.set_result(delivery.remote_state == Delivery.ACCEPTED)
            delivery.settle()

    def _on_transfer(self, delivery: Delivery) -> None:
        """Collect part of an incoming message, and pass the message on once it is complete."""
        queue = self._queues[delivery.link.name]
        if delivery.aborted:
            queue.chunks, queue.size = [], 0
            delivery.settle()
            return
        if not delivery.readable:
            return
        chunk = queue.link.recv(delivery.pending) or b""
        queue.size += len(chunk)
        # The bytes of a message that is too large are dropped.
        queue.chunks = [*queue.chunks, chunk] if queue.size <= MAX_MESSAGE_BYTES else []
        if delivery.partial:
            return
        encoded = b"".join(queue.chunks)
        (message, fault), size = _decoded(encoded, queue.size), len(encoded)
        queue.chunks, queue.size = [], 0
        queue.link.advance()
        queue.unsettled += 1
        queue.unsettled_bytes += size
        _grant_credit(queue)

        def settle(settlement: Settlement) -> None:
            if self._fault:
                return
            delivery.update(settlement.value)
            delivery.settle()
            queue.unsettled -= 1
            queue.unsettled_bytes -= size
            _grant_credit(queue)
            self._pump()

        # The call is deferred, because `settle` must not run while Proton's event is being handled.
        asyncio.get_running_loop().call_soon(queue.take, Incoming(message, fault, settle))


_CLOSING_EVENTS = (
    Event.CONNECTION_REMOTE_CLOSE,
    Event.SESSION_REMOTE_CLOSE,
    Event.LINK_REMOTE_CLOSE,
    Event.LINK_REMOTE_DETACH,
)


def _grant_credit(queue: _Queue) -> None:
    """Top up the link's credit once half is used, unless too many messages are unsettled."""
    has_room = queue.unsettled < MAX_UNSETTLED and queue.unsettled_bytes < MAX_UNSETTLED_BYTES
    if has_room and queue.link.credit <= CREDIT // 2:
        queue.link.flow(CREDIT - queue.link.credit)


def _decoded(encoded: bytes, size: int) -> tuple[proton.Message | None, str]:
    """Return the message that came in `size` bytes, or else None and why it cannot be read."""
    if size > MAX_MESSAGE_BYTES:
        return None, f"it has more than {MAX_MESSAGE_BYTES:,} bytes"
    try:
        encoded = with_one_body(encoded)
    except ValueError as error:
        return None, str(error)
    message = proton.Message()
    try:
        message.decode(encoded)
    except (proton.ProtonException, TypeError, ValueError):
        return None, "it is not AMQP"
    return message, ""
