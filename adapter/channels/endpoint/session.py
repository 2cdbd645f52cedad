"""The node's session with its ECP or EDX endpoint: staying connected, sending and receiving.

The endpoint's AMQP broker takes the node's messages on the queue "outbox", and brings the parties'
documents on "inbox". On the optional queues "reply" and "status" it brings *statuses*, which say
whether the node's messages have arrived. To *settle* an incoming message is to acknowledge it.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

import structlog
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry
from adapter.channels.endpoint.broker import Broker, Disconnected, Incoming
from adapter.channels.endpoint.inbox import Inbox
from adapter.channels.endpoint.messages import build_message
from adapter.channels.endpoint.statuses import Statuses
from adapter.service.config.channel_settings import AmqpSection
from adapter.service.config.tls import amqp_context
from adapter.service.delivery import endpoint_status
from adapter.service.delivery.endpoint_targets import AMQP, EndpointTarget
from adapter.service.delivery.failures import describe_failure
from adapter.service.delivery.progress import Fault, Undelivered
from adapter.service.errors import Unavailable
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal

log = structlog.get_logger()
# The pause before reconnecting doubles from the first value up to the second.
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 4
# The alarm waits this long after the connection is lost, so that a broker's restart raises none.
ALARM_SECONDS = 10
# How long the broker may take to accept or refuse a message.
SEND_SECONDS = 120
# How often the node forgets the ids that the network gave to its old messages.
TIDY_SECONDS = 3600


class Session:
    """A connection to the broker that is renewed when lost.

    The caller must keep `run` and `watch` going side by side.
    """

    def __init__(self, node: Node, section: AmqpSection, login: tuple[str, str] | None) -> None:
        self._node, self._section, self._login = node, section, login
        self._tls = amqp_context(node.settings)
        self._broker: Broker | None = None
        self._fault, self._lost_at = "not yet connected", time.monotonic()
        self._status_queues = list(filter(None, (section.queue("reply"), section.queue("status"))))
        self._statuses = Statuses(node)

    @property
    def _connected(self) -> Broker | None:
        """The connection to the broker if it is ready for use, or else None."""
        return self._broker if self._broker and self._broker.ready.is_set() else None

    async def run(self) -> None:
        """Connect, and reconnect whenever the connection is lost, until cancelled."""
        pause = FIRST_PAUSE_SECONDS
        while True:
            try:
                await self._connect()
            except Exception as error:
                cause = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
                if not isinstance(cause, Disconnected | OSError | Unavailable | DBAPIError):
                    log.exception("the AMQP session failed")
                self._fault = describe_failure(cause) or "the broker does not answer"
            # If this attempt had got as far as a working connection, the back-off starts afresh.
            if self._connected:
                pause, self._lost_at = FIRST_PAUSE_SECONDS, time.monotonic()
            self._broker = None
            log.warning("no broker", url=self._section.url, cause=self._fault)
            await asyncio.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)

    async def _connect(self) -> None:
        """Serve one connection until it fails, with a task for each incoming message."""
        section = self._section
        broker = self._broker = Broker(section.address[0], self._login)
        async with asyncio.TaskGroup() as tasks:

            def listen(queue: str, take: Callable[[Incoming], Coroutine[None, None, None]]) -> None:
                def start_task(incoming: Incoming) -> None:
                    with suppress(RuntimeError):  # The task group has already ended.
                        tasks.create_task(take(incoming))

                broker.receive(queue, start_task)

            broker.send_to(section.queue("outbox"))
            listen(section.queue("inbox"), Inbox(self._node, self._acknowledge_again).take)
            for queue in self._status_queues:
                listen(queue, partial(self._statuses.take, queue, queue == section.queue("reply")))
            await broker.run(section.address, self._tls)

    async def send(
        self, target: EndpointTarget, entry: Entry, body: bytes, _signature: bytes
    ) -> None:
        """Hand one outgoing entry to the broker, without its signature, or raise `Undelivered`."""
        if not (broker := self._connected):
            raise Undelivered(f"no broker: {self._fault}")
        if self._status_queues:
            # Note when it was sent, so that `watch` can tell if its status is overdue.
            await self._node.write(endpoint_status.expect_status, entry, datetime.now(UTC))
        message = build_message(self._section, target, entry, body)
        try:
            async with asyncio.timeout(SEND_SECONDS):
                accepted = await broker.send(self._section.queue("outbox"), message)
        except (Disconnected, TimeoutError) as error:
            raise Undelivered(f"no broker: {str(error) or 'it takes nothing'}") from None
        if not accepted:
            # A refusal does not tell whether the broker or this one message is at fault.
            raise Undelivered("the broker has refused it", Fault.UNCLEAR)

    async def _acknowledge_again(self, repeat: Entry) -> None:
        """Send the original acknowledgement again for a document that the party repeated.

        The journal gets no new acknowledgement for a repeat, so none would be delivered otherwise.
        The `cause` of a repeat is the number of the original's entry.
        """
        node = self._node
        acknowledgement = await node.read(journal.answer_to, repeat.cause)
        target = await node.read(AMQP.targets.get, repeat.party)
        if acknowledgement and target:
            with suppress(Undelivered):
                content = await node.read(journal.content_of, acknowledgement.number)
                await self.send(target, acknowledgement, *content)

    async def watch(self) -> None:
        """Every second, update the connection's metric and alarm, and look for overdue statuses."""
        node, timeout = self._node, timedelta(seconds=self._section.reply_seconds)
        # Just after connecting, statuses may still be waiting in the broker's queues. So for the
        # first `grace_seconds`, no message is given up for lack of a status.
        grace_seconds = min(ALARM_SECONDS, self._section.reply_seconds)
        seconds_connected = 0
        while True:
            await asyncio.sleep(1)
            if self._connected is None:
                seconds_connected = 0
            node.metrics.broker.set(self._connected is not None)
            with suppress(Unavailable, DBAPIError):
                if self._connected:
                    await set_alarm(node, "amqp", "")  # An empty text clears the alarm.
                    seconds_connected += 1
                    if seconds_connected % TIDY_SECONDS == 0:
                        await node.write(endpoint_status.forget_old_ids, datetime.now(UTC))
                    if seconds_connected > grace_seconds:
                        await endpoint_status.give_up_unanswered(node, datetime.now(UTC), timeout)
                elif time.monotonic() - self._lost_at > ALARM_SECONDS:
                    text = f"Nothing is sent or stamped over {self._section.url}: {self._fault}"
                    await set_alarm(node, "amqp", text)
