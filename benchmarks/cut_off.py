"""From the cut-off to all final confirmations: 5,000 quarter-hourly series on one border."""

from pathlib import Path

from msgspec.structs import replace

from benchmarks import floors, market
from benchmarks.figures import report
from benchmarks.market import ABROAD

TRADERS = 250


def run(folder: Path, scale: float) -> None:
    _run(folder / "both", scale, "both TSOs match, A01", "both", "A01")
    _run(folder / "here", scale, "this TSO matches, A17", "here", "A17")


def _run(folder: Path, scale: float, what: str, matching: str, process: str) -> None:
    with market.node(folder, "ro-hu-shadow", market.eve(11), matching=matching) as daemon:
        traders = market.register(daemon, round(TRADERS * scale))
        neighbour = daemon.register(ABROAD.tso, "Neighbour", "tso")
        cais = market.allocate(daemon, traders)
        market.send_all(
            (client, market.nomination(code, cais[code], process=process))
            for code, client in traders.items()
        )
        ours = [series for code in traders for series in market.trades(code, cais[code])]
        # One series in twenty differs on the other side.
        theirs = [
            series if n % 20 else replace(series, periods=ours[n + 1].periods)
            for n, series in enumerate(ours)
        ]
        at_gate = market.control_area_schedule(theirs, 1, market.eve(14, 30), process)
        closing = market.control_area_schedule(theirs, 2, market.eve(15, 30), process)
        market.move_clock(daemon, market.eve(14, 30))
        market.send(neighbour, at_gate)

        def close() -> None:
            market.move_clock(daemon, market.eve(15, 30))
            market.send(neighbour, closing)
            if matching == "here":
                market.move_clock(daemon, market.eve(16))

        before = floors.last_entry(daemon)
        took = floors.seconds(close)
        # In pieces of 20 series, since lxml is far slower over one large tree.
        piece = floors.bare_lxml(market.control_area_schedule(theirs[:20], 1, market.eve(15)))
        reading = sum(floors.seconds(piece) for _ in traders)
        sent = floors.output_since(daemon, before)
        floor = reading + sent.signing_seconds
        report(
            f"{len(theirs):,} series, {what}",
            "{:.2f} s, {:.1f} times the floor",
            took,
            took / floor,
        )
        report(
            f"{process}, floor: bare lxml over the input, and signing the output",
            "{:.2f} s for {:.0f} MiB and {:.0f} MiB",
            floor,
            len(closing) >> 20,
            sent.size >> 20,
        )
        report(f"{process}, peak memory of all processes", "{:.0f} MB", market.megabytes_of(daemon))
        for client in traders.values():
            assert sum(m["type"] == "A08" for m in client.mailbox()) == 1
