"""Run by release 0.1.0 with its own test helpers. It leaves nodes and evidence in a folder."""

import secrets
import shutil
import sys
from datetime import date
from pathlib import Path

from adapter.core.auctions.actions import AnnounceFallback
from tests.archive.disputed import (
    AUDITOR,
    ask,
    edit,
    export,
    place_bids,
    play_the_day,
    rewrite_history,
    with_auditor,
)

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.core import working_days
from adapter.service.disputes.receipts import receipt
from tests.support.accounts import ISSUER, win
from tests.support.desk import Desk
from tests.support.long_term import variant
from tests.support.market import (
    HR,
    HU,
    MORNING,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    X,
    bids,
    capacity,
    line,
    neighbour_schedule,
    nomination,
    when,
)

OUT = Path(sys.argv[1])


def node(name, rulebook, start=MORNING):
    border = border_settings(HU, HR, [rulebook], [rulebook])
    desk = Desk(write_settings(OUT / name, HU, [border], start))
    desk.entropy = bytes if name == "day" else secrets.token_bytes
    return desk


def save(desk, **files):
    for name, content in (files | {"node.pem": desk.node.keys.certificate_pem}).items():
        (desk.config.parent / name).write_bytes(content)


with node("day", "hu-hr-daily") as desk:
    play_the_day(desk).act(ISSUER)
    desk.at(date(2027, 1, 21))
    proof = ask(desk, receipt, C, desk.bid[C]).body
    save(desk, auditor=export(desk, AUDITOR), trader=export(desk, C), receipt=proof)
    (result,) = (entry for entry, _ in desk.sent(C) if entry.subject == "allocation_result")

shutil.copytree(OUT / "day", OUT / "forged")
forger = Desk(OUT / "forged/tieline.toml")
forger.open()
rewrite_history(forger, edit(result.number, b">18<", b">19<"))
save(forger, auditor=export(forger, AUDITOR))
forger.__exit__(None)

with node("bidding", "hu-hr-daily") as desk:
    place_bids(desk)

with node("correcting", "ro-hu-shadow") as desk:
    with_auditor(desk).send(capacity(100))
    desk.send(bids(A, (30, 5), auction=SHADOW))
    desk.send(bids(B, (30, 5), auction="HR-HU-S-20270112", way=(HR.area, HU.area)))
    desk.at("12:20")
    desk.act(AnnounceFallback(auction=SHADOW))
    desk.send(nomination(A, line("s", A, X, desk.cai(A, SHADOW), 20)))
    desk.at("14:40")
    desk.send(neighbour_schedule(desk.now, line("1", A, X, desk.cai(A, SHADOW), 25, TUESDAY)))

# Version 0.60 of the holidays library does not know that Hungary has Christmas Eve off.
newer = working_days._public_holidays
working_days._public_holidays = lambda *asked: {
    day for day in newer(*asked) if f"{day:%m-%d}" != "12-24"
}
hungarian = variant(OUT, "hu-hr-daily", 'holidays = "HR"', 'holidays = "HU"')
with node("christmas", hungarian, when(date(2026, 12, 22))) as desk:
    win(with_auditor(desk), "hu-hr-daily", date(2026, 12, 24), date(2026, 12, 28), 30, 2)
    desk.at(date(2026, 12, 29))
    save(desk, auditor=export(desk, AUDITOR, date(2026, 12, 28)))
