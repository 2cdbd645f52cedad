"""Handing the messages of the ECP endpoint's inbox queue to the node, once each and in order.

Each message is handled by its own task, so that it is stamped without waiting for earlier ones to
be decided. A `_Lane` keeps the tasks of one sender in order. A message's `sequence` is its number
in the order of arrival. To *settle* a message is AMQP's term for telling the broker that it is
accepted or rejected. The broker sends an unsettled message again.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from itertools import count

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry, Outcome
from adapter.channels.endpoint.broker import Incoming, Settlement
from adapter.channels.endpoint.messages import IncomingDocument, read_document
from adapter.core.engine.senders import Role
from adapter.core.market.parties import party_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.duplicates import actor_for, is_received
from adapter.service.delivery.endpoint_targets import AMQP, party_at, report_unknown_sender
from adapter.service.errors import Unavailable
from adapter.service.node import SENDERS, Node
from adapter.service.standing_alarms import set_alarm
from adapter.store.records import StoredRecords

RETRY_SECONDS = 1


async def reject_unreadable(node: Node, incoming: Incoming) -> None:
    await set_alarm(node, "amqp/rejected", f"A message was rejected: {incoming.fault}.")
    incoming.settle(Settlement.REJECTED)


class _Lane:
    """The state that the tasks for one sender's messages share."""

    def __init__(self) -> None:
        # Held while a message is checked and stamped, so that stamps follow the order of arrival.
        self.lock = asyncio.Lock()
        # The sequence numbers of messages that wait for a retry. No later one may overtake them.
        self.held_back: set[int] = set()
        # By message id, the sequence number of the first copy that is still being handled.
        self.under_way: dict[str, int] = {}
        # The number of tasks that use this lane. At 0 the lane is dropped.
        self.tasks = 0


class Inbox:
    """Takes the incoming documents of one connection to the broker.

    A *duplicate* is a message that the broker delivers twice, and is not journaled again. A
    *repeat* is a new message with a document that the node has already accepted. A repeat's entry
    is passed to `acknowledge_again`, which sends the original acknowledgement once more.
    """

    def __init__(self, node: Node, acknowledge_again: Callable[[Entry], Awaitable[None]]) -> None:
        self._node = node
        self._acknowledge_again = acknowledge_again
        self._lanes: defaultdict[str, _Lane] = defaultdict(_Lane)
        self._sequence = count()

    async def take(self, incoming: Incoming) -> None:
        """Hand a message to the node and settle it, retrying while the node is unavailable."""
        sequence = next(self._sequence)
        if incoming.message is None:
            await reject_unreadable(self._node, incoming)
            return
        document = read_document(incoming.message)
        lane = self._lanes[document.sender]
        lane.tasks += 1
        if document.message_id:
            lane.under_way.setdefault(document.message_id, sequence)
        try:
            # If an earlier copy of this message is being handled, wait until that is journaled.
            # Only then can this copy be recognised as a duplicate.
            while lane.under_way.get(document.message_id) not in (None, sequence):
                await asyncio.sleep(RETRY_SECONDS / 10)
            while not await self._attempt(incoming, document, lane, sequence):
                lane.held_back.add(sequence)
                await asyncio.sleep(RETRY_SECONDS)
        finally:
            lane.held_back.discard(sequence)
            if lane.under_way.get(document.message_id) == sequence:
                del lane.under_way[document.message_id]
            lane.tasks -= 1
            if not lane.tasks:
                del self._lanes[document.sender]

    async def _attempt(
        self, incoming: Incoming, document: IncomingDocument, lane: _Lane, sequence: int
    ) -> bool:
        """Try once to hand in and settle a message. Return False if it must be tried again.

        A duplicate is accepted but not handed in. A message from an unknown sender is rejected.
        """
        node, pipeline = self._node, self._node.pipeline
        # The stamp is taken now. Holding the watermark then keeps later messages and gates from
        # being decided until this message is handed in. A sandbox (a node for trials, whose clock
        # stands still) has no watermark, and leaves the stamp to `node.receive`.
        arrived_at = pipeline.now() if pipeline.watermark else None
        try:
            with node.holding_watermark(arrived_at):
                async with lane.lock:
                    sender, is_duplicate = await node.read(self._identify, document)
                    if any(waiting < sequence for waiting in lane.held_back):
                        return False
                    # `receive` queues the message at once and returns a future. That is awaited
                    # outside the lock, so that the sender's next message need not wait for it.
                    decision = None
                    if sender and not is_duplicate:
                        decision = node.receive(
                            sender, document.body, AMQP.name, arrived_at=arrived_at
                        )
                    lane.held_back.discard(sequence)
            answer = await decision if decision else None
            if sender is None:
                await report_unknown_sender(node, AMQP.name, document.sender, "was rejected")
        except (Unavailable, DBAPIError):
            return False
        incoming.settle(Settlement.ACCEPTED if sender else Settlement.REJECTED)
        if answer and answer.entry.outcome is Outcome.REPEAT:
            await self._acknowledge_again(answer.entry)
        return True

    def _identify(
        self, connection: Connection, document: IncomingDocument
    ) -> tuple[Principal | None, bool]:
        """Return the sender, and whether the node has already received this message.

        The sender is None if its endpoint belongs to no party that may send documents.
        """
        if (eic := party_at(AMQP.targets.all(connection), document.sender)) is None:
            return None, False
        is_operator = eic == self._node.settings.node.eic
        role = Role.OPERATOR if is_operator else party_of(StoredRecords(connection), eic).role
        # The message's id is journaled in the entry's `actor` field, where `is_received` looks.
        actor = actor_for(document.message_id, AMQP.name, document.body)
        sender = Principal(eic, role, actor) if role in SENDERS else None
        return sender, is_received(connection, eic, actor)
