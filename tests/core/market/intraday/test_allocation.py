"""Intraday capacity, and its allocation first come, first served or in rounds."""

from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.decide import Moment, decide_document
from adapter.core.engine.senders import MustWait, Place, Role, Sender
from adapter.core.engine.turn import Alarm
from adapter.core.market.auctions.actions import MoveAuction
from adapter.core.market.auctions.suspension import ResumeAllocation, SuspendAllocation
from adapter.core.market.curtailment.orders import Curtail, LiftCurtailment
from adapter.core.market.model.auctions import Auction
from adapter.core.market.rights.money import MoneyEvent
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.settlement.invoices import open_invoices
from adapter.core.market.standing_orders import Offer, SetDefaultBid
from adapter.core.values.faults import Refusal
from adapter.service.views.intraday import remaining_offer
from tests.support.accounts import ISSUER
from tests.support.harmonised import LONG_TERM_RULES
from tests.support.intraday import (
    AUCTION,
    CONTINUOUS,
    ROUNDS,
    by_step,
    finalised,
    held,
    loud,
    request,
    rulebook,
    stated,
    whole_day,
)
from tests.support.long_term import YEAR, schedule_yearly
from tests.support.market import (
    DAILY,
    EXPORT,
    HR,
    IMPORT,
    TUESDAY,
    A,
    B,
    C,
    X,
    bids,
    cai_for,
    capacity,
    codes,
    hours,
    line,
    neighbour_schedule,
    nomination,
    when,
)

ROUND_2 = "HU-HR-I2-20270112"


def left(node, direction="HU-HR", day=TUESDAY):
    return [step.left_mw for step in node.view(remaining_offer, direction, day, node.now)]


@pytest.fixture
def office(desk):
    node = desk(CONTINUOUS)
    node.send(stated(100))
    node.at("18:00")
    return node


def test_requests_are_served_in_order_and_a_series_whole_or_not_at_all(office):
    office.send(request(A, {10: 70}))
    office.send(request(B, {10: 40, 11: 40}, {10: 30}, {10: 1}))
    assert (held(office, A), held(office, B)) == ({10: 70}, {10: 30})
    assert list(map(codes, office.result(B, AUCTION))) == [["B09", "A27"], ["A73"], ["B09", "A27"]]
    assert left(office)[9:12] == [100, 0, 100]


def test_with_partial_each_step_gets_what_is_left_unless_the_series_is_indivisible(desk, tmp_path):
    node = desk(rulebook(tmp_path, partial="true"))
    node.send(stated(100))
    node.at("18:00")
    node.send(request(A, {10: 70}))
    whole = request(C, {10: 40})
    node.send(
        replace(
            whole, series=(replace(whole.series[0], extra={"divisible": "A02", "block": "A02"}),)
        )
    )
    node.send(request(B, {10: 40, 11: 40}))
    assert (held(node, C), held(node, B)) == ({}, {10: 30, 11: 40})
    assert codes(node.result(B, AUCTION)[0]) == ["A72", "A27"]


def test_grants_add_up_under_one_cai_and_the_neighbour_hears_each_total(office):
    office.send(request(A, {10: 20}))
    office.send(request(A, {10: 5, 11: 7}))
    told = [by_step(rights.series[0]) for rights in office.mail(HR.tso, "rights")]
    assert told == [{10: 20}, {10: 25, 11: 7}]
    assert len({series.cai for series in office.result(A, AUCTION)}) == 1


def test_a_request_is_final_free_and_in_time(desk):
    node = desk(CONTINUOUS)
    node.send(stated(100))
    node.at("17:59:59")
    node.refuse(request(A, {10: 1}), "A57")
    node.at("18:00")
    node.send(request(A, {10: 1}, id="R"))
    node.refuse(request(A, {10: 2}, id="R"), "A51")
    node.refuse(request(A, {10: 2}, revision=2), "A51")
    assert "has a price" in node.refuse(request(A, {10: 2}, price=1), "A59")
    node.refuse(request(A, {}), "A42")
    node.refuse(request(A, {40: 5}, step=15), "A41")
    node.at(TUESDAY, "08:59:59")
    node.send(request(A, {10: 1}))
    node.at("09:00")
    assert "09:00 CET sharp" in node.refuse(request(A, {11: 1}, {10: 1}), "A57")
    assert (held(node, A), left(node)[10:12]) == ({10: 2}, [0, 100])


def test_a_request_waits_for_every_earlier_message(office):
    place = Place(receipt=9, dated=office.now, ahead=frozenset({Sender(B, Role.TRADER)}))
    with pytest.raises(MustWait, match=B):
        office.view(
            lambda records: decide_document(
                Moment(records, office.now, 10, place=place),
                Sender(A, Role.TRADER),
                request(A, {10: 1}),
            )
        )


def test_closures_count_elapsed_minutes_when_the_clocks_go_back(desk):
    day = date(2027, 10, 31)
    node = desk(CONTINUOUS, start=when(date(2027, 10, 30), "18:00"))
    node.send(stated(100, day))
    # The hours 2 and 3 both begin at 02:00 on the clock. The second closes as the first begins.
    node.at(when(day, "02:00"))
    node.refuse(request(A, {3: 1}, auction="HU-HR-I-20271031", day=day), "A57")
    node.send(request(A, {4: 1, 24: 2}, auction="HU-HR-I-20271031", day=day))
    assert held(node, A, "HU-HR-I-20271031", day) == {4: 1, 24: 2}


def test_a_window_of_four_hours_closes_as_a_whole(desk, tmp_path):
    node = desk(rulebook(tmp_path, window_minutes=240))
    node.send(stated(100))
    node.at(TUESDAY, "07:00")
    node.refuse(request(A, {11: 1}), "A57")
    assert left(node)[11:13] == [0, 100]


def sell_daily(node, exports=60, imports=10):
    """Have A's daily exports and B's daily imports confirmed, under an NTC of 100 MW each way."""
    back = "HR-HU-D-20270112"
    for way in EXPORT, IMPORT:
        node.send(capacity(100, way=way, ntc=True))
    node.at("09:10")
    node.send(bids(A, (exports, 1)))
    node.send(bids(B, (imports, 1), auction=back, way=IMPORT))
    node.at("11:00")
    lines = (
        line("1", A, X, cai_for(DAILY, A), exports),
        line("2", X, B, cai_for(back, B), imports, way=IMPORT),
    )
    node.send(nomination(A, lines[0]))
    node.send(nomination(B, lines[1]))
    node.at("18:00")
    return lambda: node.send(neighbour_schedule(node.now, *lines))


def test_the_capacity_is_the_ntc_less_the_net_flow_once_that_is_confirmed(desk):
    node = desk("hu-hr-daily", CONTINUOUS)
    close = sell_daily(node)
    assert set(left(node)) == {0}
    assert "daily nominations" in node.get(Alarm, f"capacity/{AUCTION}").text
    close()
    assert (set(left(node)), set(left(node, "HR-HU"))) == ({100 - 60 + 10}, {100 - 10 + 60})
    assert f"capacity/{AUCTION}" not in node.alarms()
    # A right in one direction frees nothing in the other.
    node.send(request(C, {10: 50}))
    assert (left(node)[10], left(node, "HR-HU")[10]) == (0, 150)


def test_a_later_ntc_holds_in_its_hours_and_the_lower_of_the_two_tsos(desk):
    node = desk("hu-hr-daily", CONTINUOUS)
    sell_daily(node)()
    node.send(stated(150, hours(TUESDAY, "10:00", "13:00"), ntc=True))
    node.send(stated(120, hours(TUESDAY, "11:00", "12:00"), ntc=True, sender=HR))
    node.send(stated(7, hours(TUESDAY, "12:00", "13:00")))
    assert left(node)[9:14] == [50, 100, 70, 7, 50]


def test_the_days_ntc_serves_a_border_that_has_only_intraday(desk):
    node = desk(CONTINUOUS)
    node.send(capacity(80, ntc=True))
    node.at("18:00")
    assert set(left(node)) == {80}


def test_the_other_tsos_node_passes_its_figure_on_to_the_office(link):
    both = link(CONTINUOUS)
    both.home.send(stated(100))
    both.abroad.send(stated(60, sender=HR, to=HR))
    both.at("18:00")
    both.home.send(request(A, {10: 25}))
    both.deliver()
    assert left(both.home)[9:11] == left(both.abroad)[9:11] == [60, 35]


def test_capacity_below_the_rights_raises_an_alarm_and_only_a_curtailment_cuts_them(office):
    office.send(request(A, {10: 70}))
    office.send(stated(50))
    assert (held(office, A), left(office)[10], loud(office)) == (
        {10: 70},
        0,
        ["oversold/HU-HR-20270112"],
    )
    hour = hours(TUESDAY, "10:00", "11:00")
    office.act(Curtail(direction="HU-HR", start=hour.start, end=hour.end, to_mw=50, reason="line"))
    assert (held(office, A), loud(office)) == ({10: 50}, [])


def test_suspended_hours_grant_nothing_until_they_are_resumed(office):
    hour = hours(TUESDAY, "10:00", "11:00")
    terms = {"direction": "HU-HR", "start": hour.start, "end": hour.end, "reason": "works"}
    office.act(SuspendAllocation(**terms))
    office.send(stated(90))
    office.send(request(A, {10: 1}, {11: 1}))
    assert (held(office, A), left(office)[9:12]) == ({11: 1}, [90, 0, 89])
    office.act(ResumeAllocation(**terms))
    assert left(office)[10] == 90
    with pytest.raises(Refusal, match="Nothing of HU-HR is suspended"):
        office.act(ResumeAllocation(**terms))


def test_the_closure_of_continuous_allocation_cannot_be_moved(office):
    with pytest.raises(Refusal, match="use suspend-allocation"):
        office.act(
            MoveAuction(auction=AUCTION, deadline="closes", to=when(TUESDAY, "12:00"), reason="x")
        )


def test_a_curtailment_takes_the_offer_then_intraday_rights_then_daily_schedules(desk):
    node = desk("hu-hr-daily", CONTINUOUS)
    sell_daily(node, imports=1)()
    node.send(request(C, {10: 30}))
    # Of 101 MW, 60 are confirmed, 30 granted and 11 unsold. Each quarter-hour loses more.
    for quarter, by_mw in enumerate((11, 21, 46)):
        when_ = hours(TUESDAY, "10:00", "11:00").split(15)[quarter]
        node.act(
            Curtail(direction="HU-HR", start=when_.start, end=when_.end, by_mw=by_mw, reason="x")
        )
    assert held(node, C, step=15) == {40: 30, 41: 20, 43: 30}
    assert [finalised(node, step=15)[quarter] for quarter in range(40, 44)] == [60, 60, 55, 60]
    # The hour is one product, so its last quarter cannot be sold either.
    assert left(node)[9:12] == [41, 0, 41]


def test_curtailed_rights_are_never_sold_again(office):
    office.send(request(A, {10: 70}))
    hour = hours(TUESDAY, "10:00", "11:00")
    done = office.act(
        Curtail(direction="HU-HR", start=hour.start, end=hour.end, to_mw=50, reason="x")
    )
    office.act(LiftCurtailment(curtailment=done["curtailment"], reason="x"))
    assert (held(office, A), left(office)[10]) == ({10: 50}, 30)


def test_a_quarter_hour_curtailment_lowers_the_whole_hour_of_a_daily_offer(desk):
    node = desk("harmonised-daily")
    node.send(capacity(100))
    node.at("09:00")
    quarter = hours(TUESDAY, "10:15", "10:30")
    node.act(Curtail(direction="HU-HR", start=quarter.start, end=quarter.end, to_mw=40, reason="x"))
    assert "at most the ATC, 40 MW" in node.refuse(bids(A, (whole_day({10: 41}), 0)), "A42", "A27")


@pytest.fixture
def rounds(desk):
    node = desk(ROUNDS)
    for party in A, B:
        node.act(RecordGuarantee(party=party, amount=10_000, reason="bank"))
    node.send(stated(100))
    return node


def owed(node):
    return [
        (event.motive, event.party, event.amount_cents) for event in node.find(MoneyEvent, "HU-HR")
    ]


def test_a_round_sells_its_hours_at_the_marginal_price_and_refunds_a_cut(rounds):
    rounds.at(TUESDAY, "05:49")
    rounds.refuse(request(A, {9: 70}, auction=ROUND_2, price=5), "A57")
    rounds.at("05:50")
    assert "sells only" in rounds.refuse(request(A, {7: 1}, auction=ROUND_2, price=5), "A04")
    rounds.send(request(A, {8: 10, 9: 70}, auction=ROUND_2, price=5))
    rounds.send(
        bids(B, ([0, 70, 0, 0], 2), auction=ROUND_2, period=hours(TUESDAY, "08:00", "12:00"))
    )
    rounds.at("06:20")
    assert (held(rounds, A, ROUND_2), held(rounds, B, ROUND_2)) == ({8: 10, 9: 70}, {9: 30})
    assert owed(rounds) == [("award", A, 70 * 200), ("award", B, 30 * 200)]
    quarter = hours(TUESDAY, "09:00", "09:15")
    rounds.act(
        Curtail(direction="HU-HR", start=quarter.start, end=quarter.end, to_mw=60, reason="x")
    )
    assert sorted(owed(rounds)[2:]) == [("curtailment", A, 28 * 50), ("curtailment", B, 12 * 50)]


def test_a_bid_in_a_round_must_fit_the_credit_limit(rounds):
    rounds.at(TUESDAY, "06:00")
    assert rounds.send(request(C, {9: 10}, auction=ROUND_2, price=5)).codes == ["A10"]
    rounds.at("06:20")
    assert held(rounds, C, ROUND_2) == {}


def test_a_default_bid_for_the_rounds_stands_apart_from_the_daily_one(desk):
    node = desk("harmonised-daily", ROUNDS)
    for rights, mw in ("daily", (5,)), ("intraday", tuple(range(24))):
        node.act(
            SetDefaultBid(party=A, direction="HU-HR", rights=rights, bids=(Offer(mw, (0,)),)), A
        )
    node.send(capacity(100, ntc=True))
    node.at(TUESDAY, "06:20")
    assert node.won(A, DAILY) == [5] * 24
    assert node.won(A, "HU-HR-I1-20270112") == list(range(8))
    assert node.won(A, ROUND_2) == [8, 9, 10, 11]


def test_the_first_round_has_seven_hours_when_the_clocks_go_forward(desk):
    day = date(2027, 3, 28)
    node = desk(ROUNDS, start=when(date(2027, 3, 27), "19:00"))
    node.act(
        SetDefaultBid(
            party=A, direction="HU-HR", rights="intraday", bids=(Offer(tuple(range(24)), (0,)),)
        ),
        A,
    )
    node.send(stated(100, day))
    node.at("20:00")
    assert node.won(A, "HU-HR-I1-20270328") == [0, 1, 3, 4, 5, 6, 7]


def test_an_hour_without_an_ntc_is_never_reported_as_overloaded(desk):
    node = desk(CONTINUOUS, start=when(TUESDAY, "08:00"))
    for way in EXPORT, IMPORT:
        node.send(stated(100, way=way))
    node.send(stated(100, hours(TUESDAY, "20:00", "21:00"), way=IMPORT, ntc=True))
    node.send(request(A, {12: 30}))
    node.send(request(B, {12: 30}, auction="HR-HU-I-20270112", way=IMPORT))
    node.at("08:30")
    hour = hours(TUESDAY, "12:00", "13:00")
    done = node.act(Curtail(direction="HU-HR", start=hour.start, end=hour.end, to_mw=0, reason="x"))
    assert (done["warnings"], loud(node)) == ([], [])


def test_the_rounds_are_invoiced_once_a_month(rounds):
    rounds.act(ISSUER)
    rounds.at(TUESDAY, "06:00")
    rounds.send(request(A, {9: 70}, auction=ROUND_2, price=5))
    rounds.send(request(B, {9: 70}, auction=ROUND_2, price=2))
    # The tenth working day of February.
    rounds.at(date(2027, 2, 12), "23:00")
    (invoice,) = rounds.view(open_invoices, A)
    assert [(line.cai, line.cents) for line in invoice.bill.lines] == [
        (cai_for(ROUND_2, A), 70 * 200)
    ]
    assert b"140.00" in next(iter(rounds.sent(A, "invoice")))[1]


def test_a_request_cannot_be_withdrawn_by_an_empty_revision(office):
    office.send(request(A, {10: 50}, id="R"))
    office.refuse(request(A, id="R", revision=2), "A51")


def test_what_a_round_left_unsold_is_curtailed_first(rounds):
    rounds.at(TUESDAY, "06:00")
    rounds.send(request(A, {9: 60}, auction=ROUND_2))
    rounds.at("06:20")
    hour = hours(TUESDAY, "09:00", "10:00")
    rounds.act(Curtail(direction="HU-HR", start=hour.start, end=hour.end, by_mw=45, reason="x"))
    assert held(rounds, A, ROUND_2) == {9: 55}


def test_a_day_of_market_coupling_needs_the_capacity_itself(desk):
    node = desk("harmonised-shadow", CONTINUOUS)
    node.send(capacity(100, ntc=True))
    node.at("18:00")
    assert (set(left(node)), "market coupling" in node.get(Alarm, f"capacity/{AUCTION}").text) == (
        {0},
        True,
    )
    node.send(stated(30))
    assert set(left(node)) == {30}


def test_a_day_that_was_matched_before_the_first_start_needs_the_capacity_itself(desk):
    node = desk("hu-hr-daily", CONTINUOUS, start=when(date(2027, 1, 11), "17:00"))
    node.send(stated(100, ntc=True))
    node.at("18:00")
    assert set(left(node)) == {0}
    assert "before this node's time" in node.get(Alarm, f"capacity/{AUCTION}").text
    node.send(stated(30))
    assert set(left(node)) == {30}


def test_a_yearly_ntc_does_not_stand_in_for_the_days(desk):
    node = desk(LONG_TERM_RULES, CONTINUOUS, start=when(date(2026, 12, 1)))
    schedule_yearly(node)
    node.send(capacity(500, YEAR, ntc=True))
    node.at(date(2026, 12, 31), "18:00")
    assert set(left(node, day=date(2027, 1, 1))) == {0}


def test_intraday_capacity_is_left_out_where_no_rulebook_has_intraday(desk):
    node = desk("hu-hr-daily")
    node.send(capacity(100))
    assert node.send(stated(7)).codes == ["A59"]
    node.at("09:00")
    assert (node.get(Auction, DAILY).offer.peak, loud(node)) == (100, ["intraday/HU-HR"])


def test_a_day_that_has_an_offer_keeps_its_rules_for_all_its_rounds(rounds, configure):
    rounds.at("19:30")
    configure(CONTINUOUS)
    rounds.restart()
    rounds.at(TUESDAY, "06:00")
    rounds.send(request(A, {9: 60}, auction=ROUND_2))
    rounds.at("06:20")
    assert held(rounds, A, ROUND_2) == {9: 60}
    assert rounds.get(Auction, "HU-HR-I-20270113").continuous


def test_without_its_rulebook_nothing_more_is_granted_and_what_was_is_still_curtailed(
    office, configure
):
    office.send(request(A, {10: 40}))
    configure("hu-hr-daily")
    office.restart()
    office.refuse(request(A, {10: 1}), "A57")
    hour = hours(TUESDAY, "10:00", "11:00")
    office.act(Curtail(direction="HU-HR", start=hour.start, end=hour.end, to_mw=15, reason="x"))
    assert held(office, A) == {10: 15}
