"""Asking the kernel when data last arrived on a TCP connection."""

import socket
import struct
import sys
import time
from typing import NamedTuple

# The field tcpi_last_data_recv, at offset 52 of Linux's struct tcp_info. It holds the milliseconds
# since data last arrived, and is accurate to one tick of the kernel.
_LAST_DATA_RECEIVED = struct.Struct("52xI")
# The id of the Linux clock whose resolution is one tick. Python has no constant for it.
_CLOCK_MONOTONIC_COARSE = 6


class Window(NamedTuple):
    """The period within which a message arrived, as two values of `time.monotonic`."""

    earliest: float
    latest: float


def last_arrival(connection: socket.socket) -> Window:
    """Return when the kernel last received data on the connection, or now if it cannot tell.

    If more bytes have followed a request, that is later than the request's arrival, but it is never
    earlier.
    """
    before = time.monotonic()
    if sys.platform != "linux":
        return Window(before, before)
    try:
        tick = time.clock_getres(_CLOCK_MONOTONIC_COARSE)
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED.size)
        after = time.monotonic()
    except OSError:
        return Window(before, before)
    age = _LAST_DATA_RECEIVED.unpack(info)[0] / 1000  # In seconds.
    # The kernel measured `age` at some time from `before` to `after`, and it may be a tick out
    # either way. In any case, the request had arrived by `before`.
    return Window(earliest=before - age - tick, latest=min(before, after - age + tick))
