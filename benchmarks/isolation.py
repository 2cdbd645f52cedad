"""One trader sends the worst input of each kind. How long does another wait, and what is left?"""

import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from adapter.archive.keys import load_keys
from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon
from benchmarks import floors, market, wire, worst
from benchmarks.bystander import waits_of

JUNK = 10_000
# The workers load what explains a fault once they are idle.
WARM_SECONDS = 6
Bystander = tuple[Client, bytes]


def _send_at_once(daemon: Daemon, token: str, bodies: list[bytes]) -> Counter[int]:
    def send(body: bytes) -> socket.socket:
        connection = wire.connect(daemon)
        connection.sendall(wire.posting(token, body))
        return connection

    statuses = Counter[int]()
    with ThreadPoolExecutor(worst.AT_ONCE) as senders:
        for connection in list(senders.map(send, bodies)):
            with connection:
                statuses[wire.reply(connection).status] += 1
    return statuses


def _junk(daemon: Daemon, token: str, documents: int) -> None:
    assert daemon.process is not None
    held = []
    with wire.connect(daemon) as connection:
        for number in range(1, documents + 1):
            connection.sendall(wire.posting(token, worst.new_names(50_000, 200)))
            assert wire.reply(connection).status == 422
            if number % (documents // 5) == 0:
                held.append(market.family_megabytes(daemon.process.pid, "VmRSS"))
    market.report(
        f"memory after each fifth of {documents:,} documents of new names",
        ", ".join(f"{megabytes:.0f}" for megabytes in held) + " MB",
    )


def _wait_behind(daemon: Daemon, token: str, bodies: list[bytes], bystander: Bystander) -> str:
    """The other's longest wait, and how long these and a full backlog of them would hold a gate."""
    began = time.perf_counter()
    with waits_of(*bystander) as waits:
        statuses = _send_at_once(daemon, token, bodies)
    answers = ", ".join(f"{n} x {status}" for status, n in sorted(statuses.items()))
    took, limits = time.perf_counter() - began, daemon.settings.file.limits
    most = min(limits.pending_messages, (limits.pending_mib << 20) // len(bodies[0]))
    full = took / (len(bodies) - statuses[429]) * most
    return f"{max(waits):.2f} s ({answers} in {took:.1f} s; at that pace {most} in {full:.0f} s)"


def _trader(daemon: Daemon, scale: float) -> Bystander:
    traders = market.register(daemon, 2)
    cais = market.allocate(daemon, traders)
    (a, first), (b, second) = traders.items()
    bystander = second, market.nomination(b, cais[b], count=1)
    time.sleep(WARM_SECONDS)
    _junk(daemon, first.token, round(JUNK * scale))
    bare = floors.bare_lxml(market.nomination(a, cais[a]))
    pace = 200 / sum(floors.seconds(bare) for _ in range(200))
    market.report("this machine just now: bare lxml, 20 x 96 schedules", f"{pace:.0f} a second")
    most = daemon.settings.file.limits.trader_series
    if scale == 1:
        for what, bodies in worst.of_a_trader(a, cais[a], most):
            market.report(f"behind {what}", _wait_behind(daemon, first.token, bodies, bystander))
        _signer(daemon, first.token, a, cais[a], bystander)
    return bystander


def _signer(daemon: Daemon, token: str, trader: str, cai: str, bystander: Bystander) -> None:
    keys = load_keys(daemon.config.with_name("trader"), trader)
    terms = {"certificates": [keys.certificate_pem.decode()]}
    daemon.operator.call("PUT", f"/api/v1/parties/{trader}/signing/certificates", terms)
    most = daemon.settings.file.limits.trader_series
    for what, bodies in worst.signed(trader, cai, most, keys):
        market.report(f"behind {what}", _wait_behind(daemon, token, bodies, bystander))
    put = wire.posting(token, worst.put_by_504(trader, cai, most, keys), "/ws/iec62325-504")
    with waits_of(*bystander) as waits, wire.connect(daemon) as connection:
        connection.sendall(put)
        assert wire.reply(connection).status == 200
    market.report("behind XML with positions such as 01, by IEC 62325-504", f"{max(waits):.2f} s")


def _neighbour(daemon: Daemon, bystander: Bystander) -> None:
    token = daemon.register(market.ABROAD.tso, "Neighbour", "tso").token
    for what, bodies in worst.of_the_neighbour():
        market.report(f"behind {what}", _wait_behind(daemon, token, bodies, bystander))


def run(folder: Path, scale: float) -> None:
    with market.node(folder, "ro-hu-shadow", market.eve(11)) as daemon:
        bystander = _trader(daemon, scale)
        if scale == 1:
            _neighbour(daemon, bystander)
