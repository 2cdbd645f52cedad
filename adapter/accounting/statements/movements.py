"""What a statement says has moved on the account, and which of that are traders' payments."""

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

_INVOICE = re.compile(r"\bINV-?(\d{4})-?(\d{6})\b")
_EIC = re.compile(r"(?<![\w-])\d\d[A-Z][A-Z0-9-]{12}[A-Z0-9](?![\w-])")


class Movement(NamedTuple):
    where: str
    reference: str
    day: date
    # Negative if it has left the account.
    amount: Decimal
    party: str = ""
    invoice: str = ""
    # What the payer wrote, in which a party or an invoice may be named.
    text: str = ""
    # Why it is no payment, if the statement says so.
    void: str = ""


class Statement(NamedTuple):
    payments: tuple[Remittance, ...]
    # A sentence for each movement that is not among them.
    left_out: tuple[str, ...]


def _named_in(movement: Movement) -> Movement:
    """Of several invoices the first tells the trader, and the money goes on to the others."""
    text = movement.text.upper()
    if movement.party or movement.invoice:
        return movement
    parties = {code for code in _EIC.findall(text) if not eic_fault(code)}
    invoice = _INVOICE.search(text)
    return movement._replace(
        party=parties.pop() if len(parties) == 1 and not invoice else "",
        invoice=f"INV-{invoice[1]}-{invoice[2]}" if invoice else "",
    )


def statement_of(movements: Sequence[Movement]) -> Statement:
    require_within(len(movements), MAX_IMPORT, "payments")
    faults, payments, left_out = Faults(), [], []
    for one in map(_named_in, movements):
        # An account has other business too. A bare list of payments has none.
        others = not (one.party or one.invoice) and (one.text or one.amount < 0)
        if cause := one.void or ("it names no party and no invoice" if others else ""):
            left_out.append(f"{one.where}, {one.reference[:60]}, EUR {one.amount}: {cause}.")
            continue
        try:
            _check_reference(one.reference)
            fields = {name: getattr(one, name) for name in Remittance.__struct_fields__}
            payments.append(msgspec.convert(fields, Remittance))
        except (Refusal, msgspec.ValidationError) as error:
            faults.add(ReasonCode.UNREADABLE, f"{one.where}: {error}.")
    faults.refuse_if_any()
    return Statement(tuple(payments), tuple(left_out))


def _check_reference(reference: str) -> None:
    """It tells a repeat from a second payment, so it must read the same in every file."""
    if not reference:
        raise Refusal(ReasonCode.UNREADABLE, "the reference is empty")
    if re.search(r"[\x00-\x1f\x7f]", reference):
        raise Refusal(ReasonCode.UNREADABLE, "the reference has control characters")
