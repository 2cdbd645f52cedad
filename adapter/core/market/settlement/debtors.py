"""Alarms about overdue invoices. They inform the operator, and do not put a trader in default."""

from adapter.core.engine.amendments import DEFAULT_BY_THE_BOOK
from adapter.core.engine.events import AccountChanged, RightsNoticed
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.rights import Right
from adapter.core.market.settlement.invoices import Invoice, current_invoice, open_invoices
from adapter.core.values.calendar import Interval, day_of
from adapter.core.values.series import euros


def _old_daily_debts(turn: Turn, party: str) -> list[Invoice]:
    """Return the trader's open invoices for daily capacity whose grace period has ended."""
    return [
        invoice
        for invoice in open_invoices(turn, party)
        if not turn.rules(invoice.edition).is_long_term
        and day_of(turn.now) > invoice.last_day_of_grace
    ]


def warn_of_daily_debt(turn: Turn, invoice_number: str) -> None:
    """Raise an alarm if the trader still owes for daily capacity when this invoice's grace ends."""
    invoice = current_invoice(turn, invoice_number)
    assert invoice is not None
    if debts := _old_daily_debts(turn, party := invoice.trader):
        turn.raise_alarm(
            f"debtor/{party}",
            f"{party} still owes EUR {euros(sum(debt.open_cents for debt in debts)):,} for daily "
            f"capacity, due since {debts[0].due}. Decide whether to use exclude-trader.",
        )


@since(DEFAULT_BY_THE_BOOK)
def warn_of_unpaid_rights(turn: Turn, event: RightsNoticed) -> None:
    """Raise an alarm for each trader that can still nominate a right whose invoice is overdue.

    This runs shortly before the day's long-term nomination gate.
    """
    day, today = Interval.of_day(event.day), day_of(turn.now)

    def is_unpaid(right: Right) -> bool:
        usable = right.mw.within(day)
        # `right.paid` marks the hours that are paid for. Only a right's office keeps its accounts.
        return right.office and right.is_long_term and usable != usable.where(right.paid)

    for right in turn.find(Right, event.border, day, is_unpaid):
        for invoice in open_invoices(turn, right.holder):
            lines = (line for line in invoice.bill.awards if line.cai == right.cai)
            if any(line.delivery.covers(day) for line in lines) and invoice.is_overdue(today):
                turn.raise_alarm(
                    f"unpaid/{right.holder}",
                    f"{right.holder} has not paid {invoice.key}, due {invoice.due}, and can still "
                    f"nominate CAI {right.cai} for {event.day}. Decide before that gate.",
                )


@since(DEFAULT_BY_THE_BOOK)
def clear_debt_alarms(turn: Turn, event: AccountChanged) -> None:
    """Clear a trader's debt alarms once the invoices behind them are paid."""
    if not _old_daily_debts(turn, event.party):
        turn.clear_alarm(f"debtor/{event.party}")
    if not any(
        invoice.is_overdue(day_of(turn.now)) for invoice in open_invoices(turn, event.party)
    ):
        turn.clear_alarm(f"unpaid/{event.party}")
