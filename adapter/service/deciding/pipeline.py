"""The way of every message: stamped at once, recorded, read, decided, and then answered."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from datetime import datetime, timedelta
from functools import partial
from math import inf
from typing import Any, NamedTuple

import structlog
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import EntryKind
from adapter.core.engine.gates import Gate
from adapter.service.clock import Clock
from adapter.service.deciding.batch import Answer, Committed
from adapter.service.deciding.decider import Decider
from adapter.service.deciding.watermark import Watermark
from adapter.service.errors import Unavailable
from adapter.store.database import Database
from adapter.store.inbox import Arrival
from adapter.store.notes import Notes

log = structlog.get_logger()
RETRY_SECONDS = 1
CANNOT_WRITE = "The journal cannot be written just now."
SETTLE_SECONDS = 0.02
# How long a start or a stop waits for the backlog. What is left of it is durable.
BACKLOG_SECONDS = 5
RUSH = timedelta(seconds=3)
MAX_UNWRITTEN_BYTES = 256 << 20
# About what a message with its answer needs.
PROBE_BYTES = 64 << 10
_PROBE = Notes("probe", bytes)


class Window(NamedTuple):
    """Something happened between these two readings of `time.monotonic`."""

    earliest: float
    latest: float


class Pipeline:
    """`submit` may be called from any thread and never blocks. One thread does the work."""

    def __init__(self, database: Database, decider: Decider, clock: Clock, since: datetime) -> None:
        self._database = database
        self._decider = decider
        self._clock = clock
        self._last_stamp = since
        # Everything before this has been handed to the decider, so no stamp may fall before it.
        self._horizon = since
        self._next_gate: Gate | None = None
        self._only_opens = False
        # With a watermark, the horizon waits for messages that have arrived and are not yet here.
        self.watermark: Watermark | None = None
        self._all_here_until = since
        self._lock = threading.Lock()
        self._queue: list[Arrival] = []
        # By party, the bytes that are stamped and not yet durable.
        self._unwritten: Counter[str] = Counter()
        self._senders: dict[str, Future[Answer]] = {}
        self._wake = threading.Event()
        decider.readings.on_reading = self._wake.set
        self._stopping = False
        self._thread: threading.Thread | None = None
        self.listeners: list[Callable[[Committed], None]] = []
        self.healthy = True
        # How far the clock was behind the last stamp when it was last read.
        self.clock_behind = timedelta()

    @property
    def term(self) -> int | None:
        """None while another daemon decides; it differs each time that this one takes over."""
        return 0

    @property
    def ready(self) -> bool:
        return self.healthy

    @property
    def alive(self) -> bool:
        return self._thread is None or self._thread.is_alive()

    @property
    def unanswered(self) -> int:
        return len(self._senders)

    def unwritten_bytes(self, party: str) -> int:
        return self._unwritten[party]

    def submit(self, *, body: bytes, came: datetime | None = None, **fields: Any) -> Future[Answer]:
        """Stamp an arrival, as of now or of when it `came`. The answer follows its commit."""
        answer: Future[Answer] = Future()
        # A sender that goes away must not take its stamped message with it.
        answer.set_running_or_notify_cancel()
        with self._lock:
            if self._stopping or self._unwritten.total() + len(body) > MAX_UNWRITTEN_BYTES:
                raise Unavailable(
                    "The node is stopping." if self._stopping else "The node is busy."
                )
            stamp = max(came or self._stamp(), self._horizon)
            arrival = Arrival(ticket=self._ticket(), stamp=stamp, body=body, **fields)
            self._queue.append(arrival)
            self._unwritten[arrival.party] += len(body)
            self._senders[arrival.ticket] = answer
        self.wake()
        return answer

    def _ticket(self) -> str:
        return secrets.token_hex(8)

    def _stamp(self) -> datetime:
        now = self._clock.now()
        self._last_stamp = max(self._last_stamp, now)
        self.clock_behind = self._last_stamp - now
        return self._last_stamp

    def _stamp_within(self, window: Window) -> datetime:
        """Never before the arrival, but at a gate the sender gets the benefit of the doubt."""
        now, monotonic, gate = self._stamp(), time.monotonic(), self._next_gate
        earliest, latest = (now - timedelta(seconds=monotonic - end) for end in window)
        in_doubt = gate and earliest < gate.due <= latest and not self._only_opens
        return gate.due - timedelta.resolution if gate and in_doubt else latest

    def _advance_horizon(self) -> datetime:
        now = self._stamp()
        self._horizon = max(self._horizon, self._all_here_until if self.watermark else now)
        return self._horizon

    def follow(self, watermark: Watermark) -> None:
        """From now on, decide only up to where the event loop has handed everything in."""
        watermark.serve(self.now, self._all_here)
        self.watermark, self._decider.between_arrivals = watermark, self._give_way

    def _give_way(self) -> None:
        """Just before a deadline, taking messages in comes before deciding them."""
        gate, watermark = self._next_gate, self.watermark
        if gate and watermark and timedelta() < gate.due - self._clock.now() < RUSH:
            watermark.give_way()

    def now(self, window: Window | None = None) -> datetime:
        """The stamp that an arrival would get, were the horizon not in its way."""
        with self._lock:
            return self._stamp_within(window) if window else self._stamp()

    def _all_here(self, until: datetime) -> None:
        self._all_here_until = until
        self._wake.set()

    def wake(self) -> None:
        if watermark := self.watermark:
            watermark.ask()
        else:
            self._wake.set()

    def work(self, seconds: float = inf) -> None:
        """Decide until no arrival waits and no gate is due. After `seconds`, wait for no reader."""
        until = time.monotonic() + seconds
        self.advance()
        while self._goes_on() and time.monotonic() < until and self._decider.wait_for_reading():
            self.advance()

    def advance(self) -> None:
        """Do all that can be done without waiting for a reader."""
        while self._step() and self._goes_on():
            pass

    def _goes_on(self) -> bool:
        return True

    def settle(self, answer: Future[Answer]) -> Answer:
        """Work until the answer is there, whichever daemon gives it. For use before `start`."""
        self.work()
        while not wait([answer], SETTLE_SECONDS).done:
            self.work()
        return answer.result()

    def _step(self) -> bool:
        """Record what has come, and decide some of what is ready. Returns whether more may be."""
        # Taken together, so that every arrival stamped before the horizon is in hand.
        with self._lock:
            arrivals, horizon = self._queue, self._advance_horizon()
            self._queue = []
        more = self._commit(partial(self._record, arrivals, horizon), arrivals)
        if self._decider.can_decide():
            more |= self._commit(partial(self._decide, horizon))
        return more or bool(self._queue and not self.watermark)

    def _commit(self, write: Callable[[], Committed], in_hand: Sequence[Arrival] = ()) -> bool:
        """Run a transaction, and pass on what it did. Returns whether it left work undone."""
        try:
            done = write()
        except BaseException as error:
            # An arrival that the node's own code has failed on would fail again, and block all.
            self._give_up(CANNOT_WRITE, in_hand if isinstance(error, DBAPIError) else ())
            raise
        with self._lock:
            self.healthy, self._next_gate, self._only_opens = True, done.next_gate, done.only_opens
            self._unwritten -= _bytes_by_party(in_hand)
        self._answer(done)
        for listener in tuple(self.listeners):
            listener(done)
        return done.unfinished

    def _record(self, arrivals: list[Arrival], horizon: datetime) -> Committed:
        if not (self.healthy or arrivals):
            self._probe()
        return self._decider.record(arrivals, horizon)

    def _decide(self, horizon: datetime) -> Committed:
        return self._decider.decide(horizon)

    def _probe(self) -> None:
        """A step with nothing to write would succeed on a full disk too."""
        with self._database.write() as connection:
            _PROBE.put(connection, "", secrets.token_bytes(PROBE_BYTES))

    def _answer(self, done: Committed) -> None:
        with self._lock:
            senders = [self._senders.pop(ticket, None) for ticket in done.answers]
        for sender, answer in zip(senders, done.answers.values(), strict=True):
            if sender:
                sender.set_result(answer)

    def _give_up(self, cause: str, in_hand: Sequence[Arrival] = ()) -> None:
        """Fail every sender that waits. What is durable or kept is decided later all the same."""
        self.healthy = False
        with self._lock:
            senders, self._senders = self._senders, {}
            self._queue = self._worth_keeping([*in_hand, *self._queue])
            self._unwritten = _bytes_by_party(self._queue)
        for sender in senders.values():
            sender.set_exception(Unavailable(cause))

    def _worth_keeping(self, arrivals: list[Arrival]) -> list[Arrival]:
        """The first try of each document. An action would take effect again at its second try."""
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
        stopping = False
        while not stopping:
            self._wake.wait(None if self.healthy else RETRY_SECONDS)
            self._wake.clear()
            stopping = self._stopping
            try:
                self.work(BACKLOG_SECONDS if stopping else 0)
            except (DBAPIError, Unavailable) as error:
                log.error("the journal cannot be written", cause=str(getattr(error, "orig", error)))
            except Exception:
                log.exception("the journal cannot be written")

    def stop(self) -> None:
        """Finish the work in hand, and take no more."""
        with self._lock:
            self._stopping, self.watermark = True, None
        self.wake()
        if self._thread:
            self._thread.join()


def _bytes_by_party(arrivals: Sequence[Arrival]) -> Counter[str]:
    sizes: Counter[str] = Counter()
    for arrival in arrivals:
        sizes[arrival.party] += len(arrival.body)
    return sizes
