"""The movements on a bank account, and picking out those that are traders' payments."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import msgspec

from adapter.core.market.settlement.payments import MAX_IMPORT, Remittance
from adapter.core.values.codes import ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Faults, Refusal
from adapter.documents.limits import require_within

# An invoice number such as INV-2027-000012, or INV-2027-R1A2B3C-000012 after a restore. Payers may
# leave out the hyphens.
_INVOICE = re.compile(r"\b(INV)-?(\d{4})-?(?:(R[0-9A-F]{6})-?)?(\d{6})\b")
# The shape of an EIC, such as 11XTRADER-A----K, unless it is part of a longer word or code.
_EIC = re.compile(r"(?<![\w-])\d\d[A-Z][A-Z0-9-]{12}[A-Z0-9](?![\w-])")


class Movement(NamedTuple):
    """One transaction on the account, as the statement gives it."""

    # Its place in the file, such as "Line 7", for messages.
    where: str
    reference: str
    day: date
    # Negative if it has left the account.
    amount: Decimal
    party: str = ""
    invoice: str = ""
    # What the payer wrote, in which a party or an invoice may be named.
    text: str = ""
    # Why it does not count as a payment (it was reversed, say); empty if it does count.
    void: str = ""


class Statement(NamedTuple):
    """The traders' payments in a bank statement, and the movements that were left out."""

    payments: tuple[Remittance, ...]
    # For each movement that is not a trader's payment, a sentence that says why.
    left_out: tuple[str, ...]


def _identify_payer(movement: Movement) -> Movement:
    """Fill in the invoice or party from the payer's text, if the movement has neither.

    If the text names several invoices, the first is taken. It identifies the trader, and settlement
    applies any surplus to the trader's other invoices.
    """
    text = movement.text.upper()
    if movement.party or movement.invoice:
        return movement
    parties = {code for code in _EIC.findall(text) if not eic_fault(code)}
    invoice = _INVOICE.search(text)
    return movement._replace(
        party=parties.pop() if len(parties) == 1 and not invoice else "",
        invoice="-".join(filter(None, invoice.groups())) if invoice else "",
    )


def statement_of(movements: Sequence[Movement]) -> Statement:
    """Sort the movements into payments and others. Refuse all if any payment is faulty."""
    require_within(len(movements), MAX_IMPORT, "payments")
    faults, payments, left_out = Faults(), [], []
    for movement in map(_identify_payer, movements):
        names_payer = movement.party or movement.invoice
        # A bank's statement also has movements that concern no trader, and those are left out.
        # But money that comes in without any text is taken to be from a plain list of payments.
        # Every line of such a list must name its payer, so that case goes on and is refused below.
        is_unrelated = not names_payer and (movement.text or movement.amount < 0)
        if cause := movement.void or ("it names no party and no invoice" if is_unrelated else ""):
            left_out.append(
                f"{movement.where}, {movement.reference[:60]}, EUR {movement.amount}: {cause}."
            )
            continue
        try:
            _check_reference(movement.reference)
            fields = {name: getattr(movement, name) for name in Remittance.__struct_fields__}
            payments.append(msgspec.convert(fields, Remittance))
        except (Refusal, msgspec.ValidationError) as error:
            faults.add(ReasonCode.UNREADABLE, f"{movement.where}: {error}.")
    faults.refuse_if_any()
    return Statement(tuple(payments), tuple(left_out))


def _check_reference(reference: str) -> None:
    """Refuse a reference that is empty or has control characters.

    The reference tells a payment that is imported again from a new one, so it must read the same in
    every file.
    """
    if not reference:
        raise Refusal(ReasonCode.UNREADABLE, "the reference is empty")
    if re.search(r"[\x00-\x1f\x7f]", reference):
        raise Refusal(ReasonCode.UNREADABLE, "the reference has control characters")
