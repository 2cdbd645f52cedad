"""From the gate to all results, signed and in the mailboxes: 40 directions, 50 bidders in each."""

import time
from datetime import UTC, datetime
from pathlib import Path

from adapter.cli.demo.sandbox import Zone
from adapter.core.values.calendar import DAY, day_of
from benchmarks import deadlines, floors, market
from benchmarks.bystander import waits_of
from benchmarks.figures import report
from benchmarks.market import HOME

BORDERS, BIDDERS = 20, 50


def run(folder: Path, scale: float) -> None:
    day = day_of(datetime.now(UTC)) + DAY * 10
    neighbours = [Zone(f"Z{n}") for n in range(round(BORDERS * scale))]
    auctions = {
        f"{out.name}-{into.name}-D-{day:%Y%m%d}": (out.area, into.area)
        for zone in neighbours
        for out, into in ((HOME, zone), (zone, HOME))
    }
    with market.node(folder, "hu-hr-daily", None, neighbours) as daemon:
        for auction, areas in auctions.items():
            market.send(daemon.operator, market.capacity(auction, areas, 3000, day))
        deadlines.wait_until(deadlines.move(daemon, auctions, "offer", 4))
        traders = market.register(daemon, BIDDERS)
        bids = [
            (client, market.bids(code, auction, areas, day))
            for auction, areas in auctions.items()
            for code, client in traders.items()
        ]
        market.send_all(bids)
        gate = deadlines.move(daemon, auctions, "closes", 8)
        before, logged = floors.last_entry(daemon), daemon.log.stat().st_size
        deadlines.wait_until(gate)
        # This bid has been accepted, so sending it again is a repeat, which changes nothing.
        with waits_of(*bids[0], pause=0.2) as waits:
            deadlines.wait_for_clearings(daemon, len(auctions), logged)
            took = time.time() - gate.timestamp()
        sent = floors.output_since(daemon, before)
        floor = sent.signing_seconds + sent.packing_seconds
        report(
            f"{len(auctions)} directions, {BIDDERS} bidders x 10 bids x 24 hours",
            "{:.2f} s, {:.1f} times the floor",
            took,
            took / floor,
        )
        report(
            "floor: sign and compress the output",
            "{:.2f} s for {:,.0f} documents, {:.0f} MiB",
            floor,
            sent.documents,
            sent.size >> 20,
        )
        report("a trader's longest wait meanwhile", "{:.2f} s", max(waits))
        report("peak memory of all processes", "{:.0f} MB", market.megabytes_of(daemon))
        for client in traders.values():
            assert sum(m["kind"] == "allocation_result" for m in client.mailbox()) == len(auctions)
