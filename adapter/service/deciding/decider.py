"""The journal's writer: it records receipts, has documents read, and decides what is ready."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple, Protocol

import structlog
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.entry import EntryKind
from adapter.archive.keys import Keys
from adapter.archive.senders import Signer
from adapter.core.machinery.gates import CLOSING, Gate, Step
from adapter.core.machinery.order import MustWait
from adapter.service.clock import Clock, SandboxClock
from adapter.service.deciding import recording
from adapter.service.deciding.backlog import Backlog
from adapter.service.deciding.batch import Answer, Batch, Committed
from adapter.service.deciding.correspondence import Correspondence, signer_of
from adapter.service.deciding.dialects import Dialects, Used
from adapter.service.deciding.repeats import NotYetRead
from adapter.service.deciding.restores import Reached
from adapter.service.deciding.scribe import Entropy, Scribe
from adapter.service.deciding.waiting import Turns, Waiting
from adapter.service.workers.pool import Workers
from adapter.service.workers.reading import PackedReading
from adapter.store import inbox, journal
from adapter.store.database import Database
from adapter.store.inbox import Arrival
from adapter.store.records import BatchedRecords, Memory, StoredRecords

log = structlog.get_logger()
# These bound a transaction's memory, and how long its first answer waits for its last.
MAX_ENTRIES = 500
MAX_SECONDS = 0.05
# A small document is read in less, and then need not wait for a heavy decision.
GRACE_SECONDS = 0.03


class Mandate(Protocol):
    """What a cluster adds to each of the decider's transactions."""

    def open(self, connection: Connection) -> datetime:
        """Raises unless this daemon still leads. Returns the horizon of all daemons together."""

    def close(self, connection: Connection, done: Committed) -> None: ...


@dataclass
class _Kept:
    """What is remembered between transactions. It runs ahead of the database."""

    scribe: Scribe
    backlog: Backlog[Waiting] = field(default_factory=Backlog)
    memory: Memory = field(default_factory=Memory)
    used: Used = field(default_factory=dict)
    # As of the last transaction.
    next_gate: Gate | None = None
    horizon: datetime | None = None


class _Transaction(NamedTuple):
    connection: Connection
    records: StoredRecords
    batch: Batch
    kept: _Kept
    # Every arrival that is stamped before this has been handed in.
    horizon: datetime
    # The messages to be read once this has been committed.
    to_read: list[Waiting]


class Decider:
    """The only writer of the journal and of the market's records. It is for one thread."""

    def __init__(
        self,
        database: Database,
        keys: Keys,
        correspondence: Correspondence,
        clock: Clock,
        readers: Workers,
        entropy: Entropy,
        timed: bool,
    ) -> None:
        """Unless it is `timed`, no transaction is cut short because it takes long."""
        self.between_arrivals: Callable[[], None] = lambda: None
        # Called from a reader's thread.
        self.on_reading: Callable[[], None] = lambda: None
        self._database = database
        self._keys = keys
        self._correspondence = correspondence
        self._clock = clock
        self._entropy = entropy
        self._readers = readers
        self._seconds = MAX_SECONDS if timed else float("inf")
        self._turns = Turns()
        self._kept: _Kept | None = None
        self._last_read: set[Waiting] = set()

    def forget(self) -> None:
        """Start again from the database, to which another daemon may have written."""
        kept, self._kept = self._kept, None
        for waiting in kept.backlog if kept else ():
            if job := waiting.unfinished:
                job.cancel()

    def record(
        self, arrivals: Sequence[Arrival], horizon: datetime, mandate: Mandate | None = None
    ) -> Committed:
        """Make the arrivals durable, journal the receipts that are next, and have those read.

        Every other arrival that is stamped before `horizon` must already be in the inbox.
        """
        earliest = min([horizon, *(arrival.stamp for arrival in arrivals)])
        with self._transaction(horizon, mandate, earliest) as transaction:
            until, done = transaction.horizon, transaction.batch.done
            if gate := transaction.records.first_gate():
                # So the readers serve only those whom the gate is waiting for.
                until = min(until, gate.due - timedelta.resolution)
            recorded = recording.record(
                transaction.connection, transaction.kept.scribe, arrivals, until
            )
            _enqueue(transaction, recorded.messages)
            done.answers |= {ticket: Answer(entry) for ticket, entry in recorded.notes.items()}
            done.entries += len(recorded.notes)
            done.unfinished = recorded.more
        return done

    def can_decide(self) -> bool:
        """Whether a message is ready or a gate is due. It waits a moment for small documents."""
        if (kept := self._kept) is None:
            return False
        gate, first = kept.next_gate, self._next_message()
        if (first is None or first.is_heavy) and (fresh := self._just_begun()):
            self._readers.wait_for_any(fresh, GRACE_SECONDS)
            first = self._next_message()
        due = gate and kept.horizon and gate.due <= kept.horizon
        return bool(first or (gate and due and not kept.backlog.holding_gate(gate.due)))

    def wait_for_reading(self) -> bool:
        """Wait until a further message may be ready. False if none is being read, or ready."""
        if jobs := [job for waiting in self._firsts() if (job := waiting.unfinished)]:
            self._readers.wait_for_any(jobs)
        return bool(jobs or self._next_message())

    def decide(self, horizon: datetime, mandate: Mandate | None = None) -> Committed:
        """Decide some of the messages that are ready, and fire the gates between them."""
        with self._transaction(horizon, mandate, horizon) as transaction:
            gate, done = transaction.records.first_gate(), transaction.batch.done
            cut_short = self._decide_some(transaction)
            # Behind a gate that has gone, arrivals may be waiting for their receipts.
            done.unfinished = cut_short or transaction.records.first_gate() != gate
        return done

    def _decide_some(self, transaction: _Transaction) -> bool:
        """Returns whether it has stopped before all was done."""
        done, began = transaction.batch.done, time.monotonic()
        while done.entries + len(done.gates) < MAX_ENTRIES:
            gate = transaction.records.first_gate()
            overtime = time.monotonic() - began > self._seconds
            if waiting := self._turns.next_of(transaction.kept.backlog, gate.due if gate else None):
                if (done.answers or done.gates) and (overtime or waiting.is_heavy):
                    return True
                self._take(transaction, waiting)
            elif gate and (stamp := self._firing_stamp(transaction, gate)):
                if done.answers or (done.gates and overtime):
                    return True  # a gate may take long, and what came before it has its answers
                transaction.batch.fire(gate, stamp)
            else:
                return False
        return True

    def _firing_stamp(self, transaction: _Transaction, gate: Gate) -> datetime | None:
        """None unless the gate is due, and all that is stamped before it has been decided."""
        if gate.due > transaction.horizon or transaction.kept.backlog.holding_gate(gate.due):
            return None
        # No entry may be stamped later than an arrival whose receipt is still to come.
        reached = min(
            transaction.horizon, inbox.stamps(transaction.connection)[0] or transaction.horizon
        )
        if reached < gate.due:
            return None
        # A sandbox clock passes through each deadline; a real one may have left it behind.
        return gate.due if isinstance(self._clock, SandboxClock) else reached

    def _take(self, transaction: _Transaction, waiting: Waiting) -> None:
        """Decide the message, unless it turns out to be waiting for something after all."""
        self.between_arrivals()
        backlog, arrival = transaction.kept.backlog, waiting.arrival
        if waiting.reading and waiting.signer != signer_of(transaction.records, arrival):
            # The operator has changed its sender's certificates since it was read.
            for own in backlog.of_sender(arrival.party):
                own.signer = signer_of(transaction.records, own.arrival)
                self._read(own)
            return
        try:
            transaction.batch.take(waiting, backlog.ahead_of(waiting))
        except MustWait as wait:
            waiting.waits_for = wait.parties
        except NotYetRead as unread:
            body, _ = journal.content_of(transaction.connection, unread.entry.number)
            earlier = replace(arrival, body=body, stamp=unread.entry.stamp)
            waiting.earlier_reading = self._begin_reading(earlier, None)
        else:
            backlog.remove(waiting)
            self._turns.serve(waiting)

    def _read(self, waiting: Waiting) -> None:
        if waiting.reading:
            waiting.reading.cancel()
        if waiting.arrival.kind is EntryKind.DOCUMENT:
            waiting.reading = self._begin_reading(waiting.arrival, waiting.signer)

    def _begin_reading(self, arrival: Arrival, signer: Signer | None) -> Future[PackedReading]:
        work = partial(self._correspondence.read_message, arrival, signer)
        job = self._readers.submit(arrival.party, work)
        job.add_done_callback(lambda _: self.on_reading())
        return job

    def _firsts(self) -> list[Waiting]:
        return self._kept.backlog.firsts() if self._kept else []

    def _next_message(self) -> Waiting | None:
        if (kept := self._kept) is None:
            return None
        return self._turns.next_of(kept.backlog, kept.next_gate.due if kept.next_gate else None)

    def _just_begun(self) -> list[Future[PackedReading]]:
        """The readings that the last transaction began, of senders with nothing earlier."""
        firsts = (waiting for waiting in self._firsts() if waiting in self._last_read)
        return [job for waiting in firsts if (job := waiting.unfinished)]

    @contextmanager
    def _transaction(
        self, horizon: datetime, mandate: Mandate | None, earliest: datetime
    ) -> Iterator[_Transaction]:
        """`earliest` is at or before every stamp that is neither journaled nor in the inbox."""
        try:
            with self._database.write(lengthy=True) as connection:
                if mandate:
                    horizon = mandate.open(connection)
                transaction = self._begin(connection, horizon, min(earliest, horizon))
                yield transaction
                self._end(transaction)
                if mandate:
                    mandate.close(connection, transaction.batch.done)
        except BaseException:
            self.forget()
            raise
        for waiting in transaction.to_read:
            self._read(waiting)
        self._last_read = set(transaction.to_read)
        _report(transaction.batch.done)

    def _begin(self, connection: Connection, horizon: datetime, earliest: datetime) -> _Transaction:
        resuming = self._kept is None
        kept = self._kept = self._kept or _Kept(Scribe(connection, self._keys, self._entropy))
        records, dialects = BatchedRecords(connection, kept.memory), Dialects(connection, kept.used)
        batch = Batch(connection, records, kept.scribe, dialects, self._keys, self._correspondence)
        transaction = _Transaction(connection, records, batch, kept, horizon, [])
        if resuming:
            stamp = min(earliest, inbox.stamps(connection)[0] or earliest)
            batch.adopt_keys(stamp)
            batch.adopt_conventions(stamp)
            batch.resume_after_restore(stamp, horizon)
            _enqueue(transaction, recording.left_undecided(connection))
        return transaction

    def _end(self, transaction: _Transaction) -> None:
        scribe, done = transaction.kept.scribe, transaction.batch.done
        transaction.batch.finish()
        if (sealed := scribe.seal(transaction.connection, self._clock.now())) and scribe.last_stamp:
            done.reached = Reached(sealed.size, scribe.last_stamp)
        if gate := transaction.records.first_gate():
            done.next_gate, done.only_opens = gate, _only_opens(transaction.records, gate)
        transaction.kept.next_gate, transaction.kept.horizon = gate, transaction.horizon


def _enqueue(transaction: _Transaction, messages: Sequence[Waiting]) -> None:
    for waiting in messages:
        waiting.signer = signer_of(transaction.records, waiting.arrival)
        transaction.kept.backlog.add(waiting)
        transaction.to_read.append(waiting)


def _only_opens(records: StoredRecords, first: Gate) -> bool:
    if first.step in CLOSING:
        return False
    steps = {gate.step for gate in records.find(Gate, "", first.span)}
    return Step.OFFER in steps and steps.isdisjoint(CLOSING)


def _report(done: Committed) -> None:
    """Only reason codes are logged: their sentences may quote a bid."""
    for gate, entry in done.gates:
        late = (entry.stamp - gate.due).total_seconds()
        log.info(
            "gate", entry=entry.number, step=gate.step, subject=gate.subject, late_seconds=late
        )
    for answer in done.answers.values():
        entry = answer.entry
        codes = sorted({reason.code for reason in answer.refusal.reasons}) if answer.refusal else []
        # Who has bid is as secret as the bid.
        party = "" if entry.seal else entry.party
        log.info(entry.outcome, entry=entry.number, party=party, subject=entry.subject, codes=codes)
    for alarm in done.alarms:
        log.warning("alarm", alarm=alarm.id, text=alarm.text)
