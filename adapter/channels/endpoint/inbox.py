"""Taking the endpoint's inbox into the journal: each message once, and each party's in order."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from itertools import count

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import Entry, Outcome
from adapter.channels.endpoint.broker import MAX_MESSAGE_BYTES, Incoming
from adapter.channels.endpoint.messages import Letter, letter_in
from adapter.channels.endpoint.senders import report_stranger
from adapter.core.engine.senders import Role
from adapter.core.market.parties import party_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.carried import actor_for, is_taken
from adapter.service.delivery.endpoint_targets import AMQP, party_at
from adapter.service.errors import Unavailable
from adapter.service.node import SENDERS, Node
from adapter.service.standing_alarms import set_alarm
from adapter.store.records import StoredRecords

RETRY_SECONDS = 1


class _Lane:
    """One sender's messages. Each is handed in without waiting for the answer to the last."""

    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        # The places of those that must be handed in again, and that no later one may overtake.
        self.held_back: set[int] = set()
        # By its id, the place of each that is not yet settled.
        self.under_way: dict[str, int] = {}
        self.open = 0


class Inbox:
    """Serves one connection."""

    def __init__(self, node: Node, answer_again: Callable[[Entry], Awaitable[None]]) -> None:
        self._node = node
        self._answer_again = answer_again
        self._lanes: defaultdict[str, _Lane] = defaultdict(_Lane)
        self._places = count()

    async def take(self, incoming: Incoming) -> None:
        place = next(self._places)
        if incoming.message is None:
            cause = f"it is not AMQP, or has more than {MAX_MESSAGE_BYTES:,} bytes"
            await set_alarm(self._node, "amqp/rejected", f"A message was rejected: {cause}.")
            incoming.settle(False)
            return
        letter = letter_in(incoming.message)
        lane = self._lanes[letter.sender]
        lane.open += 1
        if letter.message_id:
            lane.under_way.setdefault(letter.message_id, place)
        try:
            # The same message may have come twice, and the first not yet be durable.
            while lane.under_way.get(letter.message_id, place) != place:
                await asyncio.sleep(RETRY_SECONDS / 10)
            while not await self._attempt(incoming, letter, lane, place):
                lane.held_back.add(place)
                await asyncio.sleep(RETRY_SECONDS)
        finally:
            lane.held_back.discard(place)
            if lane.under_way.get(letter.message_id) == place:
                del lane.under_way[letter.message_id]
            lane.open -= 1
            if not lane.open:
                del self._lanes[letter.sender]

    async def _attempt(self, incoming: Incoming, letter: Letter, lane: _Lane, place: int) -> bool:
        node, pipeline = self._node, self._node.pipeline
        came = pipeline.now() if pipeline.watermark else None
        try:
            with node.keeping_place(came):
                async with lane.turn:
                    sender, taken = await node.read(self._look, letter)
                    if min(lane.held_back, default=place) < place:
                        return False
                    handing = None
                    if sender and not taken:
                        handing = node.receive(sender, letter.body, AMQP.name, came=came)
                    lane.held_back.discard(place)
            answer = await handing if handing else None
            if sender is None:
                await report_stranger(node, AMQP.name, letter.sender, "was rejected")
        except (Unavailable, DBAPIError):
            return False
        incoming.settle(sender is not None)
        if answer and answer.entry.outcome is Outcome.REPEAT:
            await self._answer_again(answer.entry)
        return True

    def _look(self, connection: Connection, letter: Letter) -> tuple[Principal | None, bool]:
        if (eic := party_at(AMQP.targets.all(connection), letter.sender)) is None:
            return None, False
        own = eic == self._node.settings.node.eic
        role = Role.OPERATOR if own else party_of(StoredRecords(connection), eic).role
        actor = actor_for(letter.message_id, AMQP.name, letter.body)
        sender = Principal(eic, role, actor) if role in SENDERS else None
        return sender, is_taken(connection, eic, actor)
