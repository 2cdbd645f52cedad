"""What one correction costs on a large border: 2,000 quarter-hourly series, one of them changed."""

import statistics
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from adapter.documents import drafts
from benchmarks import floors, market
from benchmarks.figures import report
from benchmarks.market import ABROAD, CODEC, DELIVERY, HOME

TRADERS, CORRECTIONS = 100, 50


def run(folder: Path, scale: float) -> None:
    with market.node(folder, "ro-hu-shadow", market.eve(11)) as daemon:
        traders = market.register(daemon, round(TRADERS * scale))
        neighbour = daemon.register(ABROAD.tso, "Neighbour", "tso")
        cais = market.allocate(daemon, traders)
        market.send_all(
            (client, market.nomination(code, cais[code])) for code, client in traders.items()
        )
        series = [trade for code in traders for trade in market.trades(code, cais[code])]
        market.move_clock(daemon, market.eve(14, 30))
        # The first series has no counterpart, so its trader may correct it again and again.
        market.send(neighbour, market.control_area_schedule(series[1:], 1, market.eve(14, 30)))
        code, client = next(iter(traders.items()))
        first, *others = market.trades(code, cais[code])
        before, waits = floors.last_entry(daemon), []
        for revision in range(2, CORRECTIONS + 2):
            corrected = replace(first, periods=others[revision % len(others)].periods)
            schedule = drafts.nomination(
                "NOM", code, HOME.tso, DELIVERY, [corrected, *others], revision=revision
            )
            waits.append(floors.seconds(partial(market.send, client, CODEC.write(schedule))))
        each, before = (
            floors.output_since(daemon, before).size // CORRECTIONS,
            floors.last_entry(daemon),
        )
        report(
            f"a correction among {len(series):,} series: median, and all else sent",
            "{:.0f} ms, {:.1f} kB",
            1000 * statistics.median(waits),
            each / 1000,
        )
        took = floors.seconds(partial(market.move_clock, daemon, market.eve(14, 31)))
        report(
            f"matching and sending the minute's {CORRECTIONS} corrections together",
            "{:.2f} s, {:.0f} MiB",
            took,
            floors.output_since(daemon, before).size >> 20,
        )
