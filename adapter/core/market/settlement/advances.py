"""Paying in advance. A month is allocated while the trader's credit covers its instalment."""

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
    if event and event.motive is MoneyKind.AWARD and turn.rules(event.edition).is_long_term:
        allocate(turn, Billed(event.party))


@since(PAID_IN_ADVANCE)
def allocate(turn: Turn, event: AccountChanged | Billed) -> None:
    party, credit = event.party, credit_of(turn, event.party).cents
    advance = turn.get(Advance, party) or Advance(party=party)
    if not (credit or advance.months):
        return
    waiting = _unbilled(turn, party, awards=True)
    reserved = _reserved(turn, advance, waiting)
    netted = sum(one.line.cents for one in _unbilled(turn, party, awards=False))
    covered = list(_covered(turn, party, waiting, reserved, netted))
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


def _unbilled(turn: Turn, party: str, awards: bool) -> list[Unbilled]:
    """The long-term instalments to come, or else the compensation that will be netted on them."""

    def is_wanted(item: Unbilled) -> bool:
        rules, title = turn.rules(item.edition), item.line.title
        nets = rules.settlement and rules.settlement.nets_compensation and not item.notice
        compensation = title is not Title.AWARD and title not in LATE_CHARGES
        return rules.is_long_term and bool(
            title is Title.AWARD if awards else nets and compensation
        )

    return turn.find(Unbilled, party, having=is_wanted)


def _reserved(turn: Turn, advance: Advance, waiting: list[Unbilled]) -> list[Unbilled]:
    """The rest of the year, if all of it is paid in advance. No other debt takes that money."""
    yearly = [one for one in waiting if right_of(turn, one.line.cai).contract is Contract.YEARLY]
    whole = all(Month(one.line.cai, one.line.delivery) in advance.months for one in yearly)
    return yearly if whole else []


def reserved_cents(turn: Turn, party: str, billed: Sequence[Line]) -> int:
    """Of the credit, what an invoice with these lines must leave alone."""
    advance = turn.get(Advance, party)
    awards = (Month(one.cai, one.delivery) for one in billed if one.title is Title.AWARD)
    if not advance or any(month in advance.months for month in awards):
        return 0
    reserved = _reserved(turn, advance, _unbilled(turn, party, awards=True))
    items = (*reserved, *_unbilled(turn, party, awards=False))
    return max(0, with_vat(turn, party, sum(one.line.cents for one in items))) if reserved else 0


def _covered(
    turn: Turn, party: str, waiting: list[Unbilled], first: list[Unbilled], net: int
) -> Iterator[Month]:
    """In the order in which they will be billed, each day's whole and with its VAT."""
    credit = credit_of(turn, party).cents

    def rank(item: Unbilled) -> tuple[bool, date]:
        return item not in first, item.day

    for count, (_, items) in enumerate(groupby(sorted(waiting, key=rank), rank), 1):
        lines = [one.line for one in items]
        net += sum(line.cents for line in lines)
        # VAT is rounded on each invoice, which a trader who pays one sum cannot foresee.
        if max(net, with_vat(turn, party, net) - count) > credit:
            return
        yield from (Month(line.cai, line.delivery) for line in lines)
