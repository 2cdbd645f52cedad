from datetime import date

import pytest

from adapter.core.market.auctions.actions import CancelAuction, ScheduleAuction
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Result
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import AdmitTrader
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Unknown
from adapter.service.disputes.archive import readable_entry
from adapter.store import journal
from tests.support.accounts import curtail
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    FEBRUARY,
    JANUARY,
    MONTHLY,
    ROMANIAN,
    YEAR,
    YEARLY,
    YEARLY_CAI,
    band,
    days,
    guarantee,
    held,
    jan,
    money,
    open_yearly,
    resale,
    schedule_february,
    sell_the_year,
)
from tests.support.market import HR, MONDAY, A, B, C, D, E, capacity, mw, when

RESULTS_DAY = date(2026, 12, 17)


def test_a_year_is_cleared_and_stored_as_one_band(desk):
    office = sell_the_year(desk(AUSTRIAN, start=DECEMBER))
    assert [set(office.won(party, YEARLY)) for party in (A, B, C)] == [{40}, {40}, {20}]
    assert len(office.won(A, YEARLY)) == 8760
    assert office.get(Result, YEARLY).price_cents == (200,)
    assert office.get(Right, YEARLY_CAI[C]).mw.values == (20,)
    assert money(office, "award") == {A: 40 * 8760 * 2, B: 40 * 8760 * 2, C: 20 * 8760 * 2}


def test_auction_dates_can_come_from_the_settings(desk):
    office = desk(AUSTRIAN, start=when(jan(6)))
    calendar = '[[border.auction]]\nproduct = "monthly"\ndelivery = 2027-02-01\noffer = 2027-01-07\ncloses = 2027-01-08\nresults = 2027-01-09\n'
    office.config.write_text(office.config.read_text() + calendar)
    office.restart()
    guarantee(office)
    office.send(capacity(50, FEBRUARY))
    february = band(A, (10, 1), auction=MONTHLY, period=FEBRUARY)
    office.at(jan(7), "11:59")
    assert "open at 2027-01-07 12:00" in office.refuse(february, "A57")
    office.at("12:00")
    office.send(february)
    office.at(jan(9), "18:00")
    assert office.won(A, MONTHLY) == [10] * 28 * 24


def test_austrian_results_are_public_at_noon_and_own_at_six(desk):
    office = desk(AUSTRIAN, start=DECEMBER)
    open_yearly(office)
    office.send(band(A, *[(1, 5)] * 12))
    seen = []
    for clock in "11:59", "12:00", "17:59", "18:00":
        office.at(RESULTS_DAY, clock)
        seen.append(
            (len(office.mail("", Kind.PUBLICATION)), len(office.mail(A, Kind.ALLOCATION_RESULT)))
        )
    assert seen == [(0, 0), (1, 0), (1, 0), (1, 1)]
    assert A.encode() not in b"".join(body for _, body in office.sent(""))


def test_romanian_results_name_the_winners_and_the_income(desk):
    office = sell_the_year(desk(ROMANIAN, start=DECEMBER))
    (public,) = office.mail("", Kind.PUBLICATION)
    by_business = {series.business: series for series in public.series}
    assert [mw(by_business[code])[0] for code in ("A43", "B05", "A26")] == [110, 100, 0]
    assert by_business["B07"].periods[0].price == (100 * 8760 * 2,)
    winners = {
        (s.extra["winners"][0]["party"], s.reasons[0].text, mw(s)[0])
        for s in public.series
        if s.business == "A34"
    }
    assert winners == {(A, "Trader A", 40), (B, "Trader B", 40), (C, "Trader C", 20)}


@pytest.mark.parametrize(
    ("document", "expected", "words"),
    [
        (band(A, (60, 5), (41, 4)), "A42", "add up to 101 MW"),
        (band(A, *[(1, 5)] * 11), "A59", "at most 10"),
        (band(A, ([10] * 8759 + [9], 5)), "A41", "the whole period"),
    ],
    ids=["total", "count", "band"],
)
def test_romanian_band_bids_have_limits(desk, document, expected, words):
    office = desk(ROMANIAN, start=DECEMBER)
    open_yearly(office)
    assert words in office.refuse(document, expected)


def test_related_companies_share_one_cap(desk):
    office = desk(AUSTRIAN, start=DECEMBER)
    for party in A, B:
        office.act(AdmitTrader(eic=party, group="one owner", reason="declared"))
    open_yearly(office)
    for party, asked, price in (A, 30, 9), (B, 30, 8), (C, 50, 3):
        office.send(band(party, (asked, price)))
    office.at(RESULTS_DAY, "18:00")
    # 110 MW were sent. After the cap 80 remain, so there is no congestion left to pay for.
    assert [office.won(party, YEARLY)[0] for party in (A, B, C)] == [30, 10, 40]
    assert office.get(Result, YEARLY).price_cents == (0,)
    assert "cap" in office.result(B, YEARLY)[0].reasons[0].text


def test_rights_shrink_in_a_maintenance_subperiod_without_compensation(link):
    both = link(AUSTRIAN, start=DECEMBER)
    open_yearly(both.home, [100] * 24 * 11 + [45] * 24 + [100] * 24 * 353)
    for party, asked, price in (A, 40, 9), (B, 35, 5), (C, 40, 2):
        both.home.send(band(party, (asked, price)))
    both.at(RESULTS_DAY, "18:00")
    for node in both.home, both.abroad:
        assert [held(node, YEARLY_CAI[party], MONDAY)[0] for party in (A, B, C)] == [40, 35, 25]
        assert [held(node, YEARLY_CAI[party])[0] for party in (A, B, C)] == [18, 15, 11]
    assert money(both.home, "award")[A] == 40 * 8760 * 2
    assert money(both.home, "curtailment") == {}


def test_each_romanian_subperiod_is_an_auction_of_its_own(desk):
    office = desk(ROMANIAN, start=DECEMBER)
    open_yearly(office, [100] * 24 * 31 + [60] * 24 * 334)
    rest, second = days(date(2027, 2, 1), date(2027, 12, 31)), "HU-HR-Y-20270201"
    office.refuse(band(A, (10, 5)), "A04")
    office.refuse(band(A, (61, 5), auction=second, period=rest), "A42", "A27")
    for party, price in (A, 5), (B, 3):
        office.send(band(party, (50, price), period=JANUARY))
        office.send(band(party, (50, price), auction=second, period=rest))
    office.at(RESULTS_DAY, "18:00")
    assert [
        (office.won(B, name)[0], office.get(Result, name).price_cents) for name in (YEARLY, second)
    ] == [(50, (0,)), (10, (300,))]


@pytest.mark.parametrize(
    ("rulebook", "offered"),
    [
        (AUSTRIAN, (150, 67, 150)),  # NTC less the 100 MW sold for the year
        (ROMANIAN, (53,)),  # 80 % of the smallest, 67, is 53.6
    ],
)
def test_the_monthly_offer_follows_from_the_ntc(desk, rulebook, offered):
    office = sell_the_year(desk(rulebook, start=DECEMBER))
    schedule_february(office)
    office.send(capacity(250, FEBRUARY, ntc=True))
    office.send(capacity([300] * 240 + [167] * 48 + [300] * 384, FEBRUARY, sender=HR, ntc=True))
    office.at(jan(7), "18:00")
    assert office.get(Auction, MONTHLY).offer.values == offered


@pytest.mark.parametrize(("new_price", "paid"), [("1.50", 1.5), ("7.00", 2)])
def test_resale_to_the_monthly_auction_pays_the_lower_price(desk, new_price, paid):
    office = sell_the_year(desk(AUSTRIAN, start=DECEMBER))
    schedule_february(office)
    office.send(capacity(110, FEBRUARY, ntc=True))
    # M1 is Thursday the 7th, and the 6th is a holiday: two working days before is Monday.
    office.at(jan(4), "11:59")
    assert "at constant MW" in office.refuse(resale(A, [5] * 671 + [4], FEBRUARY), "A59")
    office.send(resale(A, 15, FEBRUARY))
    office.at("12:00")
    office.refuse(resale(B, 15, FEBRUARY), "A57")
    office.at(jan(8), "09:00")
    assert office.get(Auction, MONTHLY).offer.values == (25,)
    for party in D, E:
        office.send(band(party, (20, new_price), auction=MONTHLY, period=FEBRUARY))
    office.at(jan(9), "18:00")
    assert money(office, "resale") == {A: 15 * 672 * paid}
    assert held(office, YEARLY_CAI[A], date(2027, 2, 2)) == [25] * 24


def test_mw_resold_to_a_cancelled_monthly_auction_return(desk):
    office = sell_the_year(desk(AUSTRIAN, start=DECEMBER))
    schedule_february(office)
    office.send(resale(A, 15, FEBRUARY))
    office.act(CancelAuction(auction=MONTHLY, reason="no agreed capacity"))
    assert (held(office, YEARLY_CAI[A], date(2027, 2, 2)), money(office, "resale")) == (
        [40] * 24,
        {},
    )


def with_maintenance(desk, mw, reduced_mw, day):
    """A bids 2 EUR for the whole yearly offer, and B 1 EUR for 1 MW."""
    office, before = desk(AUSTRIAN, start=DECEMBER), (day - jan(1)).days
    open_yearly(office, [mw] * 24 * before + [reduced_mw] * 24 + [mw] * 24 * (364 - before))
    office.send(band(A, (mw, 2)))
    office.send(band(B, (1, 1)))
    office.at(date(2026, 12, 18), "09:00")
    return office


def test_what_maintenance_takes_from_a_right_is_not_sold_as_a_monthly_band(desk):
    office = with_maintenance(desk, 100, 20, date(2027, 2, 10))
    schedule_february(office)
    office.send(capacity(130, FEBRUARY, ntc=True))
    office.at(jan(7), "13:00")
    # The cap leaves A 60 MW and B 1 MW, so 69 of the 130 are free.
    assert office.get(Auction, MONTHLY).offer == Bands.flat(FEBRUARY, 69)


def test_a_curtailment_in_an_announced_subperiod_is_not_compensated(desk):
    office = with_maintenance(desk, 30, 15, jan(12))
    curtail(office, Interval(when(jan(12), "23:00"), when(jan(13), "01:00")), by_mw=5)
    assert money(office, "curtailment") == {A: 5 * 2}


def test_capacity_still_counts_for_the_subperiods_that_are_not_cancelled(desk):
    office = desk(ROMANIAN, start=DECEMBER)
    open_yearly(office, [100] * 4343 + [60] * 4417)
    office.act(CancelAuction(auction=YEARLY, reason="an outage"))
    office.send(capacity(20, YEAR, revision=2))
    assert office.get(Auction, "HU-HR-Y-20270701").offer.peak == 20


def test_what_the_yearly_auction_leaves_joins_a_monthly_offer_that_is_out(desk):
    office = desk(AUSTRIAN, start=DECEMBER)
    open_yearly(office)
    dates = {
        name: date(2026, 12, day) for name, day in (("offer", 16), ("closes", 21), ("results", 22))
    }
    office.act(
        ScheduleAuction(
            border="HU-HR", product="monthly", delivery=jan(1), reason="agreed", **dates
        )
    )
    office.send(capacity(150, JANUARY, ntc=True))
    office.send(band(A, (10, 1)))
    assert office.get(Auction, "HU-HR-M-20270101").offer.peak == 50
    office.at(date(2026, 12, 18), "09:00")
    assert office.get(Auction, "HU-HR-M-20270101").offer.peak == 140


@pytest.mark.whole_node
def test_monthly_bids_under_the_closed_yearly_auctions_id_stay_sealed(desk):
    office = sell_the_year(desk(AUSTRIAN, start=DECEMBER))
    ack = office.offer(band(A, (17, "7.77"), auction=YEARLY, period=FEBRUARY, id="FEB"))
    assert office.read(journal.get, ack.entry).party == A
    with pytest.raises(Unknown, match=f"no entry {ack.entry} for you"):
        office.read(readable_entry, office.node.itself, ack.entry, office.now)
