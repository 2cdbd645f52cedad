"""The billing run: turning what is due into invoices, credit notes and notices."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from adapter.core.calendar import DAY, YEARS, Interval, at, day_of
from adapter.core.codes import Kind
from adapter.core.gates import Step
from adapter.core.papers import send_paper
from adapter.core.parties import Party
from adapter.core.settlement import dates
from adapter.core.settlement.accounts import NO_ISSUER, Customer, Issuer, is_reverse_charge, rounded
from adapter.core.settlement.invoices import Bill, Invoice, next_number
from adapter.core.settlement.ledger import Line, Title, Unbilled, await_billing, post
from adapter.core.settlement.payments import pay_from_credit
from adapter.core.turn import Turn

_PREFIXES = {Kind.INVOICE: "INV", Kind.CREDIT_NOTE: "CN", Kind.SETTLEMENT_NOTICE: "N"}
_UNTAXED = (Title.INTEREST, Title.LATE_FEE)


def billing_run(turn: Turn, _: str) -> None:
    until_today = Interval(at(date(YEARS[0], 1, 1)), at(day_of(turn.now) + DAY))
    issuer = turn.get(Issuer, "")
    for party in turn.find(Party):
        papers: dict[tuple[str, str, str], list[Unbilled]] = {}
        for item in turn.find(Unbilled, party.eic, until_today):
            papers.setdefault((item.border, item.edition, _paper_of(turn, item)), []).append(item)
        if papers and issuer is None:
            turn.alarm(NO_ISSUER, "Invoices are due, and wait for the action set-issuer.")
            return
        for items in papers.values():
            assert issuer is not None
            if later := _waits_until(turn, items):
                for item in items:
                    await_billing(turn, replace(item, day=later, nets=False))
            else:
                _issue(turn, issuer, party, items)


def _paper_of(turn: Turn, item: Unbilled) -> str:
    """Items of one border and rulebook share a paper if this is the same."""
    terms, title = turn.rules(item.edition).settlement, item.line.title
    if item.notice:
        return f"{title} notice"
    if title in _UNTAXED:
        return "late payment"
    return "capacity" if title is Title.AWARD or (terms and terms.nets_compensation) else title


def _waits_until(turn: Turn, items: Sequence[Unbilled]) -> date | None:
    first, today = items[0], day_of(turn.now)
    rules = turn.rules(first.edition)
    assert rules.settlement is not None
    if all(item.nets for item in items):
        coming = (
            item.day
            for item in turn.find(Unbilled, first.party)
            if (item.border, item.edition) == (first.border, first.edition)
            and item.line.title is Title.AWARD
        )
        return min(coming, default=None)
    small = (
        0 < sum(item.line.cents for item in items) < 100 * rules.settlement.first_half_minimum_eur
    )
    if small and not first.notice and first.line.mw:
        month_end = dates.month_end(first.line.mw.span.first_day)
        later = dates.in_arrears(rules.settlement, rules.calendar, month_end)
        return later if later > today else None
    return None


def _issue(turn: Turn, issuer: Issuer, party: Party, items: Sequence[Unbilled]) -> None:
    first, today = items[0], day_of(turn.now)
    rules, lines = turn.rules(first.edition), tuple(item.line for item in items)
    assert rules.settlement is not None
    for item in items:
        turn.remove(item)
    net = sum(line.cents for line in lines)
    kind = Kind.SETTLEMENT_NOTICE if first.notice else Kind.CREDIT_NOTE if net < 0 else Kind.INVOICE
    customer = turn.get(Customer, party.eic) or Customer(eic=party.eic)
    taxed = not first.notice and first.line.title not in _UNTAXED
    reverse_charge = taxed and is_reverse_charge(issuer, customer)
    percent = issuer.vat_percent if taxed and not reverse_charge else Decimal(0)
    bill = Bill(
        kind=kind,
        number=next_number(turn, _PREFIXES[kind], today),
        issued=today,
        due=None if first.notice else dates.due_date(rules.settlement, rules.calendar, today),
        border=first.border,
        rulebook=rules.name,
        issuer_eic=turn.setup.eic,
        issuer_name=turn.setup.name,
        issuer=issuer,
        customer_name=party.name,
        customer=customer,
        lines=lines,
        vat_percent=percent,
        vat_cents=rounded(net * percent / 100),
        reverse_charge=reverse_charge,
    )
    send_paper(turn, party.eic, kind, bill.number, bill)
    if first.notice:
        return
    if bill.vat_cents:
        post(
            turn,
            party.eic,
            Line(title=Title.VAT, cents=bill.vat_cents, entry=turn.entry, text=bill.number),
        )
    invoice = turn.put(Invoice(bill=bill, edition=first.edition, entry=turn.entry))
    if (
        rules.is_long_term
        and any(line.title is Title.AWARD for line in lines)
        and bill.total_cents > 0
    ):
        last_day = dates.last_day_before_default(rules.settlement, invoice.due)
        turn.schedule(Step.DEFAULT, bill.number, at(last_day + DAY))
    pay_from_credit(turn, invoice)
