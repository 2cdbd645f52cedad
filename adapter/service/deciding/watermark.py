"""Up to when the event loop has handed in everything that reached this machine.

Receipts are in the order of their stamps, so a message can keep the time of its arrival only if
nothing later has been journaled by the time that the loop gets round to it. The loop's selector is
the one place that knows.
"""

import asyncio
import selectors
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

# A loop that is never idle has still, after so many turns, taken a request from accept to its end.
MAX_TURNS = 24
# One message must not hold up the others for longer, even if that makes its own stamp late.
HOLD_SECONDS = 0.8
GIVE_WAY_SECONDS = 0.05
Ready = list[tuple[selectors.SelectorKey, int]]


class Watermark(selectors.DefaultSelector):
    """Give it to the event loop as its selector. `ask` and `give_way` are for other threads."""

    def __init__(self) -> None:
        super().__init__()
        self._asked = self._held_back = False
        self._idle = threading.Event()
        self._holds: dict[object, datetime] = {}
        # The instants that have been asked for, each with the turn at which it will be passed.
        self._candidates: deque[tuple[datetime, int]] = deque()
        self._turn = 0

    def serve(self, now: Callable[[], datetime], passed: Callable[[datetime], None]) -> None:
        self._now, self._passed = now, passed
        self._loop, self._thread = asyncio.get_running_loop(), threading.get_ident()

    def ask(self) -> None:
        """Have the mark moved up to now, as soon as that is true."""
        self._asked = True
        if threading.get_ident() != self._thread:
            self._loop.call_soon_threadsafe(int)

    @contextmanager
    def holding(self, stamp: datetime) -> Iterator[None]:
        """For a message that has arrived, while it waits for something other than its bytes."""

        def release() -> None:
            self._holds.pop(hold, None)
            # Only if the mark was held back does anything wait for this.
            self._asked |= self._held_back

        # From the arrival on, or requests that came together could hold it one after another.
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
        """The loop gives a timeout of 0 for as long as it has callbacks to run."""
        if not (self._asked or self._candidates):
            return self._rest(timeout)
        asked, self._asked = self._asked, False
        now = self._now()
        ready = super().select(0)
        if not ready and timeout != 0:
            self._candidates.clear()
            self._pass(now)
            return self._rest(timeout)
        if asked:
            self._candidates.append((now, self._turn + MAX_TURNS))
        self._turn += 1
        if self._candidates[0][1] == self._turn:
            self._pass(self._candidates.popleft()[0])
        return ready

    def _rest(self, timeout: float | None) -> Ready:
        if timeout == 0:
            return super().select(0)
        self._idle.set()
        try:
            return super().select(timeout)
        finally:
            self._idle.clear()

    def give_way(self) -> None:
        """Leave the interpreter to the loop while it is busy: a handshake waits for it."""
        self._idle.wait(GIVE_WAY_SECONDS)

    def _pass(self, instant: datetime) -> None:
        # What is stamped at the mark itself may be decided, so a hold keeps the mark before it.
        mark = min([instant, *(stamp - timedelta.resolution for stamp in self._holds.values())])
        self._held_back = mark < instant
        self._passed(mark)
