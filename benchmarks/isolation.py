"""One trader sends the worst input of each kind. How long does another wait, and what is left?"""

import gzip
import random
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

from msgspec.structs import replace

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon
from adapter.core.ground.calendar import DAY, Interval
from adapter.documents import drafts
from adapter.documents.formats.mapping import CSV, XLSX
from adapter.documents.limits import MAX_TRADER_BYTES
from adapter.service.deciding.pipeline import RETRY_SECONDS
from benchmarks import market, wire

AT_ONCE, SMALL_AT_ONCE, JUNK = 6, 900, 10_000
_NAMES = count()


def _new_names(size: int, length: int) -> bytes:
    names = (b"<n%0*d/>" % (length, next(_NAMES)) for _ in range(size // (length + 4) - 1))
    return b"<a>%s</a>" % b"".join(names)


def _worst(trader: str, cai: str, most: int) -> Iterator[tuple[str, list[bytes]]]:
    """Each as large as the limits let it be, or beyond them."""

    def schedules(series: int, *format_: object) -> list[bytes]:
        trades = market.trades(trader, cai, count=series)
        first = drafts.nomination("NOM", trader, market.HOME.tso, market.DELIVERY, trades)
        return [
            gzip.compress(market.CODEC.write(replace(first, revision=next(revisions)), *format_), 1)
            for _ in range(AT_ONCE)
        ]

    revisions = count(1)
    yield "XML of 1,000 series, accepted", schedules(1000)
    yield "CSV of 1,000 series, accepted", schedules(1000, CSV)
    yield "xlsx of 1,000 series, accepted", schedules(1000, XLSX)
    xml = schedules(most - 100)
    yield f"XML of {most - 100:,} series", xml
    faulty = gzip.decompress(xml[0]).replace(b"<quantity>", b"<quantity>x")
    yield "the same with every value faulty", [gzip.compress(faulty, 1)] * AT_ONCE
    late = b"<quantity>x".join(gzip.decompress(xml[0]).rsplit(b"<quantity>", 1))
    yield "the same with the last value faulty", [gzip.compress(late, 1)] * AT_ONCE
    commented = gzip.decompress(xml[0]).replace(b"<TimeSeries>", b"<!----><TimeSeries>", 1)
    yield "the same with a comment, which prevents slicing", [gzip.compress(commented, 1)] * AT_ONCE
    # A table has some 120 rows, and 100 cells are allowed for each series.
    yield "CSV at the limit of cells", schedules(most * 4 // 5, CSV)
    yield "xlsx at the limit of cells", schedules(most * 4 // 5, XLSX)
    wide = b"\n".join(b"CAI" + b",0" * 9000 for _ in range(105))
    yield "CSV of 9,000 series", [gzip.compress(wide)] * AT_ONCE
    during, areas = Interval.of_day(market.DELIVERY), market.EXPORT
    offers = [
        drafts.bid_series(str(n), f"HU-HR-S-{during.end + DAY * n:%Y%m%d}", *areas, during, 1, "1")
        for n in range(most)
    ]
    bids = market.CODEC.write(drafts.bids("B", trader, market.HOME.tso, during, offers))
    yield f"bids for {most:,} auctions", [bids] * AT_ONCE
    for length in 8, 40_000:
        junk = [gzip.compress(_new_names(MAX_TRADER_BYTES, length), 1) for _ in range(AT_ONCE)]
        yield f"16 MiB of new element names, {length:,} characters each", junk
    for what, name in ("attributes", b"a"), ("namespaces", b"xmlns:a"):
        crowded = b" ".join(b'%s%d="1"' % (name, n) for n in range(400_000))
        opening = bids[: bids.index(b">", bids.index(b"<Bid_M"))]
        yield f"400,000 {what} on one element", [b"%s %s/>" % (opening, crowded)] * AT_ONCE
    yield "16 MiB of noise", [random.Random(0).randbytes(MAX_TRADER_BYTES)] * AT_ONCE
    yield f"{SMALL_AT_ONCE} small documents", [market.nomination(trader, cai)] * SMALL_AT_ONCE


def _send_at_once(daemon: Daemon, token: str, bodies: list[bytes]) -> Counter[int]:
    def send(body: bytes) -> socket.socket:
        connection = wire.connect(daemon)
        connection.sendall(wire.posting(token, body))
        return connection

    statuses = Counter[int]()
    with ThreadPoolExecutor(AT_ONCE) as senders:
        for connection in list(senders.map(send, bodies)):
            with connection:
                statuses[wire.reply(connection).status] += 1
    return statuses


class _Bystander:
    """Another trader, who sends a small nomination again and again."""

    def __init__(self, client: Client, body: bytes) -> None:
        self._client, self._body = client, body

    def longest_wait(self, done: threading.Event) -> float:
        waits = [0.0]
        while not done.wait(0.02):
            began = time.perf_counter()
            market.send(self._client, self._body)
            waits.append(time.perf_counter() - began)
        return max(waits)


def _junk(daemon: Daemon, token: str, documents: int) -> None:
    assert daemon.process is not None
    held = []
    with wire.connect(daemon) as connection:
        for number in range(1, documents + 1):
            connection.sendall(wire.posting(token, _new_names(50_000, 200)))
            assert wire.reply(connection).status == 422
            if number % (documents // 5) == 0:
                held.append(market.family_megabytes(daemon.process.pid, "VmRSS"))
    market.report(
        f"memory after each fifth of {documents:,} documents of new names",
        ", ".join(f"{one:.0f}" for one in held) + " MB",
    )


def run(folder: Path, scale: float) -> None:
    with market.node(folder, "ro-hu-shadow", market.eve(11)) as daemon:
        traders = market.register(daemon, 2)
        cais = market.allocate(daemon, traders)
        (a, first), (b, second) = traders.items()
        bystander = _Bystander(second, market.nomination(b, cais[b], count=1))
        time.sleep(6)  # the workers load what explains a fault once they are idle
        _junk(daemon, first.token, round(JUNK * scale))
        most = daemon.settings.file.limits.trader_series
        for what, bodies in _worst(a, cais[a], most) if scale == 1 else ():
            time.sleep(RETRY_SECONDS)  # until then, all that it sends is turned away unread
            done = threading.Event()
            with ThreadPoolExecutor(1) as beside:
                waited = beside.submit(bystander.longest_wait, done)
                try:
                    statuses = _send_at_once(daemon, first.token, bodies)
                finally:
                    done.set()
            assert statuses.keys() - {429}, f"nothing of {what} was read"
            answers = ", ".join(f"{n} x {status}" for status, n in sorted(statuses.items()))
            market.report(f"behind {what}", f"{waited.result():.2f} s ({answers})")
