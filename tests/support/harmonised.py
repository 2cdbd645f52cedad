"""Helpers for playing auctions and day-ahead prices under the harmonised rulebooks."""

from datetime import date

from adapter.core.market.model.bids import Result
from adapter.documents import drafts
from tests.support.long_term import YEAR, band, schedule_yearly
from tests.support.market import HR, HU, TUESDAY, A, B, C, capacity, span

DAILY_RULES, SHADOW_RULES = "harmonised-daily", "harmonised-shadow"
LONG_TERM_RULES = "harmonised-long-term"


def sell_the_year(office, offered=100, price=2):
    """A and B get 40 MW and C 20 MW, at that price. Nothing is paid."""
    schedule_yearly(office)
    office.send(capacity(offered, YEAR))
    office.at(date(2026, 12, 16), "09:00")
    for party, asked, bid in (A, 40, 90), (B, 40, 50), (C, 30, price):
        office.send(band(party, (asked, bid)))
    office.at(date(2026, 12, 17), "18:00")
    return office


def zone_prices(office, zone, prices, day=TUESDAY, created=None):
    created = created or office.now.replace(microsecond=0)
    return drafts.day_ahead_prices(zone.name, HU.tso, zone.area, span(day), prices, created=created)


def hand_in_prices(office, exporting, importing, day=TUESDAY):
    for zone, prices in (HU, exporting), (HR, importing):
        office.send(zone_prices(office, zone, prices, day))


def awards(office, auction, slot=0):
    """The price in cents, and the MW of each trader's bids."""
    result = office.get(Result, auction)
    won = {party: [award.mw[slot] for award in own] for party, own in result.by_party().items()}
    return result.price_cents[slot], won
