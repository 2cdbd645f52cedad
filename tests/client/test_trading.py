"""`bid` and `nominate` change what they name, and keep all else that stands."""

from datetime import date, timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

import tieline
from tests.support.daemons import mail, post
from tests.support.intraday import CONTINUOUS, stated
from tests.support.long_term import AUSTRIAN, DECEMBER, YEAR, YEARLY
from tests.support.market import (
    DAILY,
    IMPORT,
    MONDAY,
    TUESDAY,
    A,
    X,
    bids,
    capacity,
    hours,
    mw,
    when,
)

pytestmark = pytest.mark.slow
HARMONISED, BACK = "harmonised-daily", "HR-HU-D-20270112"


def offer_both_ways(node, day=TUESDAY):
    assert post(node.operator, capacity(100, day)).accepted
    assert post(node.operator, capacity(100, day, way=IMPORT)).accepted
    node.at(when(day - timedelta(days=1), "09:00"))


def with_guarantee(node):
    trader = node.register(A, "A")
    guarantee = {"party": A, "amount": "10000000", "since": "2026-11-01", "reason": "Paid in."}
    node.operator.call("POST", "/api/v1/actions/record-guarantee", guarantee)
    return trader


def nominate_by_default(trader, direction):
    order = {"direction": direction, "rights": "daily", "partner": A}
    days = {"first_day": TUESDAY, "last_day": TUESDAY}
    trader.call("POST", "/api/v1/default-nominations", order | days)


def nominated(trader, day=TUESDAY):
    trades = trader.position(day).trades
    return {(t.direction, t.partner): [step.nominated_mw for step in t.steps] for t in trades}


def test_a_bid_replaces_the_one_that_is_meant_and_no_other(daemon, connect, proxy_for):
    node = daemon("hu-hr-daily")
    a, proxy = node.register(A, "A"), proxy_for(node)
    trader = connect(node, a.token, proxy.url)
    offer_both_ways(node)
    there, back = bids(A, (10, 1), id="OWN"), bids(A, (7, 2), auction=BACK, way=IMPORT)
    assert post(a, replace(there, series=(*there.series, replace(back.series[0], id="b")))).accepted

    assert trader.bid(DAILY, 20, Decimal("3.5")).notes == (
        "It replaces bid 1 of OWN (10 MW at up to EUR 1.00).",
    )
    assert trader.bid(DAILY, range(1, 25), ["4.00"] * 24, id="2").notes == (
        "Your other bids stand: bid 1 of OWN (20 MW at up to EUR 3.50).",
    )
    with pytest.raises(tieline.RequestFailed, match=r"bid 1 of OWN .* bid 2 of OWN .* Name the id"):
        trader.bid(DAILY, 5, 1)
    post(a, bids(A, (3, 1), id="OTHER"))
    with pytest.raises(tieline.RequestFailed, match="Name the document"):
        trader.bid(DAILY, 5, 1, id="1")
    trader.bid(DAILY, 4, 1, document="OTHER")

    post(a, bids(A, (1, 1), id=f"BID-{DAILY}"))
    assert f"It replaces bid 1 of BID-{DAILY} " in trader.bid(DAILY, 2, 1, id="1").notes[0]

    # A colleague's revision gets in between the draft and its sending.
    proxy.plan(
        lambda forward: (
            connect(node, a.token).bid(DAILY, 6, 1, id="3", document="OTHER") and forward()
        )
    )
    with pytest.raises(tieline.Rejected, match="A51"):
        trader.bid(DAILY, 5, 1, document="OTHER")
    for arguments, error, cause in (
        ((DAILY, 5, 1.5), TypeError, "a float is not exact"),
        ((DAILY, 5, "1.505"), tieline.RequestFailed, "at most two decimals"),
        ((DAILY, -5, 1), tieline.RequestFailed, "mw"),
        ((DAILY, [], 1), tieline.RequestFailed, "0 values"),
        ((DAILY, 101, 1), tieline.Rejected, "at most the ATC"),
        (("../mailbox", 5, 1), tieline.RequestFailed, "HTTP 404"),
    ):
        with pytest.raises(error, match=cause):
            trader.bid(*arguments, id="new")

    node.at(when(MONDAY, "10:30"))
    won = {(s.auction, tuple(mw(s))) for d in mail(a, "allocation_result") for s in d.series}
    flat = [(DAILY, 2), (DAILY, 20), (DAILY, 4), (DAILY, 6), (BACK, 7)]
    assert won == {(DAILY, tuple(range(1, 25))), *((name, (n,) * 24) for name, n in flat)}


@pytest.mark.parametrize(("day", "count"), [(date(2027, 3, 28), 23), (date(2027, 10, 31), 25)])
def test_a_day_on_which_the_clocks_change_has_its_own_number_of_values(daemon, connect, day, count):
    eve, auction = day - timedelta(days=1), f"HU-HR-D-{day:%Y%m%d}"
    node = daemon(HARMONISED, start=when(eve, "08:00"))
    trader = connect(node, with_guarantee(node).token)
    offer_both_ways(node, day)
    with pytest.raises(tieline.RequestFailed, match=f"24 values; .* a list of {count} for"):
        trader.bid(auction, [50] * 24, 1)
    trader.bid(auction, 50, 1)
    node.at(when(eve, "11:00"))
    with pytest.raises(tieline.RequestFailed, match=f"24 values; .* {count} or {count * 4} for"):
        trader.nominate(day, [5] * 24)
    trader.nominate(day, range(count))
    trader.nominate(hours(day, "22:00", "23:00"), 40)
    assert nominated(trader, day) == {("HU-HR", A): [*range(count - 2), 40, count - 1]}


def test_a_nomination_keeps_other_series_and_what_a_default_would_nominate(daemon, connect):
    node = daemon(HARMONISED)
    a = with_guarantee(node)
    trader = connect(node, a.token)
    offer_both_ways(node)
    a.call("PUT", "/api/v1/default-bids/HU-HR", {"bids": [{"mw": [9], "price": ["1"]}]})
    assert "takes the place of your default bid" in trader.bid(DAILY, 40, 1).notes[0]
    trader.bid(BACK, 30, 1)
    nominate_by_default(a, "HR-HU")
    node.at(when(MONDAY, "11:00"))

    with pytest.raises(tieline.RequestFailed, match=r"There are 2 series .* Name the direction"):
        trader.nominate(TUESDAY, 25)
    notes = trader.nominate(TUESDAY, 25, direction="HU-HR").notes
    assert "It repeats what you nominate by default: HR-HU" in notes[0]
    cai = next(t.cai for t in trader.position(TUESDAY).trades if t.direction == "HU-HR")
    accepted = trader.nominate(TUESDAY, 20, cai=cai, partner=X)
    assert [reason.code for reason in accepted.warnings] == ["A27"]  # 25 + 20 are above 40.
    assert "It replaces 20 MW of series" in trader.nominate(TUESDAY, 15, partner=X).notes[0]
    node.at(when(MONDAY, "14:31"))
    assert nominated(trader) == {
        ("HU-HR", A): [25] * 24,
        ("HU-HR", X): [15] * 24,
        ("HR-HU", A): [30] * 24,
    }
    with pytest.raises(tieline.RequestFailed, match="You hold no such right"):
        trader.nominate(TUESDAY + timedelta(days=1), 5)


def test_correcting_some_hours_of_a_default_nomination_keeps_the_rest(daemon, connect):
    node = daemon(HARMONISED)
    a = with_guarantee(node)
    trader = connect(node, a.token)
    offer_both_ways(node)
    for auction, won in (DAILY, 40), (BACK, 30):
        trader.bid(auction, won, 1)
        nominate_by_default(a, auction[:5])
    node.at(when(MONDAY, "11:00"))
    node.operator.call("POST", "/api/v1/clock", {"now": trader.position(TUESDAY).trades[0].gate})
    accepted = trader.nominate(hours(TUESDAY, "00:00", "02:00"), 5, direction="HU-HR")
    assert accepted.notes[0] == "It replaces 40 MW of your default nomination."
    assert nominated(trader) == {("HU-HR", A): [5, 5] + [40] * 22, ("HR-HU", A): [30] * 24}


def test_a_yearly_right_is_bid_for_and_nominated(daemon, connect):
    node = daemon(AUSTRIAN, start=DECEMBER)
    trader = connect(node, with_guarantee(node).token)
    dates = {"offer": "2026-12-15", "closes": "2026-12-16", "results": "2026-12-17"}
    auction = {
        "border": "HU-HR",
        "product": "yearly",
        "delivery": "2027-01-01",
        "reason": "Agreed.",
    }
    node.operator.call("POST", "/api/v1/actions/schedule-auction", auction | dates)
    post(node.operator, capacity(100, YEAR))
    node.at(when(date(2026, 12, 16), "09:00"))
    accepted = trader.bid(YEARLY, 40, 2)
    assert next(trader.mailbox(accepted.entry)).months == tuple(
        f"2027-{n:02}" for n in range(1, 13)
    )
    node.at(when(date(2026, 12, 17), "18:00"))
    months = {"first_month": "2027-01-01", "last_month": "2027-01-01", "reason": "Agreed."}
    pair = {"border": "HU-HR", "party": A, "partner": X}
    node.operator.call("POST", "/api/v1/actions/register-partnership", pair | months)
    assert tieline.read(trader.nominate(TUESDAY, 25).document).process == "A12"
    assert nominated(trader) == {("HU-HR", X): [25] * 24}


def test_one_number_for_an_intraday_day_leaves_the_closed_windows_alone(daemon, connect):
    node = daemon(CONTINUOUS, start=when(TUESDAY, "09:00"))
    post(node.operator, stated(100))
    trader = connect(node, node.register(A, "A").token)
    trader.request_capacity("HU-HR", hours(TUESDAY, "12:00", "18:00"), 30, id="R")
    trader.nominate(hours(TUESDAY, "12:00", "14:00"), [10, 11])
    node.at(when(TUESDAY, "13:30"))
    trader.nominate(TUESDAY, 20)
    assert nominated(trader) == {("HU-HR", A): [0] * 12 + [10, 11, 0] + [20] * 9}
