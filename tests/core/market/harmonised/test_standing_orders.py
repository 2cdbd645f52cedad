from datetime import date
from decimal import Decimal

import pytest

from adapter.core.engine.setup import setup_of
from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.explanation.bids import explain_bids
from adapter.core.market.explanation.series import explain_series
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import default_bid_seal, is_sealed
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.market.standing_orders import (
    Offer,
    SetDefaultBid,
    SetDefaultNomination,
    WithdrawDefaultNomination,
    default_nominations_of,
)
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.faults import Refusal
from adapter.service.views.standing_orders import standing_orders
from tests.support.counting import records_read
from tests.support.harmonised import DAILY_RULES, LONG_TERM_RULES, SHADOW_RULES, sell_the_year
from tests.support.long_term import (
    DECEMBER,
    YEARLY_CAI,
    confirm,
    guarantee,
    jan,
    long_term,
    offer,
    variant,
)
from tests.support.market import (
    DAILY,
    HR,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    bids,
    capacity,
    mw,
    when,
)

HOURS = tuple(range(1, 25))


def order(node, action):
    return node.act(action, action.party)


def default_bid(node, quantities=(10,), price="1", party=A):
    offers = (Offer(quantities, (Decimal(price),)),) if quantities else ()
    return order(node, SetDefaultBid(party=party, direction="HU-HR", bids=offers))


def by_default(node, limit=None, partner=A, last_day=TUESDAY, rights="yearly"):
    days = {"first_day": MONDAY, "last_day": last_day}
    action = SetDefaultNomination(
        party=A, direction="HU-HR", rights=rights, partner=partner, mw=limit, **days
    )
    return order(node, action)["number"]


def confirmed(node, party=A):
    """MW in the first hour, by the partner abroad."""
    finals = node.mail(party, "confirmation", "A08")
    return {series.in_party: mw(series)[0] for final in finals for series in final.series}


@pytest.mark.parametrize(
    ("day", "won"),
    [
        (TUESDAY, HOURS),
        (date(2027, 3, 28), (1, 2, *HOURS[3:])),
        (date(2027, 10, 31), (1, 2, 3, *HOURS[2:])),
    ],
)
def test_a_default_bid_goes_by_the_hours_on_the_clock(desk, day, won):
    office = desk(DAILY_RULES, start=when(day - DAY, "08:00"))
    default_bid(office, HOURS, "0")
    office.send(capacity(100, day))
    office.at("09:30")
    assert office.won(A, f"HU-HR-D-{day:%Y%m%d}") == list(won)


@pytest.mark.parametrize(
    ("deed", "won"),
    [
        (lambda office: None, [10] * 24),
        (lambda office: office.send(bids(A, (3, 1))), [3] * 24),
        (lambda office: office.send(bids(A, (0, 1))), [0] * 24),
        (lambda office: default_bid(office, (7,)), [7] * 24),
        (lambda office: default_bid(office, ()), []),
        (lambda office: default_bid(office, (101,)), [0] * 24),
    ],
    ids=["nothing", "own bids", "a bid of 0 MW", "changed", "withdrawn", "above the offer"],
)
def test_it_stands_until_the_trader_says_otherwise(desk, deed, won):
    office = desk(DAILY_RULES)
    guarantee(office)
    default_bid(office)
    office.send(capacity(100))
    office.at("09:10")
    deed(office)
    office.at("09:30")
    assert office.won(A, DAILY) == won


def test_it_needs_credit_like_any_bid(desk):
    office = desk(DAILY_RULES)
    default_bid(office)
    office.send(capacity(100))
    office.at("09:30")
    assert office.won(A, DAILY) == [0] * 24


def test_it_is_sealed_until_it_has_been_cleared_and_is_then_explained(desk):
    office = desk(SHADOW_RULES, start=when(jan(10), "08:00"))
    default_bid(office)
    (standing,) = office.view(standing_orders, office.principal(A), office.now)["default_bids"]
    seal = default_bid_seal(standing["entry"])
    office.send(capacity(100, MONDAY))
    office.send(capacity(100))
    office.at(MONDAY, "12:00")
    assert office.view(is_sealed, seal, office.now)
    office.act(AnnounceFallback(auction=SHADOW))
    assert not office.view(is_sealed, seal, office.now)
    auction = office.get(Auction, SHADOW)
    (line,) = office.view(explain_bids, auction, A, "", auction.period)[0].lines
    assert ("default bid" in line.text, line.entries) == (True, (standing["entry"],))


@pytest.mark.parametrize(
    ("rulebook", "quantities", "price", "words"),
    [
        ("hu-hr-daily", (10,), "1", "has default bids"),
        (DAILY_RULES, (1, 2), "1", "1 or 24"),
        (DAILY_RULES, (10,), "1.005", "two decimals"),
        (DAILY_RULES, (10,), "NaN", "two decimals"),
        (DAILY_RULES, (), "1", "no default bid"),
    ],
)
def test_a_faulty_default_bid_is_refused(desk, rulebook, quantities, price, words):
    with pytest.raises(Refusal, match=words):
        default_bid(desk(rulebook), quantities, price)


@pytest.fixture
def both(link):
    nodes = link(LONG_TERM_RULES, start=DECEMBER)
    sell_the_year(nodes.home)
    nodes.at(jan(10), "12:00")
    return nodes


@pytest.mark.parametrize(("limit", "expected"), [(None, 40), (15, 15), (90, 40)])
def test_a_default_nomination_is_capped_at_the_right(both, limit, expected):
    for node in both.home, both.abroad:
        number = by_default(node, limit)
    both.at(MONDAY, "08:00")
    both.at("08:30")
    assert confirmed(both.home) == confirmed(both.abroad) == {A: expected}
    border = both.abroad.view(setup_of).borders[0]
    (finding,) = both.abroad.view(
        explain_series, border, TUESDAY, A, "", Interval.of_day(TUESDAY), both.abroad.now
    )
    assert finding.lines[0].entries[0] == number


@pytest.mark.parametrize(
    ("deed", "expected"),
    [
        (lambda node, _: node.send(long_term(A, 5)), {A: 5}),
        (lambda node, n: order(node, WithdrawDefaultNomination(party=A, number=n)), {}),
        (lambda node, _: by_default(node, 7), {A: 7}),
    ],
    ids=["own schedule", "withdrawn", "a later one"],
)
def test_it_gives_way(both, deed, expected):
    by_default(both.abroad)
    deed(both.home, by_default(both.home))
    both.at(MONDAY, "08:00")
    both.at("08:30")
    assert confirmed(both.home) == expected


def test_its_series_is_corrected_like_any_other(both):
    by_default(both.home)
    both.abroad.send(long_term(A, 25, to=HR))
    both.at(MONDAY, "08:00")
    assert both.home.mail(A, "anomaly")
    both.home.send(long_term(A, 25))
    both.deliver()
    assert "is matched" in both.home.refuse(long_term(A, 20, revision=2), "A57")
    both.at("08:30")
    assert both.home.confirmed(A) == {"s": [25] * 24}


def test_a_matched_default_series_cannot_be_changed(both):
    by_default(both.home)
    by_default(both.abroad)
    both.at(MONDAY, "08:00")
    assert "is matched" in both.home.refuse(long_term(A, 20), "A57")


def test_partners_share_a_right_in_order_also_where_there_is_no_correction_cycle(desk, tmp_path):
    rules = variant(tmp_path, LONG_TERM_RULES, "cut_off_at = 08:30:00", "")
    office = sell_the_year(desk(rules, start=DECEMBER))
    by_default(office, 15, B)
    by_default(office)
    office.at(MONDAY, "08:00")
    sent = office.mail(HR.tso, "schedule")[-1]
    assert {series.in_party: mw(series)[0] for series in sent.series} == {B: 15, A: 25}


def test_nobody_withdraws_anothers_order(both):
    number = by_default(both.home)
    with pytest.raises(Refusal, match="no default nomination"):
        order(both.home, WithdrawDefaultNomination(party=B, number=number))


def test_a_default_nomination_keeps_to_its_kind_of_right_and_to_its_mw_over_several(desk):
    office = sell_the_year(desk(LONG_TERM_RULES, start=DECEMBER))
    office.act(MarkPaid(cai=YEARLY_CAI[B], reason="paid in advance"))
    for step in offer, confirm:
        office.send(step(B, A, 10))
    by_default(office, 45)
    by_default(office, partner=B, rights="monthly")
    office.at(MONDAY, "08:00")
    sent = office.mail(HR.tso, "schedule")[-1].series
    assert ({series.in_party for series in sent}, sum(mw(series)[0] for series in sent)) == (
        {A},
        45,
    )


def test_expired_default_nominations_are_not_read(desk):
    office = desk(DAILY_RULES)
    for first, last in (TUESDAY, TUESDAY), (date(2199, 12, 31), date(2199, 12, 31)):
        days = {"first_day": first, "last_day": last}
        order(
            office,
            SetDefaultNomination(party=A, direction="HU-HR", rights="daily", partner=A, **days),
        )
    office.at(TUESDAY + DAY)
    assert len(office.view(default_nominations_of, "HU-HR", A, office.now)) == 1
    read = office.view(records_read, default_nominations_of, "HU-HR", A, office.now)
    assert read.total() == 1
