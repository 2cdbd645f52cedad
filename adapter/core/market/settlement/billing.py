"""The billing run, which turns the items that are due into invoices, credit notes and notices.

A notice tells a trader of its compensation, and asks for no payment. Under some rulebooks the
compensation is then *netted*: deducted on an invoice for capacity, instead of credited by itself.

An `Unbilled` item holds one line for a future bill. It has `notice` set if the amount is only to be
announced, and `nets` set if the amount may wait to be netted. A line's `Title` says what it is for:
`AWARD` is capacity won in an auction, and `LATE_CHARGES` are interest and fees.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from adapter.core.engine.amendments import DEFAULT_BY_THE_BOOK, INSTALMENTS
from adapter.core.engine.events import AccountChanged, Billed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.printables import send_printable
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.downtime import Loss, note_loss
from adapter.core.market.model.rights import right_of
from adapter.core.market.parties import Party
from adapter.core.market.settlement import dates
from adapter.core.market.settlement.accounts import (
    NO_ISSUER_ALARM,
    Customer,
    Issuer,
    is_reverse_charge,
    round_cents,
)
from adapter.core.market.settlement.advances import reserved_cents
from adapter.core.market.settlement.invoices import (
    PREFIXES,
    Bill,
    Invoice,
    next_number,
    open_invoices,
    put_invoice,
)
from adapter.core.market.settlement.ledger import (
    LATE_CHARGES,
    Line,
    Title,
    Unbilled,
    post,
    queue_for_billing,
)
from adapter.core.market.settlement.payments import pay_from_credit
from adapter.core.values.calendar import DAY, YEARS, Interval, at, day_of
from adapter.core.values.codes import Contract, Kind


def run_billing(turn: Turn, _: str) -> None:
    """Bill every trader for the items due by today. This is a gate's rule, and needs no subject."""
    until_today = Interval(at(date(YEARS[0], 1, 1)), at(day_of(turn.now) + DAY))
    issuer = turn.get(Issuer, "")  # The operator's own details, in one record with an empty key.
    for party in turn.find(Party):
        items_by_bill: dict[tuple[str, str, str], list[Unbilled]] = {}
        for item in turn.find(Unbilled, party.eic, until_today):
            key = item.border, item.edition, _bill_key(turn, item)
            items_by_bill.setdefault(key, []).append(item)
        if items_by_bill and issuer is None:
            turn.raise_alarm(
                NO_ISSUER_ALARM, "Invoices are due, and wait for the action set-issuer."
            )
            return
        for items in items_by_bill.values():
            assert issuer is not None
            if later := _postponed_until(turn, items):
                # `nets` is cleared, so that compensation waits for an invoice only once.
                for item in items:
                    queue_for_billing(turn, replace(item, day=later, nets=False))
            else:
                _bill(turn, issuer, party, items)


def _bill_key(turn: Turn, item: Unbilled) -> str:
    """Return the key by which items of one border and rulebook are grouped into bills."""
    terms, title = turn.rules(item.edition).settlement, item.line.title
    if item.notice:
        return f"{title} notice"
    if title in LATE_CHARGES:
        return "late payment"
    on_capacity_invoice = title is Title.AWARD or (terms and terms.nets_compensation)
    return "capacity" if on_capacity_invoice else title


def _postponed_until(turn: Turn, items: Sequence[Unbilled]) -> date | None:
    """Return the later day to which these items are put off, or None to bill them today.

    Compensation that can be netted waits for the next invoice for capacity. A small amount for the
    first half of a month waits for the second half's invoice.
    """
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
    total_cents = sum(item.line.cents for item in items)
    small = 0 < total_cents < 100 * rules.settlement.first_half_minimum_eur
    # `line.mw` is the MW over the time of delivery. It is empty for interest and fees.
    if small and not first.notice and first.line.mw:
        # `later` is the invoice day for the second half of the month of delivery. If that has come,
        # there is no further invoice to wait for.
        month_end = dates.month_end(first.line.mw.span.first_day)
        later = dates.invoice_day_after(rules.settlement, turn.calendar(rules), month_end)
        return later if later > today else None
    return None


def _bill(turn: Turn, issuer: Issuer, party: Party, items: Sequence[Unbilled]) -> None:
    """Issue one bill for these items, and pay it from the trader's credit as far as possible."""
    first, lines = items[0], tuple(item.line for item in items)
    for item in items:
        turn.remove(item)
    bill = draft_bill(turn, issuer, party, first.border, first.edition, lines, first.notice)
    if first.notice:
        send_printable(turn, party.eic, bill.kind, bill.number, bill)
    elif bill.kind is Kind.CREDIT_NOTE and first.line.title in LATE_CHARGES:
        _set_off(turn, issue_invoice(turn, bill, first.edition))
    else:
        invoice = issue_invoice(turn, bill, first.edition)
        if bill.kind is Kind.INVOICE and bill.issued > day_of(turn.now):
            note_loss(turn, Loss.INVOICE, bill.number, turn.now)
        # A trader may pay a yearly right's instalments in advance. The part of its credit that is
        # reserved for those is not spent on other invoices.
        pay_from_credit(turn, invoice, reserved_cents(turn, party.eic, lines))
        turn.emit(Billed(party.eic))


def _set_off(turn: Turn, note: Invoice) -> None:
    """Set a credit note for cancelled interest or fees off against open invoices for such charges.

    The trader then need not pay a charge only to have it refunded.
    """
    for invoice in open_invoices(turn, note.trader):
        if invoice.bill.lines[0].title in LATE_CHARGES:
            # A credit note's amounts are negative.
            cents = min(invoice.open_cents, -note.open_cents)
            put_invoice(turn, replace(invoice, paid_cents=invoice.paid_cents + cents))
            note = put_invoice(turn, replace(note, paid_cents=note.paid_cents - cents))
    turn.emit(AccountChanged(note.trader))


def draft_bill(
    turn: Turn,
    issuer: Issuer,
    party: Party,
    border: str,
    edition: str,
    lines: tuple[Line, ...],
    notice: bool = False,
) -> Bill:
    """Build a bill from these lines, with its VAT, its due date and the next number.

    It is dated when it really goes out, so that a late run takes none of the time to pay.
    """
    rules, today = turn.rules(edition), day_of(turn.actual_time)
    net = sum(line.cents for line in lines)
    assert rules.settlement is not None
    kind = Kind.SETTLEMENT_NOTICE if notice else (Kind.CREDIT_NOTE if net < 0 else Kind.INVOICE)
    customer = turn.get(Customer, party.eic) or Customer(eic=party.eic)
    taxed = not notice and lines[0].title not in LATE_CHARGES
    reverse_charge = taxed and is_reverse_charge(issuer, customer)
    percent = issuer.vat_percent if taxed and not reverse_charge else Decimal(0)
    awards = [line for line in lines if line.title is Title.AWARD]
    first_delivery = min((line.delivery.first_day for line in awards), default=None)
    # A rulebook may make instalments due on a fixed day of the month. That day does not apply to an
    # invoice that goes out with an auction's results, since such an invoice is no instalment.
    has_fixed_day = rules.is_long_term and rules.settlement.due_on_day is not None
    with_results = has_fixed_day and _is_billed_with_results(turn, awards)
    due = dates.due_date(
        rules.settlement, turn.calendar(rules), today, first_delivery, with_results
    )
    if has_fixed_day and today > day_of(turn.now):
        # The fixed day may by now be as near as tomorrow.
        due = max(due, turn.calendar(rules).shift(today, dates.SHORT_NOTICE_WORKING_DAYS))
    return Bill(
        kind=kind,
        number=next_number(turn, PREFIXES[kind], today),
        issued=today,
        due=None if notice else due,
        border=border,
        rulebook=rules.name,
        issuer_eic=turn.setup.eic,
        issuer_name=turn.setup.name,
        issuer=issuer,
        customer_name=party.name,
        customer=customer,
        lines=lines,
        vat_percent=percent,
        vat_cents=round_cents(net * percent / 100),
        reverse_charge=reverse_charge,
    )


@since(INSTALMENTS, result_before=False)
def _is_billed_with_results(turn: Turn, awards: Sequence[Line]) -> bool:
    """Whether any award is billed with its auction's results, and not as a regular instalment.

    Only yearly rights have instalments, each billed two months (INSTALMENT_MONTHS_AHEAD) before
    delivery. The first is March's, in January: January and February are billed with the results.
    """
    return any(
        line.delivery.first_day.month <= dates.INSTALMENT_MONTHS_AHEAD
        or right_of(turn, line.cai).contract is not Contract.YEARLY
        for line in awards
    )


def issue_invoice(turn: Turn, bill: Bill, edition: str) -> Invoice:
    """Send an invoice or credit note, post its VAT to the ledger, and store it."""
    party = bill.customer.eic
    send_printable(turn, party, bill.kind, bill.number, bill)
    if bill.vat_cents:
        vat = Line(title=Title.VAT, cents=bill.vat_cents, entry=turn.entry, text=bill.number)
        post(turn, party, vat)
    invoice = put_invoice(turn, Invoice(bill=bill, edition=edition, entry=turn.entry))
    watch_for_default(turn, invoice)
    return invoice


def watch_for_default(turn: Turn, invoice: Invoice) -> None:
    """Set a gate for the day on which an unpaid invoice for capacity calls for action.

    A long-term invoice is then in default. A daily one only raises an alarm.
    """
    rules = turn.rules(invoice.edition)
    if not (rules.settlement and invoice.bill.awards and invoice.open_cents > 0):
        return
    if rules.is_long_term:
        last_day = dates.last_day_before_default(rules.settlement, invoice.due)
        turn.schedule(GateKind.DEFAULT, invoice.key, at(last_day + DAY))
    else:
        _watch_daily_debt(turn, invoice)


@since(DEFAULT_BY_THE_BOOK)
def _watch_daily_debt(turn: Turn, invoice: Invoice) -> None:
    turn.schedule(GateKind.DEBT, invoice.key, at(invoice.last_day_of_grace + DAY))
