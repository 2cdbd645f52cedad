"""When a request's last byte reached this machine, which may be well before the daemon reads it."""

import socket
import struct
import sys
import time
from contextlib import AbstractContextManager
from datetime import datetime

from aiohttp import web

from adapter.channels.http.common import node_of
from adapter.service.deciding.pipeline import Window

# tcpi_last_data_recv in Linux's struct tcp_info: milliseconds, counted in ticks of the kernel.
_LAST_DATA_RECEIVED = struct.Struct("52xI")
# Its resolution is one tick. Python has no name for it.
_CLOCK_MONOTONIC_COARSE = 6


def last_byte(request: web.Request) -> datetime | None:
    """The stamp for what has come so far. None on a sandbox clock, where time stands still."""
    pipeline = node_of(request).pipeline
    return pipeline.now(_window(request)) if pipeline.watermark else None


def keeping_place(request: web.Request) -> AbstractContextManager[None]:
    """For any wait before the body is read, since the body may be there already."""
    return node_of(request).keeping_place(last_byte(request) if request.method == "POST" else None)


def _window(request: web.Request) -> Window | None:
    """None where the system does not say. Later bytes on the connection can only make it later."""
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
    age = _LAST_DATA_RECEIVED.unpack(info)[0] / 1000
    return Window(before - age - tick, min(before, after - age + tick))
