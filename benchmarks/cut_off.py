"""From the cut-off to all final confirmations: 5,000 quarter-hourly series on one border."""

from pathlib import Path

from msgspec.structs import replace

from adapter.documents import drafts
from benchmarks import market
from benchmarks.market import ABROAD, DELIVERY, HOME

TRADERS = 250


def run(folder: Path, scale: float) -> None:
    with market.node(folder, "ro-hu-shadow", market.eve(11)) as daemon:
        traders = market.register(daemon, round(TRADERS * scale))
        neighbour = daemon.register(ABROAD.tso, "Neighbour", "tso")
        cais = market.allocate(daemon, traders)
        market.send_all(
            (client, market.nomination(code, cais[code])) for code, client in traders.items()
        )
        all_trades = [one for code in traders for one in market.trades(code, cais[code])]
        # One series in twenty differs on the other side.
        theirs = [
            replace(one, id=str(n), periods=one.periods if n % 20 else all_trades[n + 1].periods)
            for n, one in enumerate(all_trades)
        ]
        at_gate, closing = (
            market.CODEC.write(
                replace(
                    drafts.nomination(
                        "CAS",
                        ABROAD.tso,
                        HOME.tso,
                        DELIVERY,
                        theirs,
                        revision=revision,
                        created=created,
                    ),
                    type="A04",
                    sender_role="A04",
                )
            )
            for revision, created in ((1, market.eve(14, 30)), (2, market.eve(15, 30)))
        )
        market.move_clock(daemon, market.eve(14, 30))
        market.send(neighbour, at_gate)
        with market.timed(
            f"{len(theirs):,} series, with both closing schedules of {len(closing) / 1e6:.0f} MB"
        ):
            market.move_clock(daemon, market.eve(15, 30))
            market.send(neighbour, closing)
        for client in traders.values():
            assert sum(m["type"] == "A08" for m in client.mailbox()) == 1
