"""The journal's writer: it records receipts, has documents read, and decides what is ready."""

import gc
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple, Protocol

import structlog
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.keys import Keys
from adapter.core.engine.gates import CLOSING, Gate, GateKind
from adapter.core.engine.order import MustWait
from adapter.service.clock import Clock, SandboxClock
from adapter.service.deciding import recording
from adapter.service.deciding.backlog import Backlog
from adapter.service.deciding.batch import Answer, Batch, Committed
from adapter.service.deciding.correspondence import Correspondence, signer_of
from adapter.service.deciding.dialects import Dialects, Used
from adapter.service.deciding.journal_writer import Entropy, JournalWriter
from adapter.service.deciding.metrics import lateness
from adapter.service.deciding.read_ahead import ReadAhead
from adapter.service.deciding.repeats import NotYetRead
from adapter.service.deciding.restores import Reached
from adapter.service.deciding.waiting import Turns, Waiting
from adapter.service.workers.pool import Workers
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
class _Cache:
    """What is remembered between transactions. It is thrown away when one fails."""

    scribe: JournalWriter
    backlog: Backlog[Waiting] = field(default_factory=Backlog)
    memory: Memory = field(default_factory=Memory)
    used: Used = field(default_factory=dict)
    # As of the last transaction.
    next_gate: Gate | None = None
    horizon: datetime | None = None
    just_recorded: set[Waiting] = field(default_factory=set)


class _Transaction(NamedTuple):
    connection: Connection
    records: StoredRecords
    batch: Batch
    cache: _Cache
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
        self.readings = ReadAhead(correspondence, readers)
        self._database = database
        self._keys = keys
        self._correspondence = correspondence
        self._clock = clock
        self._entropy = entropy
        self._seconds = MAX_SECONDS if timed else float("inf")
        self._turns = Turns()
        self._cache: _Cache | None = None

    def forget(self) -> None:
        """Start again from the database, to which another daemon may have written."""
        cache, self._cache = self._cache, None
        for waiting in cache.backlog if cache else ():
            self.readings.cancel(waiting)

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
                transaction.connection, transaction.cache.scribe, arrivals, until
            )
            _enqueue(transaction, recorded.messages)
            done.answers |= {ticket: Answer(entry) for ticket, entry in recorded.notes.items()}
            done.entries += len(recorded.notes)
            done.unfinished = recorded.more
        return done

    def can_decide(self) -> bool:
        """Whether a message is ready or a gate is due. It waits a moment for small documents."""
        if (cache := self._cache) is None:
            return False
        gate, ready = cache.next_gate, self._turns.next_of(cache.backlog, cache.next_gate)
        new = (first for first in cache.backlog.firsts() if first in cache.just_recorded)
        if (ready is None or ready.is_heavy) and self.readings.wait_for_any(new, GRACE_SECONDS):
            ready = self._turns.next_of(cache.backlog, gate)
        due = gate and cache.horizon and gate.due <= cache.horizon
        return bool(ready or (gate and due and not cache.backlog.holding_gate(gate.due)))

    def wait_for_reading(self) -> bool:
        """Wait until a further message may be ready. False if none is being read, or ready."""
        if (cache := self._cache) is None:
            return False
        waited = self.readings.wait_for_any(cache.backlog.firsts())
        return waited or bool(self._turns.next_of(cache.backlog, cache.next_gate))

    def decide(self, horizon: datetime, mandate: Mandate | None = None) -> Committed:
        """Decide some of the messages that are ready, and fire the gates between them."""
        with self._transaction(horizon, mandate, horizon) as transaction:
            gate, done = transaction.records.first_gate(), transaction.batch.done
            with _garbage_collection_paused():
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
            if waiting := self._turns.next_of(transaction.cache.backlog, gate):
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
        if gate.due > transaction.horizon or transaction.cache.backlog.holding_gate(gate.due):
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
        backlog, arrival = transaction.cache.backlog, waiting.arrival
        if waiting.reading and waiting.signer != signer_of(transaction.records, arrival):
            # The operator has changed its sender's certificates since it was read.
            for own in backlog.of_sender(arrival.party):
                own.signer = signer_of(transaction.records, own.arrival)
                self.readings.begin(own)
            return
        try:
            transaction.batch.take(waiting, backlog.ahead_of(waiting))
        except MustWait as wait:
            waiting.waits_for = backlog.earlier_receipts(waiting, wait.parties)
        except NotYetRead as unread:
            body, _ = journal.content_of(transaction.connection, unread.entry.number)
            earlier = replace(arrival, body=body, stamp=unread.entry.stamp)
            self.readings.begin_earlier(waiting, earlier)
        else:
            backlog.remove(waiting)
            self._turns.serve(waiting)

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
            self.readings.begin(waiting)
        transaction.cache.just_recorded = set(transaction.to_read)
        _report(transaction.batch.done, self._clock)

    def _begin(self, connection: Connection, horizon: datetime, earliest: datetime) -> _Transaction:
        resuming = self._cache is None
        cache = self._cache = self._cache or _Cache(
            JournalWriter(connection, self._keys, self._entropy)
        )
        records, dialects = (
            BatchedRecords(connection, cache.memory),
            Dialects(connection, cache.used),
        )
        batch = Batch(connection, records, cache.scribe, dialects, self._keys, self._correspondence)
        transaction = _Transaction(connection, records, batch, cache, horizon, [])
        if resuming:
            stamp = min(earliest, inbox.stamps(connection)[0] or earliest)
            batch.adopt_keys(stamp)
            batch.adopt_conventions(stamp)
            batch.resume_after_restore(stamp, horizon)
            _enqueue(transaction, recording.left_undecided(connection))
        return transaction

    def _end(self, transaction: _Transaction) -> None:
        scribe, done = transaction.cache.scribe, transaction.batch.done
        transaction.batch.finish()
        if (sealed := scribe.seal(transaction.connection, self._clock.now())) and scribe.last_stamp:
            done.reached = Reached(sealed.size, scribe.last_stamp)
        if gate := transaction.records.first_gate():
            done.next_gate, done.only_opens = gate, _only_opens(transaction.records, gate)
        transaction.cache.next_gate, transaction.cache.horizon = gate, transaction.horizon


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Put off collections, which would search a large document that is about to be freed anyway."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _enqueue(transaction: _Transaction, messages: Sequence[Waiting]) -> None:
    for waiting in messages:
        waiting.signer = signer_of(transaction.records, waiting.arrival)
        transaction.cache.backlog.add(waiting)
        transaction.to_read.append(waiting)


def _only_opens(records: StoredRecords, first: Gate) -> bool:
    if first.step in CLOSING:
        return False
    steps = {gate.step for gate in records.find(Gate, "", first.span)}
    return GateKind.OFFER in steps and steps.isdisjoint(CLOSING)


def _report(done: Committed, clock: Clock) -> None:
    """Only reason codes are logged: their sentences may quote a bid."""
    for gate, entry in done.gates:
        late = lateness(gate, entry, clock)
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
