"""A whole day of quarter-hourly windows on 10 borders, with 200 series on each, and requests."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

from msgspec.structs import replace

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon, Zone
from adapter.core.values.calendar import HOUR, MINUTE, Interval
from adapter.core.values.messages import TimeSeries
from adapter.documents import drafts
from adapter.service.config.rulebooks import shipped_rulebooks
from benchmarks import floors, market
from benchmarks.figures import report
from benchmarks.market import CODEC, DELIVERY, HOME

BORDERS, TRADERS = 10, 10
REQUESTS_A_SECOND, REQUEST_SECONDS = 20, 20
DAY = Interval.of_day(DELIVERY)
WINDOWS = list(DAY.split(15))
# The first and the last cycle are each measured as the median of so many.
SAMPLE = 9


class Day:
    """A node with the day's rights and nominations, and its neighbours."""

    def __init__(self, daemon: Daemon, zones: list[Zone]) -> None:
        self.daemon = daemon
        self.traders = market.register(daemon, TRADERS)
        self.neighbours = {zone: daemon.register(zone.tso, zone.name, "tso") for zone in zones}
        self.series = _allocate_and_nominate(daemon, self.traders, zones)
        # The seconds that each cycle has taken so far.
        self.cycles: list[float] = []

    def run_cycle(self) -> None:
        """Pass the next cut-off, which is also the following window's gate, and confirm."""
        cut_off, revision = WINDOWS[len(self.cycles)].start - MINUTE * 30, len(self.cycles) + 1
        closing = [
            (client, _closing_schedule(zone, self.series[zone], revision, cut_off))
            for zone, client in self.neighbours.items()
        ]
        started = time.perf_counter()
        market.move_clock(self.daemon, cut_off)
        market.send_all(closing)
        self.cycles.append(time.perf_counter() - started)


def run(folder: Path, scale: float) -> None:
    rulebook = folder / "quarter-hours.toml"
    text = shipped_rulebooks()["intraday-continuous"].read_text()
    for setting in "window_minutes", "step_minutes":
        text = text.replace(f"{setting} = 60", f"{setting} = 15")
    rulebook.write_text(text)
    zones = [Zone(f"Z{n}") for n in range(round(BORDERS * scale))]
    with market.node(folder / "whole", str(rulebook), market.eve(18), zones) as daemon:
        day = Day(daemon, zones)
        for window in WINDOWS[:-SAMPLE]:
            day.run_cycle()
            if window.start == DAY.start + HOUR * 12:
                _request_steadily(daemon, day.traders, zones)
        # The machine's speed drifts, so the last cycles alternate with the first of a second node.
        with market.node(folder / "begun", str(rulebook), market.eve(18), zones) as second:
            begun = Day(second, zones)
            for _ in range(SAMPLE):
                begun.run_cycle()
                day.run_cycle()
        for client in day.traders.values():
            finals = sum(message["type"] == "A08" for message in client.mailbox())
            assert finals == len(WINDOWS) * len(zones), finals
        _report(day, begun, folder / "whole")


def _report(day: Day, begun: Day, folder: Path) -> None:
    sent, cycle = floors.output_since(day.daemon, 0), statistics.median(day.cycles)
    series = max(day.series.values(), key=len)
    piece = floors.bare_lxml(_closing_schedule(next(iter(day.series)), series[:20], 1, DAY.start))
    pieces = sum(map(len, day.series.values())) // 20
    reading = sum(floors.seconds(piece) for _ in range(pieces))
    floor = reading + sent.signing_seconds / len(day.cycles)
    report(
        f"a cycle on {len(day.series)} borders x {len(series)} series: median, longest",
        "{:.2f} s, {:.2f} s; the median is {:.1f} times the floor",
        cycle,
        max(day.cycles),
        cycle / floor,
    )
    report("floor: bare lxml over a cycle's input, and signing its mean output", "{:.2f} s", floor)
    first, last = statistics.median(begun.cycles), statistics.median(day.cycles[-SAMPLE:])
    report(
        "the first and the last cycles",
        "{:.2f} s, {:.2f} s: {:.2f} times",
        first,
        last,
        last / first,
    )
    report("sent in the day", "{:,.0f} documents, {:,.0f} MiB", sent.documents, sent.size >> 20)
    if not market.POSTGRES.get():
        stored = sum(path.stat().st_size for path in folder.rglob("tieline.db*"))
        report("the database at the end of the day", "{:,.0f} MiB", stored >> 20)


def _request(trader: str, zone: Zone, name: str, mw: int | list[int]) -> bytes:
    auction = f"{HOME.name}-{zone.name}-I-{DELIVERY:%Y%m%d}"
    series = drafts.bid_series("1", auction, HOME.area, zone.area, DAY, mw, 0)
    return CODEC.write(drafts.bids(name, trader, HOME.tso, DAY, [series]))


def _allocate_and_nominate(
    daemon: Daemon, traders: dict[str, Client], zones: list[Zone]
) -> dict[Zone, list[TimeSeries]]:
    """Have each trader get a right on each border and nominate 20 series, and return them all."""
    for zone in zones:
        capacity = drafts.capacity_series(HOME.area, zone.area, DAY, 10_000)
        document = drafts.capacity(zone.name, HOME.tso, HOME.tso, [capacity])
        market.send(daemon.operator, CODEC.write(replace(document, process="A49")))
        market.send_all(
            (client, _request(code, zone, zone.name, 100)) for code, client in traders.items()
        )
    rights = daemon.operator.call("GET", f"/api/v1/rights?day={DELIVERY}")["rights"]
    cais = {(right["holder"], right["in_area"]): right["cai"] for right in rights}
    by_zone: dict[Zone, list[TimeSeries]] = {zone: [] for zone in zones}
    for code, client in traders.items():
        own = [
            replace(trade, id=f"{zone.name}-{trade.id}", in_area=zone.area, contract="A07")
            for zone in zones
            for trade in market.trades(code, cais[code, zone.area])
        ]
        for zone in zones:
            by_zone[zone] += (trade for trade in own if trade.in_area == zone.area)
        schedule = drafts.nomination("NOM", code, HOME.tso, DELIVERY, own, process="A19")
        market.send(client, CODEC.write(schedule))
    return by_zone


def _closing_schedule(
    zone: Zone, series: list[TimeSeries], revision: int, created: datetime
) -> bytes:
    numbered = [replace(trade, id=str(n)) for n, trade in enumerate(series)]
    draft = drafts.nomination(
        "CAS", zone.tso, HOME.tso, DELIVERY, numbered, revision=revision, created=created
    )
    return CODEC.write(replace(draft, type="A04", sender_role="A04", process="A19"))


def _request_steadily(daemon: Daemon, traders: dict[str, Client], zones: list[Zone]) -> None:
    """Send requests for the evening at a steady rate, whether or not earlier ones are answered."""
    codes, evening = list(traders), [0] * 80 + [1] * 16
    requests = [
        (
            code := codes[n % len(codes)],
            _request(code, zones[n // len(codes) % len(zones)], f"R{n}", evening),
        )
        for n in range(REQUESTS_A_SECOND * REQUEST_SECONDS)
    ]
    before, start = floors.last_entry(daemon), time.perf_counter() + 0.5

    def wait_of(n: int) -> float:
        """Return the time from when request `n` is due until it is answered, result included."""
        due, (code, body) = start + n / REQUESTS_A_SECOND, requests[n]
        time.sleep(max(0, due - time.perf_counter()))
        market.send(traders[code], body)
        return time.perf_counter() - due

    with ThreadPoolExecutor(len(codes)) as pool:
        waits = sorted(pool.map(wait_of, range(len(requests))))
    report(
        f"a request, at {REQUESTS_A_SECOND} a second: median, p99",
        "{:.0f} ms, {:.0f} ms",
        1000 * statistics.median(waits),
        1000 * waits[len(waits) * 99 // 100],
    )
    read = floors.bare_lxml(requests[0][1], "bid-7.1")
    reading = sum(floors.seconds(read) for _ in requests)
    floor = (reading + floors.output_since(daemon, before).signing_seconds) / len(requests)
    report("floor: bare lxml over a request, and signing its results", "{:.1f} ms", 1000 * floor)
