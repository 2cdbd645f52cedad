from datetime import date
from decimal import Decimal

import pytest

from adapter.core.market.model.rights import Right
from adapter.core.market.settlement.accounts import SetCustomer
from adapter.core.market.settlement.corrections import ReissueInvoice, ReversePayment
from adapter.core.market.settlement.interest import RecordBaseRate
from adapter.core.market.settlement.invoices import open_invoices
from adapter.core.values.calendar import Interval
from adapter.core.values.faults import Refusal
from tests.support.accounts import ISSUER, balance, invoices_and_notes, pay, win
from tests.support.long_term import AUSTRIAN, DECEMBER, YEARLY_CAI, jan, sell_the_year
from tests.support.market import A, when

FIRST = "INV-2027-000001"


@pytest.fixture
def office(desk):
    """A owes 36,000 EUR and 9,720 of VAT, due on 11 February."""
    office = desk("ro-hu-shadow", start=when(jan(28)))
    office.act(ISSUER)
    office.act(RecordBaseRate(name="ECB", since=date(2026, 6, 1), percent=Decimal(2)))
    win(office, "ro-hu-shadow", jan(28), jan(29), 100, 15)
    office.at(date(2027, 2, 5), "09:00")
    return office


def standing(office):
    """The ledger's balance, what is open on papers, and the credit."""
    return [balance(office, A)[f"{name}_eur"] for name in ("balance", "open", "credit")]


def reverse(office, reference="ref-1"):
    office.act(ReversePayment(reference=reference, reason="it bounced"))


def test_a_reversed_payment_is_owed_again_and_not_imported_again(office):
    pay(office, A, 50_000)
    assert standing(office) == [-4280, 0, 4280]
    reverse(office)
    assert standing(office) == [45_720, 45_720, 0]
    assert pay(office, A, 50_000) == {"recorded": 0, "already_known": 1}
    with pytest.raises(Refusal, match="no payment ref-1"):
        reverse(office)
    pay(office, A, 5000)
    assert standing(office) == [40_720, 40_720, 0]


def test_the_interest_and_fee_of_a_misdated_payment_are_credited(office):
    office.at(date(2027, 2, 21), "09:00")
    pay(office, A, 9000)
    reverse(office)
    pay(office, A, 9000, day=date(2027, 2, 11))
    # 9,000 at 10 % of 360 for 10 days is 25, and the fee is 40.
    assert [paper["total_eur"] for paper in invoices_and_notes(office, A)[1:]] == [
        "65.00",
        "-65.00",
    ]
    assert standing(office) == [36_720, 36_720, 0]
    assert [invoice.key for invoice in office.view(open_invoices, A)] == [FIRST]


def test_a_payment_that_was_refunded_is_reversed_after_its_refund(office):
    pay(office, A, 50_000)
    pay(office, A, -4280, "refund")
    with pytest.raises(Refusal, match="reverse that payment first"):
        reverse(office)
    reverse(office, "refund")
    reverse(office)
    assert standing(office) == [45_720, 45_720, 0]


def test_an_invoice_with_the_wrong_vat_is_cancelled_and_issued_anew(office):
    pay(office, A, 40_000)
    office.act(SetCustomer(eic=A, address="Abroad", vat_number="ATU99999984"))
    office.act(ReissueInvoice(invoice=FIRST, reason="reverse charge applies"))
    assert [(paper["number"], paper["total_eur"]) for paper in invoices_and_notes(office, A)] == [
        (FIRST, "45720.00"),
        ("CN-2027-000001", "-45720.00"),
        ("INV-2027-000002", "36000.00"),
    ]
    assert standing(office) == [-4000, 0, 4000]
    with pytest.raises(Refusal, match="already replaced by INV-2027-000002"):
        office.act(ReissueInvoice(invoice=FIRST, reason="again"))
    reverse(office)
    assert standing(office) == [36_000, 36_000, 0]


def test_a_right_is_reserved_again_when_its_payment_bounces(desk):
    office = desk(AUSTRIAN, start=DECEMBER)
    office.act(ISSUER)
    sell_the_year(office, paid=())
    pay(office, A, balance(office, A)["open_eur"])
    assert office.get(Right, YEARLY_CAI[A]).paid
    office.at(date(2026, 12, 23), "09:00")
    assert f"default/{A}" not in office.alarms()
    reverse(office)
    assert not office.get(Right, YEARLY_CAI[A]).paid
    assert f"default/{A}" in office.alarms()


def test_a_reissued_debt_keeps_its_due_date_and_its_interest(office):
    office.at(date(2027, 2, 21), "09:00")
    office.act(ReissueInvoice(invoice=FIRST, reason="a new address"))
    assert balance(office, A)["overdue_eur"] == 45_720
    pay(office, A, 9000, invoice=FIRST)
    assert invoices_and_notes(office, A)[-1]["total_eur"] == "65.00"


def test_a_payment_that_takes_the_place_of_a_reversed_one_is_late_by_its_own_date(office):
    pay(office, A, 45_720)
    office.at(date(2027, 2, 21), "09:00")
    pay(office, A, 9000, "second")
    reverse(office)
    assert invoices_and_notes(office, A)[-1]["total_eur"] == "65.00"


def test_a_bounced_prepayment_reopens_only_what_it_paid(desk):
    office = desk(AUSTRIAN, start=DECEMBER)
    office.act(ISSUER)
    # 40 MW at 2 EUR with 27 % VAT: January and February have 1,416 hours, and March 743.
    pay(office, A, "143865.60")
    sell_the_year(office, paid=()).at(jan(2), "09:00")
    pay(office, A, "75488.80", "March")
    reverse(office)
    assert [invoice.open_cents for invoice in office.view(open_invoices, A)] == [14_386_560]
    assert office.get(Right, YEARLY_CAI[A]).paid.span == Interval.of_month(date(2027, 3, 1))
