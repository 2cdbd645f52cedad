"""Reversing a payment and reissuing an invoice.

Neither changes a line of the ledger: each correction is a new line. A *share* is the part of a
payment that went to one invoice, or to the trader's credit.
"""

from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.events import AccountChanged
from adapter.core.engine.gates import GateKind
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import right_of
from adapter.core.market.parties import party_of
from adapter.core.market.rights.payment import mark_unpaid
from adapter.core.market.settlement.accounts import Issuer
from adapter.core.market.settlement.billing import draft_bill, issue_invoice, watch_for_default
from adapter.core.market.settlement.invoices import (
    PREFIXES,
    Invoice,
    current_invoice,
    next_number,
    open_invoices,
    put_invoice,
)
from adapter.core.market.settlement.ledger import Line, Title, post
from adapter.core.market.settlement.payments import (
    Payment,
    add_credit,
    credit_of,
    pay_from_credit,
    post_late_charge,
    split_shares,
)
from adapter.core.values.calendar import day_of
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal, Unknown


def _remove_payment(turn: Turn, invoice: Invoice, reference: str) -> int:
    """Remove a payment's shares from an invoice, and return their total in cents.

    Interest and fees on those shares are cancelled, and the invoice's long-term rights are unpaid
    again.
    """
    own = [share for share in invoice.shares if share.reference == reference]
    cents = sum(share.cents for share in own)
    others = tuple(share for share in invoice.shares if share.reference != reference)
    invoice = put_invoice(
        turn, replace(invoice, paid_cents=invoice.paid_cents - cents, shares=others)
    )
    for line in (line for share in own for line in share.charges):
        post_late_charge(turn, invoice, _negated(turn, line, f"Cancels: {line.text}"))
    if cents and turn.rules(invoice.edition).is_long_term:
        for line in invoice.bill.awards:
            mark_unpaid(turn, right_of(turn, line.cai), line.delivery)
        watch_for_default(turn, invoice)
    return cents


def _undo_incoming(turn: Turn, payment: Payment) -> None:
    """Remove a trader's payment from its credit and from every invoice that it went to."""
    credit, reference = credit_of(turn, payment.party), payment.reference
    others = tuple(share for share in credit.shares if share.reference != reference)
    remaining = turn.put(replace(credit, shares=others))
    unspent = credit.cents - remaining.cents

    def has_share(invoice: Invoice) -> bool:
        return any(share.reference == reference for share in invoice.shares)

    invoices = turn.find(Invoice, payment.party, having=has_share)
    spent = sum(_remove_payment(turn, invoice, reference) for invoice in invoices)
    # What is neither on an invoice nor in the credit has been refunded to the trader.
    if spent + unspent < payment.cents:
        raise Refusal(
            ReasonCode.QUANTITY, "Part of it was paid out again; reverse that payment first."
        )


def _undo_payout(turn: Turn, payment: Payment) -> None:
    """Reverse a payment to a trader: reopen the credit note, or restore the refunded credit."""
    # A credit note is stored as an `Invoice`. Its `paid_cents` are negative, as is `payment.cents`.
    if note := turn.get(Invoice, payment.invoice):
        put_invoice(turn, replace(note, paid_cents=note.paid_cents - payment.cents))
    # If the payout refunded credit, `returns` are the shares that it paid back. Otherwise there are
    # none.
    add_credit(turn, payment.party, payment.returns)


def _carry_over(turn: Turn, old: Invoice, new: Invoice) -> Invoice:
    """Close the old invoice, and move its shares to the new one, or any excess to the credit."""
    kept, excess = split_shares(old.shares, new.open_cents)
    add_credit(turn, old.trader, excess)
    # The old invoice is marked as paid in full, so that it is neither open nor can go into default.
    put_invoice(turn, replace(old, paid_cents=old.bill.total_cents, shares=(), replaced_by=new.key))
    turn.unschedule(old.key, GateKind.DEFAULT)
    paid = old.paid_cents - sum(share.cents for share in excess)
    return put_invoice(turn, replace(new, paid_cents=paid, shares=tuple(kept)))


def _negated(turn: Turn, line: Line, text: str) -> Line:
    return replace(line, cents=-line.cents, mw=-line.mw, entry=turn.entry, text=text)


class ReversePayment(Action, frozen=True, kw_only=True):
    """Take back a payment that was recorded wrongly or has bounced, with any interest on it."""

    verb: ClassVar[str] = "reverse-payment"
    reference: Text

    def apply(self, turn: Turn) -> dict[str, object]:
        payment = turn.get(Payment, self.reference)
        if payment is None or payment.reversed:
            raise Unknown(f"There is no payment {self.reference} to reverse.")
        turn.put(replace(payment, reversed=True))
        text = f"Reverses {payment.reference} of {payment.day}. {self.reason}"
        # The ledger counts what the trader owes, so the payment was posted as `-payment.cents`.
        line = Line(title=Title.PAYMENT, cents=payment.cents, entry=turn.entry, text=text)
        post(turn, payment.party, line)
        if payment.cents > 0:  # The trader paid.
            _undo_incoming(turn, payment)
        else:
            _undo_payout(turn, payment)
        for invoice in open_invoices(turn, payment.party):
            pay_from_credit(turn, invoice)
        turn.emit(AccountChanged(payment.party))
        return {"reversed": payment.reference, "party": payment.party}


class ReissueInvoice(Action, frozen=True, kw_only=True):
    """Cancel an invoice by a credit note, and issue it anew with today's addresses and VAT."""

    verb: ClassVar[str] = "reissue-invoice"
    invoice: Text

    def apply(self, turn: Turn) -> dict[str, object]:
        old = current_invoice(turn, self.invoice)
        issuer = turn.get(Issuer, "")  # This TSO's own details: one record, with an empty key.
        if old is None:
            raise Unknown(f"There is no invoice {self.invoice}.")
        bill, today = old.bill, day_of(turn.now)
        if old.key != self.invoice:
            raise Refusal(ReasonCode.VERSION, f"{self.invoice} is already replaced by {old.key}.")
        if bill.kind is not Kind.INVOICE or issuer is None:
            raise Refusal(
                ReasonCode.MARKET_RULE, f"{old.key} is a {bill.kind.label}; expected an invoice."
            )
        cancelling = replace(
            bill,
            kind=Kind.CREDIT_NOTE,
            number=next_number(turn, PREFIXES[Kind.CREDIT_NOTE], today),
            issued=today,
            due=today,
            lines=tuple(_negated(turn, line, line.text) for line in bill.lines),
            vat_cents=-bill.vat_cents,
            cancels=old.key,
        )
        note = issue_invoice(turn, cancelling, old.edition)
        # The note only offsets the old invoice, so nothing is to be paid out on it.
        put_invoice(turn, replace(note, paid_cents=cancelling.total_cents))
        party = party_of(turn, old.trader)
        new_bill = draft_bill(turn, issuer, party, bill.border, old.edition, bill.lines)
        # An unpaid invoice keeps its due date. With a later date the trader would no longer be
        # late, and would escape both default and interest.
        new = issue_invoice(
            turn, replace(new_bill, due=old.due) if old.open_cents else new_bill, old.edition
        )
        pay_from_credit(turn, _carry_over(turn, old, new))
        turn.emit(AccountChanged(old.trader))
        return {"credit_note": note.key, "invoice": new.key}
