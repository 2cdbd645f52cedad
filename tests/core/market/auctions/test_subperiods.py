from datetime import date

import pytest

from adapter.core.market.auctions.actions import CancelAuction, PostponeAuction, ScheduleAuction
from adapter.core.market.model.auctions import Auction
from adapter.core.values.bands import Bands
from adapter.core.values.faults import Refusal
from tests.support.accounts import curtail
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    ROMANIAN,
    YEAR,
    YEARLY_CAI,
    band,
    by_day,
    days,
    held,
    money,
    open_yearly,
    schedule_yearly,
)
from tests.support.market import A, B, cai_for, capacity, hours, when

FIRST, LAST = date(2027, 6, 10), date(2027, 6, 19)
JUNE, SECOND = days(FIRST, LAST), "HU-HR-Y-20270610"
RESULTS, WHY = date(2026, 12, 17), {"reason": "A fault."}


@pytest.mark.parametrize(("reduced", "left"), [(50, [30, 10]), (20, [15, 5])])
def test_maintenance_shrinks_rights_only_until_they_fit(link, reduced, left):
    both = link(AUSTRIAN, start=DECEMBER)
    open_yearly(both.home, by_day(100, JUNE, reduced))
    both.home.send(band(A, (30, 9)))
    both.home.send(band(B, (10, 7)))
    both.at(RESULTS, "18:00")
    for node in both.home, both.abroad:
        assert [held(node, YEARLY_CAI[party], FIRST)[0] for party in (A, B)] == left


def test_maintenance_is_paid_for_where_it_was_announced_after_the_bid(desk):
    office = desk(AUSTRIAN, start=DECEMBER)
    open_yearly(office)
    office.send(band(A, (60, 9)))
    office.send(capacity(by_day(100, JUNE, 50), YEAR, revision=2))
    office.send(band(B, (60, 2)))
    office.at(RESULTS, "18:00")
    assert [held(office, YEARLY_CAI[party], FIRST)[0] for party in (A, B)] == [30, 20]
    assert money(office, "curtailment") == {A: 30 * 240 * 2}
    curtail(office, hours(FIRST, "10:00", "11:00"), to_mw=0)
    assert money(office, "curtailment") == {A: 30 * 241 * 2}


@pytest.fixture
def office(desk):
    office = desk(ROMANIAN, start=DECEMBER)
    schedule_yearly(office)
    office.send(capacity(by_day(100, JUNE, 60), YEAR))
    office.at(date(2026, 12, 15), "18:00")
    return office


def test_postponing_one_raises_no_alarm(office):
    office.act(PostponeAuction(auction=SECOND, closes=when(date(2026, 12, 18), "12:00"), **WHY))
    assert not [name for name in office.alarms() if SECOND in name]


@pytest.mark.whole_node
def test_a_tables_whole_period_is_the_subperiod_that_it_names(office):
    table = f"Bid,1,\nAuction,{SECOND},\nTime,MW,EUR/MWh\nWhole period,10,1\n"
    assert "2027-06-10 to 2027-06-19" in office.send(table.encode(), A).text
    office.at(RESULTS, "18:00")
    assert [held(office, cai_for(SECOND, A), day)[0] for day in (FIRST, date(2027, 6, 9))] == [
        10,
        0,
    ]


@pytest.mark.parametrize("delivery", [FIRST, date(2027, 1, 1)])
def test_a_cancelled_one_is_held_anew_even_once_the_year_has_begun(office, delivery):
    office.act(CancelAuction(auction=SECOND, **WHY))
    office.at(date(2027, 2, 1))
    dates = {
        name: date(2027, 2, day) for name, day in (("offer", 2), ("closes", 4), ("results", 5))
    }
    again = ScheduleAuction(border="HU-HR", product="yearly", delivery=delivery, **dates, **WHY)
    assert [(auction.id, auction.phase) for auction in office.act(again)] == [(SECOND, "scheduled")]
    office.restart()
    # No subperiod is cancelled any more, so the same action is taken to mean the whole year.
    scheduled = office.get(Auction, SECOND)
    as_a_year = "the first day of a year" if delivery == FIRST else "delivery in that order"
    with pytest.raises(Refusal, match=f"The dates do not fit: .*{as_a_year}"):
        office.act(again)
    assert (office.get(Auction, SECOND), scheduled.phase) == (scheduled, "scheduled")
    office.at(dates["closes"], "09:00")
    assert office.get(Auction, SECOND).offer == Bands.flat(JUNE, 60)
    office.send(band(A, (10, 1), auction=SECOND, period=JUNE))
    office.at(dates["results"], "18:00")
    assert held(office, cai_for(SECOND, A), LAST) == [10] * 24
