"""`tieline serve`: a node with its timer and channels, until it is told to stop."""

import asyncio
import gc
import signal
import socket
import ssl
import sys
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager

import structlog
from aiohttp import web

from adapter.channels.http.app import create_app
from adapter.channels.http.connections import site
from adapter.channels.soap import iec_server, mades
from adapter.discovery import offered_in
from adapter.portal.app import add_portal
from adapter.service.bootstrap import open_node
from adapter.service.config.settings import Settings
from adapter.service.config.tls import server_context
from adapter.service.deciding.timer import Timer
from adapter.service.deciding.watermark import Watermark
from adapter.service.delivery.dispatch import in_background
from adapter.service.node import Node

log = structlog.get_logger()
# Everyone connects in the last second before a gate.
BACKLOG = 2048
SHUTDOWN_SECONDS = 30
# So that the kernel takes a whole document, and notes its arrival, however busy the daemon is.
RECEIVE_BUFFER_BYTES = 1 << 20
# For queries and name look-ups. It also bounds the connections to the database.
THREADS = 12
LOOK_SECONDS = 0.1
RETRY_SECONDS = 1


def run(settings: Settings) -> None:
    watermark = Watermark()
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(watermark)) as runner:
        runner.run(_serve(settings, watermark))


async def _serve(settings: Settings, watermark: Watermark) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in signal.SIGTERM, signal.SIGINT:
        loop.add_signal_handler(number, stop.set)
    loop.set_default_executor(ThreadPoolExecutor(THREADS, "worker"))
    tls = server_context(settings)
    # Checked now, since a follower starts its channels only when it takes over.
    for check in offered_in("adapter.channels", "check"):
        check(settings)
    # Unwound in reverse: no new requests, then those in hand, then the pipeline and the database.
    async with AsyncExitStack() as stack:
        node = stack.enter_context(open_node(settings, serving=True))
        if settings.sandbox_start is None:
            node.pipeline.follow(watermark)
            timer = Timer(node.pipeline.wake, node.clock)
            timer.start()
            stack.callback(timer.stop)
            node.pipeline.listeners.append(timer.follow)
        stack.push_async_callback(asyncio.to_thread, node.pipeline.stop)
        node.pipeline.start()
        app, shared = create_app(node), node.database.shared
        app.add_routes([*mades.routes, *iec_server.routes])
        add_portal(app)
        await stack.enter_async_context(
            in_background(_channels_while_leading(node)) if shared else _channels(node)
        )
        await _listen(node, app, tls, stack)
        log.info(
            "ready", listen=settings.node.listen, eic=settings.node.eic, now=str(node.clock.now())
        )
        _favour_the_event_loop()
        await stop.wait()
        log.info("stopping")
    log.info("stopped")


def _favour_the_event_loop() -> None:
    """It waits for the interpreter after every system call, and for every garbage collection."""
    sys.setswitchinterval(0.001)
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)


@asynccontextmanager
async def _channels(node: Node) -> AsyncIterator[None]:
    listeners = list(node.pipeline.listeners)
    try:
        async with AsyncExitStack() as stack:
            for running in offered_in("adapter.channels", "running"):
                await stack.enter_async_context(running(node))
            yield
    finally:
        # Or each term as the leader would leave some behind.
        node.pipeline.listeners[:] = listeners


async def _channels_while_leading(node: Node) -> None:
    while True:
        if (term := node.pipeline.term) is None:
            await asyncio.sleep(LOOK_SECONDS)
            continue
        try:
            async with _channels(node):
                while node.pipeline.term == term:
                    await asyncio.sleep(LOOK_SECONDS)
        except Exception:
            log.exception("the channels failed")
            await asyncio.sleep(RETRY_SECONDS)


async def _listen(
    node: Node, app: web.Application, tls: ssl.SSLContext | None, stack: AsyncExitStack
) -> None:
    runner = web.AppRunner(
        app,
        access_log=None,
        shutdown_timeout=SHUTDOWN_SECONDS,
        # Bodies are archived as they were sent, so aiohttp must not unpack them.
        auto_decompress=False,
        # It runs until a request's headers are complete, from the first one on.
        keepalive_timeout=node.settings.file.limits.header_seconds,
    )
    await runner.setup()
    stack.push_async_callback(runner.cleanup)
    host, port = node.settings.node.address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=BACKLOG)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        stack.callback((await site(runner, listener, BACKLOG, tls)).close)
    except OSError as error:
        raise node.settings.fault("node.listen", f"cannot listen there: {error.strerror}") from None
