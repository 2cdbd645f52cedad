"""The node as an application of its endpoint: connecting again and again, sending, taking."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import structlog
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry
from adapter.channels.endpoint.broker import Broker, Disconnected, Incoming
from adapter.channels.endpoint.inbox import Inbox
from adapter.channels.endpoint.messages import addressed, receipt_in
from adapter.service.config.channel_settings import AmqpSection
from adapter.service.config.tls import amqp_context, explain_failure
from adapter.service.delivery import receipts
from adapter.service.delivery.endpoint_targets import AMQP, EndpointTarget
from adapter.service.delivery.progress import Fault, Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal

log = structlog.get_logger()
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 4
# A broker that is restarted raises no alarm.
ALARM_SECONDS = 10
SEND_SECONDS, NAMING_SECONDS, TIDY_SECONDS = 120, 30, 3600


class Session:
    def __init__(self, node: Node, section: AmqpSection, login: tuple[str, str] | None) -> None:
        self._node, self._section, self._login = node, section, login
        self._tls = amqp_context(node.settings)
        self._broker: Broker | None = None
        self._fault, self._lost_at = "not yet connected", time.monotonic()
        self._answers = list(filter(None, (section.queue("reply"), section.queue("status"))))
        self._receipt_turn = asyncio.Lock()

    @property
    def _connected(self) -> Broker | None:
        return self._broker if self._broker and self._broker.ready.is_set() else None

    async def run(self) -> None:
        pause = FIRST_PAUSE_SECONDS
        while True:
            try:
                await self._connect()
            except Exception as error:
                cause = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
                if not isinstance(cause, Disconnected | OSError | Unavailable | DBAPIError):
                    log.exception("the AMQP session failed")
                self._fault = explain_failure(cause) or "the broker does not answer"
            if self._connected:
                pause, self._lost_at = FIRST_PAUSE_SECONDS, time.monotonic()
            self._broker = None
            log.warning("no broker", url=self._section.url, cause=self._fault)
            await asyncio.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)

    async def _connect(self) -> None:
        section = self._section
        broker = self._broker = Broker(section.address[0], self._login)
        async with asyncio.TaskGroup() as tasks:

            def listen(queue: str, take: Callable[[Incoming], Coroutine[None, None, None]]) -> None:
                def begin(incoming: Incoming) -> None:
                    with suppress(RuntimeError):  # the connection has ended meanwhile
                        tasks.create_task(take(incoming))

                broker.receive(queue, begin)

            broker.send_to(section.queue("outbox"))
            listen(section.queue("inbox"), Inbox(self._node, self._answer_again).take)
            for queue in self._answers:
                listen(queue, self._take_receipt)
            await broker.run(section.address, self._tls)

    async def send(self, target: EndpointTarget, entry: Entry, body: bytes, _: bytes) -> None:
        if not (broker := self._connected):
            raise Undelivered(f"no broker: {self._fault}")
        if self._answers:
            await self._node.write(receipts.hand_over, entry, datetime.now(UTC))
        message = addressed(self._section, target, entry, body)
        try:
            async with asyncio.timeout(SEND_SECONDS):
                accepted = await broker.send(self._section.queue("outbox"), message)
        except (Disconnected, TimeoutError) as error:
            raise Undelivered(f"no broker: {str(error) or 'it takes nothing'}") from None
        if not accepted:
            raise Undelivered("the broker has refused it", Fault.UNCLEAR)

    async def _answer_again(self, repeat: Entry) -> None:
        """A repeat gets no new acknowledgement that the outbox would deliver."""
        node = self._node
        first = await node.read(journal.answer_to, repeat.cause)
        target = await node.read(AMQP.targets.get, repeat.party)
        if first and target:
            with suppress(Undelivered):
                await self.send(target, first, *await node.read(journal.content_of, first.number))

    async def _take_receipt(self, incoming: Incoming) -> None:
        receipt = receipt_in(incoming.message) if incoming.message else None
        # It may have overtaken the reply that names its message, which comes by another queue.
        for _ in range(NAMING_SECONDS if receipt else 0):
            async with self._receipt_turn:
                if receipt and await receipts.take_receipt(self._node, receipt):
                    incoming.settle(True)
                    return
            await asyncio.sleep(1)
        log.warning("a status of no known message", status=receipt and receipt.status)
        incoming.settle(False)

    async def watch(self) -> None:
        node, patience = self._node, timedelta(seconds=self._section.reply_seconds)
        steady = 0
        while True:
            await asyncio.sleep(1)
            steady *= self._connected is not None
            node.metrics.broker.set(self._connected is not None)
            with suppress(Unavailable, DBAPIError):
                if self._connected:
                    await set_alarm(node, "amqp", "")
                    if (steady := steady + 1) % TIDY_SECONDS == 0:
                        await node.write(receipts.forget_old_names, datetime.now(UTC))
                    # Answers that came while the node was away are still in the broker's queues.
                    if steady > min(ALARM_SECONDS, self._section.reply_seconds):
                        await receipts.notice_silence(node, datetime.now(UTC), patience)
                elif time.monotonic() - self._lost_at > ALARM_SECONDS:
                    text = f"Nothing is sent or stamped over {self._section.url}: {self._fault}"
                    await set_alarm(node, "amqp", text)
