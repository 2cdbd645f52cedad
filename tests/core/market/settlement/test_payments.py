"""Which invoice a payment goes to, and from which day one is late."""

from datetime import date
from decimal import Decimal

import pytest

from adapter.core.market.settlement.accounts import SetCustomer, with_vat
from adapter.core.market.settlement.corrections import ReissueInvoice, ReversePayment
from adapter.core.market.settlement.invoices import open_invoices
from adapter.core.market.settlement.ledger import equal_parts
from adapter.core.values.faults import Refusal
from tests.support.accounts import ISSUER, balance, billed, curtail, pay, win
from tests.support.harmonised import SHADOW_RULES
from tests.support.long_term import jan, variant
from tests.support.market import TUESDAY, A, B, span

FIRST, SECOND = "INV-2027-000001", "INV-2027-000002"
WHY = {"reason": "It bounced."}


@pytest.fixture
def office(desk):
    """With VAT, A owes 304.80 by 19 February and 609.60 by 19 March. No interest is charged."""
    office = desk(SHADOW_RULES)
    office.act(ISSUER)
    for day, price in (TUESDAY, 1), (date(2027, 2, 2), 2):
        win(office, SHADOW_RULES, day, day, 10, price)
    office.at(date(2027, 3, 19), "09:00")
    return office


def still_open(office):
    return {invoice.key: invoice.open_cents for invoice in office.view(open_invoices, A)}


@pytest.mark.parametrize(
    ("named", "left"), [("", {SECOND: 514_40}), (SECOND, {FIRST: 304_80, SECOND: 209_60})]
)
def test_a_payment_goes_to_the_invoice_that_it_names_and_else_to_the_oldest(office, named, left):
    pay(office, A, 400, invoice=named)
    assert still_open(office) == left


def test_an_invoice_is_not_overdue_on_its_due_date(office):
    assert balance(office, A)["overdue_eur"] == Decimal("304.80")
    office.at(date(2027, 3, 20))
    assert balance(office, A)["overdue_eur"] == Decimal("914.40")


@pytest.mark.parametrize(
    ("payment", "words"),
    [
        ({"amount": "1.001"}, "at most two decimals"),
        ({"amount": "1e15"}, "at most two decimals"),
        ({"amount": 1, "day": date(2027, 3, 20)}, "a recent day"),
        ({"amount": 1, "day": date(2016, 12, 31)}, "a recent day"),
        ({"amount": 1, "party": B, "invoice": FIRST}, "that they agree"),
    ],
)
def test_a_doubtful_payment_is_refused(office, payment, words):
    with pytest.raises(Refusal, match=words):
        pay(office, **{"party": A} | payment)


def test_reversing_one_of_two_payments_leaves_the_other_to_be_reversed(office):
    for reference, amount in ("one", 100), ("two", 50):
        pay(office, A, amount, reference)
    for reference, left in ("one", 254_80), ("two", 304_80):
        office.act(ReversePayment(reference=reference, **WHY))
        assert still_open(office)[FIRST] == left


def test_a_payout_that_is_reversed_leaves_its_credit_note_open_again(desk):
    office = desk("hu-hr-daily")
    office.act(ISSUER)
    win(office, "hu-hr-daily", jan(11), TUESDAY, 10, 1)
    curtail(office, span(TUESDAY), by_mw=5)
    office.at(date(2027, 2, 8))
    note, owed = "CN-2027-000001", Decimal("-152.40")
    with pytest.raises(Refusal, match="expected an invoice"):
        office.act(ReissueInvoice(invoice=note, **WHY))
    pay(office, A, owed, invoice=note)
    office.act(ReversePayment(reference="ref-1", **WHY))
    with pytest.raises(Refusal, match=r"is for EUR 152\.40"):
        pay(office, A, owed - 1, "ref-2", invoice=note)
    pay(office, A, owed, "ref-2", invoice=note)


def test_a_first_half_of_exactly_the_minimum_does_not_wait(desk, tmp_path):
    office = desk(variant(tmp_path, "hu-hr-daily", "minimum_eur = 100", "minimum_eur = 240"))
    office.act(ISSUER)
    win(office, "hu-hr-daily", jan(11), TUESDAY, 10, 1)
    office.at(jan(21))
    assert [(issued, net) for issued, _, net in billed(office, A)] == [("2027-01-20", "240.00")]


def test_no_vat_is_counted_under_reverse_charge(office):
    office.act(SetCustomer(eic=B, address="2 Example Street", vat_number="ATU99999984"))
    assert [office.view(with_vat, party, 100) for party in (A, B)] == [127, 100]


def test_equal_parts_add_up():
    assert equal_parts(101, 4) == [26, 25, 25, 25]
