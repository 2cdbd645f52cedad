"""A node with a million entries: search, proofs, start-up, intake and verification."""

import random
import statistics
import timeit
from functools import partial
from itertools import combinations
from pathlib import Path
from urllib.parse import urlencode

from adapter.archive.entry import EntryKind, Outcome, Way
from adapter.cli.demo.sandbox import Daemon, invented_eic
from adapter.core.engine.topics import tag
from adapter.core.values.calendar import DAY, at
from adapter.service.bootstrap import open_node
from adapter.service.config.settings import Settings
from adapter.service.deciding.journal_writer import JournalWriter
from benchmarks import intake, market
from benchmarks.figures import report, timed

ENTRIES, DAYS, RUNS = 1_000_000, 400, 5
FIRST_DAY = market.DELIVERY - DAY * (DAYS + 1)
TRADERS = [invented_eic(f"F{n}") for n in range(430)]
# Kind, type and direction of a message, and how common it is.
MIX = {
    ("bid", "A24", Way.IN): 20,
    ("schedule", "A01", Way.IN): 15,
    ("acknowledgement", "", Way.OUT): 35,
    ("allocation_result", "A25", Way.OUT): 15,
    ("confirmation", "A08", Way.OUT): 15,
    ("capacity", "A26", Way.IN): 0.05,
}


def _fill(settings: Settings, count: int) -> None:
    """Append short messages to the journal, tagged and signed by the node's own writer."""
    dice = random.Random(1)
    with open_node(settings) as node:
        for day in (FIRST_DAY + DAY * n for n in range(DAYS)):
            with node.database.write() as connection:
                writer, auction = JournalWriter(connection, node.keys), f"HU-HR-D-{day:%Y%m%d}"
                for kind, type_, direction in dice.choices(
                    [*MIX], [*MIX.values()], k=count // DAYS
                ):
                    party, body = (
                        dice.choice(TRADERS),
                        b"<message>%d</message>" % writer.next_number,
                    )
                    outcome = Outcome.REJECTED if dice.random() < 0.01 else Outcome.ACCEPTED
                    topics = {
                        "day": day,
                        "border": "HU-HR",
                        "auction": auction,
                        "cai": f"{day}{party}",
                    }
                    writer.append(
                        body,
                        stamp=at(day),
                        signature=node.keys.sign(body) if direction is Way.OUT else b"",
                        tags=[tag(*topic) for topic in topics.items()],
                        kind=EntryKind.DOCUMENT,
                        direction=direction,
                        party=party,
                        outcome=Outcome.SENT if direction is Way.OUT else outcome,
                        subject=kind,
                        document_type=type_,
                        document_id=f"{kind}-{day}",
                        revision=dice.randint(1, 3),
                    )
                writer.seal(connection, at(day))


def _milliseconds(daemon: Daemon, path: str) -> float:
    work = partial(daemon.operator.fetch, path)
    return statistics.median(timeit.repeat(work, number=1, repeat=RUNS)) * 1e3


def _search(daemon: Daemon) -> None:
    """Each filter alone and each pair, from both ends."""
    day, party = FIRST_DAY + DAY * (DAYS - 30), TRADERS[7]
    filters = {
        "party": party,
        "direction": Way.EVENT,
        "kind": "bid",
        "type": "A26",
        "id": f"bid-{day}",
        "border": "HU-HR",
        "day": day,
        "auction": f"HU-HR-D-{day:%Y%m%d}",
        "cai": f"{day}{party}",
        "outcome": Outcome.REJECTED,
        "since": at(day).isoformat(),
    }
    queries = [
        urlencode([*chosen, ("order", order)])
        for size in (1, 2)
        for chosen in combinations(filters.items(), size)
        for order in ("oldest", "newest")
    ]
    times = [_milliseconds(daemon, f"/api/v1/archive?{query}") for query in queries]
    report(
        f"a page of {len(times)} kinds of search",
        "median {:.0f} ms, slowest {:.0f} ms",
        statistics.median(times),
        max(times),
    )


def _prove(daemon: Daemon) -> None:
    found = daemon.operator.call("GET", "/api/v1/archive?party=" + TRADERS[7] + "&kind=bid")
    paths = (f"/api/v1/archive/{entry['entry']}/receipt" for entry in found["entries"][::5])
    slowest = max(_milliseconds(daemon, path) for path in paths)
    report("a signed receipt with its inclusion proof, slowest", "{:.0f} ms", slowest)


def run(folder: Path, scale: float) -> None:
    count = round(ENTRIES * scale)
    with (
        market.node(folder / "empty", "ro-hu-shadow", market.eve(11)) as empty,
        market.node(folder / "full", "ro-hu-shadow", at(FIRST_DAY)) as full,
    ):
        full.stop()
        _fill(full.settings, count)
        # The first start fires the gates of all those days, which a running node has behind it.
        full.start()
        full.wait_until_ready()
        market.move_clock(full, market.eve(11))
        full.stop()
        with timed(f"start-up with {count:,} entries"):
            full.start()
            full.wait_until_ready()
        _search(full)
        _prove(full)
        rates: dict[Daemon, list[float]] = {empty: [], full: []}
        traders = {daemon: market.register(daemon, intake.CLIENTS) for daemon in rates}
        cais = {daemon: market.allocate(daemon, traders[daemon]) for daemon in rates}
        for first in range(1, 200, 40):
            for daemon, found in rates.items():
                found.append(
                    intake.documents_a_second(
                        daemon, traders[daemon], cais[daemon], range(first, first + 40)
                    )
                )
        without, with_ = map(statistics.median, rates.values())
        report(
            "intake, against an empty archive's",
            "{:.0f} a second, {:.2f} of {:.0f}",
            with_,
            with_ / without,
            without,
        )
    report(
        "verification",
        "{:.0f} s in {:.0f} MB",
        *market.measure_command(full.config, "archive", "verify"),
    )
