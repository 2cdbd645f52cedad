"""The daemon's end of a worker process."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, TypeVar

import structlog

import adapter
from adapter.service.workers import child
from adapter.service.workers.child import Outcome

T = TypeVar("T")
log = structlog.get_logger()
START_SECONDS = 30
CPU_SECONDS = 60
# So many times its processor time, for a process that hangs without using any.
SILENCE = 4


class WorkerFailed(Exception):
    """The work ran out of time; or it raised or ended its process, and again in a new one."""


class _Own(threading.local):
    process: "WorkerProcess | None" = None


_own = _Own()


def apart(function: Callable[..., T], *arguments: object, seconds: float = CPU_SECONDS) -> T:
    """Call it in this thread's worker process, if it has one. A refusal is raised as usual."""
    return _own.process.call(function, arguments, seconds) if _own.process else function(*arguments)


class WorkerProcess:
    """Serves the thread that has adopted it."""

    def __init__(self, niceness: int) -> None:
        self._niceness = niceness
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None
        self.is_cold = False

    def adopt(self) -> None:
        _own.process = self

    def start(self) -> Connection | None:
        """None if no process can be had just now."""
        if self._running and self._running[0].poll() is not None:
            self.stop()
        if self._running is None:
            try:
                self._launch()
            except (OSError, EOFError) as error:
                log.error("no worker process can be started", cause=repr(error))
                self.stop()
        return self._running[1] if self._running else None

    def _launch(self) -> None:
        ours, theirs = Pipe()
        # The same code as here, whatever the working directory holds.
        path = os.pathsep.join([str(Path(adapter.__file__).parents[1]), *filter(None, sys.path)])
        with theirs:
            arguments = map(str, (theirs.fileno(), self._niceness))
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", child.__name__, *arguments],
                pass_fds=[theirs.fileno()],
                env=os.environ | {"PYTHONPATH": path},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                # A library's last words may quote a bid, and are not JSON like the log.
                stderr=subprocess.DEVNULL,
            )
        self._running = process, ours
        _receive(ours, START_SECONDS)
        self.is_cold = True

    def warm_up(self) -> None:
        self.is_cold = False
        if self._running:
            with suppress(WorkerFailed):
                self._attempt(self._running[1], (child.warm_up, (), CPU_SECONDS))

    def call(self, function: Callable[..., T], arguments: tuple[object, ...], seconds: float) -> T:
        """The first process may have ended for a cause that has nothing to do with this work."""
        if (line := self.start()) is None:
            # A deadline counts for more than the isolation.
            return function(*arguments)
        outcome = self._attempt(line, (function, arguments, seconds))
        if outcome is None and (line := self.start()):
            outcome = self._attempt(line, (function, arguments, seconds))
        if outcome is None:
            raise WorkerFailed
        if outcome.refusal:
            raise outcome.refusal
        value: T = outcome.value
        return value

    def _attempt(self, line: Connection, work: tuple[object, object, float]) -> Outcome | None:
        try:
            _send(line, work)
            outcome = Outcome(*_receive(line, SILENCE * work[2]))
        except (OSError, EOFError):
            log.error("a worker process ended", status=(status := self.stop()))
            if status == -signal.SIGPROF:
                raise WorkerFailed from None  # it would take as long again
            return None
        if outcome.worn:
            self.stop()
        if outcome.fault:
            log.error("a worker process failed", traceback=outcome.fault)
        return None if outcome.fault else outcome

    def stop(self) -> int | None:
        """Gives its exit status."""
        if self._running is None:
            return None
        (process, line), self._running = self._running, None
        line.close()
        process.kill()
        return process.wait()


def _send(line: Connection, work: object) -> None:
    # Connection.send would first copy a large document, and stop all other threads meanwhile.
    with open(line.fileno(), "wb", closefd=False) as stream:
        pickle.dump(work, stream)


def _receive(line: Connection, seconds: float) -> Any:
    if not line.poll(seconds):
        raise TimeoutError
    return line.recv()
