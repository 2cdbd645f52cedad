"""A worker process. It runs one function at a time, and holds nothing of the node."""

import os
import pickle
import resource
import signal
import sys
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import psutil

from adapter.core.values.faults import Refusal
from adapter.documents.codec import Codec

# Several times what the largest document needs.
MAX_DATA_BYTES = 3 << 30
# Memory that was freed is seldom given back, so a process that has grown is replaced.
RENEW_BYTES = 150 << 20
_FAULTY = b'<Bid_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:biddocument:7:1"/>'


class Outcome(NamedTuple):
    value: Any
    refusal: Refusal | None
    # The traceback of any other exception.
    fault: str
    # Whether the process is to be replaced.
    worn: bool


def _run(function: Any, arguments: Any, seconds: float) -> Outcome:
    value, refusal, fault = None, None, ""
    signal.setitimer(signal.ITIMER_PROF, seconds)  # its signal ends the process
    try:
        value = function(*arguments)
    except Refusal as error:
        refusal = error
    except Exception as error:
        # Without the exception's own words, which may quote a bid.
        fault = "".join(traceback.format_tb(error.__traceback__)) + type(error).__name__
    signal.setitimer(signal.ITIMER_PROF, 0)
    worn = bool(fault) or psutil.Process().memory_info().rss > RENEW_BYTES
    return Outcome(value, refusal, fault, worn)


def warm_up() -> None:
    """What explains a fault is slow to import, and no sender should wait for that."""
    Codec().read(_FAULTY)


def main(descriptor: int, niceness: int) -> None:
    """It ends when the daemon closes the line, and not by a signal that is meant for the daemon."""
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    os.nice(niceness)
    for limit, most in (resource.RLIMIT_DATA, MAX_DATA_BYTES), (resource.RLIMIT_CORE, 0):
        with suppress(OSError, ValueError):  # a lower limit is in force
            resource.setrlimit(limit, (most, most))
    with (
        suppress(EOFError, OSError, pickle.UnpicklingError),
        Connection(descriptor) as line,
        open(descriptor, "rb", closefd=False) as work,
    ):
        line.send("ready")
        while True:
            # As a plain tuple, since the daemon knows this module by another name.
            line.send(tuple(_run(*pickle.load(work))))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
