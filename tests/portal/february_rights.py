"""A node on which A has won 40 MW for February on three borders, at EUR 2 for each MWh.

HU-HR allows transfers and resales, and also has daily rights. HU-RO allows only transfers, and
HU-AT only resales. A has paid for all but the right on HU-RO. B holds the other 60 MW of each.
"""

from contextlib import contextmanager
from datetime import date

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.core.values.calendar import Interval
from adapter.service.bootstrap import open_database
from adapter.service.config.rulebooks import shipped_rulebooks
from tests.portal.afternoon import AT, Site
from tests.support.daemons import CheckedDaemon
from tests.support.long_term import AUSTRIAN, ROMANIAN, jan
from tests.support.market import HR, HU, RO, A, B, C, bids, capacity, when

MONTH = Interval.of_month(date(2027, 2, 1))
NAMES = {
    A: "Alpenstrom Energiehandelsgesellschaft für Mittel- und Südosteuropa mbH & Co. KG",
    B: "Čakovec Đakovačka Elektroprivreda i Trgovina Električnom Energijom d.o.o.",
    C: "Łódź-Tromsø Großhandel Elektro",
}


def _configure(folder):
    rules = shipped_rulebooks()[AUSTRIAN].read_text().replace(AUSTRIAN, "no-transfer")
    (folder / "no-transfer.toml").write_text(
        rules[: rules.index("[transfer]")] + rules[rules.index("[resale]") :]
    )
    books = {HR: [AUSTRIAN, "hu-hr-daily"], RO: [ROMANIAN], AT: ["no-transfer.toml"]}
    borders = [border_settings(HU, zone, names, names) for zone, names in books.items()]
    return write_settings(folder, HU, borders, when(jan(5), "08:00"))


def cai_on(site, border):
    return site.cai(f"{border}-M-20270201", A)


@contextmanager
def running(folder):
    with CheckedDaemon(_configure(folder)) as daemon, open_database(daemon.settings) as database:
        site = Site(daemon, database, {HU.tso: daemon.operator})
        site.clients |= {eic: daemon.register(eic, name) for eic, name in NAMES.items()}
        for party in A, B:
            site.act("record-guarantee", party=party, amount=2_000_000, since=date(2026, 12, 1))
        ways = {
            "HU-HR": (HU.area, HR.area),
            "HU-RO": (HU.area, RO.area),
            "HU-AT": (HU.area, AT.area),
        }
        dates = {"delivery": MONTH.first_day, "offer": jan(6), "closes": jan(7), "results": jan(8)}
        for revision, (border, way) in enumerate(ways.items(), 1):
            site.act("schedule-auction", border=border, product="monthly", **dates)
            site.send(HU.tso, capacity(100, MONTH, way, revision=revision))
        daemon.at(when(jan(7), "09:30"))
        for border, way in ways.items():
            month = {"auction": f"{border}-M-20270201", "period": MONTH, "way": way}
            site.send(A, bids(A, (50, 2), **month))
            site.send(B, bids(B, (60, 3), **month))
        daemon.at(when(jan(11), "11:20"))
        for border in "HU-HR", "HU-AT":
            site.act("mark-paid", cai=cai_on(site, border))
        yield site
        assert "Traceback" not in daemon.log.read_text()
