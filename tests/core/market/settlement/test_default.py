"""Paying early, paying late, and what the guarantee is for. A wins 40 MW of the year at 2 EUR."""

from datetime import date
from decimal import Decimal

import pytest
from msgspec.structs import replace

from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import AdmitTrader, ExcludeTrader, Party
from adapter.core.market.rights.payment import MarkPaid
from adapter.core.market.settlement.corrections import ReissueInvoice, ReversePayment
from adapter.core.market.settlement.defaults import ConfirmDefault, DrawGuarantee
from adapter.core.market.settlement.forfeiture import Deregister, ReleaseRights
from adapter.core.market.settlement.guarantees import RecordGuarantee
from adapter.core.market.settlement.interest import RecordBaseRate
from adapter.core.values.faults import Refusal
from adapter.service.views.portfolio import participants
from tests.support import long_term as lt
from tests.support.accounts import ISSUER, balance, billed, curtail, invoices_and_notes, pay, win
from tests.support.long_term import AUSTRIAN, DECEMBER, ROMANIAN, YEARLY_CAI, held, jan
from tests.support.market import HR, MONDAY, A, B, C, D, E, bids, capacity, span, when

WHY, TOTAL = {"reason": "As the rules require."}, 40 * 8760 * 2
TWELFTH, CAI = TOTAL // 12, YEARLY_CAI[A]


def day(month, number=12):
    return date(2027, month, number)


def year(desk, rulebook, guarantee, vat=0):
    office = desk(rulebook, start=DECEMBER)
    office.act(replace(ISSUER, vat_percent=Decimal(vat)))
    lt.sell_the_year(office, paid=(B, C))
    office.act(RecordGuarantee(party=A, amount=Decimal(guarantee)))
    return office


def months_held(office):
    return [held(office, CAI, day(month))[0] for month in (2, 3, 4, 12)]


def about_a(office):
    return [name.partition("/")[0] for name in office.alarms() if A in name]


def is_paid(office, month):
    return bool(office.get(Right, CAI).paid.within(span(day(month))))


@pytest.mark.parametrize("vat", [0, 27])
def test_paying_the_year_in_advance_allocates_it_and_stands_in_for_the_guarantee(desk, vat):
    office = year(desk, AUSTRIAN, 50_000, vat)
    pay(office, A, Decimal(TOTAL) * (100 + vat) / 100)
    office.at(jan(4), "09:00")
    assert (about_a(office), is_paid(office, 12)) == ([], True)
    office.send(lt.offer(A, D, 10, day(6)))


def test_a_month_is_allocated_only_while_the_credit_covers_it(desk):
    office = year(desk, AUSTRIAN, TOTAL)
    pay(office, A, 40 * 2 * 24 * (31 + 28), "winter")
    pay(office, A, 40 * 2 * (743 + 720) - 1, "spring")
    assert [is_paid(office, month) for month in (2, 3, 4)] == [True, True, False]
    office.act(ReversePayment(reference="spring", **WHY))
    assert [is_paid(office, month) for month in (2, 3, 4)] == [True, False, False]


def test_what_is_billed_with_the_results_is_never_due_on_the_tenth(desk):
    office = desk(AUSTRIAN, start=when(jan(4)))
    office.act(ISSUER)
    lt.guarantee(office)
    win_february(office)
    assert billed(office, A) == [("2027-01-09", "2027-01-20", "20160.00")]


@pytest.mark.parametrize("won", [(0, 1, 2), (1,)], ids=["all subperiods", "only the short one"])
def test_the_twelve_parts_are_equal_over_all_subperiods(desk, won):
    office = desk(ROMANIAN, start=DECEMBER)
    office.act(ISSUER)
    parts = (
        lt.days(jan(1), day(6, 9)),
        lt.days(day(6, 10), day(6, 19)),
        lt.days(day(6, 20), day(12, 31)),
    )
    lt.open_yearly(office, lt.by_day(100, parts[1], 60))
    for part in (parts[n] for n in won):
        where = {"auction": f"HU-HR-Y-{part.first_day:%Y%m%d}", "period": part}
        office.send(lt.band(A, (55, "3.33"), **where))
        office.send(lt.band(B, (55, "1.07"), **where))
    total = sum(parts[n].minutes // 60 for n in won) * 55 * Decimal("1.07")
    office.at(date(2026, 12, 17), "18:00")
    office.act(RecordGuarantee(party=A, amount=round(total / 6, 2)))
    office.at(jan(4))
    assert balance(office, A)["guarantee_short_eur"] == 0
    office.at(day(10, 21))
    first, *others = (Decimal(net) for *_, net in billed(office, A))
    assert (len(others), first + sum(others)) == (10, total)
    assert all(abs(part - total / 12) < Decimal("0.01") for part in (first / 2, *others))


@pytest.fixture
def march_unpaid(desk):
    office = year(desk, ROMANIAN, 2 * TWELFTH)
    pay(office, A, 2 * TWELFTH, "winter")
    office.at(jan(28), "09:00")
    assert office.act(ConfirmDefault(party=A, **WHY))["to_draw_eur"] == TWELFTH
    return office


def test_a_romanian_default_costs_its_month_and_ends_with_a_new_guarantee(march_unpaid):
    office = march_unpaid
    assert (months_held(office), about_a(office)) == ([40, 0, 40, 40], [])
    assert A not in [participant["eic"] for participant in office.view(participants)]
    office.act(
        DrawGuarantee(party=A, reference="bank", day=jan(28), amount=Decimal(TWELFTH), **WHY)
    )
    assert [balance(office, A)[name] for name in ("open_eur", "guarantee_eur")] == [0, 0]
    with pytest.raises(Refusal, match="no earlier day"):
        office.act(RecordGuarantee(party=A, amount=Decimal(TOTAL), since=jan(20)))
    for amount, *after in (2 * TWELFTH - 1, "excluded", ["guarantee"]), (2 * TWELFTH, "good", []):
        office.act(RecordGuarantee(party=A, amount=Decimal(amount)))
        assert [balance(office, A)["standing"], about_a(office)] == after
    assert A in [participant["eic"] for participant in office.view(participants)]


def test_the_lost_month_is_not_offered_monthly(march_unpaid):
    office, march = march_unpaid, lt.days(day(3, 1), day(3, 31))
    dates = {"offer": day(2, 1), "closes": day(2, 3), "results": day(2, 4)}
    office.act(
        lt.ScheduleAuction(border="HU-HR", product="monthly", delivery=day(3, 1), **dates, **WHY)
    )
    office.send(capacity(150, march, ntc=True))
    office.at(day(2, 2))
    assert office.get(Auction, "HU-HR-M-20270301").offer.peak == (150 - 100) * 80 // 100


def test_a_default_that_is_not_cured_takes_the_rest_of_the_year(march_unpaid):
    office = march_unpaid
    office.at(day(2, 28), "09:00")
    assert "default" in about_a(office)
    office.act(ConfirmDefault(party=A, **WHY))
    assert months_held(office) == [40, 0, 0, 0]


def test_an_excluded_traders_rights_can_be_released(march_unpaid):
    with pytest.raises(Refusal, match="not excluded"):
        march_unpaid.act(ReleaseRights(party=B, **WHY))
    march_unpaid.act(ReleaseRights(party=A, **WHY))
    assert months_held(march_unpaid) == [0, 0, 0, 0]


def test_a_guarantee_is_drawn_once_and_no_further_than_it_goes(desk):
    office = year(desk, AUSTRIAN, TOTAL)
    draw = DrawGuarantee(
        party=A, reference="bank", day=date(2026, 12, 17), amount=Decimal(1000), **WHY
    )
    office.act(draw)
    for again in draw, replace(draw, reference="more", amount=Decimal(TOTAL)):
        with pytest.raises(Refusal, match=r"already recorded|at most"):
            office.act(again)
    assert [balance(office, A)[f"{name}_eur"] for name in ("guarantee", "balance")] == [
        TOTAL - 1000
    ] * 2


def test_a_guarantee_expires_with_notice(desk):
    office = year(desk, ROMANIAN, 0)
    pay(office, A, 3 * TWELFTH)
    office.act(RecordGuarantee(party=A, amount=Decimal(TOTAL), until=jan(31)))
    for today, topics in (
        (jan(9), []),
        (jan(10), ["guarantee"]),
        (jan(31), ["guarantee"]),
        (day(2, 1), ["default", "guarantee"]),
    ):
        office.at(today, "09:00")
        assert about_a(office) == topics


def test_overdue_rights_are_named_before_their_gate(desk):
    office = year(desk, AUSTRIAN, TOTAL)
    office.at(date(2026, 12, 28), "09:00")
    assert "unpaid" not in about_a(office)
    office.at(date(2026, 12, 30), "07:00")
    assert "unpaid" in about_a(office)


def test_a_daily_debt_is_brought_to_the_operator_after_the_next_month(desk):
    office = desk("hu-hr-daily", start=when(jan(28)))
    office.act(ISSUER)
    win(office, "hu-hr-daily", jan(28), jan(29), 100, 15)
    for today, topics in (day(2, 28), []), (day(3, 1), ["debtor"]):
        office.at(today, "09:00")
        assert about_a(office) == topics
    pay(office, A, balance(office, A)["open_eur"], day=day(2, 4))
    assert about_a(office) == []


def test_an_exclusion_bars_the_neighbours_daily_auctions_until_it_ends(link):
    both = link(AUSTRIAN, "hu-hr-daily", abroad=["hu-hr-daily"])
    both.abroad.send(capacity(100, sender=HR, to=HR))
    both.at(MONDAY, "09:10")
    both.abroad.send(bids(B, (10, 5), to=HR))
    for party in A, B:
        both.home.act(ExcludeTrader(eic=party, **WHY))
    both.deliver()
    assert "by the other TSO" in both.abroad.refuse(bids(A, (10, 5), to=HR), "A05")
    both.home.act(AdmitTrader(eic=A, **WHY))
    both.deliver()
    both.abroad.send(bids(A, (10, 5), to=HR))
    both.at("10:00")
    assert [both.abroad.won(party, "HU-HR-D-20270112")[0] for party in (A, B)] == [10, 0]


def test_issuing_the_unpaid_invoice_again_is_no_second_default(march_unpaid):
    march_unpaid.act(
        ReissueInvoice(invoice=invoices_and_notes(march_unpaid, A)[-1]["number"], **WHY)
    )
    march_unpaid.at(jan(29), "09:00")
    assert about_a(march_unpaid) == []


def win_february(office):
    """10 MW at 3 EUR, which is 20,160."""
    office.at(jan(4), "09:00")
    lt.schedule_february(office)
    office.send(capacity(10, lt.FEBRUARY))
    office.at(jan(8), "09:00")
    for party, price in (A, 3), (D, 2):
        office.send(lt.band(party, (10, price), auction=lt.MONTHLY, period=lt.FEBRUARY))
    office.at(jan(9), "18:00")


def test_no_other_invoice_takes_the_money_for_a_year_that_is_paid_in_advance(desk):
    office = year(desk, AUSTRIAN, 50_000)
    pay(office, A, TOTAL)
    win_february(office)
    assert (balance(office, A)["open_eur"], is_paid(office, 12), about_a(office)) == (
        20_160,
        True,
        [],
    )
    pay(office, A, 20_160, "february")
    office.at(day(3, 21))
    assert (balance(office, A)["open_eur"], is_paid(office, 12), about_a(office)) == (0, True, [])


def test_compensation_that_waits_to_be_netted_counts_towards_the_year(desk):
    office = year(desk, AUSTRIAN, 50_000)
    curtail(office, span(jan(12)), to_mw=50)
    pay(office, A, TOTAL - 20 * 24 * 2)
    office.at(day(3, 21))
    assert (is_paid(office, 12), about_a(office)) == (True, [])


def test_a_monthly_debt_forfeits_only_its_own_amount_of_the_guarantee(desk):
    office = desk(ROMANIAN, start=when(jan(4)))
    office.act(ISSUER)
    lt.guarantee(office, 50_000)
    win_february(office)
    office.at(jan(28), "09:00")
    office.act(ConfirmDefault(party=A, **WHY))
    assert balance(office, A)["guarantee_eur"] == 50_000 - 20_160 * Decimal("1.27")


def test_a_forfeited_guarantee_may_be_drawn_in_parts_up_to_what_was_forfeited(desk):
    office = year(desk, ROMANIAN, 2 * TWELFTH)
    office.at(jan(4))
    office.act(ConfirmDefault(party=A, **WHY))

    def draw(reference, amount):
        terms = {"reference": reference, "day": jan(4), "amount": Decimal(amount)}
        return office.act(DrawGuarantee(party=A, **terms, **WHY))["left_eur"]

    assert [draw("one", 1000), draw("two", 2000)] == [2 * TWELFTH - 1000, 2 * TWELFTH - 3000]
    with pytest.raises(Refusal, match="at most"):
        draw("three", 2 * TWELFTH - 2999)


def test_a_trader_is_not_deregistered_while_results_or_a_transfer_to_it_are_awaited(desk):
    office = desk(AUSTRIAN, start=DECEMBER)
    lt.open_yearly(office)
    for party in A, B:
        office.send(lt.band(party, (10, 1)))
    office.at(date(2026, 12, 17), "08:00")
    with pytest.raises(Refusal, match="takes part in"):
        office.act(Deregister(party=B, **WHY))
    office.act(Deregister(party=C, **WHY))
    office.at("18:00")
    office.act(MarkPaid(cai=CAI, **WHY))
    office.send(lt.offer(A, D, 5))
    with pytest.raises(Refusal, match="to it is still open"):
        office.act(Deregister(party=D, **WHY))
    office.act(Deregister(party=E, **WHY))


def test_default_is_proposed_only_after_the_due_date(desk):
    office = year(desk, ROMANIAN, 2 * TWELFTH)
    pay(office, A, 2 * TWELFTH)
    office.at(jan(27), "23:59")
    pay(office, A, 1, "a little")
    assert about_a(office) == []
    office.at(jan(28))
    assert about_a(office) == ["default"]


def test_an_exclusion_lasts_until_the_interest_is_paid_too(desk):
    office = year(desk, AUSTRIAN, TOTAL)
    office.act(RecordBaseRate(name="OENB", since=date(2026, 1, 1), percent=Decimal(2)))
    office.at(date(2026, 12, 28), "09:00")
    office.act(ConfirmDefault(party=A, **WHY))
    pay(office, A, 40 * 2 * 24 * (31 + 28))
    office.at("10:00")
    # 113,280 for 7 days at 10 %.
    assert (balance(office, A)["open_eur"], office.get(Party, A).excluded) == (
        Decimal("217.25"),
        True,
    )
    pay(office, A, 1, "part")
    with pytest.raises(Refusal, match="No forfeiture or exclusion is proposed"):
        office.act(ConfirmDefault(party=A, **WHY))
    assert office.get(Party, A).excluded
    pay(office, A, "216.25", "rest")
    assert not office.get(Party, A).excluded


def test_a_monthly_award_needs_no_higher_guarantee(desk):
    office = desk(AUSTRIAN, start=when(jan(4)))
    lt.guarantee(office)
    win_february(office)
    office.act(RecordGuarantee(party=A, amount=Decimal(0)))
    office.at(jan(19))
    assert balance(office, A)["guarantee_short_eur"] == 0


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"amount": Decimal(-1)}, "an amount from 0"),
        ({"since": jan(12)}, "a day that is not to come"),
        ({"until": jan(10)}, "expired on 2027-01-10"),
    ],
)
def test_a_guarantee_below_nothing_still_to_come_or_expired_is_refused(desk, terms, cause):
    office, sound = desk(AUSTRIAN), {"party": A, "amount": Decimal(1), "until": MONDAY}
    office.act(RecordGuarantee(**sound))
    with pytest.raises(Refusal, match=cause):
        office.act(RecordGuarantee(**sound | terms))
