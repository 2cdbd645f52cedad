"""A node as channels and pages see it. Every way in ends at one of these methods."""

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
from adapter.service.deciding.batch import Answer
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.deciding.judging import Oversize, journaled_form
from adapter.service.deciding.metrics import Metrics
from adapter.service.deciding.pipeline import Pipeline
from adapter.service.errors import Throttled, Unavailable
from adapter.service.workers.pool import Pool
from adapter.service.workers.process import WorkerFailed
from adapter.store import journal
from adapter.store.database import Database
from adapter.store.records import StoredRecords

P = ParamSpec("P")
T = TypeVar("T")
SENDERS = (Role.TRADER, Role.TSO, Role.ALLOCATOR, Role.OPERATOR)


def size_limit(principal: Principal) -> int:
    return MAX_TRADER_BYTES if principal.role is Role.TRADER else MAX_BYTES


@dataclass(frozen=True)
class Node:
    settings: Settings
    database: Database
    keys: Keys
    clock: Clock
    correspondence: Correspondence
    pipeline: Pipeline
    tokens: Tokens
    allowance: Allowance
    metrics: Metrics
    # For reading that decides nothing, such as a dry run.
    trials: Pool

    @property
    def itself(self) -> Principal:
        """The daemon, when it acts of its own accord."""
        return Principal(self.settings.node.eic, Role.OPERATOR, "node")

    def submit(
        self,
        by: Principal,
        kind: EntryKind,
        body: bytes,
        subject: str = "",
        channel: str = "",
        signature: bytes = b"",
        came: datetime | None = None,
    ) -> Future[Answer]:
        """The stamp is the time of this call, unless the last byte `came` earlier."""
        return self.pipeline.submit(
            party=by.party,
            role=by.role,
            actor=by.actor,
            kind=kind,
            body=body,
            subject=subject,
            channel=channel,
            signature=signature,
            came=came,
        )

    def receive(
        self,
        by: Principal,
        body: bytes,
        channel: str,
        signature: bytes = b"",
        came: datetime | None = None,
    ) -> asyncio.Future[Answer]:
        """Stamp a document at once, or raise Unavailable. The result is its answer.

        A channel need not read more than one byte past `size_limit`.
        """
        by.require(*SENDERS)
        kind, began = EntryKind.DOCUMENT, time.monotonic()
        if len(body) > size_limit(by):
            kind, body = EntryKind.OVERSIZE, msgspec.json.encode(Oversize(size_limit(by)))

        def count(decided: asyncio.Future[Answer]) -> None:
            outcome = "unavailable" if decided.exception() else decided.result().entry.outcome
            self.metrics.documents.labels(channel, outcome).inc()
            if not decided.exception():
                self.metrics.acknowledgement.observe(time.monotonic() - began)

        try:
            self.allowance.count_message(by.party)
            decided = self._within_limits(
                by, len(body), partial(self.submit, by, kind, body, "", channel, signature, came)
            )
        except Unavailable as error:
            outcome = "throttled" if isinstance(error, Throttled) else "unavailable"
            self.metrics.documents.labels(channel, outcome).inc()
            raise
        decided.add_done_callback(count)
        return asyncio.shield(decided)

    def _within_limits(
        self, by: Principal, size: int, stamp: Callable[[], Future[Answer]]
    ) -> asyncio.Future[Answer]:
        """Stamp a message, and count it until it is answered. The result must not be cancelled."""
        if by.role is Role.TRADER:
            unwritten = self.pipeline.unwritten_bytes(by.party)
            self.allowance.require_room_to_write(by.party, unwritten + size)
        answered = self.allowance.admit(by.party, size)
        try:
            decided = asyncio.wrap_future(stamp())
        except Unavailable:
            answered()
            raise
        decided.add_done_callback(lambda _: answered())
        return decided

    def keeping_place(self, came: datetime | None) -> AbstractContextManager[None]:
        """Inside, nothing later is decided, so that a message can still be stamped as it came."""
        watermark = self.pipeline.watermark
        return watermark.holding(came) if watermark and came else nullcontext()

    async def aside(self, party: str, work: Callable[[], T], size: int = 0) -> T:
        """Work on `size` bytes of a party's in its turn, and never at the cost of a decision."""
        self.allowance.hold(party, size)
        try:
            return await asyncio.wrap_future(self.trials.submit(party, work))
        except WorkerFailed:
            raise Failure(
                ReasonCode.UNREADABLE, "The node failed to read this, by its own fault."
            ) from None
        finally:
            self.allowance.release(party, size)

    async def act(
        self, by: Principal, action: Action, key: str = "", came: datetime | None = None
    ) -> Answer:
        """Journal an action and carry it out. A refused one is journaled too, and raises.

        Sent again under its `key`, it is journaled again but only gets the first answer.
        """
        by.require(*map(Role, action.roles))
        body = journaled_form(action, key)
        stamp = partial(self.submit, by, EntryKind.ACTION, body, action.verb, came=came)
        if by.role is Role.OPERATOR:
            answer = await asyncio.wrap_future(stamp())
        else:
            answer = await asyncio.shield(self._within_limits(by, len(body), stamp))
        if answer.refusal:
            raise answer.refusal
        if isinstance(repeat := answer.result, Repeat):
            first = await self.read(journal.get, repeat.entry)
            return Answer(first or answer.entry, result=repeat.result)
        return answer

    async def note(self, by: Principal, subject: str, facts: object) -> Answer:
        """Journal something that happened outside the market rules. No secret may be in it."""
        body = msgspec.json.encode(facts)
        return await asyncio.wrap_future(self.submit(by, EntryKind.NOTE, body, subject))

    async def read(
        self, query: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run a query on one snapshot, off the event loop."""

        def run() -> T:
            with self.database.read() as connection:
                return query(connection, *args, **kwargs)

        async with self.allowance.turn_to_ask():
            return await asyncio.to_thread(run)

    async def view(
        self, query: Callable[Concatenate[StoredRecords, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """The same, for a question about the market's records."""
        return await self.read(lambda connection: query(StoredRecords(connection), *args, **kwargs))

    async def write(
        self, change: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Change the daemon's notes. The journal and the records change only by the pipeline."""

        def run() -> T:
            with self.database.write() as connection:
                return change(connection, *args, **kwargs)

        return await asyncio.to_thread(run)
