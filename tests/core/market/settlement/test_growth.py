"""Credit checks and accounts read the invoices that are open, however many have been paid."""

from collections import Counter
from datetime import date
from decimal import Decimal
from functools import partial
from types import SimpleNamespace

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
from adapter.store import records as stored
from tests.support.accounts import ISSUER, balance, curtail, pay, run_up_four_invoices, win
from tests.support.bare_core import BareCore
from tests.support.counting import records_read
from tests.support.harmonised import SHADOW_RULES
from tests.support.long_term import variant
from tests.support.market import A, span, when

NUMBERS = [f"INV-2027-{n:06}" for n in range(1, 5)]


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


@pytest.fixture
def decoded(monkeypatch):
    """Count the records of each kind that the store decodes."""
    counts, decoder = Counter(), stored.decoder

    def decode(kind, body):
        counts[kind] += 1
        return decoder(kind).decode(body)

    monkeypatch.setattr(
        stored, "decoder", lambda kind: SimpleNamespace(decode=partial(decode, kind))
    )
    return counts


def test_the_totals_are_found_without_reading_a_posting_or_a_paid_invoice(office, decoded):
    totals = balance(office, A)
    assert (decoded[Posting], decoded[Invoice]) == (0, 1)
    assert totals["open_eur"] == Decimal("304.80")
    assert totals["balance_eur"] == Decimal("304.80") + totals["unbilled_eur"]


def test_a_months_statement_reads_only_that_months_postings(office, decoded):
    # April has its award of EUR 240. February's, with VAT of 27% in March, is the opening balance.
    arguments = office.principal(A), A, day_of(office.now), date(2027, 4, 1)
    statement = office.stored_view(accounts.statement, *arguments)
    assert decoded[Posting] == len(statement["lines"]) == 1
    assert (statement["opening_eur"], statement["closing_eur"]) == (
        Decimal("304.80"),
        Decimal("544.80"),
    )
