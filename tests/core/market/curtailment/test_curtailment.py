from datetime import date

import pytest

from adapter.core.market.auctions.actions import AnnounceFallback, ScheduleAuction
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.model.auctions import Auction
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from tests.support import accounts
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    JANUARY,
    ROMANIAN,
    YEARLY_CAI,
    band,
    confirm,
    held,
    jan,
    long_term,
    money,
    offer,
    on_both_sides,
    partner_up,
    sell_the_year,
)
from tests.support.market import (
    DAILY,
    HR,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    D,
    E,
    X,
    bids,
    cai_for,
    capacity,
    codes,
    hours,
    line,
    neighbour_schedule,
    nomination,
)

EVENING = hours(TUESDAY, "17:00", "19:00")
JANUARYS = "HU-HR-M-20270101"
CAI = {**YEARLY_CAI, D: cai_for(JANUARYS, D), E: cai_for(DAILY, E)}


def curtail(during=EVENING, **amount):
    return Curtail(
        direction="HU-HR",
        start=during.start,
        end=during.end,
        reason="A line has tripped.",
        **amount,
    )


def border(link, rulebook, *daily):
    """Yearly at 2 EUR: A 40, B 40, C 20 MW. Monthly at 3 EUR: D 25 MW."""
    both = link(rulebook, *daily, abroad=daily, start=DECEMBER)
    for node in both.home, both.abroad:
        partner_up(node, A, B, C, D, E)
    office = sell_the_year(both.home)
    dates = {
        "offer": date(2026, 12, 18),
        "closes": date(2026, 12, 21),
        "results": date(2026, 12, 21),
    }
    office.act(
        ScheduleAuction(
            border="HU-HR", product="monthly", delivery=jan(1), reason="agreed", **dates
        )
    )
    office.send(capacity(25, JANUARY))
    office.at(date(2026, 12, 21), "09:00")
    for party, price in (D, 3), (E, 1):
        office.send(band(party, (25, price), auction=JANUARYS, period=JANUARY))
    both.at(MONDAY, "07:00")
    return both


@pytest.mark.parametrize(
    ("rulebook", "order", "left", "paid"),
    [
        (AUSTRIAN, curtail(by_mw=10), [40, 40, 20, 15], {D: 60}),
        # 25 from the month, then 33 of the year's 100: 26.8, 26.8 and 13.4 remain.
        (AUSTRIAN, curtail(by_mw=58), [26, 26, 13, 0], {A: 56, B: 56, C: 28, D: 150}),
        (AUSTRIAN, curtail(to_mw=0, force_majeure=True), [0, 0, 0, 0], {}),
        # Month and year together: 100 of 125 remain.
        (ROMANIAN, curtail(to_mw=100), [32, 32, 16, 20], {A: 32, B: 32, C: 16, D: 30}),
        (
            ROMANIAN,
            curtail(by_mw=25, force_majeure=True),
            [32, 32, 16, 20],
            {A: 32, B: 32, C: 16, D: 30},
        ),
    ],
)
@pytest.mark.parametrize("by", ["home", "abroad"])
def test_before_the_cut_off_rights_are_cut_in_the_rulebooks_order(
    link, by, rulebook, order, left, paid
):
    both = border(link, rulebook)
    getattr(both, by).act(order)
    both.deliver()
    for node in both.home, both.abroad:
        assert [held(node, CAI[party])[16:20] for party in (A, B, C, D)] == [
            [whole, rest, rest, whole] for whole, rest in zip([40, 40, 20, 25], left, strict=True)
        ]
        assert codes(node.mail(D, Kind.RIGHTS)[-1]) == [
            "A70",
            "A97" if order.force_majeure else "A98",
        ]
        assert (
            node.mail("", Kind.PUBLICATION, "A26")[0].series[0].reasons[1].text
            == "A line has tripped."
        )
    assert (money(both.home, "curtailment"), money(both.abroad, "curtailment")) == (paid, {})


def test_the_unsold_offer_goes_first_then_daily_rights_then_confirmed_schedules(link):
    both = border(link, AUSTRIAN, "hu-hr-daily")
    on_both_sides(both, long_term, A, 30)
    on_both_sides(both, long_term, B, 10)
    both.abroad.send(capacity(50, sender=HR, to=HR))
    both.at("09:30")
    both.abroad.send(bids(E, (20, 4), to=HR))
    both.at("11:00")
    steps = []
    for amount in {"by_mw": 20}, {"to_mw": 50}, {"to_mw": 30}:
        both.home.act(curtail(**amount))
        both.deliver()
        unsold = both.abroad.get(Auction, DAILY).offer.at(EVENING.start) - 20
        schedules = [both.abroad.confirmed(party)["s"][17] for party in (A, B)]
        steps.append((unsold, held(both.abroad, CAI[E])[17], *schedules))
    assert steps == [(10, 20, 30, 10), (0, 10, 30, 10), (0, 0, 22, 7)]
    assert (
        both.home.confirmed(A) == both.abroad.confirmed(A) == {"s": [30] * 17 + [22] * 2 + [30] * 5}
    )
    assert "A70" in codes(both.home.mail(A, Kind.CONFIRMATION, "A08")[-1].series[0])
    assert money(both.home, "curtailment") == {A: 8 * 2 * 2, B: 3 * 2 * 2}
    assert held(both.home, CAI[A]) == [40] * 24, "after the cut-off it is the schedule that is cut"


def test_cutting_romanian_long_term_rights_suspends_that_directions_daily_auction(link):
    both = border(link, ROMANIAN, "hu-hr-daily")
    both.home.act(curtail(by_mw=1))
    both.deliver()
    phases = [
        both.abroad.get(Auction, name).phase
        for name in (DAILY, "HR-HU-D-20270112", "HU-HR-D-20270113")
    ]
    assert phases == ["cancelled", "scheduled", "scheduled"]


def test_compensation_follows_a_transferred_right(desk):
    office = sell_the_year(desk(AUSTRIAN, start=DECEMBER))
    office.send(offer(A, D, 10))
    office.send(confirm(A, D, 10))
    office.act(curtail(to_mw=50))
    assert money(office, "curtailment") == {A: 60, D: 20, B: 80, C: 40}


@pytest.mark.parametrize(
    ("rulebook", "auction", "paid"),
    [("ro-hu-shadow", SHADOW, {A: 400}), ("hu-hr-daily", DAILY, {})],
)
def test_daily_rights_in_force_majeure(desk, rulebook, auction, paid):
    office = desk(rulebook)
    office.send(capacity(50))
    office.at("09:30")
    for party in A, B:
        office.send(bids(party, (50, 10), auction=auction))
    office.act(AnnounceFallback(auction=auction)) if auction == SHADOW else office.at("10:00")
    office.act(curtail(by_mw=20, force_majeure=True))
    assert (held(office, cai_for(auction, A))[17], money(office, "curtailment")) == (30, paid)


def test_curtailments_that_cross_on_the_way_leave_both_tsos_with_the_same_values(link):
    both = border(link, ROMANIAN)
    on_both_sides(both, long_term, A, 40)
    both.at("08:20")
    both.up = False
    both.abroad.act(curtail(to_mw=50))
    both.home.act(curtail(hours(TUESDAY, "18:00", "20:00"), to_mw=100))
    both.at("08:45")
    with pytest.raises(Refusal, match="not yet confirmed"):
        both.home.act(curtail(by_mw=5))
    both.up = True
    both.deliver()
    assert (
        both.home.confirmed(A)
        == both.abroad.confirmed(A)
        == {"s": [40] * 17 + [16, 16, 32] + [40] * 4}
    )


@pytest.mark.parametrize(
    ("order", "words"),
    [
        (curtail(), "either by_mw or to_mw"),
        (curtail(by_mw=5, to_mw=5), "either by_mw or to_mw"),
        (curtail(hours(TUESDAY, "17:30", "19:00"), by_mw=5), "whole hours"),
        (curtail(hours(TUESDAY, "19:00", "17:00"), by_mw=5), "whole hours"),
        (curtail(hours(MONDAY, "07:00", "09:00"), by_mw=5), "have passed"),
        (curtail(by_mw=0), "cuts nothing"),
    ],
)
def test_a_faulty_order_is_refused(desk, order, words):
    with pytest.raises(Refusal, match=words):
        desk("hu-hr-daily").act(order)


def test_after_the_cut_off_the_unsold_offer_spares_no_schedule(desk):
    office = desk("hu-hr-daily")
    office.send(capacity(100))
    office.at("09:10")
    office.send(bids(A, (60, 1)))
    office.at("11:00")
    trade = line("s", A, X, cai_for(DAILY, A), 60)
    office.send(nomination(A, trade))
    office.at("14:30")
    office.send(neighbour_schedule(office.now, trade))
    accounts.curtail(office, hours(TUESDAY, "10:00", "11:00"), by_mw=25)
    assert office.confirmed(A)["s"][9:12] == [60, 35, 60]


@pytest.mark.parametrize(("force_majeure", "paid"), [(False, {A: 15 * 2 * 3}), (True, {})])
def test_a_daily_schedule_that_is_cut_is_compensated_like_its_right(link, force_majeure, paid):
    both = link("hu-hr-daily")
    office = both.home
    accounts.win(office, "hu-hr-daily", MONDAY, TUESDAY, 40, 3)
    trade = line("s", A, A, office.cai(A, DAILY), 25)
    on_both_sides(both, nomination, A, trade)
    both.at("14:30")
    office.act(curtail(to_mw=10, force_majeure=force_majeure))
    assert (office.confirmed(A)["s"][17], money(office, "curtailment")) == (10, paid)
