"""Makes a release's data folder: a few days that leave most kinds of record behind."""

import secrets
import shutil
import sqlite3
import sys
from contextlib import closing
from datetime import date
from decimal import Decimal
from pathlib import Path

from msgspec.structs import replace

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.core.market.auctions.actions import ScheduleAuction
from adapter.core.market.complaints import FileComplaint
from adapter.core.market.matching.partners import RegisterPartnership
from adapter.core.market.settlement.accounts import SetCustomer
from adapter.core.market.settlement.interest import RecordBaseRate
from adapter.core.market.standing_orders import Offer, SetDefaultBid, SetDefaultNomination
from adapter.service.access import administration, users
from adapter.service.disputes.archive import verify_archive
from adapter.service.disputes.receipts import receipt
from tests.support.accounts import ISSUER, balance, curtail, pay
from tests.support.desk import Desk
from tests.support.disputed import ask, export, settled
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES, zone_prices
from tests.support.long_term import (
    AUSTRIAN,
    FEBRUARY,
    MONTHLY,
    band,
    confirm,
    guarantee,
    jan,
    long_term,
    offer,
    resale,
)
from tests.support.market import (
    HR,
    HU,
    RO,
    A,
    B,
    C,
    D,
    E,
    bids,
    capacity,
    hours,
    line,
    neighbour_schedule,
    when,
)

EVE, DAY, DAILY = date(2027, 2, 1), date(2027, 2, 2), "HU-HR-D-20270202"
EAST = HU.area, RO.area


def sell_february(office):
    office.act(ISSUER)
    office.act(SetCustomer(eic=A, address="2 Example Street", vat_number="ATU99999984"))
    office.act(RecordBaseRate(name="OENB", since=date(2026, 1, 1), percent=Decimal(2)))
    guarantee(office)
    months = {"first_month": EVE, "last_month": EVE}
    office.act(RegisterPartnership(border="HU-HR", party=A, partner=A, **months))
    dates = {"delivery": EVE, "offer": jan(18), "closes": jan(19), "results": jan(19)}
    office.act(ScheduleAuction(border="HU-HR", product="monthly", reason="agreed", **dates))
    office.send(capacity(30, FEBRUARY))
    open_the_harmonised_border(office)
    office.at(jan(19), "09:00")
    for party, mw, price in (A, 20, 3), (B, 20, 2):
        office.send(band(party, (mw, price), auction=MONTHLY, period=FEBRUARY))
    office.at(jan(22), "09:00")
    pay(office, A, balance(office, A)["open_eur"] + 500)


def play_a_day(office):
    right = {"cai": office.cai(A, MONTHLY), "contract": "A03"}
    office.send(offer(A, C, 5, DAY, **right))
    office.send(confirm(A, C, 5, DAY, **right))
    office.send(resale(A, 2, DAY, **right))
    office.at(EVE, "07:00")
    office.send(long_term(A, 10, day=DAY, **right))
    office.at("08:00")
    theirs = line("1", A, A, right["cai"], 8, DAY, contract="A03")
    office.send(neighbour_schedule(office.now, theirs, day=DAY, process="A12"))
    office.send(capacity(50, DAY, ntc=True))
    office.at("09:30")
    for party, price in (A, "1.50"), (C, "0.75"):
        office.send(bids(party, (30, price), auction=DAILY, period=DAY))
    office.offer(b"not a document", sender=B)
    office.at("11:00")
    curtail(office, hours(DAY, "17:00", "19:00"), to_mw=4)
    words = {"contact": "desk@example.org", "subject": "Results", "description": "They were late."}
    office.act(FileComplaint(party=A, border="HU-HR", day=EVE, entries=(1,), **words), by=A)


def open_the_harmonised_border(office):
    """With a reduction period and standing orders."""
    dates = {"delivery": EVE, "offer": jan(18), "closes": jan(19), "results": jan(19)}
    office.act(ScheduleAuction(border="HU-RO", product="monthly", reason="agreed", **dates))
    offered = [10 if hour.first_day.day == 10 else 50 for hour in FEBRUARY.split(60)]
    office.send(replace(capacity(offered, FEBRUARY, EAST), id="EAST"))
    office.at("12:00")
    office.send(band(D, (30, 1), auction="HU-RO-M-20270201", period=FEBRUARY, way=EAST))
    office.act(SetDefaultBid(party=E, direction="HU-RO", bids=(Offer((5,), (Decimal(1),)),)), E)
    terms = {"rights": "monthly", "partner": D, "first_day": DAY, "last_day": DAY, "mw": 7}
    office.act(SetDefaultNomination(party=D, direction="HU-RO", **terms), D)


def hand_in_prices(office):
    for zone, price in (HU, 50), (RO, 53):
        office.send(zone_prices(office, zone, [price] * 24, DAY))


def keep_proofs(office, folder):
    (bid, _), *_ = (sent for sent in office.sent(A, "acknowledgement") if sent[0].seal == (DAILY,))
    proofs = {
        "auditor.zip": export(office, office.eic, DAY),
        "trader.zip": export(office, A, DAY),
        "receipt.json": ask(office, receipt, A, bid.cause).body,
    }
    (folder / "proofs").mkdir()
    for name, content in proofs.items():
        (folder / "proofs" / name).write_bytes(content)
    (folder / "node.pem").write_bytes(office.node.keys.certificate_pem)


def make(folder):
    borders = [
        border_settings(HU, neighbour, rulebooks, rulebooks)
        for neighbour, rulebooks in (
            (HR, [AUSTRIAN, "hu-hr-daily"]),
            (RO, [LONG_TERM_RULES, DAILY_RULES]),
        )
    ]
    office = Desk(write_settings(folder, HU, borders, when(jan(18), "08:00")))
    office.entropy = secrets.token_bytes
    with office:
        node = office.node
        settled(office, administration.issue_token(node, node.itself, A))
        settled(office, users.add_user(node, node.itself, "trader-a", A, secrets.token_hex()))
        sell_february(office)
        play_a_day(office)
        hand_in_prices(office)
        keep_proofs(office, folder)
        checkpoint = verify_archive(node.database)
    (folder / "root.txt").write_text(f"{checkpoint.size} {checkpoint.root.hex()}\n")
    data = folder / "data"
    shutil.rmtree(data / "keys")
    with closing(sqlite3.connect(data / "tieline.db")) as database:
        database.execute("VACUUM")
    for path in data.iterdir():
        if path.name != "tieline.db":
            path.unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    make(Path(sys.argv[1]))
