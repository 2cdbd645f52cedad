"""When a request's last byte reached this machine, which may be well before the daemon reads it.

That time is the message's stamp, so a busy daemon does not make a message miss a gate.
"""

import socket
import struct
import sys
import time
from contextlib import AbstractContextManager
from datetime import datetime

from aiohttp import web

from adapter.channels.http.common import node_of
from adapter.service.deciding.pipeline import Window

# The field tcpi_last_data_recv, at offset 52 of Linux's struct tcp_info. It holds the milliseconds
# since data last arrived, and is accurate to one tick of the kernel.
_LAST_DATA_RECEIVED = struct.Struct("52xI")
# The id of the Linux clock whose resolution is one tick. Python has no constant for it.
_CLOCK_MONOTONIC_COARSE = 6


def arrival_time(request: web.Request) -> datetime | None:
    """Return when the latest byte on the request's connection arrived, as a stamp.

    Return None in a sandbox, whose clock stands still and which therefore has no watermark.
    """
    pipeline = node_of(request).pipeline
    return pipeline.now(_window(request)) if pipeline.watermark else None


def keeping_place(request: web.Request) -> AbstractContextManager[None]:
    """Return a context in which nothing that is later than this POST request is decided.

    Use it around any wait before the body is read. The body may have arrived already. If a later
    gate fired during the wait, the message could no longer be stamped with its time of arrival, and
    would count as late.
    """
    return node_of(request).holding_watermark(
        arrival_time(request) if request.method == "POST" else None
    )


def _window(request: web.Request) -> Window | None:
    """Return the span of time in which the kernel last received data on the connection.

    Return None if the system cannot tell. If more bytes have followed the request, the span is
    later than the request's arrival, but it is never earlier.
    """
    connection = request.transport.get_extra_info("socket") if request.transport else None
    if connection is None or sys.platform != "linux":
        return None
    try:
        tick = time.clock_getres(_CLOCK_MONOTONIC_COARSE)
        before = time.monotonic()
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED.size)
        after = time.monotonic()
    except OSError:
        return None
    age = _LAST_DATA_RECEIVED.unpack(info)[0] / 1000  # In seconds.
    # The kernel measured `age` at some time from `before` to `after`, and it may be a tick out
    # either way. In any case, the request had arrived by `before`.
    return Window(earliest=before - age - tick, latest=min(before, after - age + tick))
