"""Debts that are no default yet, but that the operator must not overlook."""

from adapter.core.engine.amendments import DEFAULT_BY_THE_BOOK
from adapter.core.engine.events import AccountChanged, RightsNoticed
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.rights import Right
from adapter.core.market.settlement.invoices import Invoice, in_force, open_invoices
from adapter.core.values.calendar import Interval, day_of
from adapter.core.values.series import euros


def _old_daily_debts(turn: Turn, party: str) -> list[Invoice]:
    return [
        one
        for one in open_invoices(turn, party)
        if not turn.rules(one.edition).is_long_term and day_of(turn.now) > one.last_day_of_patience
    ]


def daily_debt(turn: Turn, number: str) -> None:
    invoice = in_force(turn, number)
    assert invoice is not None
    if debts := _old_daily_debts(turn, party := invoice.scope):
        turn.raise_alarm(
            f"debtor/{party}",
            f"{party} still owes EUR {euros(sum(one.open_cents for one in debts)):,} for daily "
            f"capacity, due since {debts[0].due}. Decide whether to use exclude-trader.",
        )


@since(DEFAULT_BY_THE_BOOK)
def warn_of_unpaid_rights(turn: Turn, event: RightsNoticed) -> None:
    day, today = Interval.of_day(event.day), day_of(turn.now)

    def is_unpaid(right: Right) -> bool:
        usable = right.mw.within(day)
        return right.office and right.is_long_term and usable != usable.where(right.paid)

    for right in turn.find(Right, event.border, day, is_unpaid):
        for invoice in open_invoices(turn, right.holder):
            lines = (one for one in invoice.bill.awards if one.cai == right.cai)
            if any(one.delivery.covers(day) for one in lines) and invoice.is_overdue(today):
                turn.raise_alarm(
                    f"unpaid/{right.holder}",
                    f"{right.holder} has not paid {invoice.key}, due {invoice.due}, and can still "
                    f"nominate CAI {right.cai} for {event.day}. Decide before that gate.",
                )


@since(DEFAULT_BY_THE_BOOK)
def review(turn: Turn, event: AccountChanged) -> None:
    if not _old_daily_debts(turn, event.party):
        turn.clear_alarm(f"debtor/{event.party}")
    if not any(one.is_overdue(day_of(turn.now)) for one in open_invoices(turn, event.party)):
        turn.clear_alarm(f"unpaid/{event.party}")
