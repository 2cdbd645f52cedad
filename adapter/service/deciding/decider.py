"""The order of decisions: arrivals by their stamps, and each gate before the first that is late."""

import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Protocol

import msgspec
import structlog
from sqlalchemy import Connection

from adapter.archive.entry import JSON, EntryKind, Outcome, Way
from adapter.archive.keys import Keys
from adapter.core.machinery.gates import CLOSING, Gate, Step
from adapter.core.market.auctions.passing import may_pass
from adapter.core.market.signing import SetCertificates
from adapter.service.clock import Clock, SandboxClock
from adapter.service.deciding.batch import Batch, Committed
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.deciding.dialects import Dialects, Used
from adapter.service.deciding.hold_up import HoldUp
from adapter.service.deciding.read_ahead import ReadAhead, StillReading
from adapter.service.deciding.restores import Reached
from adapter.service.deciding.scribe import Entropy, Scribe
from adapter.service.deciding.shares import RETURNABLE, Limit, Shares
from adapter.service.deciding.signatures import present_signers, signer_of
from adapter.service.workers.pool import Pool
from adapter.store import inbox, journal
from adapter.store.database import Database
from adapter.store.inbox import Arrival, Waiting
from adapter.store.records import BatchedRecords, Memory, StoredRecords

log = structlog.get_logger()
# These bound a transaction's memory, and how long its first answer waits for its last.
MAX_ARRIVALS = 32
MAX_ENTRIES = 500
MAX_SECONDS = 0.15
MAX_PASSING_SECONDS = 0.5


class Mandate(Protocol):
    """What a cluster adds to each deciding transaction."""

    def open(self, connection: Connection) -> datetime:
        """Raises unless this daemon still leads. Returns the horizon of all daemons together."""

    def is_awaited(self, ticket: str) -> bool:
        """Whether the daemon that took this arrival is still there to pass an answer on."""

    def close(self, connection: Connection, done: Committed) -> None: ...


class Decider:
    """The only writer of the journal and of the market's records."""

    def __init__(
        self,
        database: Database,
        keys: Keys,
        correspondence: Correspondence,
        clock: Clock,
        readers: Pool,
        entropy: Entropy,
        shares: Shares | None = None,
    ) -> None:
        """Without `shares`, nothing that is decided depends on how long anything takes."""
        self._shares = shares
        self.between_arrivals: Callable[[], None] = lambda: None
        self._database = database
        self._keys = keys
        self._correspondence = correspondence
        self._clock = clock
        self._entropy = entropy
        self._readers = readers
        self._readings = ReadAhead(correspondence, readers, waits=shares is None)
        self._hold_up: HoldUp | None = None
        # The deadline whose gates are being fired, and what arrivals may still take of its time.
        self._firing: datetime | None = None
        self._passing_seconds = 0.0
        self._warm: tuple[Scribe, Memory, Used] | None = None

    def expect(self, arrival: Arrival, read: bool) -> None:
        """Start on an arrival that is on its way to the inbox. Any thread may call this."""
        if self._shares:
            self._shares.notice([(arrival.ticket, arrival.party)])
        if read:
            self._readings.begin(arrival)

    def forget(self) -> None:
        """Another daemon may have written since the last step, or what was expected is lost."""
        self._warm = self._hold_up = None
        self.drop(None)

    def drop(self, tickets: list[str] | None) -> None:
        self._readings.forget(tickets)
        if self._shares:
            self._shares.forget(tickets)

    def step(self, horizon: datetime, mandate: Mandate | None = None) -> Committed:
        """Decide some of what is due, in one transaction.

        Every arrival stamped before `horizon` must already be in the inbox.
        """
        # These run ahead of the database, so they are kept only if the commit succeeds.
        warm, self._warm = self._warm, None
        # A slow reading is waited for out here, where others can write and the inbox can fill.
        held = self._hold_up
        reading = held is not None and not held.is_over()
        with self._database.write(lengthy=True) as connection:
            if mandate:
                horizon = mandate.open(connection)
            scribe, memory, used = warm or (self._resume(connection, horizon), Memory(), {})
            records, dialects = BatchedRecords(connection, memory), Dialects(connection, used)
            waiting, more = (
                ([held.waiting], True) if held else inbox.waiting(connection, horizon, MAX_ARRIVALS)
            )
            if self._shares and mandate:
                known = [(one.arrival.ticket, one.arrival.party) for one in waiting]
                arrivals = inbox.senders(connection) if more else known
                self._shares.notice(one for one in arrivals if mandate.is_awaited(one[0]))
            batch = Batch(
                connection, records, scribe, dialects, self._keys, self._correspondence, waiting
            )
            if not warm:
                first = waiting[0].arrival.stamp if waiting else horizon
                batch.adopt_conventions(first)
                batch.resume_after_restore(first, horizon)
                self._readings.signers = present_signers(records)
            next_ = waiting[0].arrival if waiting else None
            if next_ and (limit := self._limit_passed(connection, records, next_, horizon)):
                self._send_back(connection, next_, batch, limit)
            elif reading:
                batch.done.unfinished = True
            else:
                taken = self._decide(batch, records, waiting, None if more else horizon)
                inbox.remove(connection, waiting[:taken])
            batch.finish()
            if (sealed := scribe.seal(connection, self._clock.now())) and scribe.last_stamp:
                batch.done.reached = Reached(sealed.size, scribe.last_stamp)
            if gate := records.first_gate():
                batch.done.next_gate, batch.done.only_opens = gate, _only_opens(records, gate)
            if mandate:
                mandate.close(connection, batch.done)
        self._warm = scribe, memory, used
        _report(batch.done)
        return batch.done

    def _limit_passed(
        self, connection: Connection, records: StoredRecords, next_: Arrival, horizon: datetime
    ) -> Limit | None:
        """No limit counts unless a gate or another party is waiting."""
        held = self._hold_up
        if self._shares is None or not (held or self._shares.exceeded(next_)):
            return None
        gate = records.first_gate()
        if not ((gate and gate.due <= horizon) or inbox.has_others(connection, next_.party)):
            return None
        if held and held.job.done():
            return None
        return self._shares.exceeded(next_, held.seconds() if held else 0)

    def _send_back(
        self, connection: Connection, first: Arrival, batch: Batch, limit: Limit
    ) -> None:
        batch.send_back(first, inbox.take_out(connection, first.party, RETURNABLE), limit)
        self._readings.keep(first)
        self._hold_up = None
        self.drop(list(batch.done.sent_back))

    def _decide(
        self, batch: Batch, records: StoredRecords, waiting: list[Waiting], horizon: datetime | None
    ) -> int:
        """Gives how many it took. Without `horizon`, more wait than these."""
        for one in waiting:
            self._readings.begin(one.arrival)
        taken, began = 0, time.monotonic()
        while batch.done.entries + len(batch.done.gates) < MAX_ENTRIES:
            arrival = waiting[taken].arrival if taken < len(waiting) else None
            until, gate = arrival.stamp if arrival else horizon, records.first_gate()
            if (
                gate
                and arrival
                and gate.due <= arrival.stamp
                and self._passes(records, gate, arrival)
            ):
                began_passing = time.monotonic()
                if not self._take(batch, records, waiting[taken]):
                    break
                taken += 1
                self._passing_seconds -= time.monotonic() - began_passing
            elif gate and until and gate.due <= until:
                if self._shares and (
                    taken or (batch.done.gates and time.monotonic() - began > MAX_SECONDS)
                ):
                    break  # a gate may take long, and what came before it has its answers
                if gate.due != self._firing:
                    self._firing, self._passing_seconds = gate.due, MAX_PASSING_SECONDS
                # A sandbox clock passes through each deadline; a real one may have left it behind.
                batch.fire(gate, gate.due if isinstance(self._clock, SandboxClock) else until)
            elif arrival is None:
                batch.done.unfinished = horizon is None
                return taken
            elif (taken or batch.done.gates) and not self._joins(arrival, began):
                break
            elif self._take(batch, records, waiting[taken]):
                taken += 1
            else:
                break
        batch.done.unfinished = True
        return taken

    def _passes(self, records: StoredRecords, gate: Gate, arrival: Arrival) -> bool:
        """Only between gates of one instant, and only for so long that they are not held up."""
        if self._shares is None or gate.due != self._firing or self._passing_seconds <= 0:
            return False
        kind = self._readings.kind_if_light(arrival)
        return may_pass(records, gate, arrival.role, kind, arrival.stamp)

    def _joins(self, arrival: Arrival, began: float) -> bool:
        """Whether what is decided may wait for its commit until this is decided too."""
        if self._shares is None:
            return True
        in_time = time.monotonic() - began < MAX_SECONDS
        return in_time and not self._shares.exceeded(arrival) and self._readings.is_light(arrival)

    def _take(self, batch: Batch, records: StoredRecords, waiting: Waiting) -> bool:
        """False if it is still being read."""
        self.between_arrivals()
        arrival, began = waiting.arrival, time.thread_time()
        try:
            reading = self._readings.reading_of(arrival, signer_of(records, arrival))
            batch.take(
                waiting, reading, partial(self._readings.fingerprint_of, arrival, batch.body_of)
            )
        except StillReading as still:
            self._hold_up = self._hold_up or HoldUp(waiting, still.job, self._readers)
            self._hold_up.job = still.job
            return False
        if arrival.subject == SetCertificates.verb:
            self._readings.signers = present_signers(records)
        self._hold_up, reading_seconds = None, self._readings.finish(arrival)
        if self._shares:
            # A database server works about as long again, which cannot be seen from here.
            deciding_seconds = (time.thread_time() - began) * (2 if self._database.shared else 1)
            self._shares.charge(arrival, reading_seconds + deciding_seconds)
        return True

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
    if done.sent_back:
        log.warning("sent back", messages=len(done.sent_back))
    for alarm in done.alarms:
        log.warning("alarm", alarm=alarm.id, text=alarm.text)
