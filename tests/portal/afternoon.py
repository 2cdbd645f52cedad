"""One node on a Monday afternoon, with something going on at each of its three borders.

HU-HR is in its correction cycle, HU-RO has a shadow auction still open, and HU-AT has one
monthly auction behind it and one that is cleared but not yet public.
"""

import hashlib
from dataclasses import dataclass, field
from datetime import date

from adapter.cli.demo.sandbox import Zone, border_settings, write_settings
from adapter.core.engine.senders import Role
from adapter.core.market.model.bids import cai_of
from adapter.core.values.calendar import Interval
from adapter.service.access.users import USERS, PasswordHash, User
from adapter.service.config.rulebooks import shipped_rulebooks
from adapter.store.database import Database
from adapter.store.records import StoredRecords
from tests.portal.surfer import Surfer
from tests.support.daemons import CheckedDaemon, post
from tests.support.market import (
    HR,
    HU,
    MONDAY,
    MORNING,
    RO,
    SHADOW,
    A,
    B,
    C,
    D,
    X,
    Y,
    bids,
    capacity,
    line,
    neighbour_schedule,
    nomination,
    when,
)

AT = Zone("AT")
PASSWORD = "twelve or more"
MARKUP = '<script>alert("x")</script>'
LATE_SHADOW, FEBRUARY, MARCH = "HU-RO-S-20270112", "HU-AT-M-20270201", "HU-AT-M-20270301"
TO_RO, TO_AT = (HU.area, RO.area), (HU.area, AT.area)
MONTHS = {
    FEBRUARY: (date(2027, 2, 1), date(2027, 1, 7), date(2027, 1, 8)),
    MARCH: (date(2027, 3, 1), MONDAY, date(2027, 1, 12)),
}
TRADERS = {"trader-a": A, "trader-b": B, "trader-c": C, "trader-d": D}
# The partner of b has 4 MW for 08:00 and 09:00, and otherwise agrees.
PARTNER_OF_B = [30] * 8 + [4, 4] + [30] * 14


@dataclass
class Site:
    daemon: CheckedDaemon
    database: Database
    clients: dict = field(default_factory=dict)
    surfers: dict = field(default_factory=dict)

    def add_user(self, name, party=""):
        """Straight into the database, with a hash that is quick to check."""
        key = hashlib.scrypt(PASSWORD.encode(), salt=b"salt", n=1024, r=8, p=1)
        role = {"": Role.OPERATOR, Y: Role.AUDITOR}.get(party, Role.TRADER)
        user = User(name, party or HU.tso, role, MORNING, PasswordHash(b"salt", key, 1024, 8, 1))
        with self.database.write() as connection:
            USERS.put(connection, name, user)

    def surfer(self, name=""):
        """Logged in once for all tests; without a name, a new stranger."""
        if not name:
            return Surfer(self.daemon.url)
        if name not in self.surfers:
            self.add_user(name, {**TRADERS, "auditor": Y}.get(name, ""))
            self.surfers[name] = Surfer(self.daemon.url)
            assert self.surfers[name].log_in(name, PASSWORD).status == 303
        return self.surfers[name]

    def act(self, verb, **fields):
        self.daemon.operator.call(
            "POST", f"/api/v1/actions/{verb}", {"reason": "A test.", **fields}
        )

    def send(self, party, document):
        answer = post(self.clients[party], document)
        assert answer.accepted, answer.text

    def cai(self, auction, party):
        with self.database.read() as connection:
            return cai_of(StoredRecords(connection), auction, party)

    def entries(self, party, query):
        return self.clients[party].call("GET", f"/api/v1/archive?{query}")["entries"]


def configure(folder):
    late = shipped_rulebooks()["ro-hu-shadow"].read_text()
    for old, new in (
        ("ro-hu-shadow", "late"),
        ("12:45", "16:45"),
        ("14:30", "17:30"),
        ("15:30", "18:30"),
        (', "price"', ""),
    ):
        late = late.replace(old, new)
    (folder / "late.toml").write_text(late)
    early = shipped_rulebooks()["bg-ro-long-term"].read_text().replace("bg-ro-long-term", "early")
    (folder / "early.toml").write_text(early.replace("monthly_day = 20", "monthly_day = 9"))
    rules = {HR: "ro-hu-shadow", RO: "late.toml", AT: "early.toml"}
    borders = [border_settings(HU, zone, [name], [name]) for zone, name in rules.items()]
    return write_settings(folder, HU, borders, when(date(2027, 1, 5), "08:00"))


def play(daemon, database, surname=""):
    """`surname` is added to the name of each party."""
    site = Site(daemon, database, {HU.tso: daemon.operator})
    for name, code in TRADERS.items():
        site.clients[code] = daemon.register(code, MARKUP if code == D else name + surname)
    site.clients[HR.tso] = daemon.register(HR.tso, "TSO HR" + surname, "tso")
    daemon.register(Y, "Auditor", "auditor")
    site.act(
        "set-issuer",
        address="1 Example Street",
        vat_number="HU99999982",
        vat_percent=0,
        iban="HU88 9999 9999 9999 9999 9999 9999",
    )
    _monthly_auctions(site)
    site.send(HU.tso, capacity(100))
    site.send(HU.tso, capacity(50, way=TO_RO, revision=2))
    for party, mw, price in (A, 20, 30), (B, 50, 20), (C, 60, "12.50"):
        site.send(party, bids(party, (mw, price), auction=SHADOW))
    site.send(A, bids(A, (40, "77.77"), (30, "77.77"), auction=LATE_SHADOW, way=TO_RO))
    site.act("announce-fallback", auction=SHADOW)
    _nominations(site)
    return site


def _monthly_auctions(site):
    for party in A, D:
        site.act("record-guarantee", party=party, amount=2_000_000, since=date(2026, 12, 1))
    for first, closes, results in MONTHS.values():
        dates = {"delivery": first, "offer": date(2027, 1, 6), "closes": closes, "results": results}
        site.act("schedule-auction", border="HU-AT", product="monthly", **dates)
        site.send(HU.tso, capacity(40, Interval.of_month(first), TO_AT))
    site.daemon.at(when(date(2027, 1, 7), "08:00"))
    for name, (first, _, _) in MONTHS.items():
        month = {"auction": name, "period": Interval.of_month(first), "way": TO_AT}
        site.send(D, bids(D, (40, "4.44"), **month))
        site.send(A, bids(A, (20, "3.33"), **month))
    site.daemon.at(when(MONDAY, "11:00"))
    site.act("mark-paid", cai=site.cai(FEBRUARY, D))


def _nominations(site):
    a, b, c = (site.cai(SHADOW, party) for party in (A, B, C))
    site.send(A, nomination(A, line("1", A, X, a, 20)))
    site.send(B, nomination(B, line("1", B, X, b, 30), line("2", B, B, b, 15)))
    site.send(C, nomination(C, line(MARKUP[:8], C, X, c, 10)))
    site.daemon.at(now := when(MONDAY, "14:40"))
    theirs = (A, X, a, 18), (B, X, b, PARTNER_OF_B), (B, B, b, 15), (C, X, c, 35), (C, C, c, 0)
    lines = [line(str(n), *trade) for n, trade in enumerate(theirs, 1)]
    site.send(HR.tso, neighbour_schedule(now, *lines))
