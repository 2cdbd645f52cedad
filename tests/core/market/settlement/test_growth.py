"""Credit checks and accounts read the invoices that are open, however many have been paid."""

from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.engine.amendments import OPEN_INVOICES_LISTED
from adapter.core.engine.conventions import Conventions
from adapter.core.market.settlement.corrections import ReissueInvoice, ReversePayment
from adapter.core.market.settlement.credit_limit import credit_position
from adapter.core.market.settlement.invoices import Invoice, OpenInvoices, open_invoices
from adapter.core.market.settlement.ledger import Posting
from adapter.core.values.calendar import DAY, day_of
from adapter.service.views import accounts
from tests.support.accounts import ISSUER, curtail, pay, win
from tests.support.bare_core import BareCore
from tests.support.counting import records_read
from tests.support.harmonised import SHADOW_RULES
from tests.support.long_term import variant
from tests.support.market import A, span, when

NUMBERS = [f"INV-2027-{n:06}" for n in range(1, 5)]


def run_up_four_invoices(office):
    """A gets four invoices of EUR 304.80, and pays the first three."""
    office.act(ISSUER)
    for month in 2, 4, 5, 6:
        win(office, SHADOW_RULES, day := date(2027, month, 2), day, 10, 1)
    office.at(date(2027, 7, 19), "09:00")
    pay(office, A, "914.40")
    return office


@pytest.fixture
def office(desk):
    return run_up_four_invoices(desk(SHADOW_RULES))


def still_open(office):
    return [invoice.key for invoice in office.view(open_invoices, A)]


def invoices_read(office):
    return office.view(records_read, credit_position, A, day_of(office.now))[Invoice]


def test_a_credit_check_reads_no_paid_invoice(office):
    assert still_open(office) == NUMBERS[3:]
    assert invoices_read(office) == 1


@pytest.mark.whole_node
def test_invoices_that_are_reopened_or_issued_again_are_found(office):
    office.act(ReversePayment(reference="ref-1", reason="It bounced."))
    office.act(ReissueInvoice(invoice=NUMBERS[0], reason="A new address."))
    assert still_open(office) == ["INV-2027-000005", *NUMBERS[1:]]
    assert invoices_read(office) == 4


def test_invoices_from_before_the_amendment_are_listed_at_the_next_payment(configure):
    office = BareCore(configure(SHADOW_RULES))
    conventions = office.get(Conventions, "")
    earlier = tuple(name for name in conventions.amendments if name != OPEN_INVOICES_LISTED.name)
    office.records.apply({Conventions: {"": replace(conventions, amendments=earlier)}})
    run_up_four_invoices(office).act(ReversePayment(reference="ref-1", reason="It bounced."))
    assert office.find(OpenInvoices) == []
    office.restart()
    assert still_open(office) == NUMBERS
    pay(office, A, "304.80", "ref-2")
    assert still_open(office) == NUMBERS[1:]
    assert invoices_read(office) == 3


def test_a_credit_check_reads_no_credit_note_since_evidence_would_show_it(desk, tmp_path):
    rules = variant(tmp_path, SHADOW_RULES, "nets_compensation = true", "nets_compensation = false")
    office = desk(rules, start=when(date(2027, 1, 29), "08:00"))
    office.act(ISSUER)
    win(office, SHADOW_RULES, day := date(2027, 1, 31), day, 10, 1)
    curtail(office, span(day), to_mw=5)
    office.at(date(2027, 2, 17), "08:00")
    assert sorted(invoice.open_cents > 0 for invoice in office.find(Invoice, A)) == [False, True]
    assert invoices_read(office) == 1
    assert office.get(OpenInvoices, A).numbers == (NUMBERS[0],)


def test_the_overdue_invoices_are_found_without_reading_a_paid_one(office):
    arguments = office.principal(A), day_of(office.now)
    assert office.view(records_read, accounts.overdue_invoices, *arguments)[Invoice] == 1


def test_an_open_invoice_is_listed_as_overdue_after_its_due_date(office):
    due = office.get(Invoice, NUMBERS[3]).due
    assert office.view(accounts.overdue_invoices, office.principal(A), due) == []
    (overdue,) = office.view(accounts.overdue_invoices, office.principal(A), due + DAY)
    assert overdue["number"] == NUMBERS[3]


def test_a_statement_reads_the_ledger_once(office):
    arguments = office.principal(A), A, day_of(office.now), None
    read = office.view(records_read, accounts.statement, *arguments)
    assert read[Posting] == len(office.find(Posting, A))
