"""Eight clients send schedules of 20 series x 96 points as fast as they are acknowledged."""

import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import harmonic_mean

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon
from benchmarks import market, raw_http
from benchmarks.figures import report
from benchmarks.floors import bare_lxml

CLIENTS, REVISIONS, ROUNDS, BARE_RUNS = 8, 150, 10, 100


def documents_a_second(
    daemon: Daemon, traders: dict[str, Client], cais: dict[str, str], revisions: range
) -> float:
    def send_revisions(token: str, first: bytes) -> None:
        with raw_http.connect(daemon) as connection:
            for revision in revisions:
                body = first.replace(b"<revisionNumber>1<", b"<revisionNumber>%d<" % revision, 1)
                connection.sendall(raw_http.posting(token, body))
                assert raw_http.reply(connection).status == 200

    firsts = [market.nomination(code, cais[code]) for code in traders]
    started = time.perf_counter()
    with ThreadPoolExecutor(len(traders)) as pool:
        list(pool.map(send_revisions, (client.token for client in traders.values()), firsts))
    return len(traders) * len(revisions) / (time.perf_counter() - started)


def run(folder: Path, scale: float) -> None:
    for name in "plain", "TLS":
        _run(folder / name, scale, name)


def _run(folder: Path, scale: float, name: str) -> None:
    """Measure the node and bare lxml in alternate rounds, since a shared machine's speed varies."""
    revisions, rates, bare_rates = round(REVISIONS * scale / ROUNDS), [], []
    with market.node(folder, "ro-hu-shadow", market.eve(11), tls=name == "TLS") as daemon:
        traders = market.register(daemon, CLIENTS)
        cais = market.allocate(daemon, traders)
        xml = market.nomination(*next(iter(cais.items())))
        documents_a_second(daemon, traders, cais, range(1, 2))
        for first in range(2, 2 + ROUNDS * revisions, revisions):
            rates.append(documents_a_second(daemon, traders, cais, range(first, first + revisions)))
            bare_rates.append(BARE_RUNS / timeit.timeit(bare_lxml(xml), number=BARE_RUNS))
    rate, bare = harmonic_mean(rates), harmonic_mean(bare_rates)
    count = CLIENTS * ROUNDS * revisions
    report(
        f"{name}: {count} documents acknowledged",
        "{:.0f} a second, {:.2f} of bare lxml's {:.0f}",
        rate,
        rate / bare,
        bare,
    )
    if market.POSTGRES.get() or daemon.tls:
        return
    stored = sum(path.stat().st_size for path in daemon.settings.data.glob("tieline.db*"))
    report(
        f"stored for each {len(xml) // 1000} kB, with its acknowledgement",
        "{:,.0f} bytes",
        stored / (count + CLIENTS),
    )
