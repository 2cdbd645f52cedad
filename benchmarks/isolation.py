"""One trader sends the worst input of each kind. How long does another wait, and what is left?"""

import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from adapter.archive.keys import load_keys
from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon
from benchmarks import floors, market, raw_http, worst_inputs
from benchmarks.bystander import waits_of
from benchmarks.figures import report

JUNK = 10_000
# Time for idle workers to load the schemas with which they explain a fault.
WARM_SECONDS = 6
Bystander = tuple[Client, bytes]


def _send_at_once(daemon: Daemon, token: str, bodies: list[bytes]) -> Counter[int]:
    def send(body: bytes) -> socket.socket:
        connection = raw_http.connect(daemon)
        connection.sendall(raw_http.posting(token, body))
        return connection

    statuses = Counter[int]()
    with ThreadPoolExecutor(worst_inputs.AT_ONCE) as senders:
        for connection in list(senders.map(send, bodies)):
            with connection:
                statuses[raw_http.reply(connection).status] += 1
    return statuses


def _measure_memory_under_junk(daemon: Daemon, token: str, documents: int) -> None:
    """Send documents full of new XML names, which lxml would keep, and report the memory held."""
    assert daemon.process is not None
    held = []
    with raw_http.connect(daemon) as connection:
        for number in range(1, documents + 1):
            connection.sendall(raw_http.posting(token, worst_inputs.new_names(50_000, 200)))
            assert raw_http.reply(connection).status == 422
            if number % (documents // 5) == 0:
                held.append(market.family_megabytes(daemon.process.pid, "VmRSS"))
    report(
        f"memory after each fifth of {documents:,} documents of new names",
        ", ".join(["{:.0f}"] * len(held)) + " MB",
        *held,
    )


def _report_wait(
    daemon: Daemon, what: str, token: str, bodies: list[bytes], bystander: Bystander
) -> None:
    """Report the bystander's longest wait, and how long a full backlog of `bodies` would take."""
    began = time.perf_counter()
    with waits_of(*bystander) as waits:
        statuses = _send_at_once(daemon, token, bodies)
    took, limits = time.perf_counter() - began, daemon.settings.file.limits
    most = min(limits.pending_messages, (limits.pending_mib << 20) // len(bodies[0]))
    full = took / (len(bodies) - statuses[429]) * most
    report(
        f"behind {what}",
        "{:.2f} s ({:.0f} accepted, {:.0f} rejected in {:.1f} s; at that pace {:.0f} in {:.0f} s)",
        max(waits),
        statuses[200],
        statuses[422],
        took,
        most,
        full,
    )


def _measure_trader(daemon: Daemon, scale: float) -> Bystander:
    traders = market.register(daemon, 2)
    cais = market.allocate(daemon, traders)
    (a, first), (b, second) = traders.items()
    bystander = second, market.nomination(b, cais[b], count=1)
    time.sleep(WARM_SECONDS)
    _measure_memory_under_junk(daemon, first.token, round(JUNK * scale))
    bare = floors.bare_lxml(market.nomination(a, cais[a]))
    pace = 200 / sum(floors.seconds(bare) for _ in range(200))
    report("this machine just now: bare lxml, 20 x 96 schedules", "{:.0f} a second", pace)
    most = daemon.settings.file.limits.trader_series
    if scale == 1:
        for what, bodies in worst_inputs.of_a_trader(a, cais[a], most):
            _report_wait(daemon, what, first.token, bodies, bystander)
        _measure_signed(daemon, first.token, a, cais[a], bystander)
    return bystander


def _measure_signed(
    daemon: Daemon, token: str, trader: str, cai: str, bystander: Bystander
) -> None:
    keys = load_keys(daemon.config.with_name("trader"), trader)
    terms = {"certificates": [keys.certificate_pem.decode()]}
    daemon.operator.call("PUT", f"/api/v1/parties/{trader}/signing/certificates", terms)
    most = daemon.settings.file.limits.trader_series
    for what, bodies in worst_inputs.signed(trader, cai, most, keys):
        _report_wait(daemon, what, token, bodies, bystander)
    put = raw_http.posting(
        token, worst_inputs.put_by_504(trader, cai, most, keys), "/ws/iec62325-504"
    )
    with waits_of(*bystander) as waits, raw_http.connect(daemon) as connection:
        connection.sendall(put)
        assert raw_http.reply(connection).status == 200
    report("behind XML with positions such as 01, by IEC 62325-504", "{:.2f} s", max(waits))


def _measure_neighbour(daemon: Daemon, bystander: Bystander) -> None:
    token = daemon.register(market.ABROAD.tso, "Neighbour", "tso").token
    for what, bodies in worst_inputs.of_the_neighbour():
        _report_wait(daemon, what, token, bodies, bystander)


def run(folder: Path, scale: float) -> None:
    with market.node(folder, "ro-hu-shadow", market.eve(11)) as daemon:
        bystander = _measure_trader(daemon, scale)
        if scale == 1:
            _measure_neighbour(daemon, bystander)
