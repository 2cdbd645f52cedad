"""Paying in advance. A month is allocated while the trader's credit covers its instalment."""

from collections.abc import Iterator
from typing import ClassVar

from msgspec import Struct

from adapter.core.ground.calendar import Interval
from adapter.core.machinery.amendments import PAID_IN_ADVANCE
from adapter.core.machinery.events import AccountChanged, Billed, MoneyRecorded
from adapter.core.machinery.records import Record
from adapter.core.machinery.turn import Turn
from adapter.core.market.rights.model import right_of
from adapter.core.market.rights.money import MoneyEvent, Motive
from adapter.core.market.rights.payment import mark_paid, mark_unpaid
from adapter.core.market.settlement.accounts import Customer, Issuer, is_reverse_charge, rounded
from adapter.core.market.settlement.invoices import open_invoices
from adapter.core.market.settlement.ledger import Title, Unbilled
from adapter.core.market.settlement.payments import credit_of


class Month(Struct, frozen=True):
    cai: str
    during: Interval


class Advance(Record, frozen=True, kw_only=True):
    """The months that count as paid through the credit alone."""

    kind: ClassVar[str] = "advance"
    party: str
    months: tuple[Month, ...] = ()

    @property
    def key(self) -> str:
        return self.party


def after_award(turn: Turn, recorded: MoneyRecorded) -> None:
    event = turn.get(MoneyEvent, recorded.id)
    if event and event.motive is Motive.AWARD and turn.rules(event.edition).is_long_term:
        allocate(turn, Billed(event.party))


def allocate(turn: Turn, event: AccountChanged | Billed) -> None:
    if not turn.amended(PAID_IN_ADVANCE):
        return
    party, credit = event.party, credit_of(turn, event.party).cents
    advance = turn.get(Advance, party) or Advance(party=party)
    if not (credit or advance.months):
        return
    waiting = turn.find(
        Unbilled,
        party,
        having=lambda one: one.line.title is Title.AWARD and turn.rules(one.edition).is_long_term,
    )
    covered = list(_covered(turn, party, waiting, credit))
    billed = (line for one in open_invoices(turn, party) for line in one.bill.awards)
    owed = {Month(one.cai, one.delivery) for one in (*billed, *(item.line for item in waiting))}
    for month in advance.months:
        if month in owed and month not in covered:
            mark_unpaid(turn, right_of(turn, month.cai), month.during)
    kept = [month for month in advance.months if month in covered]
    for month in covered:
        right = right_of(turn, month.cai)
        # What the operator has marked as paid stays so, whatever becomes of the credit.
        if month not in kept and not right.paid.within(month.during):
            mark_paid(turn, right, month.during)
            kept.append(month)
    if tuple(kept) != advance.months:
        turn.put(Advance(party=party, months=tuple(kept)))


def _covered(turn: Turn, party: str, waiting: list[Unbilled], credit: int) -> Iterator[Month]:
    """In the order in which they will be billed, each day's whole and with its VAT."""
    issuer, customer = turn.get(Issuer, ""), turn.get(Customer, party) or Customer(eic=party)
    percent = issuer.vat_percent if issuer and not is_reverse_charge(issuer, customer) else None
    net = 0
    for count, day in enumerate(sorted({one.day for one in waiting})):
        lines = [one.line for one in waiting if one.day == day]
        net += sum(line.cents for line in lines)
        # VAT is rounded on each invoice, which a trader who pays one sum cannot foresee.
        if net + (rounded(net * percent / 100) - count - 1 if percent else 0) > credit:
            return
        yield from (Month(line.cai, line.delivery) for line in lines)
