from datetime import date

import pytest

from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.sessions import Session
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business
from adapter.service.public.transparency import TransparencyQuery, answer_query
from tests.support.harmonised import (
    DAILY_RULES,
    LONG_TERM_RULES,
    SHADOW_RULES,
    awards,
    sell_the_year,
)
from tests.support.long_term import (
    DECEMBER,
    YEARLY,
    YEARLY_CAI,
    by_day,
    days,
    guarantee,
    held,
    jan,
    money,
    variant,
)
from tests.support.market import DAILY, EXPORT, MONDAY, SHADOW, A, B, C, bids, capacity, when


def cleared(office, offered, *sent):
    guarantee(office)
    office.send(capacity(offered))
    office.at("09:00")
    for party, *offers in sent:
        office.send(bids(party, *offers))
    office.at("09:30")
    return awards(office, DAILY)


@pytest.mark.parametrize(
    ("offered", "sent", "cents", "won"),
    [
        (30, [(A, (20, 0)), (B, (10, 5))], 0, {A: [20], B: [10]}),
        (30, [(A, (25, 0)), (B, (10, 5))], 0, {A: [20], B: [10]}),
        (30, [(A, (25, 1)), (B, (10, 5)), (C, (5, 0))], 100, {A: [20], B: [10], C: [0]}),
        (30, [(A, (20, 1)), (B, (10, 5)), (C, (5, 0))], 100, {A: [20], B: [10], C: [0]}),
        (31, [(A, (20, 1)), (B, (30, 1)), (C, (5, 0))], 100, {A: [15], B: [15], C: [0]}),
        (30, [(A, (20, 1)), (B, (30, 1)), (C, (4, 1))], 100, {A: [13], B: [13], C: [4]}),
        (30, [(A, (10, 1), (20, 1)), (B, (30, 1))], 100, {A: [10, 5], B: [15]}),
        (11, [(A, (5, 1)), (B, (5, 1)), (C, (10, 9))], 100, {A: [0], B: [0], C: [10]}),
    ],
    ids=[
        "all fits",
        "0.00 is the margin",
        "the lowest price served",
        "an exact fit",
        "the odd MW stays unsold",
        "nobody gets more than it asked",
        "among traders",
        "shares of 0 set the price",
    ],
)
def test_prices_and_ties(desk, offered, sent, cents, won):
    assert cleared(desk(DAILY_RULES), offered, *sent) == (cents, won)


def test_ties_can_be_split_by_bid(desk, tmp_path):
    office = desk(variant(tmp_path, DAILY_RULES, '"equal_split"', '"equal_split_by_bid"'))
    assert cleared(office, 30, (A, (10, 1), (20, 1)), (B, (30, 1))) == (100, {A: [10, 10], B: [10]})


@pytest.mark.parametrize(
    ("rulebook", "offers", "code", "cause"),
    [
        ("hu-hr-daily", [(10, 0)], "A59", "expected EUR above 0"),
        (DAILY_RULES, [(10, "-0.01")], "A59", "expected EUR from 0"),
        (DAILY_RULES, [(20, 1), (11, 2)], "A42", "31 MW"),
    ],
)
def test_what_is_no_bid(desk, rulebook, offers, code, cause):
    office = desk(rulebook)
    office.send(capacity(30))
    office.at("09:00")
    assert cause in office.refuse(bids(A, *offers), code)


def test_bids_that_came_before_the_offer_must_fit_it_together(desk):
    office = desk(SHADOW_RULES)
    office.send(bids(A, (20, 3), (15, 2), (5, 1), auction=SHADOW))
    office.send(capacity(30))
    office.at("12:00")
    office.act(AnnounceFallback(auction=SHADOW))
    assert awards(office, SHADOW) == (0, {A: [20, 0, 0]})
    assert "together exceed" in office.result(A, SHADOW)[1].reasons[0].text


@pytest.mark.parametrize(
    ("rulebook", "auction", "times"),
    [
        (DAILY_RULES, DAILY, ["09:00", "09:30", "10:00", "14:30", "15:30"]),
        (SHADOW_RULES, SHADOW, ["10:30", "12:45", "14:20", "15:30", "16:00"]),
    ],
)
def test_the_timetable(desk, rulebook, auction, times):
    office = desk(rulebook)
    deadlines = office.get(Auction, auction).deadlines
    session = office.get(Session, "HU-HR-D-20270112")
    found = [*map(deadlines.get, ("offer", "closes", "results")), session.gate, session.cut_off]
    assert found == [when(MONDAY, clock) for clock in times]


@pytest.mark.parametrize(("reduced", "left"), [(33, (13, 6)), (0, (0, 0)), (99, (39, 19))])
def test_a_reduction_period_is_neither_held_nor_paid_for(link, reduced, left):
    both = link(LONG_TERM_RULES, start=DECEMBER)
    outage = days(date(2027, 3, 1), date(2027, 3, 10))
    office = sell_the_year(both.home, by_day(100, outage, reduced))
    both.deliver()
    for node in office, both.abroad:
        for party, won, mw in (A, 40, left[0]), (C, 20, left[1]):
            assert held(node, YEARLY_CAI[party], jan(5)) == [won] * 24
            assert held(node, YEARLY_CAI[party], date(2027, 3, 2)) == [mw] * 24
    assert money(office, "award")[A] == 2 * (40 * (8760 - 240) + left[0] * 240)
    assert not money(office, "curtailment")
    assert office.get(Auction, YEARLY).period == Interval.of_year(jan(1))
    for day, sold in (jan(5), 40 + 40 + 20), (date(2027, 3, 2), 2 * left[0] + left[1]):
        allocated, revenue = (
            office.view(
                answer_query,
                TransparencyQuery("A25", what, *EXPORT, Interval.of_day(day)),
                office.now,
            )
            for what in (Business.ALLOCATED, Business.REVENUE)
        )
        assert allocated.series[0].periods[0].kw == (1000 * sold,) * 24
        assert revenue.series[0].periods[0].price == (2 * sold,) * 24
