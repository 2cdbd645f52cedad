"""`Node`, the interface through which all channels and portal pages use the running node.

In its methods, `by` is the caller, and `arrived_at` is when the message's last byte reached this
machine, if the channel knows that.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import EntryKind
from adapter.archive.keys import Keys
from adapter.core.engine.actions import Action
from adapter.core.engine.senders import Role
from adapter.core.market.retries import Repeat
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Failure
from adapter.documents.limits import MAX_BYTES, MAX_TRADER_BYTES
from adapter.service.callers.allowance import Allowance
from adapter.service.callers.tokens import Principal, Tokens
from adapter.service.clock import Clock
from adapter.service.config.settings import Settings
from adapter.service.deciding.judging import Oversize, journaled_form
from adapter.service.deciding.message_io import MessageIO
from adapter.service.deciding.metrics import Metrics
from adapter.service.deciding.pipeline import Pipeline
from adapter.service.deciding.results import Answer
from adapter.service.errors import Throttled, Unavailable
from adapter.service.workers.pool import Pool
from adapter.service.workers.process import WorkerFailed
from adapter.store import journal
from adapter.store.database import Database
from adapter.store.records import StoredRecords

P = ParamSpec("P")
T = TypeVar("T")
# The roles that may send documents.
SENDERS = (Role.TRADER, Role.TSO, Role.ALLOCATOR, Role.OPERATOR)


def size_limit(principal: Principal) -> int:
    """Return the most bytes that one message of this caller may have."""
    return MAX_TRADER_BYTES if principal.role is Role.TRADER else MAX_BYTES


@dataclass(frozen=True)
class Node:
    """A node's parts, with the methods for sending it messages and querying its data."""

    settings: Settings
    database: Database
    keys: Keys
    clock: Clock
    message_io: MessageIO
    pipeline: Pipeline
    tokens: Tokens
    allowance: Allowance
    metrics: Metrics
    # Low-priority workers for reading that decides nothing, such as a dry run.
    background_pool: Pool

    @property
    def itself(self) -> Principal:
        """The caller to use when the daemon acts of its own accord."""
        return Principal(self.settings.node.eic, Role.OPERATOR, actor="node")

    def submit(
        self,
        by: Principal,
        kind: EntryKind,
        body: bytes,
        subject: str = "",
        channel: str = "",
        signature: bytes = b"",
        arrived_at: datetime | None = None,
    ) -> Future[Answer]:
        """Stamp and queue a message of any kind, without checking the caller's role or limits.

        The stamp is `arrived_at`, or else the time of this call.
        """
        return self.pipeline.submit(
            party=by.party,
            role=by.role,
            actor=by.actor,
            kind=kind,
            body=body,
            subject=subject,
            channel=channel,
            signature=signature,
            arrived_at=arrived_at,
        )

    def receive(
        self,
        by: Principal,
        body: bytes,
        channel: str,
        signature: bytes = b"",
        arrived_at: datetime | None = None,
    ) -> asyncio.Future[Answer]:
        """Stamp a document at once, and return the future of its answer; or raise Unavailable.

        An oversize document is journaled without its bytes and rejected, so a channel need not read
        more than one byte past `size_limit`.
        """
        by.require(*SENDERS)
        kind, began = EntryKind.DOCUMENT, time.monotonic()
        if len(body) > size_limit(by):
            kind, body = EntryKind.OVERSIZE, msgspec.json.encode(Oversize(size_limit(by)))

        def update_metrics(decided: asyncio.Future[Answer]) -> None:
            outcome = "unavailable" if decided.exception() else decided.result().entry.outcome
            self.metrics.documents.labels(channel, outcome).inc()
            if not decided.exception():
                self.metrics.acknowledgement.observe(time.monotonic() - began)

        try:
            self.allowance.count_message(by.party)
            submit = partial(
                self.submit,
                by,
                kind,
                body,
                channel=channel,
                signature=signature,
                arrived_at=arrived_at,
            )
            decided = self._within_limits(by, len(body), submit)
        except Unavailable as error:
            outcome = "throttled" if isinstance(error, Throttled) else "unavailable"
            self.metrics.documents.labels(channel, outcome).inc()
            raise
        decided.add_done_callback(update_metrics)
        # A channel that stops waiting must not cancel `decided`: see `_within_limits`.
        return asyncio.shield(decided)

    def _within_limits(
        self, by: Principal, size: int, submit: Callable[[], Future[Answer]]
    ) -> asyncio.Future[Answer]:
        """Call `submit` within the party's limits, which count the message until it is answered.

        The returned future must not be cancelled, or the message would stop counting too early.
        """
        if by.role is Role.TRADER:
            # Messages are written to disk in the order of their stamps, so one trader's unwritten
            # bytes delay every later message. They therefore have a limit of their own.
            unwritten = self.pipeline.unwritten_bytes(by.party)
            self.allowance.require_room_to_write(by.party, unwritten + size)
        release = self.allowance.admit(by.party, size)
        try:
            decided = asyncio.wrap_future(submit())
        except Unavailable:
            release()
            raise
        decided.add_done_callback(lambda _: release())
        return decided

    def holding_watermark(self, arrived_at: datetime | None) -> AbstractContextManager[None]:
        """Return a context inside which nothing stamped after `arrived_at` is journaled.

        A channel uses it while it prepares a message that has arrived, so that the message can
        still get its arrival time as its stamp. The hold lapses by itself within a second.
        """
        watermark = self.pipeline.watermark
        return watermark.holding(arrived_at) if watermark and arrived_at else nullcontext()

    async def run_in_background(self, party: str, work: Callable[[], T], size: int = 0) -> T:
        """Run `work` on the background pool, so that it delays no decision.

        The parties take turns in that pool. Until the work is done, `size` bytes count against the
        party's allowance.
        """
        self.allowance.hold(party, size)
        try:
            return await asyncio.wrap_future(self.background_pool.submit(party, work))
        except WorkerFailed:
            raise Failure(
                ReasonCode.UNREADABLE, "The node failed to read this, by its own fault."
            ) from None
        finally:
            self.allowance.release(party, size)

    async def act(
        self, by: Principal, action: Action, key: str = "", arrived_at: datetime | None = None
    ) -> Answer:
        """Journal an action and carry it out. If it is refused, journal it and raise the refusal.

        An action that is sent again with the same idempotency `key` is journaled again, but has no
        effect and gets the first answer.
        """
        by.require(*map(Role, action.roles))
        body = journaled_form(action, key)
        submit = partial(
            self.submit, by, EntryKind.ACTION, body, action.verb, arrived_at=arrived_at
        )
        if by.role is Role.OPERATOR:  # The operator's actions are not limited.
            answer = await asyncio.wrap_future(submit())
        else:
            answer = await asyncio.shield(self._within_limits(by, len(body), submit))
        if answer.refusal:
            raise answer.refusal
        # A key that was used before gives a `Repeat`: the first attempt's entry number and result.
        if isinstance(repeat := answer.result, Repeat):
            first = await self.read(journal.get, repeat.entry)
            return Answer(first or answer.entry, result=repeat.result)
        return answer

    async def note(self, by: Principal, subject: str, facts: object) -> Answer:
        """Journal a fact that the market rules take no part in. `facts` must hold no secret."""
        body = msgspec.json.encode(facts)
        return await asyncio.wrap_future(self.submit(by, EntryKind.NOTE, body, subject))

    async def read(
        self, query: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `query` with a connection to one snapshot of the database, off the event loop."""

        def run() -> T:
            with self.database.read() as connection:
                return query(connection, *args, **kwargs)

        async with self.allowance.query_slot():
            return await asyncio.to_thread(run)

    async def view(
        self, query: Callable[Concatenate[StoredRecords, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `query` like `read` does, but pass it the market's records."""
        return await self.read(lambda connection: query(StoredRecords(connection), *args, **kwargs))

    async def write(
        self, change: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `change` in a write transaction, off the event loop.

        It may change only the daemon's own state (adapter.store.notes). The journal and the
        market's records are changed by the pipeline alone.
        """

        def run() -> T:
            with self.database.write() as connection:
                return change(connection, *args, **kwargs)

        return await asyncio.to_thread(run)
