"""The daemon's side of a worker process: starting it, calling functions in it, replacing it."""

import signal
import socket
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import structlog

from adapter.processes import start_module
from adapter.service.workers import child
from adapter.service.workers.child import Outcome
from adapter.service.workers.pipe import Pipe

T = TypeVar("T")
log = structlog.get_logger()
START_SECONDS = 30
CPU_SECONDS = 60
# A call may take this multiple of its CPU limit by the clock. That catches a process that hangs
# without using the CPU.
WALL_TIME_FACTOR = 4
# The child limits each call with a timer of its CPU time. When that runs out, the kernel ends the
# process with SIGPROF, and `subprocess` reports a signal as a negative exit status.
_OUT_OF_CPU_STATUS = -signal.SIGPROF


class WorkerFailed(Exception):
    """A call ran out of CPU time, or failed in two processes in a row."""


class _ThreadState(threading.local):
    """The worker process of the current thread, if it has one."""

    process: "WorkerProcess | None" = None


_this_thread = _ThreadState()


def run_in_worker(
    function: Callable[..., T], *arguments: object, seconds: float = CPU_SECONDS
) -> T:
    """Call the function in this thread's worker process, or directly if the thread has none.

    `seconds` limits the CPU time in the worker. A Refusal from the function is raised here as
    usual.
    """
    return (
        _this_thread.process.call(function, arguments, seconds)
        if _this_thread.process
        else function(*arguments)
    )


class WorkerProcess:
    """A child process for the use of one thread. It is started anew whenever it has ended."""

    def __init__(self, niceness: int) -> None:
        self._niceness = niceness
        self._running: tuple[subprocess.Popen[bytes], Pipe] | None = None
        # Whether the running process has had its `warm_up`.
        self.is_warm = False

    def adopt(self) -> None:
        """Make this the process that `run_in_worker` uses on the calling thread."""
        _this_thread.process = self

    def start(self) -> Pipe | None:
        """Start the process unless it runs, and return its pipe; None if it cannot start."""
        if self._running:
            process, _ = self._running
            if process.poll() is not None:  # It has ended by itself.
                self.stop()
        if self._running is None:
            try:
                self._launch()
            except (OSError, EOFError) as error:
                log.error("no worker process can be started", cause=repr(error))
                self.stop()
        return self._pipe

    @property
    def _pipe(self) -> Pipe | None:
        if self._running is None:
            return None
        _, pipe = self._running
        return pipe

    def _launch(self) -> None:
        """Start the child, and wait until it reports that it is ready."""
        ours, theirs = socket.socketpair()
        with theirs:
            process = start_module(child.__name__, [theirs.fileno()], [self._niceness])
        self._running = process, (pipe := Pipe(ours))
        pipe.limit_waits(START_SECONDS)
        pipe.receive()

    def warm_up(self, function: Callable[[], None]) -> None:
        """Start the process if need be, and have it call the function."""
        if (pipe := self.start()) is not None:
            self.is_warm = True
            with suppress(WorkerFailed):
                self._attempt(pipe, function, arguments=(), seconds=CPU_SECONDS)

    def call(self, function: Callable[..., T], arguments: tuple[object, ...], seconds: float) -> T:
        """Call the function in the process, and once more in a new process if that fails.

        The first process may have ended for a reason that has nothing to do with this call. A call
        that ran out of CPU time is not repeated, and neither is one that raised a Refusal.
        """
        if (pipe := self.start()) is None:
            # Meeting deadlines matters more than isolation, so the daemon does the work itself.
            return function(*arguments)
        outcome = self._attempt(pipe, function, arguments, seconds)
        if outcome is None and (pipe := self.start()):
            outcome = self._attempt(pipe, function, arguments, seconds)
        if outcome is None:
            raise WorkerFailed
        if outcome.refusal:
            raise outcome.refusal
        value: T = outcome.value
        return value

    def _attempt(
        self, pipe: Pipe, function: object, arguments: object, seconds: float
    ) -> Outcome | None:
        """Send one call with a limit of `seconds` on its CPU time, and return its outcome.

        Return None if it failed and is worth a retry. Raise WorkerFailed if it ran out of CPU time.
        """
        try:
            pipe.limit_waits(WALL_TIME_FACTOR * seconds)
            pipe.send((function, arguments, seconds))
            outcome = Outcome(*pipe.receive())
        except (OSError, EOFError):  # OSError includes the TimeoutError of a process that hangs.
            status = self.stop()
            log.error("a worker process ended", status=status)
            if status == _OUT_OF_CPU_STATUS:
                raise WorkerFailed from None  # A retry would take just as long.
            return None
        if outcome.needs_replacing:  # The process has grown too large, or the function crashed.
            self.stop()
        if outcome.fault:  # The function raised something other than a Refusal.
            log.error("a worker process failed", traceback=outcome.fault)
            return None
        return outcome

    def stop(self) -> int | None:
        """Kill the process and return its exit status; None if it was not running."""
        if self._running is None:
            return None
        (process, pipe), self._running = self._running, None
        self.is_warm = False
        process.kill()
        pipe.close()
        return process.wait()
