"""A real daemon with as many borders and traders as a benchmark needs."""

import random
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import date, datetime
from datetime import time as clock
from pathlib import Path

from msgspec.structs import replace

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon, Zone, border_settings, invented_eic, write_settings
from adapter.core.values.calendar import DAY, Interval, at
from adapter.core.values.messages import TimeSeries
from adapter.documents import drafts
from adapter.documents.codec import Codec
from tests.support.authority import Authority
from tests.support.daemons import amend
from tests.support.postgres import Server

HOME, ABROAD, DELIVERY = Zone("HU"), Zone("HR"), date(2027, 1, 12)
EXPORT = HOME.area, ABROAD.area
CODEC = Codec()
# The server on which every node keeps its data. With None, the nodes use SQLite.
POSTGRES: ContextVar[Server | None] = ContextVar("postgres", default=None)


def eve(hour: int, minute: int = 0) -> datetime:
    """Return a time on the day before delivery."""
    return at(DELIVERY - DAY, clock(hour, minute))


def peak_megabytes(pid: int, field: str = "VmHWM") -> float:
    """The most memory that a process has held. Linux only."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1024


def family_megabytes(pid: int, field: str = "VmHWM") -> float:
    """Return the sum of the peak memory of a daemon and its children, or with VmRSS their present.

    The code of the interpreter and its libraries is shared, and so counts only for the daemon.
    """
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    total = peak_megabytes(pid, field)
    with suppress(OSError, IndexError):  # a thread or a worker has just ended
        for child in [int(child) for listing in lists for child in listing.read_text().split()]:
            total += peak_megabytes(child, field) - peak_megabytes(child, "RssFile")
    return total


def measure_command(config: Path, *words: str) -> tuple[float, float]:
    """Run a `tieline` command for a node, and return its seconds and its peak memory in MB."""
    command = [sys.executable, "-m", "adapter", *words, "--config", str(config)]
    peak, started = 0.0, time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(IndexError):  # The process has just ended.
                peak = peak_megabytes(process.pid)
            time.sleep(0.2)
    assert process.returncode == 0
    return time.perf_counter() - started, peak


def megabytes_of(daemon: Daemon) -> float:
    assert daemon.process is not None
    return family_megabytes(daemon.process.pid)


@contextmanager
def node(
    folder: Path,
    rulebook: str,
    start: datetime | None,
    neighbours: Sequence[Zone] = (ABROAD,),
    tls: bool = False,
    matching: str = "both",
) -> Iterator[Daemon]:
    borders = [
        border_settings(HOME, zone, [rulebook], [rulebook]) | {"matching": matching}
        for zone in neighbours
    ]
    config = write_settings(folder, HOME, borders, start)
    if server := POSTGRES.get():
        amend(config, server.new_database())
    if tls:
        certificate = (authority := Authority(folder, "ca")).issue("node")
        config.write_text(f'{config.read_text()}[tls]\ncertificate = "{certificate}"\n')
    daemon = Daemon(config, authority.client() if tls else None)
    daemon.start()
    try:
        daemon.wait_until_ready()
        yield daemon
    finally:
        daemon.stop()


def register(daemon: Daemon, count: int) -> dict[str, Client]:
    return {
        code: daemon.register(code, code) for code in (invented_eic(f"T{n}") for n in range(count))
    }


def move_clock(daemon: Daemon, to: datetime) -> None:
    daemon.operator.call("POST", "/api/v1/clock", {"now": to})


def send(client: Client, body: bytes) -> None:
    reply = client.request("POST", "/api/v1/documents", body)
    assert reply.status == 200, reply.body.decode()


def send_all(documents: Iterable[tuple[Client, bytes]]) -> None:
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda pair: send(*pair), documents))


def capacity(auction: str, areas: tuple[str, str], mw: int, day: date = DELIVERY) -> bytes:
    series = drafts.capacity_series(*areas, Interval.of_day(day), mw)
    return CODEC.write(drafts.capacity(auction, HOME.tso, HOME.tso, [series]))


def bids(trader: str, auction: str, areas: tuple[str, str], day: date = DELIVERY) -> bytes:
    """Ten bids of 10 to 20 MW, with another price in every hour."""
    dice, during = random.Random(trader + auction), Interval.of_day(day)
    hours = during.minutes // 60
    series = [
        drafts.bid_series(
            str(n),
            auction,
            *areas,
            during,
            dice.choices(range(10, 21), k=hours),
            [f"{dice.uniform(0.01, 50):.2f}" for _ in range(hours)],
        )
        for n in range(10)
    ]
    return CODEC.write(drafts.bids(auction, trader, HOME.tso, during, series))


def trades(trader: str, cai: str, day: date = DELIVERY, count: int = 20) -> list[TimeSeries]:
    """Quarter-hourly series to as many partners. Together they fit what `bids` wins."""
    dice, steps = random.Random(trader), Interval.of_day(day).minutes // 15
    return [
        drafts.schedule_series(
            str(n),
            *EXPORT,
            trader,
            invented_eic(f"P{n}"),
            cai,
            day,
            dice.choices(range(6), k=steps),
        )
        for n in range(count)
    ]


def nomination(
    trader: str, cai: str, day: date = DELIVERY, count: int = 20, process: str = "A01"
) -> bytes:
    return CODEC.write(
        drafts.nomination(
            "NOM", trader, HOME.tso, day, trades(trader, cai, day, count), process=process
        )
    )


def cais(daemon: Daemon, day: date = DELIVERY) -> dict[str, str]:
    rights = daemon.operator.call("GET", f"/api/v1/rights?day={day}")["rights"]
    return {right["holder"]: right["cai"] for right in rights}


def allocate(daemon: Daemon, traders: dict[str, Client]) -> dict[str, str]:
    """Hold a shadow auction in which all traders win their bids, and return their CAIs."""
    auction = f"HU-HR-S-{DELIVERY:%Y%m%d}"
    send(daemon.operator, capacity(auction, EXPORT, 100_000))
    send_all((client, bids(code, auction, EXPORT)) for code, client in traders.items())
    daemon.operator.call("POST", f"/api/v1/auctions/{auction}/fallback")
    return cais(daemon)


def control_area_schedule(
    series: Sequence[TimeSeries], revision: int, created: datetime, process: str = "A01"
) -> bytes:
    """Return the neighbouring TSO's schedule with these series."""
    numbered = [replace(trade, id=str(n)) for n, trade in enumerate(series)]
    draft = drafts.nomination(
        "CAS", ABROAD.tso, HOME.tso, DELIVERY, numbered, revision=revision, created=created
    )
    return CODEC.write(replace(draft, type="A04", sender_role="A04", process=process))
