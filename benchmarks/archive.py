"""A node with a million entries: search, proofs, start-up, intake and verification."""

import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from adapter.archive import merkle
from adapter.archive.entry import EntryKind, Outcome, Way
from adapter.cli.demo.sandbox import Daemon, invented_eic
from adapter.core.calendar import DAY
from adapter.service.bootstrap import open_database, open_node
from adapter.service.config.settings import Settings
from adapter.service.deciding.scribe import Scribe
from adapter.store import journal
from benchmarks import intake, market

ENTRIES, PARTIES, DAYS, BATCH = 1_000_000, 430, 250, 2000
SEARCHES = (
    f"party={invented_eic('T77')}",
    "border=HU-HR&day=2026-09-01",
    "cai=CAI-77-100",
    "kind=bid&outcome=rejected",
    "id=DOC-77-100",
    f"party={invented_eic('T77')}&day=2026-09-01",
    "order=newest",
)


def _fill(settings: Settings, count: int) -> None:
    """Short messages and their signed answers, written by the node's own scribe."""
    dice, parties = random.Random(1), [invented_eic(f"T{n}") for n in range(PARTIES)]
    with open_node(settings) as node:
        now = node.clock.now()
        for first in range(0, count, BATCH):
            with node.database.write() as connection:
                scribe = Scribe(connection, node.keys)
                for number in range(first, first + BATCH, 2):
                    party, day = dice.randrange(PARTIES), number * DAYS // count
                    tags = (
                        "border:HU-HR",
                        f"day:{market.DELIVERY - DAY * (DAYS - day)}",
                        f"cai:CAI-{party}-{day}",
                    )
                    shared = {
                        "stamp": now,
                        "party": parties[party],
                        "kind": EntryKind.DOCUMENT,
                        "tags": tags,
                    }
                    body = b"<message>%d</message>" % number
                    outcome = Outcome.REJECTED if dice.random() < 0.02 else Outcome.ACCEPTED
                    subject = dice.choice(["bid", "schedule"])
                    sent = scribe.append(
                        body,
                        direction=Way.IN,
                        outcome=outcome,
                        subject=subject,
                        document_id=f"DOC-{party}-{day}",
                        **shared,
                    )
                    scribe.append(
                        body,
                        signature=node.keys.sign(body),
                        direction=Way.OUT,
                        outcome=Outcome.SENT,
                        subject="acknowledgement",
                        cause=sent.number,
                        **shared,
                    )
                scribe.seal(connection, now)


def _milliseconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) * 1e3


def _look_up(daemon: Daemon, count: int) -> None:
    operator = daemon.operator
    pages = [
        statistics.median(
            _milliseconds(lambda q=query: operator.fetch(f"/api/v1/archive?{q}")) for _ in range(5)
        )
        for query in SEARCHES
    ]
    market.report(f"a search page over HTTP, slowest of {len(pages)} kinds", f"{max(pages):.1f} ms")
    with open_database(daemon.settings) as database, database.read() as connection:
        subtrees = journal.subtrees(connection)
        proofs = [
            _milliseconds(lambda n=index: merkle.inclusion_proof(n, count, subtrees))
            for index in random.Random(2).sample(range(count), 50)
        ]
    market.report("an inclusion proof, slowest of 50", f"{max(proofs):.1f} ms")


def _verify(daemon: Daemon) -> None:
    command = [sys.executable, "-m", "adapter", "archive", "verify", "--config", str(daemon.config)]
    peak, started = 0.0, time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(IndexError):
                peak = market.peak_megabytes(process.pid)
            time.sleep(0.2)
    assert process.returncode == 0
    market.report("verification", f"{time.perf_counter() - started:.0f} s in {peak:.0f} MB")


def run(folder: Path, scale: float) -> None:
    count = round(ENTRIES * scale)
    with (
        market.node(folder / "empty", "ro-hu-shadow", market.eve(11)) as empty,
        market.node(folder / "full", "ro-hu-shadow", market.eve(11)) as full,
    ):
        full.stop()
        _fill(full.settings, count)
        with market.timed(f"start-up with {count:,} entries"):
            full.start()
            full.wait_until_ready()
        _look_up(full, count)
        rates: dict[Daemon, list[float]] = {empty: [], full: []}
        traders = {daemon: market.register(daemon, intake.CLIENTS) for daemon in rates}
        auctions = {daemon: market.allocate(daemon, traders[daemon]) for daemon in rates}
        for first in range(1, 200, 40):
            for daemon, found in rates.items():
                found.append(
                    intake.documents_a_second(
                        daemon, traders[daemon], auctions[daemon], range(first, first + 40)
                    )
                )
        without, with_ = map(statistics.median, rates.values())
        market.report(
            "intake, against an empty archive's",
            f"{with_:.0f} a second, {with_ / without:.2f} of {without:.0f}",
        )
    _verify(full)
