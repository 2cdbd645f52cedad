import re
from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import ExcludeTrader
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.market.rights.transfers import transfer_periods
from adapter.core.values.codes import Kind
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    ROMANIAN,
    YEARLY_CAI,
    confirm,
    days,
    held,
    jan,
    money,
    offer,
    request,
    resale,
    sell_the_year,
    variant,
)
from tests.support.market import (
    IMPORT,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    D,
    E,
    X,
    bids,
    cai_for,
    capacity,
    hours,
    mw,
    span,
    when,
)


@pytest.fixture
def office(desk):
    return sell_the_year(desk(AUSTRIAN, start=DECEMBER), paid=[A])


def received(node, party):
    return node.mail(party, Kind.RIGHTS, "A20")[-1].series[0]


def test_the_nine_transfer_periods_of_january_and_february_2010():
    periods = transfer_periods(days(date(2010, 1, 1), date(2010, 2, 28)))
    assert [f"{p.first_day:%d.%m}-{p.last_day:%d.%m}" for p in periods] == [
        "01.01-03.01", "04.01-10.01", "11.01-17.01", "18.01-24.01", "25.01-31.01",
        "01.02-07.02", "08.02-14.02", "15.02-21.02", "22.02-28.02",
    ]  # fmt: skip


def test_a_confirmed_transfer_gets_a_new_cai_on_both_nodes(link):
    both = link(AUSTRIAN, start=DECEMBER)
    office = sell_the_year(both.home)
    peak = hours(TUESDAY, "08:00", "20:00")
    office.send(offer(A, D, 15, peak))
    assert mw(office.mail(D, Kind.RIGHTS, "A21")[0].series[0]) == [15] * 12
    assert held(office, YEARLY_CAI[A]) == [40] * 24
    office.send(confirm(A, D, 15, peak))
    both.deliver()
    for node in both.home, both.abroad:
        new = received(node, D)
        assert (new.holder, new.previous_cai, len(new.cai) <= 35) == (D, YEARLY_CAI[A], True)
        assert held(node, new.cai) == [0] * 8 + [15] * 12 + [0] * 4
        assert held(node, YEARLY_CAI[A]) == [40] * 8 + [25] * 12 + [40] * 4
    assert D not in money(office, "award"), "the duty to pay stays"

    office.send(offer(D, E, 5, peak, cai=new.cai))
    office.send(confirm(D, E, 5, peak, cai=new.cai))
    assert received(office, E).previous_cai == new.cai


@pytest.mark.parametrize(
    ("document", "expected", "words"),
    [
        (offer(A, D, 41), "A42", "only 40 MW"),
        (offer(A, D, 1, date(2028, 1, 1)), "A42", "only 0 MW"),
        (offer(A, D, 0), "A42", "at least 1 MW"),
        (offer(A, D, [1, 2] * 48), "A41", "whole hours"),
        (offer(B, D, 10), "A59", "not yet paid"),
        (offer(A, X, 10), "A05", "not admitted"),
        (offer(A, A, 10), "A22", "another trader"),
        (offer(D, E, 10, cai=YEARLY_CAI[A]), "A76", "not named as the holder"),
        (request("A21", D, A, 10, TUESDAY, D), "A76", "not named as the holder"),
        (offer(A, D, 10, way=IMPORT), "A76", "is for HU-HR"),
        (confirm(A, D, 10), "A76", "no open offer"),
        (resale(B, 10), "A59", "not yet paid"),
        (resale(A, 41), "A42", "only 40 MW"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_request_is_refused_with_its_cause(office, document, expected, words):
    assert words in office.refuse(document, expected)


def test_payment_counts_month_by_month(office):
    office.act(MarkPaid(cai=YEARLY_CAI[B], month=jan(1), reason="first instalment"))
    office.send(offer(B, D, 10, jan(31)))
    into_february = offer(B, D, 10, days(jan(31), date(2027, 2, 1)))
    assert re.search("2027-02-01.* not yet paid for", office.refuse(into_february, "A59"))


def test_only_the_transferee_confirms_and_only_what_was_offered(office):
    office.send(offer(A, D, 10))
    office.refuse(request("A20", A, A, 10, TUESDAY, D), "A78")
    office.refuse(request("A20", E, A, 10, TUESDAY, D), "A76")
    office.refuse(confirm(A, D, 11), "A76")
    office.act(ExcludeTrader(eic=D, reason="in default"))
    assert f"{D} is excluded" in office.refuse(confirm(A, D, 10), "A05")


def test_mw_on_offer_cannot_be_spent_again_until_the_offer_ends(office):
    first = offer(A, D, 30)
    office.send(first)
    office.refuse(replace(first, revision=2), "A51")
    office.refuse(offer(A, E, 11), "A42")
    office.refuse(resale(A, 11), "A42")
    office.send(confirm(A, D, 30, status="A09"))
    assert "is already cancelled" in office.refuse(confirm(A, D, 30), "A76")
    assert "cancelled" not in office.refuse(request("A20", E, A, 30, TUESDAY, D), "A76")
    office.send(resale(A, 40))
    office.refuse(offer(A, E, 1), "A42")


@pytest.mark.parametrize(
    ("rulebook", "regime", "period", "offered", "deadline"),
    [
        (AUSTRIAN, "hourly", TUESDAY, when(jan(5), "09:00"), when(jan(5), "13:00")),  # four hours
        (AUSTRIAN, "hourly", TUESDAY, when(jan(10), "11:00"), when(jan(10), "12:00")),  # D-2 12:00
        # Monday's nominations close on Friday, before D-2.
        (AUSTRIAN, "hourly", MONDAY, when(jan(8), "07:00"), when(jan(8), "08:00")),
        # Five working days before Monday the 11th, with Epiphany and New Year: 31 December.
        (AUSTRIAN, "weekly", days(MONDAY, jan(17)), when(date(2026, 12, 30)), when(jan(1))),
        (ROMANIAN, None, TUESDAY, when(jan(5)), when(jan(9), "12:00")),  # D-3 12:00
    ],
)
def test_a_transfer_must_be_confirmed_in_time(
    desk, tmp_path, rulebook, regime, period, offered, deadline
):
    rules = variant(tmp_path, rulebook, '"hourly"', f'"{regime}"') if regime else rulebook
    office = sell_the_year(desk(rules, start=DECEMBER))
    office.at(offered)
    office.send(offer(A, D, 10, period))
    office.send(offer(A, E, 10, period))
    office.at(deadline - date.resolution / 86400)
    office.send(confirm(A, D, 10, period))
    office.at(deadline)
    assert "expired" in office.refuse(confirm(A, E, 10, period), "A57")
    assert office.mail(E, Kind.RIGHTS, "A21")[-1].status == "A09"
    assert office.get(Right, YEARLY_CAI[A]).mw.at(span(period).start) == 30


def test_weekly_transfers_are_constant_for_whole_periods(desk, tmp_path):
    office = sell_the_year(
        desk(variant(tmp_path, AUSTRIAN, '"hourly"', '"weekly"'), start=DECEMBER)
    )
    assert "2027-01-11 to 2027-01-17" in office.refuse(
        offer(A, D, 10, days(MONDAY, jan(16))), "A04"
    )
    office.refuse(offer(A, D, [10] * 167 + [9], days(MONDAY, jan(17))), "A04")
    office.send(offer(A, D, 10, days(date(2027, 3, 29), date(2027, 3, 31))))
    office.send(offer(A, D, 10, days(date(2027, 4, 1), date(2027, 4, 11))))


def test_what_a_rulebook_does_not_allow_is_refused(desk):
    office = sell_the_year(desk(ROMANIAN, "bg-ro-shadow", start=DECEMBER))
    assert "cannot be resold" in office.refuse(resale(A, 10), "A59")
    office.at(MONDAY, "09:00")
    office.refuse(offer(A, D, 10), "A57")
    office.send(capacity(100))
    office.send(bids(A, (10, 5), auction=SHADOW))
    office.act(AnnounceFallback(auction=SHADOW))
    daily = offer(A, D, 10, cai=cai_for(SHADOW, A), contract="A01")
    assert "cannot be transferred" in office.refuse(daily, "A59")
