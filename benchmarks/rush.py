"""On the real clock, 450 traders send in the last two seconds: bids, and then schedules."""

import socket
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

from adapter.cli.demo.sandbox import Daemon
from adapter.core.values.calendar import DAY, day_of
from benchmarks import market, raw_http

TRADERS, SECONDS = 450, 2


def _soon(seconds: int) -> datetime:
    return datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=seconds)


def _watch_health(daemon: Daemon, waits: list[float], done: threading.Event) -> None:
    with raw_http.connect(daemon) as connection:
        while not done.wait(0.02):
            started = time.perf_counter()
            connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert raw_http.reply(connection).status == 200
            waits.append(time.perf_counter() - started)


def _rush(daemon: Daemon, what: str, postings: list[bytes], gate: datetime) -> None:
    """Each trader opens a new connection. Its document has arrived when the kernel has taken it."""
    sent: list[tuple[socket.socket, float]] = []
    waits: list[float] = []
    done = threading.Event()
    watcher = threading.Thread(target=_watch_health, args=(daemon, waits, done))
    watcher.start()
    delays: list[float] = []

    def send(posting: bytes) -> None:
        began = time.time()
        connection = raw_http.connect(daemon)
        connection.sendall(posting)
        sent.append((connection, time.time()))
        delays.append(time.time() - began)

    # A handshake needs the daemon's answer, so no trader may wait for another's.
    with ThreadPoolExecutor(len(postings) if daemon.tls else 1) as traders:
        for number, posting in enumerate(postings):
            due = gate.timestamp() - SECONDS * (1 - number / len(postings))
            time.sleep(max(0, due - time.time()))
            traders.submit(send, posting)
    assert len(sent) == len(postings)
    replies = [(raw_http.reply(connection), arrived) for connection, arrived in sent]
    answered = time.time() - gate.timestamp()
    daemon.operator.call("GET", "/api/v1/clock")
    time.sleep(3)  # the gate's own work belongs to "throughout"
    done.set()
    watcher.join()
    for connection, _ in sent:
        connection.close()
    in_time = [reply for reply, arrived in replies if arrived < gate.timestamp()]
    lags = [datetime.fromisoformat(r.headers["Tieline-Stamp"]).timestamp() - t for r, t in replies]
    market.report(
        f"{what}: in time but judged late",
        f"{sum(r.status != 200 for r in in_time)} of {len(in_time)}",
    )
    market.report(
        f"{what}: from connecting to the last byte",
        f"median {statistics.median(delays) * 1e3:.0f} ms, slowest {max(delays) * 1e3:.0f} ms; "
        f"{len(postings) - len(in_time)} arrived after the gate",
    )
    p99 = statistics.quantiles(lags, n=100, method="inclusive")[-1]
    market.report(
        f"{what}: arrival to stamp",
        f"median {statistics.median(lags) * 1e3:.1f} ms, p99 {p99 * 1e3:.1f} ms",
    )
    market.report(f"{what}: slowest /healthz", f"{max(waits) * 1e3:.0f} ms")
    market.report(f"{what}: last acknowledgement after the gate", f"{answered:.2f} s")


def run(folder: Path, scale: float) -> None:
    for name in "plain", "TLS":
        market.report(name, "")
        _run(folder / name, scale, tls=name == "TLS")


def _run(folder: Path, scale: float, tls: bool) -> None:
    day = day_of(datetime.now(UTC)) + DAY * 10
    auction = f"HU-HR-D-{day:%Y%m%d}"
    with market.node(folder, "hu-hr-daily", None, tls=tls) as daemon:

        def act(verb: str, **fields: object) -> None:
            daemon.operator.call(
                "POST", f"/api/v1/actions/{verb}", {"reason": "benchmark", **fields}
            )

        traders = market.register(daemon, round(TRADERS * scale))
        bids = [
            raw_http.posting(c.token, market.bids(code, auction, market.EXPORT, day))
            for code, c in traders.items()
        ]
        market.send(daemon.operator, market.capacity(auction, market.EXPORT, 100_000, day))
        act("move-auction", auction=auction, deadline="offer", to=_soon(2))
        act("move-auction", auction=auction, deadline="closes", to=(gate := _soon(7)))
        _rush(daemon, "bids", bids, gate)
        act("raise-alarm", alarm="the auction is cleared")
        schedules = [
            raw_http.posting(traders[code].token, market.nomination(code, cai, day))
            for code, cai in market.cais(daemon, day).items()
        ]
        act("move-gate", border="HU-HR", day=day, gate=(gate := _soon(6)))
        _rush(daemon, "20 x 96 schedules", schedules, gate)
        act("raise-alarm", alarm="the last gate is decided")
        assert daemon.process is not None
        market.report(
            "peak memory of the daemon and its workers",
            f"{market.family_megabytes(daemon.process.pid):.0f} MB",
        )
