"""The pipeline, which stamps arrivals, feeds them to the decider and returns the answers.

Channels call `submit`, which stamps a message at once and queues it. The pipeline's own thread then
has the decider record and decide it. The *horizon* is the time up to which all arrivals have been
passed to the decider; no later arrival is stamped before it.

Several daemons that share a database form a *cluster*, in which one, the leader, decides. They use
a subclass, which overrides small methods such as `term`, `_new_ticket` and `_decide`.
"""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, wait
from datetime import datetime, timedelta
from functools import partial
from math import inf
from typing import Any

import structlog
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import EntryKind
from adapter.core.engine.gates import Gate
from adapter.network.arrival import Window
from adapter.service.clock import Clock
from adapter.service.deciding.decider import Decider
from adapter.service.deciding.results import Answer, BatchResult
from adapter.service.deciding.watermark import Watermark
from adapter.service.errors import Unavailable
from adapter.store.database import Database
from adapter.store.inbox import Arrival
from adapter.store.notes import Notes

log = structlog.get_logger()
RETRY_SECONDS = 1
CANNOT_WRITE = "The journal cannot be written just now."
POLL_SECONDS = 0.02
# How long a start or a stop works on the backlog. The rest is durable, and is decided later.
BACKLOG_SECONDS = 5
# For this long before a gate, taking messages in has priority over deciding them.
RUSH_BEFORE_GATE = timedelta(seconds=3)
# The most bytes of all parties together that may be stamped and not yet on disk.
MAX_UNWRITTEN_BYTES = 256 << 20
# The size of a test write after a failure: about that of a message with its answer.
PROBE_BYTES = 64 << 10
_PROBE = Notes("probe", bytes)


class Pipeline:
    """The queue in front of the decider, and the thread that runs the decider.

    `submit` may be called from any thread and never blocks. Until `start` is called there is no
    thread, and the caller drives the pipeline with `work`.
    """

    def __init__(self, database: Database, decider: Decider, clock: Clock, since: datetime) -> None:
        """`since` is the latest stamp in the database. No new stamp will precede it."""
        self._database = database
        self._decider = decider
        self._clock = clock
        self._last_stamp = since
        # Everything before this has been handed to the decider, so no stamp may fall before it.
        self._horizon = since
        # The horizon at which arrivals were last taken from the queue.
        self._taken_until = since
        self._next_gate: Gate | None = None
        # Whether bidding opens at the next gate's deadline, and nothing closes then.
        self._only_opens = False
        # The watermark reports the time up to which the event loop has read its sockets and
        # submitted all messages. If there is one, the horizon follows that time and not the clock,
        # so that it does not pass a message that still lies in a socket.
        self.watermark: Watermark | None = None
        self._all_submitted_until = since
        # Whether the TLS relay, if there is one, has little time to spare for handshakes.
        self.is_relay_busy: Callable[[], bool] = lambda: False
        self._lock = threading.Lock()
        self._queue: list[Arrival] = []
        # By party, the bytes that are stamped and not yet durable.
        self._unwritten: Counter[str] = Counter()
        # By ticket (an arrival's random id), the futures on which senders wait for their answers.
        self._senders: dict[str, Future[Answer]] = {}
        self._wake = threading.Event()
        # Whether there may be something to record. A reading that ends wakes the thread too, but
        # only gives it something to decide.
        self._may_record = True
        decider.readings.on_reading = self._wake.set
        self._stopping = False
        self._thread: threading.Thread | None = None
        # These are called on the pipeline's thread after each commit.
        self.listeners: list[Callable[[BatchResult], None]] = []
        # This is called on that thread before the first decision of each term as the leader.
        self.on_taking_lead: Callable[[], None] = lambda: None
        self._has_led = False
        # This is called, on any thread, with the parties for which this daemon or another one has
        # committed mail. None means that any party may have some.
        self.on_mail: Callable[[Collection[str] | None], None] = lambda _: None
        # False from a failure until the next transaction succeeds.
        self.healthy = True
        # How far the clock was behind the last stamp when last read. It is behind if set back.
        self.clock_behind = timedelta()

    @property
    def term(self) -> int | None:
        """The id of this daemon's current term as the leader; None while it does not lead.

        The id differs at each takeover. A daemon outside a cluster always leads.
        """
        return 0

    @property
    def ready(self) -> bool:
        """Whether the daemon can take messages."""
        return self.healthy

    @property
    def alive(self) -> bool:
        """Whether the pipeline's thread is running, or has yet to be started."""
        return self._thread is None or self._thread.is_alive()

    @property
    def unanswered(self) -> int:
        """The number of messages that were stamped here and have no answer yet."""
        return len(self._senders)

    def unwritten_bytes(self, party: str) -> int:
        """Return how many of the party's bytes are stamped and not yet durable."""
        return self._unwritten[party]

    def submit(
        self, *, body: bytes, arrived_at: datetime | None = None, **fields: Any
    ) -> Future[Answer]:
        """Stamp and queue an arrival. The future gets the answer once it has been committed.

        The stamp is `arrived_at`, or else the present time, but never before the horizon. `fields`
        are further fields of the `Arrival`.
        """
        answer: Future[Answer] = Future()
        # A running future cannot be cancelled, so a sender that disconnects withdraws nothing.
        answer.set_running_or_notify_cancel()
        with self._lock:
            if self._stopping or self._unwritten.total() + len(body) > MAX_UNWRITTEN_BYTES:
                raise Unavailable(
                    "The node is stopping." if self._stopping else "The node is busy."
                )
            stamp = max(arrived_at or self._stamp(), self._horizon)
            arrival = Arrival(ticket=self._new_ticket(), stamp=stamp, body=body, **fields)
            self._queue.append(arrival)
            self._unwritten[arrival.party] += len(body)
            self._senders[arrival.ticket] = answer
        self.wake()
        return answer

    def _new_ticket(self) -> str:
        return secrets.token_hex(8)

    def _stamp(self) -> datetime:
        """Return the clock's time, or the last stamp if that is later. The caller holds `_lock`."""
        now = self._clock.now()
        self._last_stamp = max(self._last_stamp, now)
        self.clock_behind = self._last_stamp - now
        return self._last_stamp

    def _stamp_within(self, window: Window) -> datetime:
        """Return the stamp for a message that arrived at some time within the window.

        That is the window's end, unless the next gate falls inside the window. The sender then gets
        the benefit of the doubt: a stamp just before the gate. If that gate only opens bidding, the
        window's end is already in the sender's favour.
        """
        now, monotonic, gate = self._stamp(), time.monotonic(), self._next_gate
        # Convert the window from monotonic time to the clock's.
        earliest = now - timedelta(seconds=monotonic - window.earliest)
        latest = now - timedelta(seconds=monotonic - window.latest)
        if gate and earliest < gate.due <= latest and not self._only_opens:
            return gate.due - timedelta.resolution
        return latest

    def _advance_horizon(self) -> datetime:
        now = self._stamp()
        self._horizon = max(self._horizon, self._all_submitted_until if self.watermark else now)
        return self._horizon

    def use_watermark(self, watermark: Watermark) -> None:
        """From now on, let the horizon follow the watermark in place of the clock."""
        watermark.bind(self.now, self._on_watermark)
        self.watermark = watermark
        self._decider.before_each_message = self._give_way
        self._decider.readings.before_each_reading = self._give_way_to_relay

    def _give_way(self) -> None:
        """Pause for the event loop if a gate is near, so that it can take messages in."""
        if (watermark := self.watermark) and self._is_gate_near():
            watermark.give_way()

    def _give_way_to_relay(self) -> None:
        """Read nothing while a gate is near and handshakes need the cores.

        Receipts are still journaled meanwhile, and the decider soon has nothing else to do.
        """
        while self.is_relay_busy() and self._is_gate_near():
            time.sleep(POLL_SECONDS)

    def _is_gate_near(self) -> bool:
        gate = self._next_gate
        return bool(gate and timedelta() < gate.due - self._clock.now() < RUSH_BEFORE_GATE)

    def now(self, window: Window | None = None) -> datetime:
        """Return the stamp for a message that arrives now, or that arrived within `window`.

        `submit` may still raise this stamp to the horizon.
        """
        with self._lock:
            return self._stamp_within(window) if window else self._stamp()

    def _on_watermark(self, until: datetime) -> None:
        """Take the watermark's report that all arrivals up to `until` have been submitted."""
        self._all_submitted_until = until
        self._wake_to_record()

    def _wake_to_record(self) -> None:
        self._may_record = True
        self._wake.set()

    def wake(self) -> None:
        """Make the pipeline's thread take a step.

        If there is a watermark, this only asks the watermark to advance. Its report,
        `_on_watermark`, then wakes the thread.
        """
        if watermark := self.watermark:
            watermark.request_advance()
        else:
            self._wake_to_record()

    def work(self, seconds: float = inf) -> None:
        """Decide until no message waits and no gate is due.

        Once `seconds` have passed, stop waiting for documents that are still being read.
        """
        until = time.monotonic() + seconds
        self.advance()
        while (
            self._should_continue()
            and time.monotonic() < until
            and self._decider.wait_for_reading()
        ):
            self.advance()

    def advance(self) -> None:
        """Record and decide all that can be done without waiting for a reader."""
        self._may_record = True
        self._take_steps()

    def _take_steps(self) -> None:
        while self._step() and self._should_continue():
            pass

    def _should_continue(self) -> bool:
        """Whether to take a further step. A cluster's pipeline overrides this."""
        return True

    def work_until_answered(self, answer: Future[Answer]) -> Answer:
        """Drive the pipeline until `answer` is there, whichever daemon decides it.

        This is for use before `start`.
        """
        self.work()
        while not wait([answer], POLL_SECONDS).done:
            self.work()
        return answer.result()

    def _step(self) -> bool:
        """Record the queued arrivals and decide one batch. Return whether more may be left."""
        more = False
        if self._may_record or not self.healthy:
            self._may_record = False
            arrivals = self._take_arrivals()
            more = self._commit(partial(self._record, arrivals, self._taken_until), arrivals)
        if self._decider.can_decide():
            more |= self._commit(partial(self._decide, self._taken_until))
        if more:
            self._may_record = True
        return self._may_record

    def _take_arrivals(self) -> list[Arrival]:
        """Advance the horizon, and take the queued arrivals that it has reached.

        The others need no stay in the inbox, since the watermark is on its way to them.
        """
        # The queue and the horizon are taken together, so that no earlier arrival is missed.
        with self._lock:
            self._taken_until, queue = self._advance_horizon(), self._queue
            self._queue = [arrival for arrival in queue if arrival.stamp > self._taken_until]
        return [arrival for arrival in queue if arrival.stamp <= self._taken_until]

    def _commit(self, write: Callable[[], BatchResult], arrivals: Sequence[Arrival] = ()) -> bool:
        """Run the transaction `write`, then answer the senders and call the listeners.

        `arrivals` are those that the transaction makes durable. Return whether it left work undone.
        """
        try:
            result = write()
        except BaseException as error:
            # Arrivals are kept for a retry only if the database failed. If the node's own code
            # failed on them, it would fail again and block every other message.
            self._fail_senders(CANNOT_WRITE, arrivals if isinstance(error, DBAPIError) else ())
            raise
        with self._lock:
            self.healthy = True
            self._next_gate, self._only_opens = result.next_gate, result.only_opens
            self._unwritten -= _bytes_by_party(arrivals)
        self._send_answers(result)
        if result.recipients:
            self.on_mail(result.recipients)
        for listener in tuple(self.listeners):
            listener(result)
        return result.more_to_do

    def _record(self, arrivals: list[Arrival], horizon: datetime) -> BatchResult:
        if not self.healthy and not arrivals:
            self._probe()
        if not self._has_led:
            self.on_taking_lead()
            self._has_led = True
        return self._decider.record(arrivals, horizon)

    def _decide(self, horizon: datetime) -> BatchResult:
        return self._decider.decide(horizon)

    def _probe(self) -> None:
        """Make a test write, which raises if the database still cannot be written.

        Without it, a step that has nothing to write would report a full disk as healthy.
        """
        with self._database.write() as connection:
            _PROBE.put(connection, "", secrets.token_bytes(PROBE_BYTES))

    def _send_answers(self, result: BatchResult) -> None:
        """Give each of the transaction's answers to its sender, if the sender waits here."""
        with self._lock:
            senders = [self._senders.pop(ticket, None) for ticket in result.answers]
        for sender, answer in zip(senders, result.answers.values(), strict=True):
            if sender:
                sender.set_result(answer)

    def _fail_senders(self, cause: str, unwritten: Sequence[Arrival] = ()) -> None:
        """Mark the pipeline as unhealthy, and raise Unavailable to every waiting sender.

        A message is still decided later if it is already durable, or if `_arrivals_to_retry` keeps
        it in the queue. `unwritten` holds the arrivals of a transaction that failed.
        """
        self.healthy = False
        with self._lock:
            senders, self._senders = self._senders, {}
            self._queue = self._arrivals_to_retry([*unwritten, *self._queue])
            self._unwritten = _bytes_by_party(self._queue)
        for sender in senders.values():
            sender.set_exception(Unavailable(cause))

    def _arrivals_to_retry(self, arrivals: list[Arrival]) -> list[Arrival]:
        """Return the arrivals to retry after a failure: the first copy of each document.

        Every sender is told of the failure, and will send again. A document that comes twice counts
        as a repeat, but an action could take effect twice, so actions are dropped.
        """
        documents = (arrival for arrival in arrivals if arrival.kind is EntryKind.DOCUMENT)
        kept: dict[tuple[str, bytes, bytes], Arrival] = {}
        for arrival in documents:
            kept.setdefault((arrival.party, arrival.body, arrival.signature), arrival)
        return list(kept.values())

    def start(self) -> None:
        self._thread = threading.Thread(target=self._run, name="pipeline")
        self._thread.start()
        self.wake()

    def _run(self) -> None:
        """Work whenever woken, until stopped. After a failure, also retry at intervals."""
        stopping = False
        while not stopping:
            self._wake.wait(None if self.healthy else RETRY_SECONDS)
            self._wake.clear()
            stopping = self._stopping
            try:
                # Only a stop waits for readers. At other times, a finished reading wakes this loop.
                if stopping:
                    self.work(BACKLOG_SECONDS)
                else:
                    self._take_steps()
            except (DBAPIError, Unavailable) as error:
                # `orig` is the database driver's own error, inside SQLAlchemy's.
                log.error("the journal cannot be written", cause=str(getattr(error, "orig", error)))
            except Exception:
                log.exception("the journal cannot be written")

    def stop(self) -> None:
        """Refuse further messages, and wait for the thread to finish its last round of work."""
        with self._lock:
            # Nothing more is submitted, so the last round need not wait for the watermark.
            self._stopping, self.watermark = True, None
        self.wake()
        if self._thread:
            self._thread.join()


def _bytes_by_party(arrivals: Sequence[Arrival]) -> Counter[str]:
    sizes: Counter[str] = Counter()
    for arrival in arrivals:
        sizes[arrival.party] += len(arrival.body)
    return sizes
