"""One connection to an AMQP 1.0 broker. Proton speaks the protocol, and asyncio moves the bytes."""

import asyncio
import secrets
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import proton
from proton import Delivery, Endpoint, Event

from adapter.documents.limits import MAX_BYTES, MEBIBYTE

CONNECT_SECONDS, IDLE_SECONDS = 10, 30
MAX_MESSAGE_BYTES = MAX_BYTES + MEBIBYTE
# Messages are stamped as they are taken, so as many are asked for as memory allows.
CREDIT, MAX_UNSETTLED, MAX_UNSETTLED_BYTES = 200, 20_000, 128 * MEBIBYTE
_FRAME_BYTES = 1 << 16


class Disconnected(Exception):
    """Whatever was not settled comes again."""


@dataclass
class Incoming:
    """`message` is None if it is too large, or not AMQP."""

    message: proton.Message | None
    # With True it is accepted, and with False rejected.
    settle: Callable[[bool], None]


@dataclass
class _Queue:
    link: proton.Receiver
    take: Callable[[Incoming], None]
    chunks: list[bytes] = field(default_factory=list)
    size: int = 0
    unsettled: int = 0
    unsettled_bytes: int = 0


class Broker:
    def __init__(self, host: str, login: tuple[str, str] | None) -> None:
        self._connection, self._collector = proton.Connection(), proton.Collector()
        self._connection.collect(self._collector)
        self._connection.container = f"tieline-{secrets.token_hex(6)}"
        self._connection.hostname = host
        self._transport = proton.Transport()
        self._transport.idle_timeout, self._transport.max_frame_size = IDLE_SECONDS, _FRAME_BYTES
        sasl = self._transport.sasl()
        # Whether a password may travel without TLS has been decided by the settings.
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
        self._sent: dict[Delivery, asyncio.Future[bool]] = {}
        self._writer: asyncio.StreamWriter | None = None
        self._fault = ""
        # Set once the broker has attached every queue.
        self.ready = asyncio.Event()

    def receive(self, queue: str, take: Callable[[Incoming], None]) -> None:
        link = self._session.receiver(f"from-{queue}")
        link.source.address, link.source.durability = queue, proton.Terminus.DELIVERIES
        self._queues[link.name] = _Queue(link, take)
        link.open()

    def send_to(self, queue: str) -> None:
        link = self._senders[queue] = self._session.sender(f"to-{queue}")
        link.target.address, link.target.durability = queue, proton.Terminus.DELIVERIES
        link.snd_settle_mode = proton.Link.SND_UNSETTLED
        link.open()

    async def send(self, queue: str, message: proton.Message) -> bool:
        """True once the broker has it for good, and False if it refuses it."""
        if self._fault:
            raise Disconnected(self._fault)
        outcome = asyncio.get_running_loop().create_future()
        self._sent[message.send(self._senders[queue])] = outcome
        self._pump()
        return bool(await outcome)

    async def run(self, address: tuple[str, int], tls: ssl.SSLContext | None) -> None:
        """Until the connection is lost, which raises Disconnected or an OSError."""
        try:
            async with asyncio.timeout(CONNECT_SECONDS) as limit:
                reader, self._writer = await asyncio.open_connection(*address, ssl=tls)
                self._pump()
                while not self._fault:
                    await self._read(reader)
                    if self.ready.is_set():
                        limit.reschedule(None)
            raise Disconnected(self._fault)
        finally:
            self._fault = self._fault or "the connection was lost"
            for outcome in self._sent.values():
                if not outcome.done():
                    outcome.set_exception(Disconnected(self._fault))
            if self._writer:
                self._writer.close()

    async def _read(self, reader: asyncio.StreamReader) -> None:
        try:
            async with asyncio.timeout(1):
                # Credit counts messages, and what is already granted may be many large ones.
                while any(
                    q.unsettled_bytes > 2 * MAX_UNSETTLED_BYTES for q in self._queues.values()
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
        assert self._writer is not None
        while True:
            while event := self._collector.peek():
                self._follow(event)
                self._collector.pop()
            if (pending := self._transport.pending()) <= 0:
                return
            self._writer.write(self._transport.peek(pending) or b"")
            self._transport.pop(pending)

    def _follow(self, event: Any) -> None:
        if event.type == Event.DELIVERY:
            (self._on_outcome if event.link.is_sender else self._on_transfer)(event.delivery)
        elif event.type == Event.LINK_REMOTE_OPEN:
            links = [*self._senders.values(), *(one.link for one in self._queues.values())]
            if all(link.state & Endpoint.REMOTE_ACTIVE for link in links):
                self.ready.set()
                for queue in self._queues.values():
                    _grant_credit(queue)
        elif event.type == Event.TRANSPORT_ERROR:
            self._lose(self._transport.condition)
        elif event.type in _ENDS:
            self._lose(event.context.remote_condition)

    def _lose(self, condition: proton.Condition | None) -> None:
        stated = f"{condition.name}: {condition.description}" if condition else ""
        self._fault = stated or self._fault or "the broker has ended the session"

    def _on_outcome(self, delivery: Delivery) -> None:
        if delivery.remote_state in (Delivery.ACCEPTED, Delivery.REJECTED) or delivery.settled:
            outcome = self._sent.pop(delivery, None)
            if outcome and not outcome.done():
                outcome.set_result(delivery.remote_state == Delivery.ACCEPTED)
            delivery.settle()

    def _on_transfer(self, delivery: Delivery) -> None:
        queue = self._queues[delivery.link.name]
        if delivery.aborted:
            queue.chunks, queue.size = [], 0
            delivery.settle()
            return
        if not delivery.readable:
            return
        chunk = queue.link.recv(delivery.pending) or b""
        queue.size += len(chunk)
        queue.chunks = [*queue.chunks, chunk] if queue.size <= MAX_MESSAGE_BYTES else []
        if delivery.partial:
            return
        encoded, queue.chunks, queue.size = b"".join(queue.chunks), [], 0
        size = len(encoded)
        queue.link.advance()
        queue.unsettled += 1
        queue.unsettled_bytes += size
        _grant_credit(queue)

        def settle(accepted: bool) -> None:
            if self._fault:
                return
            delivery.update(Delivery.ACCEPTED if accepted else Delivery.REJECTED)
            delivery.settle()
            queue.unsettled -= 1
            queue.unsettled_bytes -= size
            _grant_credit(queue)
            self._pump()

        # Later, so that nothing is settled in the middle of an event.
        asyncio.get_running_loop().call_soon(queue.take, Incoming(_decoded(encoded), settle))


_ENDS = (
    Event.CONNECTION_REMOTE_CLOSE,
    Event.SESSION_REMOTE_CLOSE,
    Event.LINK_REMOTE_CLOSE,
    Event.LINK_REMOTE_DETACH,
)


def _grant_credit(queue: _Queue) -> None:
    has_room = queue.unsettled < MAX_UNSETTLED and queue.unsettled_bytes < MAX_UNSETTLED_BYTES
    if has_room and queue.link.credit <= CREDIT // 2:
        queue.link.flow(CREDIT - queue.link.credit)


def _decoded(encoded: bytes) -> proton.Message | None:
    message = proton.Message()
    try:
        message.decode(encoded)
    except (proton.ProtonException, TypeError, ValueError):
        return None
    return message if encoded else None
