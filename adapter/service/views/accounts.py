"""Balances, statements, invoices and congestion income, as far as the caller may see them."""

from collections import Counter
from datetime import date
from itertools import accumulate

from adapter.accounting.rendering import line_view
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.parties import Party
from adapter.core.market.rights.money import MoneyEvent, MoneyKind, amount_cents
from adapter.core.market.settlement.defaults import Default
from adapter.core.market.settlement.guarantees import lodged_cents, shortfall_cents
from adapter.core.market.settlement.invoices import Invoice, open_invoices
from adapter.core.market.settlement.ledger import Posting, Unbilled
from adapter.core.market.settlement.payments import Credit
from adapter.core.values.calendar import Interval
from adapter.core.values.faults import Unknown
from adapter.core.values.series import euros
from adapter.service.callers.tokens import Principal, may_see_data_of
from adapter.service.views.portfolio import View
from adapter.store import amounts
from adapter.store.records import StoredRecords


def _visible_trader(records: Records, who: Principal, eic: str) -> Party:
    """Return the trader with this EIC, or raise `Unknown` unless the caller may see it."""
    party = records.get(Party, eic)
    if party is None or party.role is not Role.TRADER or not may_see_data_of(who, eic):
        raise Unknown(f"There is no account of {eic} for you.")
    return party


def _balance(records: StoredRecords, party: Party, today: date) -> View:
    """Return a trader's account totals and its standing, such as "good" or "in default".

    The ledger's balance is the open invoices, plus the unbilled items, less the trader's credit.
    """
    eic, owed = party.eic, open_invoices(records, party.eic)
    credit, default = records.get(Credit, eic), records.get(Default, eic)
    # An amount that is announced before it is billed has two `Unbilled` items, one for the notice
    # and one for the bill. The one marked `notice` is left out, so that the amount counts once.
    cents = {
        "balance": amounts.balance_cents(records, eic),
        "open": amounts.open_cents(records, eic),
        "overdue": sum(invoice.open_cents for invoice in owed if invoice.is_overdue(today)),
        "unbilled": sum(item.line.cents for item in records.find(Unbilled, eic) if not item.notice),
        "credit": credit.cents if credit else 0,
        "guarantee": lodged_cents(records, eic, today),
        "guarantee_short": shortfall_cents(records, eic, today),
    }
    if party.borders == ():  # () admits the trader on no border, whereas `None` admits it on all.
        standing = "deregistered"
    elif party.excluded:
        standing = "excluded"
    else:
        standing = "in default" if default else "good"
    return {
        "party": eic,
        "name": party.name,
        "standing": standing,
        # `cais` are the rights that the trader stands to lose by failing to pay. A default is only
        # proposed until the operator confirms it.
        "default": (
            {"causes": default.causes, "cais": default.cais, "proposed": not default.confirmed}
            if default
            else None
        ),
        **{f"{name}_eur": euros(value) for name, value in cents.items()},
    }


def balances(records: StoredRecords, who: Principal, today: date) -> list[View]:
    """Return the account totals of each trader that the caller may see."""
    traders = (
        p for p in records.find(Party) if p.role is Role.TRADER and may_see_data_of(who, p.eic)
    )
    return [_balance(records, party, today) for party in traders]


def statement(
    records: StoredRecords, who: Principal, eic: str, today: date, month: date | None
) -> View:
    """Return a trader's totals, its invoices, and its ledger lines with a running balance.

    With `month`, only the lines posted in that month are listed. They lead from the opening balance
    to the closing one.
    """
    party = _visible_trader(records, who, eic)
    if month:
        during = Interval.of_month(month)
        postings = amounts.postings_during(records, eic, during)
        opening = amounts.balance_cents(records, eic, before=during.start)
    else:
        postings, opening = records.find(Posting, eic), 0
    running = list(accumulate((posting.line.cents for posting in postings), initial=opening))
    lines = [
        {"posted": posting.at, **line_view(posting.line), "balance_eur": euros(balance)}
        for posting, balance in zip(postings, running[1:], strict=True)
    ]
    return _balance(records, party, today) | {
        "opening_eur": euros(opening),
        "closing_eur": euros(running[-1]),
        "lines": lines,
        "invoices": invoices(records, who, eic, today),
    }


def _state(invoice: Invoice, today: date) -> str:
    """Return "open", "overdue", "paid" or "cancelled", or "set off" for the note that cancels."""
    if invoice.replaced_by:
        return "cancelled"
    if invoice.bill.cancels:
        return "set off"
    if invoice.is_overdue(today):
        return "overdue"
    return "open" if invoice.open_cents else "paid"


def invoices(records: Records, who: Principal, eic: str, today: date) -> list[View]:
    """Return a trader's invoices and credit notes, oldest first.

    `entry` is the number of the journal entry in which each was issued.
    """
    return _listed(records.find(Invoice, _visible_trader(records, who, eic).eic), today)


def overdue_invoices(records: Records, who: Principal, today: date) -> list[View]:
    """Return those of the calling trader's `invoices` that are overdue."""
    owed = open_invoices(records, who.party)
    return _listed([invoice for invoice in owed if invoice.is_overdue(today)], today)


def _listed(issued: list[Invoice], today: date) -> list[View]:
    return [
        {
            "number": invoice.key,
            "kind": invoice.bill.kind,
            "border": invoice.bill.border,
            "issued": invoice.bill.issued,
            "due": invoice.due,
            "total_eur": euros(invoice.bill.total_cents),
            "open_eur": euros(invoice.open_cents),
            "overdue": invoice.is_overdue(today),
            "entry": invoice.entry,
            "state": _state(invoice, today),
            "replaced_by": invoice.replaced_by or None,
            "cancels": invoice.bill.cancels or None,
        }
        for invoice in sorted(issued, key=lambda invoice: invoice.entry)
    ]


def income(records: Records, who: Principal, month: date) -> list[View]:
    """Return each border's congestion income for a delivery month, by kind of money and in total.

    An event's `motive` is its kind of money. Traders pay for awards, the MW that they have won.
    Every other kind, such as compensation for a curtailment, goes to the traders and is deducted.
    """
    who.require(Role.OPERATOR, Role.AUDITOR)
    during, rows = Interval.of_month(month), []
    for border in setup_of(records).all_borders:
        cents: Counter[MoneyKind] = Counter()
        for event in records.find(MoneyEvent, border.name, during):
            sign = 1 if event.motive is MoneyKind.AWARD else -1
            cents[event.motive] += sign * amount_cents(event.mw.within(during), event.price_cents)
        by_motive: View = {f"{motive}_eur": euros(cents[motive]) for motive in MoneyKind}
        rows.append(
            {
                "border": border.name,
                "month": f"{month:%Y-%m}",
                **by_motive,
                "net_eur": euros(cents.total()),
            }
        )
    return rows
