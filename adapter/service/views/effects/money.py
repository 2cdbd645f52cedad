"""The money that an action would change: ledgers, invoices, credit and guarantees."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal

from msgspec import Struct

from adapter.core.market.settlement.guarantees import Guarantee, lodged_cents
from adapter.core.market.settlement.invoices import Invoice
from adapter.core.market.settlement.ledger import Posting
from adapter.core.market.settlement.payments import Credit
from adapter.core.values.calendar import day_of
from adapter.core.values.series import euros
from adapter.service.views.effects.rehearsal import Rehearsal
from adapter.store.amounts import balance_cents


class MoneyChange(Struct, frozen=True):
    """A new amount in a trader's ledger, or the change to one of its totals."""

    party: str
    # The `Title` of a ledger's line; or "balance", "invoice", "credit_note", "credit", "guarantee".
    what: str
    # A right's CAI, a line's text, or the number of an invoice or a credit note.
    id: str
    # For an invoice or a credit note, the amount that is open. Both are None for a ledger's line.
    before_eur: Decimal | None
    after_eur: Decimal | None
    # In the ledger, its balance and an invoice, a positive amount is owed by the trader.
    change_eur: Decimal


def money_changes(rehearsal: Rehearsal) -> list[MoneyChange]:
    """Return the changes party by party: new ledger lines first, then the totals."""
    found = [*_of_ledgers(rehearsal), *_of_invoices(rehearsal), *_of_deposits(rehearsal)]
    return sorted(found, key=lambda change: change.party)


def _total(party: str, what: str, id_: str, before: int, after: int) -> MoneyChange:
    return MoneyChange(party, what, id_, euros(before), euros(after), euros(after - before))


def _of_ledgers(rehearsal: Rehearsal) -> Iterator[MoneyChange]:
    # An amount may be posted day by day, or be reversed and posted anew, so like lines are added.
    lines: Counter[tuple[str, str, str]] = Counter()
    by_party: Counter[str] = Counter()
    for _, posting in rehearsal.changed(Posting):
        line = posting.line
        lines[posting.party, line.title, line.cai or line.text] += line.cents
        by_party[posting.party] += line.cents
    for (party, title, subject), cents in lines.items():
        if cents:
            yield MoneyChange(party, title, subject, None, None, euros(cents))
    for party, cents in by_party.items():
        if cents:
            balance = balance_cents(rehearsal.stored, party)
            yield _total(party, "balance", "", balance, balance + cents)


def _of_invoices(rehearsal: Rehearsal) -> Iterator[MoneyChange]:
    """Yield each invoice and credit note that would be issued, or whose open amount changes."""
    for old, new in rehearsal.changed(Invoice):
        if old is None or old.open_cents != new.open_cents:
            before = old.open_cents if old else 0
            yield _total(new.trader, new.bill.kind, new.key, before, new.open_cents)


def _of_deposits(rehearsal: Rehearsal) -> Iterator[MoneyChange]:
    """Yield the changes to what traders have paid in advance, and to their guarantees today."""
    for old, new in rehearsal.changed(Credit):
        if (before := old.cents if old else 0) != new.cents:
            yield _total(new.party, "credit", "", before, new.cents)
    today = day_of(rehearsal.now)
    for party in sorted({guarantee.party for _, guarantee in rehearsal.changed(Guarantee)}):
        before = lodged_cents(rehearsal.before, party, today)
        if before != (after := lodged_cents(rehearsal.after, party, today)):
            yield _total(party, "guarantee", "", before, after)
