"""The order of decisions: arrivals by their stamps, and each gate before the first that is late."""

from concurrent.futures import Executor
from datetime import datetime
from typing import Protocol

import msgspec
import structlog
from sqlalchemy import Connection

from adapter.archive.entry import JSON, EntryKind, Outcome, Way
from adapter.archive.keys import Keys
from adapter.core.machinery.gates import CLOSING, Gate, Step
from adapter.service.clock import Clock, SandboxClock
from adapter.service.deciding.batch import Batch, Committed
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.deciding.read_ahead import ReadAhead
from adapter.service.deciding.restores import Reached
from adapter.service.deciding.scribe import Entropy, Scribe
from adapter.store import inbox, journal
from adapter.store.database import Database
from adapter.store.inbox import Arrival, Waiting
from adapter.store.records import Memory, StoredRecords

log = structlog.get_logger()
# These bound a transaction's memory, and how long its first answer waits for its last.
MAX_ARRIVALS = 32
MAX_ENTRIES = 500


class Mandate(Protocol):
    """What a cluster adds to each deciding transaction."""

    def open(self, connection: Connection) -> datetime:
        """Raises unless this daemon still leads. Returns the horizon of all daemons together."""

    def close(self, connection: Connection, done: Committed) -> None: ...


class Decider:
    """The only writer of the journal and of the market's records."""

    def __init__(
        self,
        database: Database,
        keys: Keys,
        correspondence: Correspondence,
        clock: Clock,
        readers: Executor,
        entropy: Entropy,
    ) -> None:
        self._database = database
        self._keys = keys
        self._correspondence = correspondence
        self._clock = clock
        self._entropy = entropy
        self._readings = ReadAhead(correspondence, readers)
        self._warm: tuple[Scribe, Memory] | None = None

    def expect(self, arrival: Arrival) -> None:
        """Start on an arrival that is on its way to the inbox. Any thread may call this."""
        self._readings.begin(arrival)

    def forget(self) -> None:
        """Another daemon may have written since the last step, or what was expected is lost."""
        self._warm = None
        self._readings.forget()

    def step(self, horizon: datetime, mandate: Mandate | None = None) -> Committed:
        """Decide some of what is due, in one transaction.

        Every arrival stamped before `horizon` must already be in the inbox.
        """
        # Both run ahead of the database, so they are kept only if the commit succeeds.
        warm, self._warm = self._warm, None
        with self._database.write(lengthy=True) as connection:
            if mandate:
                horizon = mandate.open(connection)
            scribe, memory = warm or (self._resume(connection, horizon), Memory())
            records = StoredRecords(connection, memory)
            waiting = inbox.waiting(connection, horizon, MAX_ARRIVALS)
            batch = Batch(connection, records, scribe, self._keys, self._correspondence, waiting)
            if not warm:
                first = waiting[0].arrival.stamp if waiting else horizon
                batch.adopt_conventions(first)
                batch.resume_after_restore(first, horizon)
            taken = self._decide(batch, records, waiting, horizon)
            inbox.remove(connection, waiting[:taken])
            batch.finish()
            if (sealed := scribe.seal(connection, self._clock.now())) and scribe.last_stamp:
                batch.done.reached = Reached(sealed.size, scribe.last_stamp)
            if gate := records.first_gate():
                batch.done.next_gate, batch.done.only_opens = gate, _only_opens(records, gate)
            if mandate:
                mandate.close(connection, batch.done)
        self._warm = scribe, memory
        _report(batch.done)
        return batch.done

    def _decide(
        self, batch: Batch, records: StoredRecords, waiting: list[Waiting], horizon: datetime
    ) -> int:
        for one in waiting:
            self._readings.begin(one.arrival)
        taken = 0
        while batch.done.entries + len(batch.done.gates) < MAX_ENTRIES and taken < MAX_ARRIVALS:
            until = waiting[taken].arrival.stamp if taken < len(waiting) else horizon
            gate = records.first_gate()
            if gate and gate.due <= until:
                # A sandbox clock passes through each deadline; a real one may have left it behind.
                batch.fire(gate, gate.due if isinstance(self._clock, SandboxClock) else until)
            elif taken < len(waiting):
                batch.take(waiting[taken], self._readings.take(waiting[taken].arrival))
                taken += 1
            else:
                return taken
        batch.done.unfinished = True
        return taken

    def _resume(self, connection: Connection, horizon: datetime) -> Scribe:
        """Take up the log where it ends. New keys are journaled before they sign anything."""
        scribe = Scribe(connection, self._keys, self._entropy)
        statement = msgspec.json.encode(self._keys.statement)
        last = journal.last_of_kind(connection, EntryKind.KEYS)
        if last is None or journal.content_of(connection, last.number)[0] != statement:
            scribe.append(
                statement,
                stamp=inbox.stamps(connection)[0] or horizon,
                signature=self._keys.sign(statement),
                direction=Way.EVENT,
                kind=EntryKind.KEYS,
                outcome=Outcome.ACCEPTED,
                subject=EntryKind.KEYS,
                media_type=JSON,
            )
        return scribe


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
