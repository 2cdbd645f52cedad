"""The watermark, or *mark*: the time up to which all arrivals are submitted to the pipeline.

Receipts are journaled in the order of their stamps. A message that lies unread in a socket can
therefore keep its arrival time as its stamp only if nothing later is journaled meanwhile. So the
pipeline journals nothing beyond the watermark. Only the event loop's selector knows when all
sockets have been read, which is why `Watermark` is a selector. Under TLS the sockets are the
relay's (see adapter.network), so each advance begins with a flush of the relay.
"""

import asyncio
import selectors
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial

# The mark normally advances when the loop is idle, which a busy loop may never be. But a message
# gets from its socket to the pipeline within this many turns of the loop (calls of `select`). So
# this many turns after a given time, the mark can safely advance to that time.
MAX_TURNS = 24
# One message may hold the mark back for this long at most. After that the mark may pass it, and it
# then gets a stamp that is later than its arrival.
HOLD_SECONDS = 0.8
# The longest that the decider pauses for a busy loop before each message.
GIVE_WAY_SECONDS = 0.05
Ready = list[tuple[selectors.SelectorKey, int]]


class Watermark(selectors.DefaultSelector):
    """The event loop's selector, extended to report up to when all sockets have been read.

    Only `request_advance` and `give_way` may be called from other threads.
    """

    def __init__(self) -> None:
        super().__init__()
        # This calls its argument once the relay has passed on all that has arrived by now. Without
        # TLS there is no relay.
        self.flush_relay: Callable[[Callable[[], None]], None] = lambda done: done()
        # Whether an advance has been requested, and whether a hold has cut one short.
        self._requested = self._held_back = False
        # The time up to which the relay has been flushed. The next `select` makes it a candidate.
        self._flushed: datetime | None = None
        self._idle = threading.Event()
        # The stamps of the messages that are inside `holding`.
        self._holds: dict[object, datetime] = {}
        # The times to which the mark is to advance, each with the turn at which it does so even if
        # the loop stays busy.
        self._candidates: deque[tuple[datetime, int]] = deque()
        self._turn = 0

    def bind(self, now: Callable[[], datetime], report: Callable[[datetime], None]) -> None:
        """Bind to the running loop. `now` gives the time, and `report` is told each new mark."""
        self._now, self._report = now, report
        self._loop, self._thread = asyncio.get_running_loop(), threading.get_ident()

    def request_advance(self) -> None:
        """Have the mark advanced to the present, once the loop has read all that has arrived."""
        self._requested = True
        if threading.get_ident() != self._thread:
            # Any callback wakes the loop, and `int` is one that does nothing.
            self._loop.call_soon_threadsafe(int)

    @contextmanager
    def holding(self, stamp: datetime) -> Iterator[None]:
        """Keep the mark before `stamp` during the block, for at most HOLD_SECONDS.

        This is for a message that has fully arrived, but needs other work before it is submitted.
        """

        def release() -> None:
            self._holds.pop(hold, None)
            # If a hold cut an advance short, request another, which the pipeline waits for.
            self._requested |= self._held_back
            self._held_back = False

        # HOLD_SECONDS count from the arrival, not from now. Otherwise requests that arrived
        # together could hold the mark back one after another.
        hold, left = object(), HOLD_SECONDS - (self._now() - stamp).total_seconds()
        if left > 0:
            self._holds[hold] = stamp
        timer = self._loop.call_later(left, release)
        try:
            yield
        finally:
            timer.cancel()
            release()

    def select(self, timeout: float | None = None) -> Ready:
        """Poll the sockets as usual, and advance the mark if that was requested and is safe.

        The loop passes a timeout of 0 as long as it has callbacks to run. With any other timeout
        and no ready socket it is idle, so all that has arrived has been submitted.
        """
        if self._requested:
            self._requested = False
            # The body of a held message may not be read yet, and a flush does not wait for that. So
            # the flush counts only up to the earliest hold.
            self.flush_relay(partial(self._on_flushed, self._before_holds(self._now())))
        if self._flushed:
            # If the loop is busy, the mark may reach that time only MAX_TURNS later.
            self._candidates.append((self._flushed, self._turn + MAX_TURNS))
            self._flushed = None
        if not self._candidates:
            return self._poll(timeout)
        ready = super().select(0)
        if not ready and timeout != 0:
            self._advance_to(max(instant for instant, _ in self._candidates))
            self._candidates.clear()
            return self._poll(timeout)
        self._turn += 1
        oldest_time, due_turn = self._candidates[0]
        if due_turn == self._turn:
            self._candidates.popleft()
            self._advance_to(oldest_time)
        return ready

    def _on_flushed(self, until: datetime) -> None:
        self._flushed = max(until, self._flushed or until)

    def _poll(self, timeout: float | None) -> Ready:
        """Poll the sockets. If the loop is going to wait, tell `give_way` that it is idle."""
        if timeout == 0:
            return super().select(0)
        self._idle.set()
        try:
            return super().select(timeout)
        finally:
            self._idle.clear()

    def give_way(self) -> None:
        """Pause the calling thread briefly while the loop is busy, so that the loop gets the GIL.

        A sender may be waiting for the loop to make room for a large body, or to answer its
        `Expect`.
        """
        self._idle.wait(GIVE_WAY_SECONDS)

    def _advance_to(self, instant: datetime) -> None:
        self._report(self._before_holds(instant))

    def _before_holds(self, instant: datetime) -> datetime:
        """Return `instant`, or a time just before the earliest held stamp."""
        # Other messages that are stamped exactly at the mark may be journaled. So the mark stays
        # one microsecond before each held stamp.
        mark = min([instant, *(stamp - timedelta.resolution for stamp in self._holds.values())])
        self._held_back |= mark < instant
        return mark
