"""One trader sends as fast as it can while a gate falls. How long do another and the gate wait?"""

import asyncio
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from adapter.core.values.calendar import DAY, day_of
from benchmarks import deadlines, market, raw_http, worst_inputs
from benchmarks.bystander import waits_of
from benchmarks.figures import report

SECONDS = 8
# Each closed connection leaves a port of this machine unusable for a minute.
MOST_CONNECTIONS = 10_000


class Flood(NamedTuple):
    """One kind of load: a request that is sent over so many connections at once."""

    what: str
    connections: int
    request: bytes
    # When the next request goes out: "waits" for the answer, "pipelines" without waiting,
    # "reconnects" after the answer, or "hangs up" and reconnects without reading it.
    manner: str = "waits"


def _floods(token: str, trader: str, most: int) -> list[Flood]:
    schedule = market.nomination(trader, "CAI")
    slow = raw_http.posting(token, worst_inputs.slow_schedule(trader, "CAI", most))
    document, look = raw_http.posting(token, schedule), b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
    return [
        Flood("nothing", 0, b""),
        Flood("schedules", 16, document),
        Flood("schedules", 900, document),
        Flood("a schedule that is slow to read", 16, slow),
        Flood("16 MiB of zeros", 16, raw_http.posting(token, bytes(16 << 20))),
        Flood("16 MiB of zeros", 100, raw_http.posting(token, bytes(16 << 20))),
        Flood("schedules without a valid token", 900, raw_http.posting("x", schedule)),
        Flood("health checks", 900, look),
        Flood("health checks, not waiting for answers", 16, look * 500, "pipelines"),
        Flood("schedules, connecting anew for each", 900, document, "reconnects"),
        Flood("schedules, hanging up after each", 16, document, "hangs up"),
    ]


async def _discard(reader: asyncio.StreamReader) -> None:
    with suppress(OSError):
        while await reader.read(1 << 20):
            pass


async def _connection(address: tuple[str, int], flood: Flood) -> None:
    reader, writer = await asyncio.open_connection(*address)
    discarding = asyncio.create_task(_discard(reader)) if flood.manner == "pipelines" else None
    try:
        while True:
            for start in range(0, len(flood.request), 1 << 18):
                writer.write(flood.request[start : start + (1 << 18)])
                await writer.drain()
            await asyncio.sleep(0)
            if flood.manner in ("waits", "reconnects"):
                head = await reader.readuntil(b"\r\n\r\n")
                await reader.readexactly(int(head.partition(b"Content-Length:")[2].split()[0]))
            if flood.manner in ("reconnects", "hangs up"):
                return
    finally:
        writer.close()
        if discarding:
            discarding.cancel()


async def _send(address: tuple[str, int], flood: Flood) -> None:
    async def again_and_again() -> None:
        for _ in range(MOST_CONNECTIONS // flood.connections):
            with suppress(OSError, asyncio.IncompleteReadError):
                await _connection(address, flood)

    with suppress(TimeoutError):
        async with asyncio.timeout(SECONDS):
            await asyncio.gather(
                asyncio.sleep(SECONDS), *(again_and_again() for _ in range(flood.connections))
            )


def _flood(address: tuple[str, int], flood: Flood) -> None:
    asyncio.run(_send(address, flood))


@contextmanager
def _flooding(address: tuple[str, int], flood: Flood) -> Iterator[None]:
    """Flood from another process, so that the bystander does not compete for the interpreter."""
    process = multiprocessing.get_context("spawn").Process(target=_flood, args=(address, flood))
    process.start()
    try:
        yield
    finally:
        process.join()
    assert process.exitcode == 0


def run(folder: Path, scale: float) -> None:
    today = day_of(datetime.now(UTC))
    with market.node(folder, "hu-hr-daily", None) as daemon:
        (a, first), (b, second) = market.register(daemon, 2).items()
        floods = _floods(first.token, a, daemon.settings.file.limits.trader_series)
        ahead = (today + DAY * (10 + n) for n in range(len(floods) + 1))
        days = {f"HU-HR-D-{day:%Y%m%d}": day for day in ahead}
        for auction, day in days.items():
            market.send(daemon.operator, market.capacity(auction, market.EXPORT, 100, day))
        deadlines.wait_until(deadlines.move(daemon, days, "offer", 3))
        *closing, (staying, day) = days.items()
        # Once this bid is accepted, sending it again is a repeat, which changes nothing.
        bid = market.bids(b, staying, market.EXPORT, day)
        market.send(second, bid)
        for whole, (auction, _) in zip(floods, closing, strict=True):
            flood = whole._replace(connections=round(whole.connections * scale))
            gate = deadlines.move(daemon, [auction], "closes", SECONDS - 2)
            logged = daemon.log.stat().st_size
            with (
                waits_of(second, bid, 0.1) as waits,
                _flooding(daemon.settings.node.address, flood),
            ):
                deadlines.wait_for_clearings(daemon, 1, logged)
                late = time.time() - gate.timestamp()
            report(
                f"{flood.connections} connections: {flood.what}",
                "answer {:.2f} s, gate {:.2f} s",
                max(waits),
                late,
            )
