"""One trader sends the worst input of each kind. How long does another wait, and what is left?"""

import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

from adapter.archive.keys import load_keys
from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon
from adapter.service.deciding.pipeline import RETRY_SECONDS
from benchmarks import floors, market, wire, worst
from benchmarks.bystander import waits_of
from tests.support.daemons import amend

JUNK, TRIES = 10_000, 10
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
        ", ".join(f"{one:.0f}" for one in held) + " MB",
    )


def _wait_behind(daemon: Daemon, token: str, bodies: list[bytes], bystander: Bystander) -> str:
    """If all are sent back, the first is sent again until it is decided."""
    time.sleep(RETRY_SECONDS)  # until then, all that it sends is turned away unread
    with waits_of(*bystander) as waits:
        statuses = _send_at_once(daemon, token, bodies)
        for _ in range(TRIES):
            if not statuses.keys() - {429}:
                time.sleep(RETRY_SECONDS)
                statuses += _send_at_once(daemon, token, bodies[:1])
    assert statuses.keys() - {429}, "it was never decided"
    answers = ", ".join(f"{n} x {status}" for status, n in sorted(statuses.items()))
    return f"{max(waits):.2f} s ({answers})"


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
    time.sleep(RETRY_SECONDS)
    with waits_of(*bystander) as waits, wire.connect(daemon) as connection:
        connection.sendall(put)
        assert wire.reply(connection).status == 200
    market.report("behind XML with positions such as 01, by IEC 62325-504", f"{max(waits):.2f} s")


def _neighbour(daemon: Daemon, bystander: Bystander) -> None:
    token = daemon.register(market.ABROAD.tso, "Neighbour", "tso").token
    limits, revisions = daemon.settings.file.limits, count(1)
    for seconds in limits.long_reading_seconds, limits.reading_seconds:
        if seconds != limits.long_reading_seconds:
            daemon.stop()
            amend(daemon.config, tables=f"[limits]\nlong_reading_seconds = {seconds}\n")
            daemon.start()
            daemon.wait_until_ready()
            time.sleep(WARM_SECONDS)
        for what, bodies in worst.of_the_neighbour(revisions):
            waited = _wait_behind(daemon, token, bodies, bystander)
            market.report(f"behind {what}, allowed {seconds:g} s", waited)


def run(folder: Path, scale: float) -> None:
    with market.node(folder, "ro-hu-shadow", market.eve(11)) as daemon:
        bystander = _trader(daemon, scale)
        if scale == 1:
            _neighbour(daemon, bystander)
