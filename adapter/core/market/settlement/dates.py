"""When an amount is billed or notified, when it is due, and when it is in default."""

from datetime import date
from itertools import count

from adapter.core.values.calendar import DAY, add_months
from adapter.core.values.rulebook import SettlementRules
from adapter.core.values.working_days import WorkingDays

SUNDAY, MONDAY = 6, 0
LAST_DAY_OF_FIRST_HALF = 15
CURTAILMENT_NOTICE_DAY = 5
INSTALMENT_MONTHS_AHEAD = 2
SHORT_NOTICE_WORKING_DAYS = 5


def month_end(day: date) -> date:
    return add_months(day, 1) - DAY


def period_end(rules: SettlementRules, delivery: date) -> date:
    first_half = rules.billing == "half_monthly" and delivery.day <= LAST_DAY_OF_FIRST_HALF
    return delivery.replace(day=LAST_DAY_OF_FIRST_HALF) if first_half else month_end(delivery)


def in_arrears(rules: SettlementRules, calendar: WorkingDays, last_day: date) -> date:
    return calendar.shift(last_day, rules.issued_after_working_days)


def monthly_run(rules: SettlementRules, calendar: WorkingDays, month: date, today: date) -> date:
    """That month's one invoice day; or if it has passed, the next."""
    first = max(month, add_months(today, -1)).replace(day=1)
    days = (in_arrears(rules, calendar, add_months(first, n) - DAY) for n in count())
    return next(day for day in days if day >= today)


def instalment_day(rules: SettlementRules, month: date, results: date) -> date:
    """January and February are billed together, with the results."""
    if month.month <= INSTALMENT_MONTHS_AHEAD:
        return results
    return add_months(month, -INSTALMENT_MONTHS_AHEAD).replace(day=rules.instalment_day)


def monthly_day(rules: SettlementRules, month: date, results: date) -> date:
    return add_months(month, -1).replace(day=rules.monthly_day) if rules.monthly_day else results


def notice_day(month: date, uiosi: bool) -> date:
    following = add_months(month, 1)
    return month_end(following) if uiosi else following.replace(day=CURTAILMENT_NOTICE_DAY)


def _nominal_due_date(
    rules: SettlementRules,
    calendar: WorkingDays,
    issued: date,
    delivery: date | None,
    with_results: bool,
) -> date:
    if rules.due_on_day:
        due = add_months(issued, int(issued.day >= rules.due_on_day)).replace(day=rules.due_on_day)
        if not (with_results or (delivery and issued < delivery <= due)):
            return due
        # Capacity is paid for in advance, or a default could no longer free it.
        last_day = issued.replace(day=rules.default_on_day or 1)
        return last_day if issued < last_day else calendar.shift(issued, SHORT_NOTICE_WORKING_DAYS)
    if rules.due_working_days:
        return calendar.shift(issued, rules.due_working_days)
    return issued + DAY * (rules.due_calendar_days or 0)


def due_date(
    rules: SettlementRules,
    calendar: WorkingDays,
    issued: date,
    delivery: date | None = None,
    with_results: bool = False,
) -> date:
    """`delivery` is the first day of the capacity that is billed, if any is.

    What is billed `with_results` is no regular instalment, and so is never due on their day.
    """
    due = _nominal_due_date(rules, calendar, issued, delivery, with_results)
    if calendar.is_working(due):
        return due
    if rules.due_moves == "forward" or due.weekday() == SUNDAY:
        return calendar.shift(due, 1)
    if not calendar.is_holiday(due):
        return due
    return (
        calendar.shift(due, 1) if due.weekday() == MONDAY else max(issued, calendar.shift(due, -1))
    )


def last_day_before_default(rules: SettlementRules, due: date) -> date:
    return max(due, due.replace(day=rules.default_on_day)) if rules.default_on_day else due
