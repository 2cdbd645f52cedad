"""A curtailment stands: whatever is offered, awarded or transferred afterwards stays within it."""

from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.engine.setup import setup_of
from adapter.core.engine.turn import Alarm
from adapter.core.market.auctions.ntc import ntc
from adapter.core.market.curtailment.orders import Curtail, LiftCurtailment, ShortenCurtailment
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Reason
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    FEBRUARY,
    MONTHLY,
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
    request,
    resale,
    schedule_february,
    sell_the_year,
)
from tests.support.market import (
    DAILY,
    HR,
    IMPORT,
    MONDAY,
    TUESDAY,
    A,
    B,
    C,
    D,
    E,
    bids,
    cai_for,
    capacity,
    hours,
    span,
    when,
)

NOON, TENTH = hours(TUESDAY, "10:00", "12:00"), date(2027, 2, 10)
WHY = {"reason": "Ice."}


def curtail(during=NOON, direction="HU-HR", **amount):
    return Curtail(direction=direction, start=during.start, end=during.end, **amount, **WHY)


def alarms(node):
    return [name for name in node.alarms() if name.startswith(("limit/", "overload/"))]


def total(node, day, hour):
    return sum(
        held(node, right.cai, day)[hour] for right in node.find(Right, node.border, span(day))
    )


@pytest.fixture
def year(link):
    """A and B hold 40 MW and C 20, at 2 EUR. The neighbour holds the daily auctions."""

    def open_(rulebook=AUSTRIAN):
        both = link(rulebook, "hu-hr-daily", abroad=["hu-hr-daily"], start=DECEMBER)
        both.home.border, both.abroad.border = "HU-HR", "HR-HU"
        for node in both.home, both.abroad:
            partner_up(node, A, B, C, D)
        sell_the_year(both.home)
        both.at(jan(4), "09:00")
        return both

    return open_


def daily_offer(both, nominated=40):
    both.abroad.send(capacity(150, ntc=True, sender=HR, to=HR))
    on_both_sides(both, long_term, A, nominated)
    both.at(MONDAY, "09:30")
    return both.abroad.get(Auction, DAILY).offer.steps(span(TUESDAY), 60)[9:13]


@pytest.mark.parametrize("who", ["home", "abroad"])
@pytest.mark.parametrize("amount", [{"to_mw": 50}, {"by_mw": 50}], ids=str)
def test_nothing_is_offered_in_the_hours_in_which_long_term_rights_are_cut(year, who, amount):
    both = year()
    getattr(both, who).act(curtail(**amount))
    assert daily_offer(both) == (110, 0, 0, 110)
    assert alarms(both.home) == alarms(both.abroad) == []


def test_a_limit_that_cuts_nothing_yet_caps_the_later_offer(year):
    both = year()
    assert both.home.act(curtail(to_mw=120))["cuts"] == []
    assert daily_offer(both) == (110, 80, 80, 110)


def test_an_amount_with_nothing_at_stake_comes_off_the_later_offer(desk):
    office = desk("hu-hr-daily")
    office.act(curtail(by_mw=30))
    office.send(capacity(100))
    office.at("09:00")
    assert office.get(Auction, DAILY).offer.steps(span(TUESDAY), 60)[9:13] == (100, 70, 70, 100)


def test_shortening_and_lifting_free_the_offer_and_give_no_right_back(year):
    both = year()
    number = both.home.act(curtail(to_mw=50))["curtailment"]
    both.home.act(ShortenCurtailment(curtailment=number, end=when(TUESDAY, "11:00"), **WHY))
    assert daily_offer(both) == (110, 0, 130, 110)
    both.home.act(LiftCurtailment(curtailment=number, **WHY))
    both.deliver()
    assert both.abroad.get(Auction, DAILY).offer.at(NOON.start) == 130
    assert held(both.home, YEARLY_CAI[A])[10] == 20
    with pytest.raises(Refusal, match="ends none"):
        both.home.act(LiftCurtailment(curtailment=number, **WHY))


def test_the_same_order_twice_cuts_and_pays_once(year):
    both = year()
    both.home.act(curtail(by_mw=20))
    both.deliver()
    for node in both.home, both.abroad:
        with pytest.raises(Refusal, match="same curtailment is in force"):
            node.act(curtail(by_mw=20))
    assert money(both.home, "curtailment") == {A: 8 * 2 * 2, B: 8 * 2 * 2, C: 4 * 2 * 2}


def february(both, clock):
    """D and E bid 30 MW each for the 50 on offer, and get 30 and 20 at 3 EUR."""
    office = both.home
    schedule_february(office)
    office.send(capacity(50, FEBRUARY))
    both.at(jan(8), "09:00")
    for party, price in (D, 4), (E, 3):
        office.send(band(party, (30, price), auction=MONTHLY, period=FEBRUARY))
    both.at(clock)


@pytest.mark.parametrize("who", ["home", "abroad"])
@pytest.mark.parametrize(
    ("rulebook", "clock", "yearly", "monthly"),
    [
        (AUSTRIAN, "10:00", 40, 12),
        (AUSTRIAN, "13:00", 40, 12),
        (ROMANIAN, "10:00", 40, 12),
        # Once they are awarded, monthly and yearly MW are one group here: 120 of 150.
        (ROMANIAN, "13:00", 32, 24),
    ],
)
def test_a_monthly_auction_under_way_is_cut_and_its_winners_are_paid(
    year, who, rulebook, clock, yearly, monthly
):
    both = year(rulebook)
    february(both, clock)
    getattr(both, who).act(curtail(hours(TENTH, "10:00", "12:00"), to_mw=120))
    both.at(jan(9), "18:00")
    for node in both.home, both.abroad:
        assert held(node, YEARLY_CAI[A], TENTH)[9:11] == [40, yearly]
        assert held(node, cai_for(MONTHLY, D), TENTH)[9:11] == [30, monthly]
        assert (total(node, TENTH, 10), alarms(node)) == (120, [])
    assert money(both.home, "curtailment")[D] == (30 - monthly) * 2 * 3


def test_a_cut_that_crosses_the_results_on_the_way_reaches_their_rights(year):
    both = year()
    february(both, "13:00")
    both.up = False
    both.at(jan(9), "18:00")
    both.abroad.act(curtail(hours(TENTH, "10:00", "12:00"), to_mw=60))
    both.up = True
    both.deliver()
    for node in both.home, both.abroad:
        assert (total(node, TENTH, 10), total(node, TENTH, 9), alarms(node)) == (60, 150, [])


def test_a_cut_that_crosses_a_transfer_follows_it(year):
    both = year()
    both.up = False
    both.abroad.act(curtail(to_mw=50))
    both.home.send(offer(A, D, 30))
    both.home.send(confirm(A, D, 30))
    (new,) = both.home.mail(D, "rights", "A20")[-1].series
    both.up = True
    both.deliver()
    for node in both.home, both.abroad:
        cais = YEARLY_CAI[A], new.cai, YEARLY_CAI[B], YEARLY_CAI[C]
        assert ([held(node, cai)[10] for cai in cais], alarms(node)) == ([5, 15, 20, 10], [])
    assert money(both.home, "curtailment")[D] == 15 * 2 * 2


def test_cutting_a_netted_counterflow_warns_until_the_other_direction_fits(year):
    both, back = year(), "HR-HU-D-20270112"
    both.abroad.send(capacity(150, way=IMPORT, ntc=True, sender=HR, to=HR))
    on_both_sides(both, long_term, A, 40)
    both.at(MONDAY, "09:30")
    both.abroad.send(bids(E, (190, 1), auction=back, way=IMPORT, to=HR))
    both.at("11:00")
    (warning,) = both.abroad.act(curtail(to_mw=15))["warnings"]
    assert "a net 175 MW may flow HR-HU over an NTC of 150 MW" in warning
    assert both.abroad.get(Alarm, "overload/HR-HU-20270112").text == warning
    both.abroad.act(curtail(direction="HR-HU", to_mw=165))
    assert alarms(both.abroad) == []


@pytest.mark.parametrize("clock", ["10:00", "13:00"], ids=["open", "closed"])
def test_force_majeure_goes_by_the_curtailment_that_took_the_mw(year, clock):
    both, during = year(), hours(TENTH, "10:00", "12:00")
    february(both, clock)
    both.home.act(curtail(during, to_mw=145))
    both.home.act(curtail(during, to_mw=100, force_majeure=True))
    both.at(jan(9), "18:00")
    assert money(both.home, "curtailment") == {D: 3 * 2 * 3, E: 2 * 2 * 3}


def test_lifting_the_inner_one_leaves_the_room_of_the_outer(year):
    both = year()
    both.home.act(curtail(to_mw=120))
    both.home.act(
        LiftCurtailment(curtailment=both.home.act(curtail(to_mw=50))["curtailment"], **WHY)
    )
    assert daily_offer(both) == (110, 100, 100, 110)


def test_only_its_author_shortens_one_and_only_to_hours_within_it(year):
    both = year()
    number = both.home.act(curtail(hours(TUESDAY, "10:00", "14:00"), by_mw=20))["curtailment"]
    both.deliver()
    (theirs,) = both.abroad.find(Curtailment, "HR-HU")
    with pytest.raises(Refusal, match="ask it to lift"):
        both.abroad.act(LiftCurtailment(curtailment=theirs.entry, **WHY))
    with pytest.raises(Refusal, match="hours within"):
        both.home.act(ShortenCurtailment(curtailment=number, start=NOON.end, end=NOON.start, **WHY))
    both.home.act(ShortenCurtailment(curtailment=number, end=NOON.end, **WHY))
    with pytest.raises(Refusal, match="same curtailment"):
        both.home.act(curtail(by_mw=20))


def test_nothing_is_offered_where_a_long_term_schedule_was_cut_until_that_is_lifted(year):
    both = year()
    both.abroad.send(capacity(150, ntc=True, sender=HR, to=HR))
    on_both_sides(both, long_term, A, 40)
    both.at(MONDAY, "08:30")
    number = both.abroad.act(curtail(direction="HU-HR", to_mw=30))["curtailment"]
    both.abroad.act(curtail(hours(TUESDAY, "12:00", "13:00"), to_mw=140))

    def offered():
        return both.abroad.get(Auction, DAILY).offer.steps(span(TUESDAY), 60)[9:14]

    both.at("09:10")
    assert offered() == (110, 0, 0, 100, 110)
    both.abroad.act(LiftCurtailment(curtailment=number, **WHY))
    assert offered() == (110, 110, 110, 100, 110)


def test_an_amount_that_has_cut_the_offer_does_not_come_off_it_again(desk):
    office = desk("hu-hr-daily")
    office.send(capacity(100))
    office.at("09:00")
    office.act(curtail(by_mw=30))
    office.send(capacity(120, revision=2))
    assert office.get(Auction, DAILY).offer.steps(span(TUESDAY), 60)[9:13] == (120, 70, 70, 120)


def test_the_same_limit_is_not_ordered_twice(year):
    office = year().home
    office.act(curtail(to_mw=50))
    with pytest.raises(Refusal, match="same curtailment is in force"):
        office.act(curtail(to_mw=50))
    assert office.act(curtail(to_mw=49))["cuts"]


def test_mw_that_were_curtailed_or_resold_for_a_day_are_not_sold_again_for_the_month(year):
    office = year().home
    office.send(resale(A, 10, TENTH))
    number = office.act(curtail(span(date(2027, 2, 20)), to_mw=50))["curtailment"]
    office.act(LiftCurtailment(curtailment=number, **WHY))
    schedule_february(office)
    office.send(capacity(130, FEBRUARY, ntc=True))
    office.at(jan(7), "12:00")
    assert office.get(Auction, MONTHLY).offer.values == (30,)


def test_the_hour_under_way_can_be_curtailed_and_lifted_but_none_that_has_passed(desk):
    office, long = desk("hu-hr-daily"), hours(TUESDAY, "10:00", "14:00")
    office.at(TUESDAY, "10:59")
    number = office.act(curtail(long, to_mw=50))["curtailment"]
    office.at("11:00")
    with pytest.raises(Refusal, match="have passed"):
        office.act(curtail(long, to_mw=40))
    with pytest.raises(Refusal, match="whole hours"):
        office.act(ShortenCurtailment(curtailment=number, end=when(TUESDAY, "12:30"), **WHY))
    office.act(ShortenCurtailment(curtailment=number, start=when(TUESDAY, "12:00"), **WHY))
    office.at("13:30")
    office.act(LiftCurtailment(curtailment=number, **WHY))
    (notice,) = office.find(Curtailment, "HU-HR")
    assert notice.hours.steps(long, 60) == (1, 0, 1, 0)
    published = [document.series[0].reasons[0].text for document in office.mail("", "publication")]
    assert sum("is lifted" in text for text in published) == 2


@pytest.mark.parametrize("steps", ["15=50", "0=50 0=40", "0=50 70=40", "0=50 120=40"])
def test_a_limit_whose_steps_do_not_rise_through_its_hours_is_refused(year, steps):
    both = year()
    both.abroad.act(curtail(to_mw=120))
    sound = both.abroad.mail(both.home.eic, "rights")[-1]
    reasons = tuple(
        replace(reason, text=reason.text.replace("0=120", steps)) for reason in sound.reasons
    )
    both.home.refuse(replace(sound, reasons=reasons), "A04")
    both.home.send(sound)


def from_other_software(mw, **options):
    reasons = (Reason("A70", "Ice."),)
    document = request("A23", A, A, mw, NOON, **options)
    return replace(document, sender=HR.tso, sender_role="A04", reasons=reasons)


def test_a_cut_from_other_software_is_published_and_warns_of_a_transfer_that_it_crossed(desk):
    office = desk(AUSTRIAN, start=DECEMBER, border={"neighbour_software": "other"})
    sell_the_year(office)
    for step in offer, confirm:
        office.send(step(A, D, 30))
    office.refuse(from_other_software(5, way=IMPORT), "A76")
    office.send(from_other_software(5))
    assert held(office, YEARLY_CAI[A])[9:11] == [10, 5]
    assert sum(name.startswith("crossed/") for name in office.alarms()) == 1
    assert [curtailment.period for curtailment in office.find(Curtailment, "HU-HR")] == [NOON]


def test_the_ntc_is_the_lower_of_what_each_tso_has_stated_nearest_to_the_day(desk):
    office = desk(AUSTRIAN, "hu-hr-daily", start=when(jan(4)))
    schedule_february(office)
    (border,) = office.view(setup_of).borders

    def stated():
        found = office.view(ntc, border, border.directions[0], TENTH)
        return found and found.peak

    office.send(capacity(10, FEBRUARY, IMPORT, ntc=True))
    assert stated() is None
    for document, expected in (
        (capacity(300, FEBRUARY, ntc=True), 300),
        (capacity(350, TENTH, ntc=True), 350),
        (capacity(320, FEBRUARY, sender=HR, ntc=True), 320),
        (capacity(20, TENTH, sender=HR), 320),
    ):
        office.send(document)
        assert stated() == expected


def test_a_transfer_is_not_confirmed_once_its_mw_are_curtailed(year):
    office = year().home
    office.send(offer(A, D, 30))
    office.act(curtail(to_mw=50))
    assert "no longer holds these MW" in office.refuse(confirm(A, D, 30), "A42")
    assert held(office, YEARLY_CAI[A])[9:11] == [40, 20]
