"""When a request's last byte reached this machine, which may be well before the daemon reads it."""

import socket
import struct
import sys
from datetime import timedelta

from aiohttp import web

# tcpi_last_data_recv in Linux's struct tcp_info: milliseconds, counted in ticks of the kernel.
_LAST_DATA_RECEIVED = struct.Struct("52xI")


def age_of_last_byte(request: web.Request) -> timedelta:
    """Nothing where the system does not say. Later bytes on the connection can only lessen it."""
    connection = request.transport.get_extra_info("socket") if request.transport else None
    if connection is None or sys.platform != "linux":
        return timedelta()
    try:
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED.size)
    except OSError:
        return timedelta()
    return timedelta(milliseconds=_LAST_DATA_RECEIVED.unpack(info)[0])
