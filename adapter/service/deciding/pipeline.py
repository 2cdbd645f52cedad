"""The way of every message: stamped at once, made durable, decided in order, then answered."""

import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import structlog
from sqlalchemy.exc import DBAPIError

from adapter.core.machinery.gates import Gate
from adapter.service.clock import Clock
from adapter.service.deciding.batch import Answer, Committed
from adapter.service.deciding.decider import MAX_ARRIVALS, Decider
from adapter.service.deciding.shares import RETURNABLE, Limit
from adapter.service.deciding.watermark import Watermark
from adapter.service.errors import Throttled, Unavailable
from adapter.store import inbox
from adapter.store.database import Database
from adapter.store.inbox import Arrival
from adapter.store.notes import Notes

log = structlog.get_logger()
RETRY_SECONDS = 1
TURN_AWAY_SECONDS = 0.5
SETTLE_SECONDS = 0.02
RUSH = timedelta(seconds=3)
MAX_QUEUED_BYTES = 256 << 20
# About what a message with its answer needs.
PROBE_BYTES = 64 << 10
_PROBE = Notes("probe", bytes)


class Window(NamedTuple):
    """Something happened between these two readings of `time.monotonic`."""

    earliest: float
    latest: float


class _Sender(NamedTuple):
    party: str
    answer: Future[Answer]


class Pipeline:
    """`submit` may be called from any thread and never blocks. One thread calls `work`."""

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
        self._queued_bytes = 0
        self._senders: dict[str, _Sender] = {}
        # By party, until when what it sends would overtake what has just been sent back to it.
        self._turned_away: dict[str, tuple[float, Limit]] = {}
        self._wake = threading.Event()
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

    def submit(self, *, body: bytes, came: datetime | None = None, **fields: Any) -> Future[Answer]:
        """Stamp an arrival, as of now or of when it `came`. The answer follows its commit."""
        answer: Future[Answer] = Future()
        # A sender that goes away must not take its stamped message with it.
        answer.set_running_or_notify_cancel()
        with self._lock:
            if self._stopping or self._queued_bytes + len(body) > MAX_QUEUED_BYTES:
                raise Unavailable(
                    "The node is stopping." if self._stopping else "The node is busy."
                )
            stamp = max(came or self._stamp(), self._horizon)
            arrival = Arrival(ticket=self._ticket(), stamp=stamp, body=body, **fields)
            until, limit = self._turned_away.get(arrival.party, (0, Limit.SHARE))
            if arrival.kind in RETURNABLE and time.monotonic() < until:
                raise Throttled(limit.sentence, RETRY_SECONDS)
            self._queue.append(arrival)
            self._queued_bytes += len(body)
            self._senders[arrival.ticket] = _Sender(arrival.party, answer)
            if self.term is not None:
                # In a rush, reading all that waits would only fill the memory.
                self._decider.expect(arrival, read=len(self._senders) <= MAX_ARRIVALS)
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

    def work(self) -> None:
        """Decide until no arrival waits and no gate is due."""
        while self._step():
            pass

    def settle(self, answer: Future[Answer]) -> Answer:
        """Work until the answer is there, whichever daemon gives it. For use before `start`."""
        self.work()
        while not wait([answer], SETTLE_SECONDS).done:
            self.work()
        return answer.result()

    def _step(self) -> bool:
        # Taken together, so that every arrival stamped before the horizon is in hand.
        with self._lock:
            arrivals, horizon = self._queue, self._advance_horizon()
            self._queue, self._queued_bytes = [], 0
        try:
            if not (self.healthy or arrivals):
                self._probe()
            done = self._advance(arrivals, horizon)
        except BaseException:
            self._give_up("The journal cannot be written just now.")
            self._decider.forget()
            raise
        with self._lock:
            self.healthy, self._next_gate, self._only_opens = True, done.next_gate, done.only_opens
        self._answer(done)
        for listener in tuple(self.listeners):
            listener(done)
        return done.unfinished or bool(self._queue and not self.watermark)

    def _advance(self, arrivals: list[Arrival], horizon: datetime) -> Committed:
        if arrivals:
            with self._database.write() as connection:
                inbox.add(connection, arrivals)
        return self._decider.step(horizon)

    def _probe(self) -> None:
        """A step with nothing to write would succeed on a full disk too."""
        with self._database.write() as connection:
            _PROBE.put(connection, "", secrets.token_bytes(PROBE_BYTES))

    def _answer(self, done: Committed) -> None:
        with self._lock:
            senders = [self._senders.pop(ticket, None) for ticket in done.answers]
            turned_away = self._turn_away(done.sent_back) if done.sent_back else []
        for sender, answer in zip(senders, done.answers.values(), strict=True):
            if sender:
                sender.answer.set_result(answer)
        for sender, limit in turned_away:
            sender.answer.set_exception(Throttled(limit.sentence, RETRY_SECONDS))

    def _turn_away(self, tickets: dict[str, Limit]) -> list[tuple[_Sender, Limit]]:
        """What their parties have sent since goes too, so that a second try keeps the order."""
        limits = {self._senders[t].party: one for t, one in tickets.items() if t in self._senders}
        until = time.monotonic() + TURN_AWAY_SECONDS
        self._turned_away |= {party: (until, limit) for party, limit in limits.items()}
        later = [a.ticket for a in self._queue if a.party in limits and a.kind in RETURNABLE]
        gone = set(later)
        self._queue = [one for one in self._queue if one.ticket not in gone]
        self._decider.drop(later)
        senders = (self._senders.pop(one) for one in (*tickets, *later) if one in self._senders)
        return [(sender, limits[sender.party]) for sender in senders]

    def _give_up(self, cause: str) -> None:
        """What reached the inbox is decided later all the same; a repeat then gets its answer."""
        self.healthy = False
        with self._lock:
            senders, self._senders = self._senders, {}
            self._queue, self._queued_bytes = [], 0
        for sender in senders.values():
            sender.answer.set_exception(Unavailable(cause))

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
                self.work()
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
