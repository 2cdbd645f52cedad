"""One trader sends the worst input of each kind. How long does another wait, and what is left?"""

import gzip
import random
import re
import socket
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

from msgspec.structs import replace

from adapter.cli.demo.sandbox import Daemon, invented_eic
from adapter.core.ground.calendar import DAY, Interval
from adapter.core.market.auctions.bids import SERIES_AN_AUCTION
from adapter.documents import drafts
from adapter.documents.formats.mapping import CSV, XLSX, Format
from adapter.documents.limits import MAX_BYTES, MAX_TRADER_BYTES, WORKBOOK_CELLS_A_SERIES
from adapter.service.deciding.pipeline import RETRY_SECONDS
from benchmarks import floors, market, wire
from benchmarks.bystander import waits_of

AT_ONCE, SMALL_AT_ONCE, JUNK = 6, 900, 10_000
ESS = Format.named("ess-3.3")
_NAMES = count()


def _new_names(size: int, length: int) -> bytes:
    names = (b"<n%0*d/>" % (length, next(_NAMES)) for _ in range(size // (length + 4) - 1))
    return b"<a>%s</a>" % b"".join(names)


def _odd_points(cim: bytes, ess: bytes, most: int) -> Iterator[tuple[str, bytes]]:
    """Sound points that cannot be folded into runs, and so need a tree."""
    cim, ess = gzip.decompress(cim), gzip.decompress(ess)
    padded = cim.replace(b"<position>1<", b"<position>01<")
    yield "XML with positions such as 01", padded
    yield "the same with a comment", padded.replace(b"<TimeSeries>", b"<!----><TimeSeries>", 1)
    untidy = ess.replace(b'<Pos v="1"', b'<Pos v="01"').replace(b"<MessageType", b"<DocumentType")
    yield "ESS with such positions, and a header to be put right", untidy
    swapped = re.sub(rb'(<Pos v="\d+"/>)(<Qty v="\d+"/>)', rb"\2\1", ess)
    yield "ESS with each quantity before its position", swapped
    reason = b"</quantity><Reason><code>A95</code></Reason>"
    yield "XML at the limit of reasons", cim.replace(b"</quantity>", reason, most * 7)


def _worst(trader: str, cai: str, most: int) -> Iterator[tuple[str, list[bytes]]]:
    """Each as large as the limits let it be, or beyond them."""

    def schedules(series: int, *format_: object) -> list[bytes]:
        trades = market.trades(trader, cai, count=series)
        first = drafts.nomination("NOM", trader, market.HOME.tso, market.DELIVERY, trades)
        return [
            gzip.compress(market.CODEC.write(replace(first, revision=next(revisions)), *format_), 1)
            for _ in range(AT_ONCE)
        ]

    revisions = count(1)
    yield "XML of 1,000 series, accepted", schedules(1000)
    yield "CSV of 1,000 series, accepted", schedules(1000, CSV)
    xml = schedules(most - 100)
    yield f"XML of {most - 100:,} series", xml
    faulty = gzip.decompress(xml[0]).replace(b"<quantity>", b"<quantity>x")
    yield "the same with every value faulty", [gzip.compress(faulty, 1)] * AT_ONCE
    late = b"<quantity>x".join(gzip.decompress(xml[0]).rsplit(b"<quantity>", 1))
    yield "the same with the last value faulty", [gzip.compress(late, 1)] * AT_ONCE
    commented = gzip.decompress(xml[0]).replace(b"<TimeSeries>", b"<!----><TimeSeries>", 1)
    yield "the same with a comment, which prevents slicing", [gzip.compress(commented, 1)] * AT_ONCE
    for what, odd in _odd_points(schedules(most - 100)[0], schedules(most - 100, ESS)[0], most):
        yield what, [gzip.compress(odd, 1)] * AT_ONCE
    # A table has some 110 rows, and 100 cells are allowed for each series.
    yield "CSV at the limit of cells", schedules(most * 4 // 5, CSV)
    yield "xlsx at the limit of cells", schedules(most * WORKBOOK_CELLS_A_SERIES // 110, XLSX)
    yield "xlsx beyond it", schedules(most * 4 // 5, XLSX)
    wide = b"\n".join(b"CAI" + b",0" * 9000 for _ in range(105))
    yield "CSV of 9,000 series", [gzip.compress(wide)] * AT_ONCE
    during, areas = Interval.of_day(market.DELIVERY), market.EXPORT
    offers = [
        drafts.bid_series(
            str(next(_NAMES)), f"HU-HR-S-{during.end + DAY * n:%Y%m%d}", *areas, during, 1, "1"
        )
        for n in (n // SERIES_AN_AUCTION for n in range(most))
    ]
    bids = market.CODEC.write(drafts.bids("B", trader, market.HOME.tso, during, offers))
    yield f"{most:,} bids for {most // SERIES_AN_AUCTION} auctions", [bids] * AT_ONCE
    for length in 8, 40_000:
        junk = [gzip.compress(_new_names(MAX_TRADER_BYTES, length), 1) for _ in range(AT_ONCE)]
        yield f"16 MiB of new element names, {length:,} characters each", junk
    for what, name in ("attributes", b"a"), ("namespaces", b"xmlns:a"):
        crowded = b" ".join(b'%s%d="1"' % (name, n) for n in range(400_000))
        opening = bids[: bids.index(b">", bids.index(b"<Bid_M"))]
        yield f"400,000 {what} on one element", [b"%s %s/>" % (opening, crowded)] * AT_ONCE
    yield "16 MiB of noise", [random.Random(0).randbytes(MAX_TRADER_BYTES)] * AT_ONCE
    yield f"{SMALL_AT_ONCE} small documents", [market.nomination(trader, cai)] * SMALL_AT_ONCE


def _send_at_once(daemon: Daemon, token: str, bodies: list[bytes]) -> Counter[int]:
    def send(body: bytes) -> socket.socket:
        connection = wire.connect(daemon)
        connection.sendall(wire.posting(token, body))
        return connection

    statuses = Counter[int]()
    with ThreadPoolExecutor(AT_ONCE) as senders:
        for connection in list(senders.map(send, bodies)):
            with connection:
                statuses[wire.reply(connection).status] += 1
    return statuses


def _junk(daemon: Daemon, token: str, documents: int) -> None:
    assert daemon.process is not None
    held = []
    with wire.connect(daemon) as connection:
        for number in range(1, documents + 1):
            connection.sendall(wire.posting(token, _new_names(50_000, 200)))
            assert wire.reply(connection).status == 422
            if number % (documents // 5) == 0:
                held.append(market.family_megabytes(daemon.process.pid, "VmRSS"))
    market.report(
        f"memory after each fifth of {documents:,} documents of new names",
        ", ".join(f"{one:.0f}" for one in held) + " MB",
    )


def _neighbours() -> Iterator[tuple[str, list[bytes]]]:
    revisions = count(1)
    for series in 5000, 9000:
        traders = (invented_eic(f"N{n}") for n in range(series // 20))
        trades = [one for code in traders for one in market.trades(code, f"CAI-{code}")]
        sent = (
            market.control_area_schedule(trades, next(revisions), market.eve(11)) for _ in range(2)
        )
        yield (
            f"the neighbour's schedule of {series:,} series",
            [gzip.compress(one, 1) for one in sent],
        )
    yield (
        "the neighbour's 64 MiB of new element names",
        [gzip.compress(_new_names(MAX_BYTES, 16), 1)] * 2,
    )


def run(folder: Path, scale: float) -> None:
    with market.node(folder, "ro-hu-shadow", market.eve(11)) as daemon:
        traders = market.register(daemon, 2)
        neighbour = daemon.register(market.ABROAD.tso, "Neighbour", "tso")
        cais = market.allocate(daemon, traders)
        (a, first), (b, second) = traders.items()
        small = market.nomination(b, cais[b], count=1)
        time.sleep(6)  # the workers load what explains a fault once they are idle
        _junk(daemon, first.token, round(JUNK * scale))
        bare = floors.bare_lxml(market.nomination(a, cais[a]))
        pace = 200 / sum(floors.seconds(bare) for _ in range(200))
        market.report("this machine just now: bare lxml, 20 x 96 schedules", f"{pace:.0f} a second")
        most = daemon.settings.file.limits.trader_series
        senders = (first, _worst(a, cais[a], most)), (neighbour, _neighbours())
        for sender, inputs in senders if scale == 1 else ():
            for what, bodies in inputs:
                time.sleep(RETRY_SECONDS)  # until then, all that it sends is turned away unread
                with waits_of(second, small) as waits:
                    statuses = _send_at_once(daemon, sender.token, bodies)
                assert statuses.keys() - {429}, f"nothing of {what} was read"
                answers = ", ".join(f"{n} x {status}" for status, n in sorted(statuses.items()))
                market.report(f"behind {what}", f"{max(waits):.2f} s ({answers})")
