"""What the gates do when a node that was down fires them late."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from adapter.archive.entry import EntryKind
from adapter.core.engine.senders import Role
from adapter.core.engine.turn import PUBLIC, Alarm
from adapter.core.market.agreement.restoring import ReleaseGates, Resume
from adapter.core.market.alarms import ClearAlarm
from adapter.core.market.auctions.actions import ScheduleAuction
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import default_bid_seal, is_sealed
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Nomination
from adapter.core.market.standing_orders import Offer, SetDefaultBid, SetDefaultNomination
from adapter.core.values.calendar import DAY
from adapter.store import inbox
from adapter.store.inbox import Arrival
from tests.support import long_term as lt
from tests.support.accounts import ISSUER, billed, win
from tests.support.desk import as_bytes
from tests.support.downtime import down_until
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES, hand_in_prices, sell_the_year
from tests.support.intraday import ROUNDS, loud, stated
from tests.support.market import DAILY, HR, MONDAY, TUESDAY, A, B, C, bids, capacity, when

WHY = {"reason": "a test"}
NEW_YEARS_EVE = date(2026, 12, 31)
# The Austrian rules have the gate for 1 January at 08:00 on this day.
LAST_WORKING_DAY = date(2026, 12, 30)


def default_bids(office, **options):
    """A and B each stand ready for 60 MW, at 15 EUR."""
    lt.guarantee(office)
    for party in A, B:
        offer = Offer((60,), (Decimal(15),))
        office.act(SetDefaultBid(party=party, direction="HU-HR", bids=(offer,), **options), party)


def bid_for_tuesday(office):
    office.send(capacity(100))
    office.at("09:15")
    for party in A, B:
        office.send(bids(party, (60, 15)))
    return office


def phase(office, auction):
    return office.get(Auction, auction).phase


def alarm(office):
    return office.get(Alarm, "downtime").text


def assert_nothing_sold(office):
    assert (office.find(Right, "HU-HR"), lt.money(office, "award")) == ([], {})


@pytest.mark.whole_node
def test_after_three_days_no_default_bidder_is_sold_a_past_day(desk):
    office = desk(DAILY_RULES)
    default_bids(office)
    for ahead in range(4):
        office.send(capacity(100, TUESDAY + DAY * ahead))
    down_until(office, lt.jan(14), "08:00")
    assert_nothing_sold(office)
    assert "(3): HU-HR-D-20270112, HU-HR-D-20270113, HU-HR-D-20270114." in alarm(office)
    assert "from 2027-01-11 09:30" in alarm(office) and "as late as 2027-01-14 08" in alarm(office)
    assert loud(office) == ["downtime"]
    for party in A, C, HR.tso, PUBLIC:
        notices = [d for d in office.mail(party, "auction_specification") if DAILY in d.id]
        (reason,) = notices[-1].series[0].reasons
        assert reason.code == "A99"
        assert "too late for the nomination gate at 2027-01-11 14:30" in reason.text
    order = office.get(DefaultBid, f"HU-HR/{A}")
    assert office.view(is_sealed, default_bid_seal(order.entry), office.now)
    office.at("09:30")
    assert office.won(A, "HU-HR-D-20270115") == [50] * 24


@pytest.mark.parametrize(
    ("starts", "outcome"), [("14:29:59", "published"), ("14:30:00", "cancelled")]
)
@pytest.mark.parametrize("rulebook", ["hu-hr-daily", DAILY_RULES])
def test_an_auction_is_cleared_late_only_before_its_nomination_gate(
    desk, rulebook, starts, outcome
):
    lt.guarantee(office := desk(rulebook))
    down_until(bid_for_tuesday(office), MONDAY, starts)
    assert phase(office, DAILY) == outcome
    assert loud(office) == ["downtime"]
    assert bool(lt.money(office, "award")) == (outcome == "published")


@pytest.mark.whole_node
def test_a_leap_of_the_sandbox_clock_is_no_downtime(desk):
    office = bid_for_tuesday(desk("hu-hr-daily"))
    office.at(lt.jan(14))
    assert (phase(office, DAILY), loud(office)) == ("published", [])


def test_days_that_had_no_capacity_anyway_are_no_loss(desk):
    down_until(office := desk("hu-hr-daily"), lt.jan(14), "08:00")
    assert loud(office) == []


@pytest.mark.parametrize(("starts", "outcome"), [("22:44", "published"), ("22:45", "cancelled")])
def test_a_round_is_cancelled_once_its_first_window_has_closed(desk, starts, outcome):
    office = desk(ROUNDS)
    default_bids(office, rights="intraday")
    office.send(stated(100))
    down_until(office, MONDAY, starts)
    assert phase(office, "HU-HR-I1-20270112") == outcome
    office.at(TUESDAY, "06:20")
    assert office.won(A, "HU-HR-I2-20270112") == [50] * 4


@pytest.mark.parametrize(
    "stops", [(16, "09:00"), (16, "15:00"), (17, "13:00")], ids=["open", "cleared", "public"]
)
@pytest.mark.parametrize(("starts", "outcome"), [("07:59", "published"), ("08:00", "cancelled")])
def test_a_year_is_sold_only_before_the_gate_of_its_first_day(desk, stops, starts, outcome):
    office = desk(lt.AUSTRIAN, start=lt.DECEMBER)
    lt.open_yearly(office)
    for party in A, B:
        office.send(lt.band(party, (60, 1)))
    office.at(date(2026, 12, stops[0]), stops[1])
    down_until(office, LAST_WORKING_DAY, starts)
    assert phase(office, lt.YEARLY) == outcome
    assert bool(lt.money(office, "award")) == (outcome == "published")


def test_results_that_the_calendar_puts_after_the_first_gate_still_go_out(desk):
    lt.guarantee(office := desk(LONG_TERM_RULES, start=lt.DECEMBER))
    dates = {"offer": date(2026, 12, 15), "closes": date(2026, 12, 16), "results": NEW_YEARS_EVE}
    office.act(
        ScheduleAuction(border="HU-HR", product="yearly", delivery=lt.jan(1), **dates, **WHY)
    )
    office.send(capacity(100, lt.YEAR))
    down_until(office, lt.jan(1), "07:59")
    assert phase(office, lt.YEARLY) == "published"


def test_financial_rights_need_no_gate_and_so_are_sold_however_late(desk, tmp_path):
    change = "financial_rights = false", "financial_rights = true"
    office = desk(lt.variant(tmp_path, LONG_TERM_RULES, *change), start=lt.DECEMBER)
    lt.open_yearly(office)
    office.send(lt.band(A, (60, 1)))
    down_until(office, lt.jan(2), "12:00")
    assert phase(office, lt.YEARLY) == "published"


def test_mw_that_were_resold_to_a_lost_monthly_auction_return(desk):
    office = lt.sell_the_year(desk(lt.AUSTRIAN, start=lt.DECEMBER))
    lt.schedule_february(office)
    office.send(lt.resale(A, 10, lt.FEBRUARY))
    office.send(capacity(10, lt.FEBRUARY))
    down_until(office, date(2027, 2, 1), "12:00")
    assert phase(office, lt.MONTHLY) == "cancelled"
    assert lt.held(office, lt.YEARLY_CAI[A], date(2027, 2, 10)) == [40] * 24
    assert lt.money(office, "resale") == {}


def test_unused_rights_get_the_spread_and_not_the_price_of_a_lost_auction(desk):
    office = sell_the_year(desk(LONG_TERM_RULES, DAILY_RULES, start=lt.DECEMBER))
    default_bids(office)
    office.at(MONDAY, "08:45")
    office.send(capacity(100))
    down_until(office, MONDAY, "16:00")
    hand_in_prices(office, 50, 53)
    assert lt.money(office, "uiosi") == {A: 40 * 24 * 3, B: 40 * 24 * 3, C: 20 * 24 * 3}


@pytest.mark.parametrize(("released", "outcome"), [("14:29", "published"), ("14:30", "cancelled")])
def test_so_it_is_with_an_auction_that_a_restore_has_held(desk, released, outcome):
    office = bid_for_tuesday(desk("hu-hr-daily"))
    office.act(Resume(since=office.now, until=when(MONDAY, "11:00")))
    office.at(released)
    office.act(ReleaseGates(**WHY))
    assert phase(office, DAILY) == outcome
    assert ("downtime" in office.alarms()) == (outcome == "cancelled")


def test_long_term_results_of_the_lost_time_wait_for_the_operator_if_they_are_too_late(desk):
    lt.open_yearly(office := desk(lt.AUSTRIAN, start=lt.DECEMBER))
    office.send(lt.band(A, (60, 1)))
    office.at("15:00")
    office.act(Resume(since=office.now, until=when(lt.jan(2))))
    down_until(office, lt.jan(2), "01:00")
    assert phase(office, lt.YEARLY) == "cleared"
    assert f"held/results/{lt.YEARLY}" in office.alarms()
    office.act(ReleaseGates(subject=lt.YEARLY, **WHY))
    assert phase(office, lt.YEARLY) == "cancelled"
    assert_nothing_sold(office)


def test_a_node_that_is_not_the_office_names_the_day_whose_rights_have_yet_to_arrive(desk):
    node = desk(DAILY_RULES, allocates=[])
    down_until(node, TUESDAY, "08:00")
    assert "(1): HU-HR-D-20270112." in alarm(node)


def test_results_that_leave_little_time_to_nominate_are_named(desk):
    office = bid_for_tuesday(desk("hu-hr-daily"))
    down_until(office, MONDAY, "14:29")
    assert f"less time to nominate (1): {DAILY}." in alarm(office)


def test_the_alarm_names_the_sessions_whose_holders_found_the_node_down(desk):
    office = bid_for_tuesday(desk("hu-hr-daily"))
    office.at("10:00")
    down_until(office, lt.jan(13), "16:00")
    assert "unable to nominate and still owe the price (1): HU-HR-D-20270112." in alarm(office)


def test_the_alarm_is_short_after_weeks_and_begins_anew_once_it_is_cleared(desk):
    office = desk(DAILY_RULES)
    for ahead in range(26):
        office.send(capacity(100, TUESDAY + DAY * ahead))
    down_until(office, TUESDAY + DAY * 24, "08:00")
    assert "(25): HU-HR-D-20270112" in alarm(office) and "20270131 and more." in alarm(office)
    office.act(ClearAlarm(alarm="downtime", **WHY))
    down_until(office, TUESDAY + DAY * 24, "15:00")
    assert "(1): HU-HR-D-20270206." in alarm(office)


@pytest.mark.parametrize(
    ("starts", "nominated"),
    [
        ((MONDAY, "23:59"), [(50,) * 24]),
        ((TUESDAY, "02:00"), [(0,) * 2 + (50,) * 22]),
        ((TUESDAY, "02:01"), [(0,) * 3 + (50,) * 21]),
        ((TUESDAY, "23:01"), []),
    ],
)
def test_a_default_nomination_leaves_out_the_hours_that_have_begun(desk, starts, nominated):
    lt.guarantee(office := desk(DAILY_RULES))
    terms = {"direction": "HU-HR", "rights": "daily", "first_day": TUESDAY, "last_day": TUESDAY}
    office.act(SetDefaultNomination(party=A, partner=A, **terms), A)
    bid_for_tuesday(office).at("10:00")
    down_until(office, *starts)
    assert [made.lines[0].mw for made in office.find(Nomination, DAILY)] == nominated
    memos = [body for _, body in office.sent(A, "memo") if b"was down" in body]
    assert len(memos) == (not nominated)


@pytest.mark.whole_node
def test_a_late_invoice_is_dated_when_it_goes_out_and_leaves_the_whole_time_to_pay(desk):
    (office := desk("hu-hr-daily")).act(ISSUER)
    win(office, "hu-hr-daily", MONDAY, TUESDAY, 10, 1)
    office.at(lt.jan(19))
    # It was to go out on the 20th. From 8 February, 8 working days end on the 18th.
    down_until(office, date(2027, 2, 8), "12:00")
    assert billed(office, A) == [("2027-02-08", "2027-02-18", "240.00")]
    assert "with later due dates (1): INV-2027-000001." in alarm(office)


@pytest.mark.parametrize(("starts", "due"), [(8, "2027-01-15"), (25, "2027-02-10")])
def test_a_late_instalment_puts_nobody_in_default_and_leaves_five_working_days(desk, starts, due):
    (office := desk(lt.AUSTRIAN, start=lt.DECEMBER)).act(ISSUER)
    lt.sell_the_year(office).at(NEW_YEARS_EVE)
    default = office.get(Alarm, f"default/{A}")
    # March's part was to go out on 1 January, and be due on the 10th.
    down_until(office, lt.jan(starts), "12:00")
    assert billed(office, A)[-1][:2] == (str(lt.jan(starts)), due)
    assert office.get(Alarm, f"default/{A}") == default


@pytest.mark.whole_node
def test_a_message_that_waited_behind_the_gate_does_not_make_it_look_punctual(desk):
    """The node died just after the closure, with a late bid in its inbox."""
    office = bid_for_tuesday(desk(DAILY_RULES))
    stamp, body = when(MONDAY, "09:30") + timedelta(seconds=1), as_bytes(bids(C, (60, 15)))
    late = Arrival(stamp=stamp, kind=EntryKind.DOCUMENT, party=C, role=Role.TRADER, body=body)
    with office.node.database.write() as connection:
        inbox.add(connection, [late])
    down_until(office, lt.jan(14), "08:00")
    assert_nothing_sold(office)
    assert DAILY in alarm(office)
