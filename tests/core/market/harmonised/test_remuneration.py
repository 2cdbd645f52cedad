from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.market.rights.day_ahead import ZonePrice
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.market.rights.prices import StateNoPrices
from adapter.core.market.settlement.ledger import Unbilled
from adapter.core.values.calendar import HOUR
from adapter.core.values.faults import Refusal
from tests.support.accounts import ISSUER, billed, curtail, win
from tests.support.harmonised import (
    DAILY_RULES,
    LONG_TERM_RULES,
    SHADOW_RULES,
    hand_in_prices,
    sell_the_year,
    zone_prices,
)
from tests.support.long_term import (
    DECEMBER,
    YEAR,
    YEARLY_CAI,
    band,
    by_day,
    days,
    guarantee,
    held,
    jan,
    long_term,
    money,
    on_both_sides,
    resale,
    schedule_yearly,
    variant,
)
from tests.support.market import (
    HR,
    HU,
    MONDAY,
    RO,
    TUESDAY,
    A,
    B,
    C,
    D,
    bids,
    capacity,
    hours,
    span,
)

ALARM = "prices/HU-HR/2027-01-12"
EVENING = hours(TUESDAY, "18:00", "20:00")
NO_PRICES = StateNoPrices(border="HU-HR", day=TUESDAY, reason="decoupled")


def only_tuesday(office):
    return [alarm for alarm in office.alarms() if alarm == ALARM]


@pytest.fixture
def both(link):
    nodes = link(LONG_TERM_RULES, SHADOW_RULES, start=DECEMBER)
    sell_the_year(nodes.home)
    nodes.at(MONDAY, "07:00")
    return nodes


@pytest.mark.parametrize(
    ("exporting", "importing", "eur_a_mw"),
    [
        (50, 60, 240),
        (60, 50, 0),
        (-20, -5, 360),
        (0, [8] * 12 + [-8] * 12, 96),
        (50, [54, 50, 46, 50] * 24, 24),
        ([50, 70] * 48, [60] * 24, 120),
    ],
)
def test_unused_rights_get_the_spread_of_each_quarter_hour(both, exporting, importing, eur_a_mw):
    on_both_sides(both, long_term, A, 30)
    both.at("13:00")
    hand_in_prices(both.home, exporting, importing)
    assert money(both.home, "uiosi") == {A: 10 * eur_a_mw, B: 40 * eur_a_mw, C: 20 * eur_a_mw}
    both.at("18:00")
    assert not only_tuesday(both.home)


def test_a_cleared_auction_sets_the_price_whichever_comes_first(both):
    both.at("09:00")
    hand_in_prices(both.home, 50, 60)
    win(both.home, SHADOW_RULES, MONDAY, TUESDAY, 10, 3, D)
    hand_in_prices(both.home, 50, 70)
    assert money(both.home, "uiosi")[B] == 40 * 24 * 3


def test_a_missing_price_raises_an_alarm_and_a_revised_one_corrects_the_money(both):
    office = both.home
    both.at("17:59")
    assert not only_tuesday(office)
    office.send(zone_prices(office, HU, 50))
    both.at("18:00")
    assert (only_tuesday(office), money(office, "uiosi")) == ([ALARM], {})
    office.send(zone_prices(office, HR, 60, hours(TUESDAY, "00:00", "06:00")))
    assert (only_tuesday(office), money(office, "uiosi")[B]) == ([ALARM], 40 * 6 * 10)
    office.send(zone_prices(office, HR, 55))
    assert (only_tuesday(office), money(office, "uiosi")[B]) == ([], 40 * 24 * 5)
    stale = office.send(zone_prices(office, HR, 99, created=office.now - HOUR))
    assert "later file" in stale.text
    assert money(office, "uiosi")[B] == 40 * 24 * 5
    assert not both.abroad.alarms()


def test_an_older_file_revises_the_hours_that_no_later_one_has(desk):
    office = desk(LONG_TERM_RULES)
    night, afternoon = hours(TUESDAY, "00:00", "06:00"), hours(TUESDAY, "03:00", "18:00")
    for price, during, age in (1, TUESDAY, 3), (2, night, 1), (3, afternoon, 2):
        office.send(zone_prices(office, HU, price, during, office.now - HOUR * age))
    cents = office.get(ZonePrice, f"{HU.area}/{TUESDAY}").cents
    assert cents.steps(span(TUESDAY), 60) == (200,) * 6 + (300,) * 12 + (100,) * 6


@pytest.mark.parametrize(("left", "lost_mw"), [(80, 0), (0, 24)])
def test_a_curtailment_before_the_results_leaves_the_reduction_as_announced(desk, left, lost_mw):
    office = desk(LONG_TERM_RULES, start=DECEMBER)
    schedule_yearly(office)
    office.send(capacity(by_day(100, span(TUESDAY), 60), YEAR))
    office.at(date(2026, 12, 16), "09:00")
    for party, asked, price in (A, 40, 9), (B, 70, 2):
        office.send(band(party, (asked, price)))
    office.at("15:00")
    curtail(office, YEAR, to_mw=left)
    office.at(date(2026, 12, 17), "18:00")
    hand_in_prices(office, 50, 60)
    assert money(office, "award")[A] == 2 * (40 * (8760 - 24) + 24 * 24)
    assert money(office, "curtailment").get(A, 0) == lost_mw * 24 * 10


def test_without_prices_the_original_one_is_paid(both):
    office = both.home
    both.at("18:00")
    office.act(NO_PRICES)
    assert (only_tuesday(office), money(office, "uiosi")[B]) == ([], 40 * 24 * 2)
    assert "until state-no-prices" in office.send(zone_prices(office, HU, 50)).text
    office.act(replace(NO_PRICES, withdraw=True))
    assert (only_tuesday(office), money(office, "uiosi")[B]) == ([ALARM], 0)


@pytest.mark.parametrize(("day", "holds"), [(date(2025, 9, 30), 60), (TUESDAY, 15)])
def test_of_overlapping_series_that_of_the_coupled_market_holds(desk, day, holds):
    office = desk(LONG_TERM_RULES)
    (hourly,), (fine,), (other,) = (
        zone_prices(office, HU, prices, day).series for prices in ([60] * 24, [15] * 96, [1] * 96)
    )
    series = hourly, replace(fine, id="2"), replace(other, id="3", extra={"sequence": 2})
    office.send(replace(zone_prices(office, HU, 0, day), series=series))
    assert office.get(ZonePrice, f"{HU.area}/{day}").cents.values == (100 * holds,)


def test_prices_that_cannot_be_used_are_refused(desk):
    office = desk(LONG_TERM_RULES)
    sound = zone_prices(office, HU, 50)
    (series,) = sound.series
    office.refuse(zone_prices(office, RO, 50), "A23")
    in_forints = replace(sound, series=(replace(series, currency="HUF"),))
    assert "priced in HUF" in office.refuse(in_forints, "A59")
    twice = series, replace(zone_prices(office, HU, 51).series[0], id="2")
    office.refuse(replace(sound, series=twice), "A55")
    office.refuse(sound, "A78", sender=A)


def test_a_financial_right_is_never_nominated_and_is_paid_in_full(desk, tmp_path):
    rules = variant(
        tmp_path, LONG_TERM_RULES, "financial_rights = false", "financial_rights = true"
    )
    office = sell_the_year(desk(rules, start=DECEMBER))
    office.at(MONDAY, "07:00")
    assert "financial" in office.refuse(long_term(A, 30), "A76")
    office.at("13:00")
    hand_in_prices(office, 50, 60)
    assert money(office, "uiosi")[A] == 40 * 240


@pytest.mark.parametrize(("auctioned", "price"), [(True, 7), (False, 10)])
def test_a_resale_is_not_capped_at_the_original_price(desk, auctioned, price):
    office = sell_the_year(desk(LONG_TERM_RULES, SHADOW_RULES, start=DECEMBER))
    office.act(MarkPaid(cai=YEARLY_CAI[A], reason="paid in advance"))
    office.send(resale(A, 5))
    if auctioned:
        win(office, SHADOW_RULES, MONDAY, TUESDAY, 10, 7, D)
    office.at(MONDAY, "13:00")
    hand_in_prices(office, 50, 60)
    assert money(office, "resale") == {A: 5 * 24 * price}


@pytest.mark.parametrize(
    ("clock", "how", "price"),
    [
        ("07:30", {}, 10),
        ("10:59", {}, 10),
        ("07:30", {"force_majeure": True}, 2),
        ("11:00", {"force_majeure": True}, 2),
        ("11:00", {"emergency": True}, 10),
    ],
)
def test_curtailment_is_pro_rata_and_paid_at_the_spread(both, clock, how, price):
    for party, mw in (A, 40), (B, 40), (C, 20):
        on_both_sides(both, long_term, party, mw)
    both.at(clock)
    curtail(both.home, EVENING, to_mw=50, **how)
    both.at("13:00")
    hand_in_prices(both.home, 50, 60)
    assert money(both.home, "curtailment") == {A: 40 * price, B: 40 * price, C: 20 * price}
    assert not money(both.home, "uiosi")


def test_after_the_firmness_deadline_a_plain_curtailment_is_refused(both):
    on_both_sides(both, long_term, A, 40)
    both.at("11:00")
    with pytest.raises(Refusal, match="firm since"):
        curtail(both.home, EVENING, to_mw=10)
    curtail(both.home, hours(jan(13), "18:00", "20:00"), to_mw=50)
    assert held(both.home, YEARLY_CAI[A], jan(13))[18] == 20


def test_a_year_is_billed_in_equal_parts_net_of_last_months_remuneration(desk):
    office = desk(LONG_TERM_RULES, start=DECEMBER)
    office.act(ISSUER)
    sell_the_year(office, price="0.01")
    office.at(MONDAY, "13:00")
    hand_in_prices(office, 50, "50.01")
    office.at(date(2027, 3, 1))
    # 20 x 8,760 x 0.01 is 1,752.00. Unused on one day are 20 x 24 x 0.01.
    assert billed(office, C) == [
        ("2027-01-15", "2027-01-22", "292.00"),
        ("2027-02-12", "2027-02-19", "141.20"),
    ]


def test_the_last_part_has_the_balance(desk):
    office = sell_the_year(desk(LONG_TERM_RULES, start=DECEMBER), [100] * 8759 + [5], "0.01")
    # 20 MW, but 1 in the last hour: 175,181 cents.
    assert [unbilled.line.cents for unbilled in office.find(Unbilled, C)] == [14_598] * 11 + [
        14_603
    ]


def test_daily_rights_are_billed_in_the_next_month(desk):
    office = desk(DAILY_RULES)
    office.act(ISSUER)
    guarantee(office)
    office.send(capacity(10))
    office.at("09:00")
    office.send(bids(A, (10, 3)))
    office.send(bids(B, (1, 1)))
    office.at(date(2027, 3, 1))
    assert billed(office, A) == [("2027-02-12", "2027-02-19", "720.00")]


@pytest.mark.parametrize("priced_first", [True, False])
def test_two_curtailments_add_up_whether_the_prices_come_before_or_after(both, priced_first):
    office, steps = both.home, [lambda: hand_in_prices(both.home, 50, 60)]
    steps += [lambda left=left: curtail(office, EVENING, to_mw=left) for left in (75, 50)]
    for step in steps if priced_first else steps[1:] + steps[:1]:
        step()
    assert money(office, "curtailment")[A] == 20 * 2 * 10


def test_a_schedule_that_is_cut_twice_is_paid_once_for_each_mw(both):
    on_both_sides(both, long_term, A, 40)
    both.at("09:00")
    hand_in_prices(both.home, 50, 60)
    for left in 30, 25:
        curtail(both.home, EVENING, to_mw=left)
        assert money(both.home, "curtailment") == {A: (40 - left) * 2 * 10}


def test_a_file_of_several_days_gives_each_day_its_own_prices(desk):
    office = desk(LONG_TERM_RULES)
    office.send(zone_prices(office, HU, list(range(48)), days(TUESDAY, jan(13))))
    for day, first in (TUESDAY, 0), (jan(13), 24):
        cents = office.get(ZonePrice, f"{HU.area}/{day}").cents.steps(span(day), 60)
        assert cents == tuple(100 * price for price in range(first, first + 24))


def test_hours_fill_the_gaps_between_quarter_hours_and_an_intraday_series_is_left_out(desk):
    office, sound = desk(LONG_TERM_RULES), hours(TUESDAY, "00:00", "06:00")
    (fine,), (hourly,), (intraday,) = (
        zone_prices(office, HU, prices, during).series
        for prices, during in (([15] * 24, sound), ([60] * 24, TUESDAY), ([1] * 96, TUESDAY))
    )
    series = fine, replace(hourly, id="2"), replace(intraday, id="3", contract="A07")
    answer = office.send(replace(zone_prices(office, HU, 0), series=series))
    cents = office.get(ZonePrice, f"{HU.area}/{TUESDAY}").cents.steps(span(TUESDAY), 60)
    assert (cents, "60 minutes give way" in answer.text) == ((1500,) * 6 + (6000,) * 18, True)


@pytest.mark.parametrize("price", ["50.001", "1000000.01"])
def test_a_price_with_a_fraction_of_a_cent_or_beyond_reason_is_refused(desk, price):
    office = desk(LONG_TERM_RULES)
    office.refuse(zone_prices(office, HU, price), "A42")


@pytest.mark.parametrize(
    ("auction", "taken"),
    [("HU-HR-D-20270112", True), ("HR-HU-D-20270112", False), ("HU-HR-D-20270113", False), ("X", False)],
)  # fmt: skip
def test_a_resale_may_name_only_the_auction_of_its_direction_and_first_day(desk, auction, taken):
    office = sell_the_year(desk(LONG_TERM_RULES, DAILY_RULES, start=DECEMBER))
    office.act(MarkPaid(cai=YEARLY_CAI[A], reason="paid in advance"))
    if taken:
        assert office.send(resale(A, 5, auction=auction)).codes == []
    else:
        assert f"names {auction}; expected" in office.refuse(resale(A, 5, auction=auction), "A59")


def test_prices_off_the_hour_or_for_a_pair_of_areas_are_refused(desk):
    office = desk(LONG_TERM_RULES)
    sound = zone_prices(office, HU, 50)
    (series,), shift = sound.series, HOUR / 4
    late = replace(series.periods[0], start=series.periods[0].start + shift)
    for odd, code in ({"periods": (late,)}, "A41"), ({"out_area": HR.area}, "A23"):
        office.refuse(replace(sound, series=(replace(series, **odd),)), code)


def test_holders_get_their_rights_nineteen_hours_before_the_gate(both):
    both.at("12:59")
    before = len(both.home.mail(A, "rights"))
    both.at("13:00")
    assert [document.interval for document in both.home.mail(A, "rights")[before:]] == [
        span(jan(13))
    ]
