"""On the real clock, 450 traders send in the last two seconds: bids, and then schedules."""

import ssl
import statistics
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from adapter.cli.demo.sandbox import Daemon
from adapter.core.values.calendar import DAY, day_of
from adapter.service.config.tls import server_files
from benchmarks import bare_server, market, raw_http
from benchmarks.crowd import Sending, send_on_time
from benchmarks.figures import report

TRADERS, SECONDS = 450, 2
# The key exchange decides what a handshake costs. "TLS" has whichever the system's OpenSSL prefers.
_X25519 = "TLS, X25519"


def _soon(seconds: int) -> datetime:
    return datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=seconds)


def _watch_health(daemon: Daemon, waits: list[float], done: threading.Event) -> None:
    with raw_http.connect(daemon) as connection:
        while not done.wait(0.02):
            started = time.perf_counter()
            connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert raw_http.reply(connection).status == 200
            waits.append(time.perf_counter() - started)


def _send(
    postings: list[bytes], address: tuple[str, int], tls: ssl.SSLContext | None, gate: float
) -> list[Sending]:
    """Send each posting on a new connection, evenly spread over the last seconds."""
    sendings = [
        Sending(posting, due=gate - SECONDS * (1 - number / len(postings)))
        for number, posting in enumerate(postings)
    ]
    send_on_time(sendings, address, tls)
    return sendings


def _report_arrivals(what: str, sendings: list[Sending], gate: float) -> None:
    delays = [1000 * (sending.arrived - sending.due) for sending in sendings]
    report(
        what,
        "{:.0f} after the gate; to the last byte, median {:.1f} ms, slowest {:.0f} ms",
        sum(sending.arrived >= gate for sending in sendings),
        statistics.median(delays),
        max(delays),
    )


def _measure_floor(daemon: Daemon, what: str, postings: list[bytes]) -> None:
    with bare_server.running(server_files(daemon.settings)) as address:
        gate = time.time() + SECONDS + 1
        sendings = _send(postings, address, daemon.tls, gate)
    for sending in sendings:
        sending.connection.close()
    _report_arrivals(f"{what}: floor, with a server that does nothing", sendings, gate)


def _rush(daemon: Daemon, what: str, postings: list[bytes], deadline: datetime) -> None:
    waits: list[float] = []
    done, gate = threading.Event(), deadline.timestamp()
    watcher = threading.Thread(target=_watch_health, args=(daemon, waits, done))
    watcher.start()
    sendings = _send(postings, daemon.settings.node.address, daemon.tls, gate)
    replies = [raw_http.reply(sending.connection) for sending in sendings]
    answered = time.time() - gate
    daemon.operator.call("GET", "/api/v1/clock")
    time.sleep(3)  # the gate's own work belongs to "throughout"
    done.set()
    watcher.join()
    lags, judged_late = [], 0
    for sending, reply in zip(sendings, replies, strict=True):
        sending.connection.close()
        stamp = datetime.fromisoformat(reply.headers["Tieline-Stamp"]).timestamp()
        lags.append(1000 * (stamp - sending.arrived))
        judged_late += sending.arrived < gate <= stamp
        assert reply.status == 200 or stamp >= gate
    _report_arrivals(f"{what}: arrivals", sendings, gate)
    report(f"{what}: in time but judged late", "{:.0f}", judged_late)
    p99 = statistics.quantiles(lags, n=100, method="inclusive")[-1]
    report(
        f"{what}: arrival to stamp", "median {:.1f} ms, p99 {:.1f} ms", statistics.median(lags), p99
    )
    report(f"{what}: slowest /healthz", "{:.0f} ms", max(waits) * 1e3)
    report(f"{what}: last acknowledgement after the gate", "{:.2f} s", answered)


def run(folder: Path, scale: float) -> None:
    for name in "plain", "TLS", _X25519:
        _run(folder / name, scale, name)


def _run(folder: Path, scale: float, name: str) -> None:
    day = day_of(datetime.now(UTC)) + DAY * 10
    auction = f"HU-HR-D-{day:%Y%m%d}"
    with market.node(folder, "hu-hr-daily", None, tls=name != "plain") as daemon:
        if daemon.tls and name == _X25519:
            daemon.tls.set_ecdh_curve("X25519")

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
        _rush(daemon, f"{name}, bids", bids, gate)
        act("raise-alarm", alarm="the auction is cleared")
        schedules = [
            raw_http.posting(traders[code].token, market.nomination(code, cai, day))
            for code, cai in market.cais(daemon, day).items()
        ]
        act("move-gate", border="HU-HR", day=day, gate=(gate := _soon(6)))
        _rush(daemon, f"{name}, schedules", schedules, gate)
        act("raise-alarm", alarm="the last gate is decided")
        report(f"{name}: peak memory of all processes", "{:.0f} MB", market.megabytes_of(daemon))
        _measure_floor(daemon, f"{name}, bids", bids)
        _measure_floor(daemon, f"{name}, schedules", schedules)
