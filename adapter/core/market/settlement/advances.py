"""Paying for long-term rights in advance.

A trader's *credit* is what it has paid beyond its invoices. While that credit covers the instalment
for a month of a right, the month counts as paid, even though it is not yet invoiced. Some rulebooks
*net* compensation: they deduct it on the coming invoices, so that less credit is needed.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import ClassVar

from msgspec import Struct

from adapter.core.engine.amendments import PAID_IN_ADVANCE
from adapter.core.engine.events import AccountChanged, Billed, MoneyRecorded
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.rights import right_of
from adapter.core.market.rights.money import MoneyEvent, MoneyKind
from adapter.core.market.rights.payment import mark_paid, mark_unpaid
from adapter.core.market.settlement.accounts import with_vat
from adapter.core.market.settlement.invoices import open_invoices
from adapter.core.market.settlement.ledger import LATE_CHARGES, Line, Title, Unbilled
from adapter.core.market.settlement.payments import credit_of
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract


class RightMonth(Struct, frozen=True):
    """The delivery period of a right that one instalment pays for."""

    cai: str
    during: Interval


class Advance(Record, frozen=True, kw_only=True):
    """The months of a trader's rights that count as paid only because its credit covers them."""

    kind: ClassVar[str] = "advance"
    party: str
    months: tuple[RightMonth, ...] = ()

    @property
    def key(self) -> str:
        return self.party


def apply_credit_to_award(turn: Turn, recorded: MoneyRecorded) -> None:
    """Apply the trader's credit to a new long-term award."""
    event = turn.get(MoneyEvent, recorded.id)
    if event and event.motive is MoneyKind.AWARD and turn.rules(event.edition).is_long_term:
        # Nothing has been billed. The event `Billed` serves only to pass on the party.
        mark_covered_months(turn, Billed(event.party))


@since(PAID_IN_ADVANCE)
def mark_covered_months(turn: Turn, event: AccountChanged | Billed) -> None:
    """Mark the months that the trader's credit covers as paid, and unmark those it does not."""
    party, credit = event.party, credit_of(turn, event.party).cents
    advance = turn.get(Advance, party) or Advance(party=party)
    if not (credit or advance.months):
        return
    instalments = _unbilled(turn, party, awards=True)
    reserved = _reserved_instalments(turn, advance, instalments)
    netted = sum(item.line.cents for item in _unbilled(turn, party, awards=False))
    covered = list(_covered_months(turn, party, instalments, reserved, netted))
    # The months that are still owed for, whether on an open invoice or not yet billed.
    billed = (line for invoice in open_invoices(turn, party) for line in invoice.bill.awards)
    owed = {
        RightMonth(line.cai, line.delivery)
        for line in (*billed, *(item.line for item in instalments))
    }
    # A month that the credit has stopped covering is unpaid again, unless its invoice was paid.
    for month in advance.months:
        if month in owed and month not in covered:
            mark_unpaid(turn, right_of(turn, month.cai), month.during)
    kept = [month for month in advance.months if month in covered]
    for month in covered:
        right = right_of(turn, month.cai)
        # `right.paid` has the hours that are paid. A month may have some already, as when the
        # operator marked it. Such a month stays out of `advance`, and so is never unmarked above.
        if month not in kept and not right.paid.within(month.during):
            mark_paid(turn, right, month.during)
            kept.append(month)
    if tuple(kept) != advance.months:
        turn.put(Advance(party=party, months=tuple(kept)))


def _unbilled(turn: Turn, party: str, awards: bool) -> list[Unbilled]:
    """Return the trader's long-term items that are still to be billed.

    With `awards` those are the instalments, and otherwise the compensation to be netted on them.
    """

    def is_wanted(item: Unbilled) -> bool:
        rules, title = turn.rules(item.edition), item.line.title
        if not rules.is_long_term:
            return False
        if awards:
            return title is Title.AWARD
        rulebook_nets = bool(rules.settlement and rules.settlement.nets_compensation)
        is_compensation = title is not Title.AWARD and title not in LATE_CHARGES
        # Compensation may be queued twice: once to be billed, and once with the flag `notice`, only
        # to be announced to the trader. It must count once.
        return rulebook_nets and is_compensation and not item.notice

    return turn.find(Unbilled, party, having=is_wanted)


def _reserved_instalments(
    turn: Turn, advance: Advance, instalments: list[Unbilled]
) -> list[Unbilled]:
    """Return the yearly rights' unbilled instalments if all are paid in advance, or else [].

    The credit for them is reserved: no other debt is paid from it.
    """
    yearly = [
        item for item in instalments if right_of(turn, item.line.cai).contract is Contract.YEARLY
    ]
    all_in_advance = all(
        RightMonth(item.line.cai, item.line.delivery) in advance.months for item in yearly
    )
    return yearly if all_in_advance else []


def reserved_cents(turn: Turn, party: str, billed: Sequence[Line]) -> int:
    """Return how much of the trader's credit must not be used for an invoice with these lines.

    That is the credit reserved for the rest of a year paid in advance: its instalments, less the
    compensation to be netted, with VAT. It is 0 if the invoice is itself for a month paid in
    advance, since that is what the credit was kept for.
    """
    advance = turn.get(Advance, party)
    awards = (RightMonth(line.cai, line.delivery) for line in billed if line.title is Title.AWARD)
    if not advance or any(month in advance.months for month in awards):
        return 0
    reserved = _reserved_instalments(turn, advance, _unbilled(turn, party, awards=True))
    compensation = _unbilled(turn, party, awards=False)  # Its amounts are negative.
    net = sum(item.line.cents for item in (*reserved, *compensation))
    return max(0, with_vat(turn, party, net)) if reserved else 0


def _covered_months(
    turn: Turn, party: str, instalments: list[Unbilled], reserved: list[Unbilled], net: int
) -> Iterator[RightMonth]:
    """Yield the months whose instalments the trader's credit covers, including VAT.

    The `reserved` instalments come first, and the others in the order of their billing days. One
    day's instalments are covered all together or not at all. `net` is the sum to start from: the
    compensation to be netted, which is negative.
    """
    credit = credit_of(turn, party).cents

    def rank(item: Unbilled) -> tuple[bool, date]:
        return item not in reserved, item.day

    # The instalments of the same rank count as one invoice.
    invoices = groupby(sorted(instalments, key=rank), key=rank)
    for invoice_count, (_, items) in enumerate(invoices, start=1):
        lines = [item.line for item in items]
        net += sum(line.cents for line in lines)
        # VAT is rounded on each invoice, which a trader who pays one sum cannot foresee. So the
        # credit may fall short of the sum with VAT by one cent for each invoice, though never
        # short of the sum without VAT.
        needed = max(net, with_vat(turn, party, net) - invoice_count)
        if needed > credit:
            return
        yield from (RightMonth(line.cai, line.delivery) for line in lines)
