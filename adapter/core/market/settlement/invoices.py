"""Invoices, credit notes and notices, their numbers, and what remains to be paid on them."""

from datetime import date
from decimal import Decimal
from typing import ClassVar

from msgspec import Struct

from adapter.core.engine.amendments import NEW_SERIES, OPEN_INVOICES_LISTED
from adapter.core.engine.lost_time import LostTime
from adapter.core.engine.records import Record, Records
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.settlement.accounts import Customer, Issuer
from adapter.core.market.settlement.dates import month_end
from adapter.core.market.settlement.ledger import Line, Title
from adapter.core.values.calendar import add_months
from adapter.core.values.codes import Kind

PREFIXES = {Kind.INVOICE: "INV", Kind.CREDIT_NOTE: "CN", Kind.SETTLEMENT_NOTICE: "N"}


class Bill(Struct, frozen=True, kw_only=True):
    """The content of an invoice, credit note or notice, as it is sent to the trader.

    A notice only announces compensation that the trader will get, so it has no VAT or due date.
    """

    kind: Kind
    number: str
    issued: date
    due: date | None
    border: str
    # The name of the border's rulebook.
    rulebook: str
    issuer_eic: str
    issuer_name: str
    issuer: Issuer
    customer_name: str
    customer: Customer
    lines: tuple[Line, ...]
    vat_percent: Decimal
    vat_cents: int
    # True if no VAT is charged because the customer, in another EU member state, accounts for it.
    reverse_charge: bool
    # For a credit note that cancels an invoice, that invoice's number.
    cancels: str = ""

    @property
    def awards(self) -> list[Line]:
        """The lines that charge for capacity won in an auction."""
        return [line for line in self.lines if line.title is Title.AWARD]

    @property
    def net_cents(self) -> int:
        return sum(line.cents for line in self.lines)

    @property
    def total_cents(self) -> int:
        return self.net_cents + self.vat_cents


class Share(Struct, frozen=True):
    """The part of a payment that went to one invoice."""

    # The payment's bank reference.
    reference: str
    cents: int
    # The interest and fees that were charged because this payment was late.
    charges: tuple[Line, ...] = ()


class Invoice(Record, frozen=True, kw_only=True):
    """An invoice or credit note, with what has been paid on it.

    A credit note's amounts are negative. A rule stores either with `put_invoice`.
    """

    kind: ClassVar[str] = "invoice"
    bill: Bill
    # The id of the rulebook edition under which it was issued.
    edition: str
    # The number of the journal entry that issued it.
    entry: int
    paid_cents: int = 0
    shares: tuple[Share, ...] = ()
    # The number of the new invoice, if this one was cancelled and issued again.
    replaced_by: str = ""

    @property
    def key(self) -> str:
        return self.bill.number

    @property
    def scope(self) -> str:
        return self.trader

    @property
    def trader(self) -> str:
        return self.bill.customer.eic

    @property
    def open_cents(self) -> int:
        return self.bill.total_cents - self.paid_cents

    @property
    def due(self) -> date:
        """The due date, or the day of issue if the bill states none."""
        return self.bill.due or self.bill.issued

    @property
    def last_day_of_grace(self) -> date:
        """The last day before an unpaid invoice for daily capacity raises an alarm.

        That is the end of the month after delivery, or the due date if that is later.
        """
        delivered = max((line.delivery.last_day for line in self.bill.awards), default=self.due)
        return max(self.due, month_end(add_months(delivered, 1)))

    def is_overdue(self, today: date) -> bool:
        return self.open_cents > 0 and today > self.due


class OpenInvoices(Record, frozen=True, kw_only=True):
    """The numbers of a trader's invoices on which it has something left to pay.

    With this list, nothing has to read the paid ones, of which there are more every month. Credit
    notes are left out, since the evidence of a credit check would show those of other borders.
    """

    kind: ClassVar[str] = "open_invoices"
    party: str
    numbers: tuple[str, ...]

    @property
    def key(self) -> str:
        return self.party


class NumberSequence(Record, frozen=True, kw_only=True):
    """The last number used in a series of documents, such as "INV-2027"."""

    kind: ClassVar[str] = "sequence"
    series: str
    last: int

    @property
    def key(self) -> str:
        return self.series


def next_number(turn: Turn, prefix: str, day: date) -> str:
    """Take the next document number for this prefix and year, such as "INV-2027-000001".

    The numbers have no gaps, since each is taken in the transaction that issues its document.
    """
    series = f"{prefix}-{day.year}{_series_suffix(turn)}"
    known = turn.get(NumberSequence, series)
    number = known.last + 1 if known else 1
    turn.put(NumberSequence(series=series, last=number))
    return f"{series}-{number:06}"


@since(NEW_SERIES, result_before="")
def _series_suffix(turn: Turn) -> str:
    """Return "", or a suffix such as "-R1A2B3C" that is new with each restore.

    A restored node cannot know which numbers it used in the lost time, so it begins a new series.
    """
    lost = turn.get(LostTime, "")
    return f"-R{lost.mark.upper()}" if lost else ""


def current_invoice(records: Records, number: str) -> Invoice | None:
    """Return the invoice with this number or, if it was issued again, its latest replacement."""
    invoice = records.get(Invoice, number)
    return (
        current_invoice(records, invoice.replaced_by)
        if invoice and invoice.replaced_by
        else invoice
    )


def put_invoice(turn: Turn, invoice: Invoice) -> Invoice:
    """Store a new or changed invoice, and keep the trader's list of open ones up to date."""
    turn.put(invoice)
    _update_list(turn, invoice)
    return invoice


@since(OPEN_INVOICES_LISTED)
def _update_list(turn: Turn, invoice: Invoice) -> None:
    listed = _listed_numbers(turn, invoice.trader)
    if listed is None:
        numbers = {owed.key for owed in open_invoices(turn, invoice.trader)}
    else:
        numbers = {*listed, invoice.key} if _is_open(invoice) else {*listed} - {invoice.key}
    if (updated := tuple(sorted(numbers))) != listed:
        turn.put(OpenInvoices(party=invoice.trader, numbers=updated))


@since(OPEN_INVOICES_LISTED)
def _listed_numbers(records: Records, party: str) -> tuple[str, ...] | None:
    """Return the trader's list, or None if no invoice of its was stored since the amendment."""
    listed = records.get(OpenInvoices, party)
    return listed.numbers if listed else None


def _is_open(invoice: Invoice) -> bool:
    return invoice.open_cents > 0


def open_invoices(records: Records, party: str) -> list[Invoice]:
    """Return the invoices that the trader has not paid in full, earliest due date first."""
    if (numbers := _listed_numbers(records, party)) is None:
        owed = records.find(Invoice, party, having=_is_open)
    else:
        records.prefetch(Invoice, numbers)
        owed = [invoice for number in numbers if (invoice := records.get(Invoice, number))]
    return sorted(owed, key=lambda invoice: (invoice.due, invoice.key))
