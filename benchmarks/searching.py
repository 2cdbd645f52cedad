"""Search pages and proofs in a long journal: `python -m benchmarks.searching [ENTRIES]`."""

import random
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from statistics import median

import structlog
from sqlalchemy import Connection

from adapter.archive.entry import EntryKind, Outcome, Way
from adapter.cli.demo.sandbox import Zone, border_settings, invented_eic, write_settings
from adapter.core.calendar import at
from adapter.core.topics import tag
from adapter.service.bootstrap import open_node
from adapter.service.config.settings import load_settings
from adapter.service.deciding.scribe import Scribe
from adapter.service.disputes.search import Query, find_page
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.prover import Prover

FIRST_DAY, DAYS, RUNS = date(2027, 1, 1), 400, 7
TRADERS = [invented_eic(f"T{n}") for n in range(100)]
# Kind, type and way of a message, and how common it is.
MIX = {
    ("bid", "A24", Way.IN): 20,
    ("schedule", "A01", Way.IN): 15,
    ("acknowledgement", "", Way.OUT): 35,
    ("allocation_result", "A25", Way.OUT): 15,
    ("confirmation", "A08", Way.OUT): 15,
    ("capacity", "A26", Way.IN): 0.05,
}


def fill(node: Node, count: int) -> None:
    chance = random.Random(1)
    for day in (FIRST_DAY + timedelta(days=n) for n in range(DAYS)):
        with node.database.write() as connection:
            scribe, auction = Scribe(connection, node.keys), f"HU-HR-D-{day:%Y%m%d}"
            for kind, type_, way in chance.choices(list(MIX), list(MIX.values()), k=count // DAYS):
                party, outcome = chance.choice(TRADERS), Outcome.SENT
                if way is Way.IN:
                    outcome = Outcome.REJECTED if chance.random() < 0.01 else Outcome.ACCEPTED
                topics = {"day": day, "border": "HU-HR", "auction": auction, "cai": f"{day}{party}"}
                scribe.append(
                    str(scribe.next_number).encode(),
                    stamp=at(day),
                    tags=[tag(*one) for one in topics.items()],
                    kind=EntryKind.DOCUMENT,
                    direction=way,
                    party=party,
                    outcome=outcome,
                    subject=kind,
                    document_type=type_,
                    document_id=f"{kind}-{day}",
                    revision=chance.randint(1, 3),
                )
            scribe.seal(connection, at(day))


def milliseconds(node: Node, work: Callable[[Connection], object]) -> float:
    times = []
    for _ in range(RUNS):
        began = time.perf_counter()
        with node.database.read() as connection:
            work(connection)
        times.append(time.perf_counter() - began)
    return median(times) * 1000


def prove(connection: Connection, number: int) -> None:
    entry = journal.get(connection, number)
    assert entry is not None
    Prover(connection).included(entry)


def measure(node: Node, count: int) -> None:
    day, party = FIRST_DAY + timedelta(days=DAYS - 30), TRADERS[7]
    single = {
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
        "since": at(day),
    }
    pairs = [{a: single[a], b: single[b]} for a in single for b in single if a < b]
    results = []
    for filters in *({name: value} for name, value in single.items()), *pairs:
        for order in "oldest", "newest":
            page = partial(
                find_page, node=node, who=node.itself, query=Query(**filters, order=order)
            )
            results.append((milliseconds(node, page), f"{' + '.join(filters)}, {order} first"))
    print(f"{count:,} entries; {len(results)} searches for a page of 100")
    print(f"{median(ms for ms, _ in results):6.1f} ms  the median search")
    for ms, name in sorted(results, reverse=True)[:5]:
        print(f"{ms:6.1f} ms  {name}")
    print(f"{milliseconds(node, partial(prove, number=count // 3)):6.1f} ms  an inclusion proof")


def run(count: int = 1_000_000) -> None:
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with tempfile.TemporaryDirectory() as folder:
        border = border_settings(Zone("HU"), Zone("HR"), ["hu-hr-daily"], [])
        config = write_settings(Path(folder), Zone("HU"), [border], at(FIRST_DAY))
        with open_node(load_settings(config)) as node:
            fill(node, count)
            measure(node, count)


if __name__ == "__main__":
    run(*map(int, sys.argv[1:2]))
