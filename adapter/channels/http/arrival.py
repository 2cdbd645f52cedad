"""When a request's last byte reached this machine, which may be well before the daemon reads it.

That time is the message's stamp, so a busy daemon does not make a message miss a gate.
"""

from contextlib import AbstractContextManager
from datetime import datetime

from aiohttp import web

from adapter.channels.http.common import node_of
from adapter.network.arrival import Window, last_arrival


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
    """Return when data last arrived on the request's connection; None if that is closed."""
    if connection := request.get_extra_info("socket"):
        return last_arrival(connection)
    # Under TLS, the relay has the socket and has asked the kernel.
    window: Window | None = request.get_extra_info("arrival")
    return window
