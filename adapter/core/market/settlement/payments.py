"""Recording payments, setting them against invoices, and charging for late ones.

A payment is split into *shares*: one for each invoice that it goes to, and the rest as the trader's
credit. Each share keeps the bank's reference, so that the payment can be reversed later.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated, ClassVar

from msgspec import Meta, Struct
from msgspec.structs import replace

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.events import AccountChanged
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import right_of
from adapter.core.market.parties import trader_of
from adapter.core.market.rights.payment import mark_paid
from adapter.core.market.settlement.accounts import to_cents
from adapter.core.market.settlement.interest import BaseRate, interest_cents
from adapter.core.market.settlement.invoices import (
    Invoice,
    Share,
    current_invoice,
    open_invoices,
    put_invoice,
)
from adapter.core.market.settlement.ledger import (
    LATE_CHARGES,
    Line,
    Title,
    Unbilled,
    post,
    queue_for_billing,
)
from adapter.core.values.calendar import YEARS, day_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal, Unknown
from adapter.core.values.series import euros

# The most payments that one import may hold.
MAX_IMPORT = 5000
# A payment that is dated longer ago is refused.
_MAX_AGE_YEARS = 10


class Remittance(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A line of a bank statement. A negative amount was paid to the trader."""

    reference: Text
    day: date
    amount: Decimal
    party: Text = ""
    invoice: Text = ""


class Payment(Record, frozen=True, kw_only=True):
    """A recorded payment, under the bank's reference. Negative cents were paid to the trader."""

    kind: ClassVar[str] = "payment"
    reference: str
    party: str
    day: date
    cents: int
    invoice: str
    # For a refund of credit: the shares of earlier payments that it pays back.
    returns: tuple[Share, ...] = ()
    reversed: bool = False

    @property
    def key(self) -> str:
        return self.reference


class Credit(Record, frozen=True, kw_only=True):
    """The money that a trader has paid beyond its invoices. It goes towards the next ones."""

    kind: ClassVar[str] = "credit"
    party: str
    shares: tuple[Share, ...] = ()

    @property
    def cents(self) -> int:
        return sum(share.cents for share in self.shares)

    @property
    def key(self) -> str:
        return self.party


def credit_of(turn: Turn, party: str) -> Credit:
    return turn.get(Credit, party) or Credit(party=party)


def add_credit(turn: Turn, party: str, shares: Iterable[Share]) -> None:
    """Add the shares to the trader's credit, without any late charges that they carry."""
    if more := tuple(Share(share.reference, share.cents) for share in shares if share.cents):
        turn.put(Credit(party=party, shares=credit_of(turn, party).shares + more))


def split_shares(shares: Iterable[Share], cents: int) -> tuple[list[Share], list[Share]]:
    """Take `cents` from the shares in order, and return the parts taken and the parts left.

    Taking 70 from shares of 50 and 40 gives [50, 20] and [0, 20]. A share's late charges go with
    its part in the first list.
    """
    taken, left = [], []
    for share in shares:
        part = max(0, min(share.cents, cents))
        taken.append(replace(share, cents=part))
        left.append(Share(share.reference, share.cents - part))
        cents -= part
    return taken, left


def _draw_credit(turn: Turn, party: str, cents: int) -> list[Share]:
    """Take up to `cents` from the trader's credit, oldest first, and return the shares taken."""
    drawn, left = split_shares(credit_of(turn, party).shares, cents)
    if drawn := [share for share in drawn if share.cents]:
        turn.put(Credit(party=party, shares=tuple(share for share in left if share.cents)))
    return drawn


def pay_from_credit(turn: Turn, invoice: Invoice, reserved_cents: int = 0) -> None:
    """Pay as much of an invoice as the trader's credit allows.

    `reserved_cents` of the credit are kept for later invoices. Each share of the credit counts as
    paid on the day of the payment that it came from.
    """
    free = credit_of(turn, invoice.trader).cents - reserved_cents
    for share in _draw_credit(turn, invoice.trader, min(free, invoice.open_cents)):
        payment = turn.get(Payment, share.reference)
        assert payment is not None
        invoice = _pay(turn, invoice, payment, share.cents)
        turn.emit(AccountChanged(invoice.trader))
    _mark_rights_if_paid(turn, invoice)


def _pay(turn: Turn, invoice: Invoice, payment: Payment, cents: int) -> Invoice:
    """Put `cents` of a payment towards an invoice, and charge for the delay if it was late."""
    late = payment.day > invoice.due
    charges = tuple(_late_charges(turn, invoice, cents, payment.day)) if late else ()
    for line in charges:
        post_late_charge(turn, invoice, line)
    shares = (*invoice.shares, Share(payment.reference, cents, charges))
    return put_invoice(turn, replace(invoice, paid_cents=invoice.paid_cents + cents, shares=shares))


def _mark_rights_if_paid(turn: Turn, invoice: Invoice) -> None:
    """If a long-term invoice is paid in full, mark its rights as paid in the months it bills."""
    if invoice.open_cents <= 0 and turn.rules(invoice.edition).is_long_term:
        # Cancel the gate that would check, after the last day to pay, whether the trader defaulted.
        turn.unschedule(invoice.key, GateKind.DEFAULT)
        for line in invoice.bill.awards:
            mark_paid(turn, right_of(turn, line.cai), line.delivery)


def _late_charges(turn: Turn, invoice: Invoice, cents: int, day: date) -> Iterator[Line]:
    """Yield the interest on `cents` paid late on `day`, and any late fee not yet charged."""
    rules, bill = turn.rules(invoice.edition), invoice.bill
    terms = rules.settlement.interest if rules.settlement else None
    # A bill of late charges bears no further ones. They never share a bill with other lines, so the
    # first line shows whether this is such a bill.
    if terms is None or bill.lines[0].title in LATE_CHARGES:
        return
    rates = turn.find(BaseRate, terms.base_rate.upper())
    if interest := interest_cents(terms, turn.calendar(rules), rates, cents, invoice.due, day):
        delay = f"EUR {euros(cents)} of {bill.number}, due {invoice.due} and paid {day}"
        yield Line(title=Title.INTEREST, cents=interest, entry=turn.entry, text=delay)
    charged = (line.title for share in invoice.shares for line in share.charges)
    if terms.fee_eur and Title.LATE_FEE not in charged:
        yield Line(
            title=Title.LATE_FEE, cents=100 * terms.fee_eur, entry=turn.entry, text=bill.number
        )


def post_late_charge(turn: Turn, invoice: Invoice, line: Line) -> None:
    """Post interest or a fee for an invoice to the ledger, and queue it to be billed today."""
    posting = post(turn, invoice.trader, line)
    item = Unbilled(
        id=posting.id,
        party=posting.party,
        border=invoice.bill.border,
        edition=invoice.edition,
        day=day_of(turn.now),
        line=line,
    )
    queue_for_billing(turn, item)


def _checked_payment(turn: Turn, remittance: Remittance) -> Payment:
    """Check a line of a bank statement, and return it as a payment."""
    label, invoice = f"Payment {remittance.reference}", turn.get(Invoice, remittance.invoice)
    if not remittance.reference.strip():
        raise Refusal(ReasonCode.MARKET_RULE, "A payment needs the bank's reference.")
    if remittance.invoice and invoice is None:
        raise Unknown(f"{label}: there is no invoice or credit note {remittance.invoice}.")
    party = remittance.party or (invoice.trader if invoice else "")
    if not party or (invoice and invoice.trader != party):
        raise Refusal(
            ReasonCode.PARTY, f"{label}: expected a party, an invoice, or both and that they agree."
        )
    trader_of(turn, party)  # This refuses a party that is unknown, or is no trader.
    earliest_year = max(YEARS[0], turn.now.year - _MAX_AGE_YEARS)
    if remittance.day > day_of(turn.now) or remittance.day.year < earliest_year:
        raise Refusal(
            ReasonCode.INTERVAL, f"{label} is dated {remittance.day}; expected a recent day."
        )
    if not (cents := to_cents(label, remittance.amount)):
        raise Refusal(ReasonCode.QUANTITY, f"{label} is for EUR 0.")
    return Payment(
        reference=remittance.reference,
        party=party,
        day=remittance.day,
        cents=cents,
        invoice=remittance.invoice,
    )


def _record(turn: Turn, remittance: Remittance) -> bool:
    """Record a payment and apply it. Return False if it was already recorded.

    A different payment under a known reference is refused, unless the known one has been reversed.
    """
    payment = _checked_payment(turn, remittance)
    if known := turn.get(Payment, payment.reference):
        # These two fields are set only after recording, so they are left out of the comparison.
        if replace(known, returns=(), reversed=False) == payment:
            return False
        if not known.reversed:
            raise Refusal(
                ReasonCode.VERSION,
                f"Payment {payment.reference} is already recorded, differently; reverse it first.",
            )
    turn.put(payment)
    text = f"{payment.reference} of {payment.day}"
    # The ledger counts what the trader owes, which its payment lowers.
    post(
        turn,
        payment.party,
        Line(title=Title.PAYMENT, cents=-payment.cents, entry=turn.entry, text=text),
    )
    if payment.cents > 0:
        _apply_incoming(turn, payment)
    else:
        _apply_payout(turn, payment)
    turn.emit(AccountChanged(payment.party))
    return True


def _apply_incoming(turn: Turn, payment: Payment) -> None:
    """Apply a trader's payment to the invoice that it names, then to the others by due date.

    Whatever is left becomes credit.
    """
    left, named = payment.cents, current_invoice(turn, payment.invoice)
    by_due_date = open_invoices(turn, payment.party)
    for invoice in sorted(by_due_date, key=lambda invoice: 0 if invoice == named else 1):
        if part := min(left, invoice.open_cents):
            _mark_rights_if_paid(turn, _pay(turn, invoice, payment, part))
            left -= part
    add_credit(turn, payment.party, [Share(payment.reference, left)])


def _apply_payout(turn: Turn, payment: Payment) -> None:
    """Apply money paid out to a trader: settle the credit note that it names, or refund credit."""
    # A credit note is an `Invoice` with negative amounts, and the payment's cents are negative too.
    note = turn.get(Invoice, payment.invoice)
    owed = -note.open_cents if note else credit_of(turn, payment.party).cents
    if -payment.cents > owed:
        raise Refusal(
            ReasonCode.QUANTITY,
            f"Payment {payment.reference} pays out EUR {euros(-payment.cents)}, but "
            f"{payment.invoice or 'the overpayment'} is for EUR {euros(max(owed, 0))}. To take "
            "back a payment, use reverse-payment.",
        )
    if note:
        put_invoice(turn, replace(note, paid_cents=note.paid_cents + payment.cents))
    else:
        turn.put(replace(payment, returns=tuple(_draw_credit(turn, payment.party, -payment.cents))))


class ImportPayments(Action, frozen=True, kw_only=True):
    """Record payments, all or none. Those already recorded are passed over."""

    verb: ClassVar[str] = "import-payments"
    needs_reason: ClassVar[bool] = False
    payments: Annotated[tuple[Remittance, ...], Meta(max_length=MAX_IMPORT)]

    def apply(self, turn: Turn) -> dict[str, int]:
        faults, new = Faults(), 0
        for remittance in sorted(self.payments, key=lambda remittance: remittance.day):
            with faults.collecting():
                new += _record(turn, remittance)
        faults.refuse_if_any()
        return {"recorded": new, "already_known": len(self.payments) - new}


class RecordPayment(Action, frozen=True, kw_only=True):
    """Record a payment in EUR, under the bank's reference. A negative one is paid to the trader."""

    verb: ClassVar[str] = "record-payment"
    needs_reason: ClassVar[bool] = False
    reference: Text
    day: date
    amount: Decimal
    party: Text = ""
    invoice: Text = ""

    def apply(self, turn: Turn) -> dict[str, int]:
        fields = {name: getattr(self, name) for name in Remittance.__struct_fields__}
        return ImportPayments(payments=(Remittance(**fields),)).apply(turn)
