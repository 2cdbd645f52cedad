"""The decider, which journals receipts, has documents read, and decides the ready messages.

The pipeline calls `record` and `decide` in turn, and each call is one transaction. Both take the
*horizon*: the time up to which every arrival is known, and beyond which nothing is journaled.
"""

import gc
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple, Protocol

import structlog
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.keys import Keys
from adapter.core.engine.gates import Gate, only_open_bidding
from adapter.core.engine.senders import MustWait
from adapter.core.engine.setup import Setup
from adapter.service.clock import Clock, SandboxClock
from adapter.service.deciding import recording
from adapter.service.deciding.backlog import Backlog
from adapter.service.deciding.batch import Batch
from adapter.service.deciding.journal_writer import Entropy, JournalWriter
from adapter.service.deciding.message_io import MessageIO, signer_of
from adapter.service.deciding.metrics import log_result
from adapter.service.deciding.read_ahead import ReadAhead
from adapter.service.deciding.repeats import NotYetRead
from adapter.service.deciding.reply_formats import ReplyFormats, UsedFormats, used_formats
from adapter.service.deciding.restores import PENDING_FORK, LogMemory, last_resume
from adapter.service.deciding.results import Answer, BatchResult
from adapter.service.deciding.resuming import Resuming
from adapter.service.deciding.waiting import FairScheduler, WaitingMessage
from adapter.service.deciding.write_behind import WriteBehind, WritingFailed
from adapter.service.workers.pool import Workers
from adapter.store import inbox, journal
from adapter.store.database import Database
from adapter.store.inbox import Arrival
from adapter.store.prepared import pipelined
from adapter.store.records import BatchedRecords, RecordCache, StoredRecords

log = structlog.get_logger()
# A transaction ends at either limit. They bound its memory, and how long its first answer waits.
MAX_ENTRIES = 1500
MAX_SECONDS = 0.05
# Gates are fired for longer, so that one is decided while the documents of the last are written.
# No answer waits for that, since a message behind one of these gates would wait for all of them.
MAX_GATE_SECONDS = 0.5
# About as many messages as one transaction decides.
PREFETCHED = 30
# How long to wait for new documents to be read before a heavy decision begins. A small document is
# read within this time, and can then go first.
GRACE_SECONDS = 0.03


class LeaderLease(Protocol):
    """A cluster leader's right to decide, which is checked in each of its transactions."""

    def open(self, connection: Connection) -> datetime:
        """Raise unless this daemon still leads. Return the earliest horizon of all daemons."""

    def close(self, connection: Connection, result: BatchResult) -> None:
        """Pass the transaction's answers on to the other daemons, just before the commit."""


@dataclass
class _Cache:
    """The decider's state between transactions. It is thrown away when a transaction fails."""

    writer: JournalWriter
    # The number of the journal's last `Resume`, or 0.
    last_resume: int
    used_formats: UsedFormats
    backlog: Backlog[WaitingMessage] = field(default_factory=Backlog)
    record_cache: RecordCache = field(default_factory=RecordCache)
    # The remaining fields are as the last transaction left them.
    next_gate: Gate | None = None
    horizon: datetime | None = None
    # The messages whose reading began after that transaction.
    just_recorded: set[WaitingMessage] = field(default_factory=set)


class _Transaction(NamedTuple):
    """The objects that one transaction of the decider works with."""

    connection: Connection
    records: StoredRecords
    batch: Batch
    cache: _Cache
    # Every arrival that is stamped before this time is known to the decider or in the inbox.
    horizon: datetime
    # The messages whose reading begins once the transaction has been committed.
    to_read: list[WaitingMessage]


class Decider:
    """The only writer of the journal and of the market's records. It is not thread-safe."""

    def __init__(
        self,
        database: Database,
        keys: Keys,
        message_io: MessageIO,
        clock: Clock,
        readers: Workers,
        writers: Workers | None,
        entropy: Entropy,
        memory: LogMemory,
        timed: bool,
    ) -> None:
        """If `timed`, a deciding transaction ends after MAX_SECONDS, or MAX_GATE_SECONDS.

        Without `writers`, the decider writes all documents itself.
        """
        # The pipeline's hook for letting the event loop run before each message is decided.
        self.before_each_message: Callable[[], None] = lambda: None
        self.readings = ReadAhead(message_io, readers)
        self.memory = memory
        self._database = database
        self._keys = keys
        self._message_io = message_io
        self._clock = clock
        self._entropy = entropy
        self._is_timed = timed
        self._write_behind = WriteBehind(message_io.codec, keys, writers)
        self._scheduler = FairScheduler()
        self._cache: _Cache | None = None

    def drop_cache(self) -> None:
        """Drop the cache, so that the next transaction starts again from the database.

        This is needed after a failure, and when another daemon may have written.
        """
        cache, self._cache = self._cache, None
        for message in cache.backlog if cache else ():
            self.readings.cancel(message)

    def record(
        self, arrivals: Sequence[Arrival], horizon: datetime, lease: LeaderLease | None = None
    ) -> BatchResult:
        """Make the arrivals durable, journal the receipts that are due, and start their reading.

        Every other arrival that is stamped before `horizon` must already be in the inbox. `lease`
        is given only in a cluster.
        """
        earliest = min([horizon, *(arrival.stamp for arrival in arrivals)])
        with self._transaction(horizon, lease, earliest) as transaction:
            until, result = transaction.horizon, transaction.batch.result
            if gate := transaction.records.first_gate():
                # Arrivals from the deadline on stay in the inbox until the gate has fired, so
                # that the readers work only on the messages that the gate is waiting for.
                until = min(until, gate.due - timedelta.resolution)
            recorded = recording.record(
                transaction.connection, transaction.cache.writer, arrivals, until
            )
            _enqueue(transaction, recorded.messages)
            # A note only records a fact, such as a new token. It needs no decision, and so is
            # answered at once. The ticket says which caller is waiting for that answer.
            result.answers |= {ticket: Answer(entry) for ticket, entry in recorded.notes.items()}
            result.entries += len(recorded.notes)
            result.more_to_do = recorded.more
        return result

    def can_decide(self) -> bool:
        """Whether a message is ready or a gate can fire.

        If no message is ready, or the next one is heavy (large, and so slow to decide), this first
        waits up to GRACE_SECONDS for the reading of a document that has just been recorded.
        """
        if (cache := self._cache) is None:
            return False
        gate = cache.next_gate
        ready = self._scheduler.next_ready(cache.backlog, gate)
        new = (
            message
            for message in cache.backlog.oldest_per_sender()
            if message in cache.just_recorded
        )
        if (ready is None or ready.is_heavy) and self.readings.wait_for_any(new, GRACE_SECONDS):
            ready = self._scheduler.next_ready(cache.backlog, gate)
        if ready:
            return True
        if not (gate and cache.horizon and gate.due <= cache.horizon):
            return False
        # The gate is due, but waits for any message that is stamped before its deadline.
        return not cache.backlog.holding_gate(gate.due)

    def wait_for_reading(self) -> bool:
        """Wait for a reading to end. Return False if no message is being read and none is ready."""
        if (cache := self._cache) is None:
            return False
        waited = self.readings.wait_for_any(cache.backlog.oldest_per_sender())
        return waited or bool(self._scheduler.next_ready(cache.backlog, cache.next_gate))

    def decide(self, horizon: datetime, lease: LeaderLease | None = None) -> BatchResult:
        """Decide some of the messages that are ready, and fire the gates between them."""
        try:
            with _garbage_collection_paused():
                result = self._decide(horizon, lease)
        except WritingFailed:
            log.exception("writing failed")
            # The transaction is undone. In the next one the fault shows in time, and so costs only
            # the decision that it concerns. Recording loads the backlog again.
            self._write_behind.is_suspended = True
            result = self.record((), horizon, lease)
            result.more_to_do = True
        else:
            self._write_behind.is_suspended = False
        return result

    def _decide(self, horizon: datetime, lease: LeaderLease | None) -> BatchResult:
        # `earliest` precedes the horizon only if there are new arrivals, and here there are none.
        with self._transaction(horizon, lease, earliest=horizon) as transaction:
            gate, result = transaction.records.first_gate(), transaction.batch.result
            cut_short = self._decide_some(transaction)
            # If the next gate has changed, arrivals that the old one held in the inbox can go on.
            result.more_to_do = cut_short or transaction.records.first_gate() != gate
        return result

    def _decide_some(self, transaction: _Transaction) -> bool:
        """Decide messages and fire gates, and return whether work is left for the next commit.

        Answers leave only after the commit, so the transaction ends before any step that may be
        slow.
        """
        result, began = transaction.batch.result, time.monotonic()
        backlog, first_gate = transaction.cache.backlog, transaction.records.first_gate
        new_round = partial(self._scheduler.one_round, backlog, first_gate)
        # A message that is still being read may well be ready before the transaction ends.
        transaction.batch.prefetch(self._scheduler.in_turn(backlog)[:PREFETCHED])
        turns = new_round()
        while result.entries + len(result.gates) < MAX_ENTRIES:
            gate = first_gate()
            seconds = time.monotonic() - began if self._is_timed else 0
            if message := next(turns, None) or next(turns := new_round(), None):
                has_work_to_commit = result.answers or result.gates
                if has_work_to_commit and (seconds > MAX_SECONDS or message.is_heavy):
                    return True
                self._try_to_decide(transaction, message)
            elif gate and (stamp := self._firing_stamp(transaction, gate)):
                if result.answers or (result.gates and seconds > MAX_GATE_SECONDS):
                    return True  # a gate may take long, so the finished answers are sent first
                transaction.batch.fire_gate(gate, stamp)
            else:
                return False
        return True

    def _firing_stamp(self, transaction: _Transaction, gate: Gate) -> datetime | None:
        """Return the stamp for the gate's entry, or None if the gate cannot fire yet.

        It can fire once it is due and every message stamped before its deadline has been decided.
        """
        if gate.due > transaction.horizon or transaction.cache.backlog.holding_gate(gate.due):
            return None
        # No entry may be stamped later than an arrival whose receipt is still to come.
        oldest_in_inbox, _ = inbox.stamp_range(transaction.connection)
        latest_allowed = min(transaction.horizon, oldest_in_inbox or transaction.horizon)
        if latest_allowed < gate.due:
            return None
        # A sandbox clock is moved by hand and may leap far past a deadline. That is no delay, so
        # the gate is stamped as punctual. On a real clock, the stamp shows how late it fired.
        return gate.due if isinstance(self._clock, SandboxClock) else latest_allowed

    def _try_to_decide(self, transaction: _Transaction, message: WaitingMessage) -> None:
        """Decide the message, or leave it in the backlog if it turns out that it must wait."""
        self.before_each_message()
        backlog, arrival = transaction.cache.backlog, message.arrival
        if message.reading and message.signer != signer_of(transaction.records, arrival):
            # The sender's certificates have changed since the reading, so all the sender's
            # messages are read again.
            for queued in backlog.of_sender(arrival.party):
                queued.signer = signer_of(transaction.records, queued.arrival)
                self.readings.begin(queued)
            return
        try:
            transaction.batch.decide_message(message, backlog.ahead_of(message))
        except MustWait as wait:
            # A market rule wants these parties' earlier messages to be decided first.
            message.waits_for = backlog.earlier_receipts(message, wait.parties)
        except NotYetRead as unread:
            # The message may repeat an old entry, for which the journal has no reading. That entry
            # has to be read before the two can be compared.
            body, _ = journal.content_of(transaction.connection, unread.entry.number)
            earlier = replace(arrival, body=body, stamp=unread.entry.stamp)
            self.readings.begin_earlier(message, earlier)
        else:
            backlog.remove(message)
            self._scheduler.mark_served(message)

    @contextmanager
    def _transaction(
        self, horizon: datetime, lease: LeaderLease | None, earliest: datetime
    ) -> Iterator[_Transaction]:
        """Run one transaction. After its commit, start the new readings and log the decisions.

        `earliest` is the first stamp among the new arrivals that the transaction will record, or
        the horizon if that is earlier. In a cluster, the horizon that all daemons have reached
        replaces this daemon's own.
        """
        try:
            # `lengthy` keeps PostgreSQL from cutting the transaction off during a slow decision.
            with self._database.write(lengthy=True) as connection:
                if lease:
                    horizon = lease.open(connection)
                transaction = self._begin(connection, horizon, min(earliest, horizon))
                yield transaction
                self._end(transaction)
                if lease:
                    lease.close(connection, transaction.batch.result)
        except BaseException:
            self.drop_cache()
            raise
        finally:
            self._write_behind.end_transaction()
        cache, result = transaction.cache, transaction.batch.result
        if result.checkpoint:
            cache.last_resume = result.resumed_at or cache.last_resume
            self.memory.remember(result.checkpoint, cache.last_resume)
        for message in transaction.to_read:
            self.readings.begin(message)
        cache.just_recorded = set(transaction.to_read)
        log_result(result, self._clock)

    def _begin(self, connection: Connection, horizon: datetime, earliest: datetime) -> _Transaction:
        """Set up a transaction, and journal the fork if the database was found to have gone back.

        There is no cache after a start, a takeover or a failure. In that case, first compare the
        log with the one last seen, journal any change of keys or conventions, and load the backlog.
        """
        is_start = self._cache is None
        cache = self._cache = self._cache or _Cache(
            JournalWriter(connection, self._keys, self._entropy),
            last_resume(connection),
            used_formats(connection),
        )
        records = BatchedRecords(connection, cache.record_cache)
        reply_formats = ReplyFormats(connection, cache.used_formats)
        batch = Batch(
            connection, records, cache.writer, reply_formats, self._message_io, self._write_behind
        )
        transaction = _Transaction(connection, records, batch, cache, horizon, to_read=[])
        if is_start:
            self.memory.compare(connection)
        # A neighbour or another daemon may show the loss at any time.
        fork = PENDING_FORK.get(connection, "")
        if not (is_start or fork):
            return transaction
        resuming = Resuming(connection, cache.writer, batch, earliest)
        if is_start:
            resuming.journal_keys(self._keys)
            resuming.journal_conventions()
            _enqueue(transaction, recording.left_undecided(connection))
        # A database that has lost everything must first get its borders again.
        if fork and records.get(Setup, ""):
            resuming.journal_fork(fork, horizon)
        if is_start and not isinstance(self._clock, SandboxClock):
            resuming.journal_late_start(transaction.to_read, horizon)
        return transaction

    def _end(self, transaction: _Transaction) -> None:
        """Write the buffered changes and entries, sign a checkpoint, and note the next gate."""
        connection, cache, result = (
            transaction.connection,
            transaction.cache,
            transaction.batch.result,
        )
        with pipelined(connection):
            transaction.batch.finish()
            result.checkpoint = cache.writer.seal(connection, self._clock.now())
        result.next_gate = transaction.records.first_gate()
        result.only_opens = only_open_bidding(transaction.records.first_gates())
        cache.next_gate, cache.horizon = result.next_gate, transaction.horizon


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Pause the garbage collector, which would scan large documents that are about to be freed."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _enqueue(transaction: _Transaction, messages: Sequence[WaitingMessage]) -> None:
    """Add the messages to the backlog, and to those that are read after the commit."""
    for message in messages:
        message.signer = signer_of(transaction.records, message.arrival)
        transaction.cache.backlog.add(message)
        transaction.to_read.append(message)
