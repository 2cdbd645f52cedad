"""Invoices, credit notes and notices, and what is still open on them."""

from datetime import date
from decimal import Decimal
from typing import ClassVar

from msgspec import Struct

from adapter.core.engine.records import Record, Records
from adapter.core.engine.turn import Turn
from adapter.core.market.settlement.accounts import Customer, Issuer
from adapter.core.market.settlement.dates import month_end
from adapter.core.market.settlement.ledger import Line, Title
from adapter.core.values.calendar import add_months
from adapter.core.values.codes import Kind

PREFIXES = {Kind.INVOICE: "INV", Kind.CREDIT_NOTE: "CN", Kind.SETTLEMENT_NOTICE: "N"}


class Bill(Struct, frozen=True, kw_only=True):
    """The paper as it is sent. A notice only informs: it has no VAT and no due date."""

    kind: Kind
    number: str
    issued: date
    due: date | None
    border: str
    rulebook: str
    issuer_eic: str
    issuer_name: str
    issuer: Issuer
    customer_name: str
    customer: Customer
    lines: tuple[Line, ...]
    vat_percent: Decimal
    vat_cents: int
    reverse_charge: bool
    # The invoice that this credit note is set off against.
    cancels: str = ""

    @property
    def awards(self) -> list[Line]:
        return [line for line in self.lines if line.title is Title.AWARD]

    @property
    def net_cents(self) -> int:
        return sum(line.cents for line in self.lines)

    @property
    def total_cents(self) -> int:
        return self.net_cents + self.vat_cents


class Share(Struct, frozen=True):
    """So much of the payment with this reference, and what its lateness cost."""

    reference: str
    cents: int
    charges: tuple[Line, ...] = ()


class Invoice(Record, frozen=True, kw_only=True):
    """An invoice or credit note, with what has been paid on it."""

    kind: ClassVar[str] = "invoice"
    bill: Bill
    edition: str
    entry: int
    paid_cents: int = 0
    shares: tuple[Share, ...] = ()
    replaced_by: str = ""

    @property
    def key(self) -> str:
        return self.bill.number

    @property
    def scope(self) -> str:
        return self.bill.customer.eic

    @property
    def open_cents(self) -> int:
        return self.bill.total_cents - self.paid_cents

    @property
    def due(self) -> date:
        return self.bill.due or self.bill.issued

    @property
    def last_day_of_patience(self) -> date:
        """With a daily debt: the end of the month after delivery."""
        delivered = max((line.delivery.last_day for line in self.bill.awards), default=self.due)
        return max(self.due, month_end(add_months(delivered, 1)))

    def is_overdue(self, today: date) -> bool:
        return self.open_cents > 0 and today > self.due


class Sequence(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "sequence"
    series: str
    last: int

    @property
    def key(self) -> str:
        return self.series


def next_number(turn: Turn, prefix: str, day: date) -> str:
    """Gapless within a year, since it is drawn in the transaction that issues the paper."""
    series = f"{prefix}-{day.year}"
    known = turn.get(Sequence, series)
    return (
        f"{series}-{turn.put(Sequence(series=series, last=known.last + 1 if known else 1)).last:06}"
    )


def in_force(records: Records, number: str) -> Invoice | None:
    """The invoice, or the one that has taken its place."""
    invoice = records.get(Invoice, number)
    return in_force(records, invoice.replaced_by) if invoice and invoice.replaced_by else invoice


def open_invoices(records: Records, party: str) -> list[Invoice]:
    """What the trader has to pay, the first due first."""
    owed = records.find(Invoice, party, having=lambda invoice: invoice.open_cents > 0)
    return sorted(owed, key=lambda invoice: (invoice.due, invoice.key))
