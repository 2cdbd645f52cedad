"""Helpers that set up long-term auctions and rights, and build transfers and resales."""

from datetime import date
from decimal import Decimal
from itertools import count

from msgspec.structs import replace

from adapter.core.market.auctions.actions import ScheduleAuction
from adapter.core.market.matching.partners import RegisterPartnership
from adapter.core.market.model.rights import Right
from adapter.core.market.rights.money import MoneyEvent
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.values.calendar import Interval
from adapter.core.values.messages import TimeSeries
from adapter.documents import drafts
from adapter.service.config.rulebooks import shipped_rulebooks
from tests.support.market import (
    EXPORT,
    HR,
    HU,
    MORNING,
    TUESDAY,
    A,
    B,
    C,
    D,
    E,
    bids,
    cai_for,
    capacity,
    line,
    nomination,
    span,
    when,
)

AUSTRIAN, ROMANIAN = "at-hu-long-term", "bg-ro-long-term"
DECEMBER = when(date(2026, 12, 14), "09:00")
YEAR, JANUARY, FEBRUARY = (
    Interval.of_year(TUESDAY),
    Interval.of_month(TUESDAY),
    Interval.of_month(date(2027, 2, 1)),
)
YEARLY, MONTHLY = "HU-HR-Y-20270101", "HU-HR-M-20270201"
YEARLY_CAI = {party: cai_for(YEARLY, party) for party in (A, B, C, D, E)}
_ids = count(1)


def jan(day):
    return date(2027, 1, day)


def days(first, last):
    return Interval(span(first).start, span(last).end)


def by_day(usual, subperiod, then):
    """Return a year's hourly MW: `then` within the subperiod, and `usual` outside it."""
    return [then if subperiod.covers(hour) else usual for hour in YEAR.split(60)]


def variant(folder, name, *changes):
    """Write an edited copy of a shipped rulebook. `changes` alternate old and new text."""
    text = shipped_rulebooks()[name].read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    path = folder / f"{name}.toml"
    path.write_text(text)
    return str(path)


def guarantee(office, euros=10_000_000):
    for party in A, B, C, D, E:
        office.act(RecordGuarantee(party=party, amount=Decimal(euros), since=date(2026, 11, 1)))


def schedule_yearly(office):
    guarantee(office)
    dates = {
        "offer": date(2026, 12, 15),
        "closes": date(2026, 12, 16),
        "results": date(2026, 12, 17),
    }
    office.act(
        ScheduleAuction(border="HU-HR", product="yearly", delivery=jan(1), reason="agreed", **dates)
    )


def schedule_february(office):
    dates = {"offer": jan(7), "closes": jan(8), "results": jan(9)}
    office.act(
        ScheduleAuction(
            border="HU-HR", product="monthly", delivery=date(2027, 2, 1), reason="agreed", **dates
        )
    )


def open_yearly(office, offered=100):
    schedule_yearly(office)
    office.send(capacity(offered, YEAR))
    office.at(date(2026, 12, 16), "09:00")


def band(party, *offers, auction=YEARLY, period=YEAR, **options):
    """Return a long-term bid document, by default for the yearly auction."""
    return bids(party, *offers, auction=auction, period=period, **options)


def sell_the_year(office, paid=(A, B, C)):
    """A and B get 40 MW and C 20 MW, at 2 EUR."""
    open_yearly(office)
    for party, asked, price in (A, 40, 9), (B, 40, 5), (C, 30, 2):
        office.send(band(party, (asked, price)))
    office.at(date(2026, 12, 17), "18:00")
    for party in paid:
        office.act(MarkPaid(cai=YEARLY_CAI[party], reason="paid in advance"))
    return office


def partner_up(node, *parties):
    """Each party is its own partner abroad, for January and February."""
    for party in parties:
        months = {"first_month": jan(1), "last_month": date(2027, 2, 1)}
        node.act(RegisterPartnership(border="HU-HR", party=party, partner=party, **months))


def request(
    type_,
    sender,
    holder,
    values,
    period,
    to="",
    cai=None,
    contract="A04",
    way=EXPORT,
    auction="",
    status="A02",
):
    right = TimeSeries(
        out_area=way[0],
        in_area=way[1],
        holder=holder,
        cai=cai or YEARLY_CAI[holder],
        contract=contract,
    )
    document = drafts.rights_request(
        f"R{next(_ids)}",
        type_,
        sender,
        HU.tso,
        right,
        span(period),
        values,
        transferee=to,
        created=MORNING,
    )
    return replace(document, status=status, series=(replace(document.series[0], auction=auction),))


def offer(holder, to, values, period=TUESDAY, **options):
    return request("A21", holder, holder, values, period, to, **options)


def confirm(holder, to, values, period=TUESDAY, **options):
    return request("A20", to, holder, values, period, to, **options)


def resale(holder, values, period=TUESDAY, **options):
    return request("A19", holder, holder, values, period, **options)


def long_term(party, values, cai=None, day=TUESDAY, contract="A04", way=EXPORT, **options):
    series = line("s", party, party, cai or YEARLY_CAI[party], values, day, way, contract)
    return nomination(party, series, day=day, process="A12", **options)


def on_both_sides(both, make, *arguments, **options):
    both.deliver()
    both.home.send(make(*arguments, **options))
    both.abroad.send(make(*arguments, to=HR, **options))


def held(node, cai, day=TUESDAY):
    """Return the hourly MW of a right on one day."""
    return list(node.get(Right, cai).mw.steps(span(day), 60))


def money(node, motive):
    """EUR by party, over all events of one motive."""
    totals = {}
    for event in node.find(MoneyEvent, "HU-HR"):
        if event.motive == motive:
            totals[event.party] = totals.get(event.party, 0) + event.amount_cents / 100
    return totals
