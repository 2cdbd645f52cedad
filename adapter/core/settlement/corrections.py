"""Putting right a payment or an invoice. The ledger only gains lines."""

from typing import ClassVar

from msgspec.structs import replace

from adapter.core.actions import Action, Text
from adapter.core.calendar import day_of
from adapter.core.codes import Kind, Why
from adapter.core.events import AccountChanged
from adapter.core.faults import Refusal, Unknown
from adapter.core.gates import Step
from adapter.core.parties import party_of
from adapter.core.rights.model import right_of
from adapter.core.rights.payment import mark_unpaid
from adapter.core.settlement.accounts import Issuer
from adapter.core.settlement.billing import draw_up, issue, watch_for_default
from adapter.core.settlement.invoices import PREFIXES, Invoice, next_number, open_invoices
from adapter.core.settlement.ledger import Line, Title, post
from adapter.core.settlement.payments import Payment, add_credit, charge, pay_from_credit
from adapter.core.turn import Turn


def _in_force(turn: Turn, number: str) -> Invoice:
    """The invoice, or the one that has taken its place."""
    invoice = turn.get(Invoice, number)
    if invoice is None:
        raise Unknown(f"There is no invoice {number}.")
    return _in_force(turn, invoice.replaced_by) if invoice.replaced_by else invoice


def _take_back(turn: Turn, invoice: Invoice, cents: int) -> int:
    """Returns how much of it the invoice had."""
    if (cents := min(cents, invoice.paid_cents)) <= 0:
        return 0
    reopened = turn.put(replace(invoice, paid_cents=invoice.paid_cents - cents))
    if invoice.open_cents <= 0 and turn.rules(invoice.edition).is_long_term:
        for line in invoice.bill.lines:
            if line.title is Title.AWARD:
                mark_unpaid(turn, right_of(turn, line.cai), line.mw.span)
        watch_for_default(turn, reopened)
    return cents


def _undo_receipt(turn: Turn, payment: Payment) -> None:
    left = payment.cents
    for share in payment.shares:
        left -= _take_back(turn, _in_force(turn, share.invoice), share.cents)
        invoice = _in_force(turn, share.invoice)
        for line in share.charges:
            charge(turn, invoice, _negated(turn, line, f"Cancels: {line.text}"))
            if line.title is Title.LATE_FEE:
                turn.put(replace(invoice, late_fee_charged=False))
    from_credit = min(left, add_credit(turn, payment.party, 0))
    add_credit(turn, payment.party, -from_credit)
    left -= from_credit
    # The rest of its credit has gone towards later invoices.
    for invoice in sorted(turn.find(Invoice, payment.party), key=lambda one: -one.entry):
        left -= 0 if invoice.replaced_by else _take_back(turn, invoice, left)
    if left:
        raise Refusal(Why.QUANTITY, "Part of it was paid out again; reverse that payment first.")


def _undo_payout(turn: Turn, payment: Payment) -> None:
    if note := turn.get(Invoice, payment.invoice):
        turn.put(replace(note, paid_cents=note.paid_cents - payment.cents))
    else:
        add_credit(turn, payment.party, -payment.cents)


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
        line = Line(title=Title.PAYMENT, cents=payment.cents, entry=turn.entry, text=text)
        post(turn, payment.party, line)
        (_undo_receipt if payment.cents > 0 else _undo_payout)(turn, payment)
        for invoice in open_invoices(turn, payment.party):
            pay_from_credit(turn, invoice)
        turn.tell(AccountChanged(payment.party))
        return {"reversed": payment.reference, "party": payment.party}


class ReissueInvoice(Action, frozen=True, kw_only=True):
    """Cancel an invoice by a credit note, and issue it anew with today's addresses and VAT."""

    verb: ClassVar[str] = "reissue-invoice"
    invoice: Text

    def apply(self, turn: Turn) -> dict[str, object]:
        old, issuer = _in_force(turn, self.invoice), turn.get(Issuer, "")
        bill, today = old.bill, day_of(turn.now)
        if old.key != self.invoice:
            raise Refusal(Why.VERSION, f"{self.invoice} is already replaced by {old.key}.")
        if bill.kind is not Kind.INVOICE or issuer is None:
            raise Refusal(
                Why.MARKET_RULE, f"{old.key} is a {bill.kind.label}; expected an invoice."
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
        note = issue(turn, cancelling, old.edition)
        turn.put(replace(note, paid_cents=cancelling.total_cents))
        party = party_of(turn, old.scope)
        anew = draw_up(turn, issuer, party, bill.border, old.edition, bill.lines)
        new = replace(issue(turn, anew, old.edition), late_fee_charged=old.late_fee_charged)
        turn.put(replace(old, paid_cents=bill.total_cents, replaced_by=new.key))
        turn.unschedule(old.key, Step.DEFAULT)
        add_credit(turn, old.scope, old.paid_cents)
        pay_from_credit(turn, new)
        turn.tell(AccountChanged(old.scope))
        return {"credit_note": note.key, "invoice": new.key}
