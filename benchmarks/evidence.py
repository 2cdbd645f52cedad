"""Exporting and verifying a day's evidence, in a node's second week and after two years."""

import io
import time
from datetime import date
from datetime import time as clock
from decimal import Decimal
from pathlib import Path

from msgspec.structs import replace

from adapter.archive.bundle import Bundle
from adapter.archive.certificates import read_certificate
from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon
from adapter.core.values.calendar import DAY, Interval, at
from adapter.core.values.messages import Document
from adapter.documents import drafts
from adapter.service.evidence.check import check_bundle
from benchmarks import market
from benchmarks.figures import report
from benchmarks.market import ABROAD, CODEC, DELIVERY, EXPORT, HOME

WEEKS, TRADERS, ROUNDS = 104, 4, 9


def run(folder: Path, scale: float) -> None:
    last = DELIVERY + DAY * 7 * round(WEEKS * scale)
    with market.node(folder, "ro-hu-shadow", market.eve(0)) as daemon:
        traders = market.register(daemon, TRADERS)
        neighbour = daemon.register(ABROAD.tso, "Neighbour", "tso")
        issuer = {"address": "1 Example Street", "vat_number": "HU99999982", "vat_percent": 27}
        iban = "HU88 9999 9999 9999 9999 9999 9999"
        daemon.operator.call("POST", "/api/v1/actions/set-issuer", issuer | {"iban": iban})
        bundles = []
        for day in Interval(at(DELIVERY), at(last + DAY * 3)).days():
            _play(daemon, traders, neighbour, day)
            if day - DAY * 2 in (DELIVERY + DAY * 7, last):
                started = time.perf_counter()
                address = f"/api/v1/evidence?border=HU-HR&day={day - DAY * 2}"
                bundles.append((daemon.operator.fetch(address), time.perf_counter() - started))
        certificate = read_certificate(daemon.operator.fetch("/api/v1/certificate"))
    seconds: list[list[float]] = [[], []]
    for _ in range(ROUNDS):
        for (content, _), taken in zip(bundles, seconds, strict=True):
            started = time.perf_counter()
            replayed = check_bundle(Bundle(io.BytesIO(content)), certificate).replayed
            taken.append(time.perf_counter() - started)
            assert replayed and replayed.matched and not replayed.differences
    young, old = (Bundle(io.BytesIO(content)).manifest for content, _ in bundles)
    for what, earlier, later in (
        ("entries in the log", young.checkpoint.size, old.checkpoint.size),
        ("entries in the bundle", len(young.entries), len(old.entries)),
        ("bytes", *(len(content) for content, _ in bundles)),
        ("milliseconds to export", *(round(1000 * taken) for _, taken in bundles)),
        ("milliseconds to verify", *(round(1000 * min(taken)) for taken in seconds)),
    ):
        report(
            f"{what}: week 2, and on {last}",
            "{:,.0f}, {:,.0f} ({:.2f})",
            earlier,
            later,
            later / earlier,
        )


def _play(daemon: Daemon, traders: dict[str, Client], neighbour: Client, day: date) -> None:
    auction, whole, eve = f"HU-HR-S-{day:%Y%m%d}", Interval.of_day(day), day - DAY

    def send(client: Client, document: Document) -> None:
        market.send(client, CODEC.write(document))

    market.move_clock(daemon, at(eve, clock(12)))
    offer = drafts.capacity_series(*EXPORT, whole, 100)
    send(daemon.operator, drafts.capacity(auction, HOME.tso, HOME.tso, [offer]))
    for price, (code, client) in enumerate(traders.items(), 1):
        bid = drafts.bid_series("1", auction, *EXPORT, whole, 30, Decimal(price))
        send(client, drafts.bids(auction, code, HOME.tso, whole, [bid]))
    daemon.operator.call("POST", f"/api/v1/auctions/{auction}/fallback", {})
    lines = []
    for code, client in traders.items():
        (right,) = client.call("GET", f"/api/v1/rights?day={day}")["rights"]
        lines.append(drafts.schedule_series(code, *EXPORT, code, code, right["cai"], day, 10))
        send(client, drafts.nomination(auction, code, HOME.tso, day, lines[-1:]))
    market.move_clock(daemon, cut_off := at(eve, clock(15, 30)))
    theirs = drafts.nomination(auction, ABROAD.tso, HOME.tso, day, lines, created=cut_off)
    send(neighbour, replace(theirs, type="A04", sender_role="A04"))
