"""`tieline serve`: a node with its timer and channels, until it is told to stop."""

import asyncio
import signal
from contextlib import AsyncExitStack

import structlog
from aiohttp import web

from adapter.channels.http.app import create_app
from adapter.discovery import modules_of
from adapter.service.bootstrap import open_node
from adapter.service.node import Node
from adapter.service.settings import Settings
from adapter.service.timer import Timer

log = structlog.get_logger()
# Everyone connects in the last second before a gate.
BACKLOG = 2048
SHUTDOWN_SECONDS = 30


async def serve(settings: Settings) -> None:
    stop = asyncio.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    # Unwound in reverse: no new requests, then those in hand, then the pipeline and the database.
    async with AsyncExitStack() as stack:
        node = stack.enter_context(open_node(settings))
        if settings.sandbox_start is None:
            timer = Timer(node.pipeline.wake)
            timer.start()
            stack.callback(timer.stop)
            node.pipeline.listeners.append(timer.follow)
        stack.push_async_callback(asyncio.to_thread, node.pipeline.stop)
        for channel in modules_of("adapter.channels"):
            if hasattr(channel, "running"):
                await stack.enter_async_context(channel.running(node))
        node.pipeline.start()
        await _listen(node, stack)
        log.info(
            "ready", listen=settings.node.listen, eic=settings.node.eic, now=str(node.clock.now())
        )
        await stop.wait()
        log.info("stopping")
    log.info("stopped")


async def _listen(node: Node, stack: AsyncExitStack) -> None:
    # Bodies are archived as they were sent, so aiohttp must not unpack them.
    runner = web.AppRunner(
        create_app(node), access_log=None, shutdown_timeout=SHUTDOWN_SECONDS, auto_decompress=False
    )
    await runner.setup()
    stack.push_async_callback(runner.cleanup)
    try:
        await web.TCPSite(runner, *node.settings.node.address, backlog=BACKLOG).start()
    except OSError as error:
        raise node.settings.fault("node.listen", f"cannot listen there: {error.strerror}") from None
