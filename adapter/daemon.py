"""The process behind `tieline serve`: it runs a node, its timer and its channels until stopped."""

import asyncio
import gc
import os
import signal
import socket
import sys
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager

import structlog
from aiohttp import web

from adapter.channels.http.app import create_app
from adapter.channels.http.connections import protocol_factory
from adapter.channels.own_log import compare_before_leading
from adapter.channels.soap import iec_server, mades
from adapter.discovery import find_in_modules
from adapter.network.link import Launcher, TlsServer
from adapter.portal.app import add_portal
from adapter.service.bootstrap import check_settings, open_node
from adapter.service.config.settings import Settings
from adapter.service.config.tls import server_files
from adapter.service.deciding.timer import Timer
from adapter.service.deciding.watermark import Watermark
from adapter.service.delivery.dispatch import in_background
from adapter.service.node import Node

log = structlog.get_logger()
# The queue of connections to accept is long, since everyone connects just before a gate.
LISTEN_BACKLOG = 2048
# How long a stop waits for open requests to be answered.
SHUTDOWN_SECONDS = 30
# With a buffer this large, the kernel can take in a whole document while the daemon is busy. The
# last byte then arrives without waiting for the daemon, and its time is the document's stamp.
RECEIVE_BUFFER_BYTES = 1 << 20
# How far the CPU priority of the daemon and its workers is below the TLS relay's. A handshake that
# waits may cost a trader its bid, while a decision that waits keeps its stamp.
NICENESS_UNDER_TLS = 5
# The threads for queries and DNS look-ups. Their number also bounds the database connections.
THREADS = 12
# How often a daemon in a cluster checks whether it has gained or lost the lead.
POLL_SECONDS = 0.1
# How long a daemon in a cluster waits before it restarts channels that have failed.
RETRY_SECONDS = 1


def run(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT."""
    # As the loop's selector, `Watermark` knows the time up to which all sockets have been read.
    watermark = Watermark()
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(watermark)) as runner:
        runner.run(_serve(settings, watermark))


def check(settings: Settings) -> list[str] | None:
    """Check the settings as a start would, and return what they change. See `check_settings`."""
    server_files(settings)
    _check_channels(settings)
    return check_settings(settings)


def _check_channels(settings: Settings) -> None:
    """Call the function `check` of each channel's module that has one.

    In a cluster, which is several daemons on one database, only the leader runs the channels.
    Without these checks, a wrong setting would show only when this daemon took the lead.
    """
    for check_channel in find_in_modules("adapter.channels", "check"):
        check_channel(settings)


async def _serve(settings: Settings, watermark: Watermark) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in signal.SIGTERM, signal.SIGINT:
        loop.add_signal_handler(number, stop.set)
    loop.set_default_executor(ThreadPoolExecutor(THREADS, "worker"))
    tls = Launcher(files) if (files := server_files(settings)) else None
    if tls:
        os.nice(NICENESS_UNDER_TLS)
    _check_channels(settings)
    # The stack unwinds in reverse: it stops listening, finishes the open requests, and then stops
    # the channels, the pipeline and the database.
    async with AsyncExitStack() as stack:
        node = stack.enter_context(
            open_node(settings, serving=True, on_taking_lead=compare_before_leading)
        )
        on_real_clock = settings.sandbox_start is None  # A sandbox's clock is moved by hand.
        if on_real_clock:
            node.pipeline.use_watermark(watermark)
            timer = Timer(node.pipeline.wake, node.clock)
            timer.start()
            stack.callback(timer.stop)
            node.pipeline.listeners.append(timer.on_commit)
        stack.push_async_callback(asyncio.to_thread, node.pipeline.stop)
        node.pipeline.start()
        app, in_cluster = create_app(node), node.database.shared
        app.add_routes([*mades.routes, *iec_server.routes])
        add_portal(app)
        await stack.enter_async_context(
            in_background(_channels_while_leading(node)) if in_cluster else _channels(node)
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
    """Tune the interpreter so that the event loop is delayed less.

    The loop must win back the GIL after every system call, and is paused by every garbage
    collection. So threads are switched sooner, and collections are made rarer and smaller.
    """
    sys.setswitchinterval(0.001)
    gc.freeze()  # Whatever exists after start-up is not examined again.
    gc.set_threshold(20_000, 20, 100)


@asynccontextmanager
async def _channels(node: Node) -> AsyncIterator[None]:
    """Run the background tasks of every channel, such as watching folders, during the block."""
    listeners = list(node.pipeline.listeners)
    try:
        async with AsyncExitStack() as stack:
            for running in find_in_modules("adapter.channels", "running"):
                await stack.enter_async_context(running(node))
            yield
    finally:
        # Remove the listeners that the channels added, or they would pile up with each takeover.
        node.pipeline.listeners[:] = listeners


async def _channels_while_leading(node: Node) -> None:
    """Run the channels whenever this daemon leads its cluster, anew for each term of leadership."""
    while True:
        # `term` is an id that is new at each takeover, or None while this daemon does not lead.
        if (term := node.pipeline.term) is None:
            await asyncio.sleep(POLL_SECONDS)
            continue
        try:
            async with _channels(node):
                while node.pipeline.term == term:
                    await asyncio.sleep(POLL_SECONDS)
        except Exception:
            log.exception("the channels failed")
            await asyncio.sleep(RETRY_SECONDS)


async def _listen(
    node: Node, app: web.Application, tls: Launcher | None, stack: AsyncExitStack
) -> None:
    """Start serving HTTP, and put the steps that stop it on `stack`."""
    runner = web.AppRunner(
        app,
        access_log=None,
        shutdown_timeout=SHUTDOWN_SECONDS,
        # Bodies are archived as they were sent, so aiohttp must not unpack them.
        auto_decompress=False,
        # Despite its name, this timeout applies from the moment a connection opens or falls idle
        # until a request's headers are complete. So it serves as the limit on slow headers.
        keepalive_timeout=node.settings.file.limits.header_seconds,
    )
    await runner.setup()
    listener, new_protocol = _open_listener(node.settings), protocol_factory(runner)
    if tls:
        relayed = TlsServer(listener, tls, new_protocol)
        if watermark := node.pipeline.watermark:
            watermark.flush_relay, node.pipeline.is_relay_busy = relayed.flush, relayed.is_busy
        await stack.enter_async_context(in_background(relayed.run()))
        stop_listening = relayed.stop_listening
    else:
        loop = asyncio.get_running_loop()
        server = await loop.create_server(new_protocol, sock=listener, backlog=LISTEN_BACKLOG)
        stop_listening = server.close
    stack.push_async_callback(runner.cleanup)
    stack.callback(stop_listening)


def _open_listener(settings: Settings) -> socket.socket:
    host, port = settings.node.address
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=LISTEN_BACKLOG)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
    except OSError as error:
        raise settings.fault("node.listen", f"cannot listen there: {error.strerror}") from None
    return listener
