"""The main loop of a worker process, which runs the functions that the daemon sends it.

It runs one function at a time, and has nothing of the node but that function's arguments.
"""

import gc
import os
import resource
import signal
import socket
import sys
import traceback
from contextlib import suppress
from typing import Any, NamedTuple

import psutil

from adapter.core.values.faults import Refusal
from adapter.service.workers import reading  # noqa: F401 - a process is ready once it can read
from adapter.service.workers.pipe import Pipe

# The process's memory limit: several times what the largest document needs.
MAX_DATA_BYTES = 3 << 30
# Memory that was freed is seldom given back, so a process that has grown is replaced.
RENEW_BYTES = 150 << 20
_PROCESS = psutil.Process()


class Outcome(NamedTuple):
    """The result of one call, as it is sent back to the daemon."""

    value: Any
    refusal: Refusal | None
    # The traceback of any exception other than a refusal.
    fault: str
    # Whether the process is to be replaced.
    needs_replacing: bool


def _run(function: Any, arguments: Any, seconds: float) -> Outcome:
    """Call the function, with a limit of `seconds` on its CPU time."""
    value, refusal, fault = None, None, ""
    signal.setitimer(signal.ITIMER_PROF, seconds)  # its signal ends the process
    try:
        value = function(*arguments)
    except Refusal as error:
        refusal = error
    except Exception as error:
        # The exception's message is left out, since it may quote a bid.
        fault = "".join(traceback.format_tb(error.__traceback__)) + type(error).__name__
    signal.setitimer(signal.ITIMER_PROF, 0)  # stops the timer
    needs_replacing = bool(fault) or _PROCESS.memory_info().rss > RENEW_BYTES
    return Outcome(value, refusal, fault, needs_replacing)


def main(descriptor: int, niceness: int) -> None:
    """Serve calls on the socket `descriptor` until the daemon closes it."""
    # These signals are meant for the daemon, which still needs its workers while it stops.
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    os.nice(niceness)
    # Limit the memory, and forbid core dumps, which could hold sealed bids.
    for limit, maximum in (resource.RLIMIT_DATA, MAX_DATA_BYTES), (resource.RLIMIT_CORE, 0):
        with suppress(OSError, ValueError):  # a lower limit is in force
            resource.setrlimit(limit, (maximum, maximum))
    # A document is many small objects, which each collection would examine in vain.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
    pipe = Pipe(socket.socket(fileno=descriptor))
    with suppress(EOFError, OSError):  # the daemon has closed the socket
        pipe.send("ready")
        while True:
            # A plain tuple is sent, since the daemon could not unpickle `__main__.Outcome`.
            pipe.send(tuple(_run(*pipe.receive())))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
