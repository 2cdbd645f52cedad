"""One node on a Tuesday at 09:20, with three kinds of intraday border.

HU-HR has daily rights and continuous allocation, and its window from 10:00 is in its correction
cycle. HU-RO has the rounds. On HU-AT the neighbour allocates, by the quarter-hour.
"""

from contextlib import contextmanager

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import MEGAWATT, Business, DocumentType, Kind, Status
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import period_of
from adapter.service.bootstrap import open_database
from adapter.service.config.rulebooks import shipped_rulebooks
from tests.portal.afternoon import AT, TO_RO, TRADERS, Site
from tests.support.daemons import CheckedDaemon
from tests.support.market import (
    EXPORT,
    HR,
    HU,
    MONDAY,
    RO,
    TUESDAY,
    A,
    B,
    X,
    bids,
    capacity,
    line,
    neighbour_schedule,
    nomination,
    when,
)

CONTINUOUS, THIRD_ROUND = "HU-HR-I-20270112", "HU-RO-I3-20270112"
AUSTRIAN_CAI = "AT-RIGHT-1"


def by_hour(**runs):
    """Return 24 values from arguments such as `h8_12=30`, which is 30 MW from 08:00 to 12:00."""
    values = [0] * 24
    for name, mw in runs.items():
        first, end = map(int, name[1:].split("_"))
        values[first:end] = [mw] * (end - first)
    return values


def quarterly_rulebook(folder):
    text = shipped_rulebooks()["intraday-continuous"].read_text()
    text = text.replace('"intraday-continuous"', '"quarters"')
    for setting in "window_minutes", "step_minutes":
        text = text.replace(f"{setting} = 60", f"{setting} = 15")
    (folder / "quarters.toml").write_text(text)
    return "quarters.toml"


@contextmanager
def running(folder, surname=""):
    both, rounds = ["harmonised-daily", "intraday-continuous"], ["intraday-auctions"]
    borders = [
        border_settings(HU, HR, both, both),
        border_settings(HU, RO, rounds, rounds),
        border_settings(HU, AT, [quarterly_rulebook(folder)], []),
    ]
    config = write_settings(folder, HU, borders, when(MONDAY, "08:00"))
    with CheckedDaemon(config) as daemon, open_database(daemon.settings) as database:
        yield play(daemon, database, surname)
        assert "Traceback" not in daemon.log.read_text()


def from_neighbour(site, now, revision, *lines):
    site.send(HR.tso, neighbour_schedule(now, *lines, process="A19", revision=revision, id="CAS"))


def partner_of_a(site, mw):
    return line("1", A, X, site.cai(CONTINUOUS, A), mw, contract="A07")


def play(daemon, database, surname=""):
    site = Site(daemon, database, {HU.tso: daemon.operator})
    for name, code in TRADERS.items():
        site.clients[code] = daemon.register(code, name + surname)
    for zone in HR, AT:
        site.clients[zone.tso] = daemon.register(zone.tso, f"TSO {zone.name}{surname}", "tso")
    site.act("record-guarantee", party=A, amount=100_000)
    for n, way in enumerate((EXPORT, TO_RO), 1):
        site.send(HU.tso, capacity(100, way=way, ntc=True, revision=n))
    daemon.at(when(TUESDAY, "06:30"))
    site.send(A, bids(A, (by_hour(h9_14=30), 0), auction=CONTINUOUS))
    site.send(B, bids(B, (by_hour(h12_16=50), 0), auction=CONTINUOUS))
    site.send(A, nomination(A, partner_of_a(site, by_hour(h9_13=30)), process="A19"))
    _right_from_austria(site)
    # The partner agrees for 09:00 and 11:00, has 25 MW for 10:00, and nothing yet for 12:00.
    theirs = partner_of_a(site, by_hour(h9_10=30, h10_11=25, h11_12=30))
    daemon.at(now := when(TUESDAY, "08:31"))
    from_neighbour(site, now, 1, theirs)
    daemon.at(when(TUESDAY, "09:20"))
    return site


def _right_from_austria(site):
    """The neighbour, as the office, gives b 10 MW from 11:00 to 12:00."""
    day = Interval.of_day(TUESDAY)
    series = TimeSeries(
        id="1",
        business=Business.TO_BE_NOMINATED,
        out_area=HU.area,
        in_area=AT.area,
        holder=B,
        cai=AUSTRIAN_CAI,
        contract="A07",
        auction="HU-AT-I-20270112",
        unit=MEGAWATT,
        periods=(period_of(day, by_hour(h11_12=10)),),
    )
    rights = Document(
        kind=Kind.RIGHTS,
        id="RIGHTS",
        revision=1,
        type=DocumentType.ALLOCATIONS,
        sender=AT.tso,
        sender_role="A07",
        receiver=HU.tso,
        receiver_role="A04",
        created=when(TUESDAY, "06:30"),
        interval=day,
        domain=AT.area,
        status=Status.FINAL,
        series=(series,),
    )
    site.send(AT.tso, rights)
