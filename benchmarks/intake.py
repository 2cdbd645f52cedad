"""Eight clients send 20 x 96 schedules as fast as they are acknowledged."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon
from benchmarks import market, wire
from benchmarks.reading import bare_lxml, best_seconds

CLIENTS, REVISIONS = 8, 250


def documents_a_second(
    daemon: Daemon, traders: dict[str, Client], auction: str, revisions: range
) -> float:
    def send_revisions(token: str, first: bytes) -> None:
        with wire.connect(daemon) as connection:
            for revision in revisions:
                body = first.replace(b"<revisionNumber>1<", b"<revisionNumber>%d<" % revision, 1)
                connection.sendall(wire.posting(token, body))
                assert wire.reply(connection).status == 200

    firsts = [market.nomination(code, auction) for code in traders]
    started = time.perf_counter()
    with ThreadPoolExecutor(len(traders)) as pool:
        list(pool.map(send_revisions, (client.token for client in traders.values()), firsts))
    return len(traders) * len(revisions) / (time.perf_counter() - started)


def run(folder: Path, scale: float) -> None:
    revisions = round(REVISIONS * scale)
    with market.node(folder, "ro-hu-shadow", market.eve(11)) as daemon:
        traders = market.register(daemon, CLIENTS)
        auction = market.allocate(daemon, traders)
        documents_a_second(daemon, traders, auction, range(1, 4))
        rate = documents_a_second(daemon, traders, auction, range(4, 4 + revisions))
    xml = market.nomination(next(iter(traders)), auction)
    (bare,) = best_seconds(bare_lxml(xml))
    market.report(
        f"{CLIENTS * revisions} documents acknowledged",
        f"{rate:.0f} a second, {rate * bare:.2f} of bare lxml's {1 / bare:.0f}",
    )
    stored = sum(path.stat().st_size for path in daemon.settings.data.glob("tieline.db*"))
    each = stored / (CLIENTS * (revisions + 3))
    market.report(
        f"stored for each {len(xml):,} bytes, with its acknowledgement", f"{each:,.0f} bytes"
    )
