"""The zones, traders and days of most tests, and builders for their documents."""

from datetime import date, time

from msgspec.structs import replace

from adapter.cli.demo.sandbox import Zone, invented_eic
from adapter.core.market.model import rights
from adapter.core.market.model.bids import salt_for
from adapter.core.values.calendar import Interval, at
from adapter.documents import drafts

HU, HR, RO = Zone("HU"), Zone("HR"), Zone("RO")
A, B, C, D, E, X, Y = map(invented_eic, "abcdexy")
MONDAY, TUESDAY = date(2027, 1, 11), date(2027, 1, 12)
EXPORT, IMPORT = (HU.area, HR.area), (HR.area, HU.area)
DAILY, SHADOW = "HU-HR-D-20270112", "HU-HR-S-20270112"


def cai_for(auction, party):
    """Return the CAI that a party wins on a `Desk`, whose salts are zeros."""
    return rights.cai_for(auction, party, salt_for(auction, bytes(16)))


def when(day, clock="00:00"):
    return at(day, time.fromisoformat(clock))


MORNING = when(MONDAY, "08:00")


def span(period):
    return period if isinstance(period, Interval) else Interval.of_day(period)


def hours(day, start, end):
    return Interval(when(day, start), when(day, end))


def capacity(mw, period=TUESDAY, way=EXPORT, sender=HU, to=HU, ntc=False, revision=1):
    series = drafts.capacity_series(*way, span(period), mw, ntc=ntc)
    name = f"C-{way[0][3:5]}-{span(period).start:%y%m%d}-{span(period).end:%y%m%d}"
    return drafts.capacity(name, sender.tso, to.tso, [series], revision=revision, created=MORNING)


def bids(party, *offers, auction=DAILY, period=TUESDAY, way=EXPORT, revision=1, id=None, to=HU):
    """An offer is (MW, EUR), each a number or a list. The bids are numbered from 1."""
    series = [
        drafts.bid_series(str(n), auction, *way, span(period), mw, price)
        for n, (mw, price) in enumerate(offers, 1)
    ]
    return drafts.bids(
        id or auction,
        party,
        to.tso,
        span(period),
        series,
        revision=revision,
        domain=to.area,
        created=MORNING,
    )


def line(id, seller, buyer, cai, mw, day=TUESDAY, way=EXPORT, contract="A01"):
    """Return one series of a nomination."""
    return drafts.schedule_series(id, *way, seller, buyer, cai, day, mw, contract=contract)


def nomination(party, *lines, day=TUESDAY, revision=1, process="A01", to=HU, id="NOM"):
    return drafts.nomination(
        id,
        party,
        to.tso,
        day,
        lines,
        revision=revision,
        process=process,
        domain=to.area,
        created=MORNING,
    )


def neighbour_schedule(created, *lines, sender=HR, **options):
    document = nomination(sender.tso, *lines, **options)
    return replace(document, type="A04", sender_role="A04", created=created)


def mw(series):
    return [kw // 1000 for period in series.periods for kw in period.kw]


def codes(item):
    return [reason.code for reason in item.reasons]
