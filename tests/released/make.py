"""Makes a release's data folder: a few days that leave most kinds of record behind."""

import secrets
import shutil
import sqlite3
import sys
from contextlib import closing
from datetime import date
from decimal import Decimal
from pathlib import Path

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.core.market.auctions.actions import ScheduleAuction
from adapter.core.market.complaints import FileComplaint
from adapter.core.market.matching.partners import RegisterPartnership
from adapter.core.market.settlement.accounts import SetCustomer
from adapter.core.market.settlement.interest import RecordBaseRate
from adapter.service.access import administration, users
from adapter.service.disputes.archive import verify_archive
from tests.support.accounts import ISSUER, balance, curtail, pay
from tests.support.desk import Desk
from tests.support.disputed import settled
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
    A,
    B,
    C,
    bids,
    capacity,
    hours,
    line,
    neighbour_schedule,
    when,
)

EVE, DAY, DAILY = date(2027, 2, 1), date(2027, 2, 2), "HU-HR-D-20270202"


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


def make(folder):
    rulebooks = [AUSTRIAN, "hu-hr-daily"]
    border = border_settings(HU, HR, rulebooks, rulebooks)
    office = Desk(write_settings(folder, HU, [border], when(jan(18), "08:00")))
    office.entropy = secrets.token_bytes
    with office:
        node = office.node
        settled(office, administration.issue_token(node, node.itself, A))
        settled(office, users.add_user(node, node.itself, "trader-a", A, secrets.token_hex()))
        sell_february(office)
        play_a_day(office)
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
