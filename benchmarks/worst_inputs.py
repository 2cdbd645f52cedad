"""The inputs that take a node longest, of each kind."""

import gzip
import random
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import count

from msgspec.structs import replace

from adapter.archive import enveloped
from adapter.archive.keys import Keys
from adapter.channels.soap.iec_messages import Payload, put_request
from adapter.cli.demo.sandbox import invented_eic
from adapter.core.market.auctions.bids import SERIES_PER_AUCTION
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.messages import Document
from adapter.documents import drafts
from adapter.documents.formats.mapping import CSV, XLSX, Format
from adapter.documents.limits import MAX_BYTES, MAX_TRADER_BYTES, WORKBOOK_CELLS_A_SERIES
from adapter.documents.xml.wrappings import SOAP_12
from benchmarks import market

AT_ONCE, SMALL_AT_ONCE = 6, 900
ESS = Format.named("ess-3.3")
_NAMES = count()


def new_names(size: int, length: int) -> bytes:
    """Return XML of about `size` bytes whose element names have never been used before."""
    names = (b"<n%0*d/>" % (length, next(_NAMES)) for _ in range(size // (length + 4) - 1))
    return b"<a>%s</a>" % b"".join(names)


def _nomination(trader: str, cai: str, series: int) -> Document:
    trades = market.trades(trader, cai, count=series)
    return drafts.nomination("NOM", trader, market.HOME.tso, market.DELIVERY, trades)


def _padded(cim: bytes) -> bytes:
    return cim.replace(b"<position>1<", b"<position>01<")


def slow_schedule(trader: str, cai: str, most: int) -> bytes:
    """Small to send, and slow to read."""
    return gzip.compress(_padded(market.CODEC.write(_nomination(trader, cai, most - 100))))


def _odd_points(cim: bytes, ess: bytes, most: int) -> Iterator[tuple[str, bytes]]:
    """Yield valid documents whose points the reader's fast path cannot take."""
    cim, ess = gzip.decompress(cim), gzip.decompress(ess)
    padded = _padded(cim)
    yield "XML with positions such as 01", padded
    yield "the same with a comment", padded.replace(b"<TimeSeries>", b"<!----><TimeSeries>", 1)
    untidy = ess.replace(b'<Pos v="1"', b'<Pos v="01"').replace(b"<MessageType", b"<DocumentType")
    yield "ESS with such positions, and a header to be put right", untidy
    swapped = re.sub(rb'(<Pos v="\d+"/>)(<Qty v="\d+"/>)', rb"\2\1", ess)
    yield "ESS with each quantity before its position", swapped
    reason = b"</quantity><Reason><code>A95</code></Reason>"
    yield "XML at the limit of reasons", cim.replace(b"</quantity>", reason, most * 7)


def of_a_trader(trader: str, cai: str, most: int) -> Iterator[tuple[str, list[bytes]]]:
    """Yield a label and the documents for each kind of input, at the limits or beyond."""

    def schedules(series: int, *format_: object) -> list[bytes]:
        first = _nomination(trader, cai, series)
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
    # A table has nearly 120 rows, and 100 cells are allowed for each series.
    yield "CSV at the limit of cells", schedules(most * 4 // 5, CSV)
    yield "xlsx at the limit of cells", schedules(most * WORKBOOK_CELLS_A_SERIES // 120, XLSX)
    yield "xlsx beyond it", schedules(most * 4 // 5, XLSX)
    wide = b"\n".join(b"CAI" + b",0" * 9000 for _ in range(105))
    yield "CSV of 9,000 series", [gzip.compress(wide)] * AT_ONCE
    during, areas = Interval.of_day(market.DELIVERY), market.EXPORT
    offers = [
        drafts.bid_series(
            str(next(_NAMES)), f"HU-HR-S-{during.end + DAY * n:%Y%m%d}", *areas, during, 1, "1"
        )
        for n in (n // SERIES_PER_AUCTION for n in range(most))
    ]
    bids = market.CODEC.write(drafts.bids("B", trader, market.HOME.tso, during, offers))
    yield f"{most:,} bids for {most // SERIES_PER_AUCTION} auctions", [bids] * AT_ONCE
    for length in 8, 40_000:
        junk = [gzip.compress(new_names(MAX_TRADER_BYTES, length), 1) for _ in range(AT_ONCE)]
        yield f"16 MiB of new element names, {length:,} characters each", junk
    for what, name in ("attributes", b"a"), ("namespaces", b"xmlns:a"):
        crowded = b" ".join(b'%s%d="1"' % (name, n) for n in range(400_000))
        opening = bids[: bids.index(b">", bids.index(b"<Bid_M"))]
        yield f"400,000 {what} on one element", [b"%s %s/>" % (opening, crowded)] * AT_ONCE
    yield "16 MiB of noise", [random.Random(0).randbytes(MAX_TRADER_BYTES)] * AT_ONCE
    yield f"{SMALL_AT_ONCE} small documents", [market.nomination(trader, cai)] * SMALL_AT_ONCE


def signed(trader: str, cai: str, most: int, keys: Keys) -> Iterator[tuple[str, list[bytes]]]:
    for series in 1000, most - 100:
        plain = market.CODEC.write(replace(_nomination(trader, cai, series), revision=100))
        yield f"signed XML of {series:,} series", [enveloped.sign(plain, keys)]


def put_by_504(trader: str, cai: str, most: int, keys: Keys) -> bytes:
    plain = _padded(market.CODEC.write(_nomination(trader, cai, most - 100)))
    payload = Payload("Schedule_MarketDocument", plain.partition(b"?>")[2].decode().strip())
    message = put_request(payload, datetime.now(UTC), keys).decode()
    return f'<s:Envelope xmlns:s="{SOAP_12}"><s:Body>{message}</s:Body></s:Envelope>'.encode()


def of_the_neighbour() -> Iterator[tuple[str, list[bytes]]]:
    revisions = count(1)
    for series in 5000, 9000:
        traders = (invented_eic(f"N{n}") for n in range(series // 20))
        trades = [series for code in traders for series in market.trades(code, f"CAI-{code}")]
        sent = (
            market.control_area_schedule(trades, next(revisions), market.eve(11)) for _ in range(2)
        )
        yield (
            f"the neighbour's schedule of {series:,} series",
            [gzip.compress(body, 1) for body in sent],
        )
    yield (
        "the neighbour's 64 MiB of new element names",
        [gzip.compress(new_names(MAX_BYTES, 16), 1)] * 2,
    )
    yield "the same, not compressed", [new_names(MAX_BYTES, 16)] * 2
    yield "the neighbour's 64 MiB of noise", [random.Random(0).randbytes(MAX_BYTES)]
