"""The days on which an amount is billed or notified, falls due, and goes into default.

A parameter called `results` is the day on which the auction's results came out. `add_months` always
returns the first day of a month, and `calendar.shift` counts working days.
"""

from datetime import date
from itertools import count

from adapter.core.values.calendar import DAY, add_months
from adapter.core.values.rulebook import SettlementRules
from adapter.core.values.working_days import WorkingDays

SUNDAY, MONDAY = 6, 0
LAST_DAY_OF_FIRST_HALF = 15
# The day of the month on which last month's compensation is notified, except for unused rights.
CURTAILMENT_NOTICE_DAY = 5
# An instalment of a yearly right is billed this many months before its delivery month.
INSTALMENT_MONTHS_AHEAD = 2
# The time to pay an invoice that can be due neither on `due_on_day` nor on `default_on_day`.
SHORT_NOTICE_WORKING_DAYS = 5


def month_end(day: date) -> date:
    return add_months(day, 1) - DAY


def period_end(rules: SettlementRules, delivery: date) -> date:
    """Return the last day of the billing period (a month or half-month) around a delivery day."""
    first_half = rules.billing == "half_monthly" and delivery.day <= LAST_DAY_OF_FIRST_HALF
    return delivery.replace(day=LAST_DAY_OF_FIRST_HALF) if first_half else month_end(delivery)


def invoice_day_after(rules: SettlementRules, calendar: WorkingDays, last_day: date) -> date:
    """Return the invoice day for a billing period that ends on `last_day`."""
    return calendar.shift(last_day, rules.issued_after_working_days)


def monthly_run(rules: SettlementRules, calendar: WorkingDays, month: date, today: date) -> date:
    """Return the invoice day in `month` or, if that has passed, the next one from today on.

    This is for rulebooks with one invoice a month, issued some working days into the month.
    """
    # Months earlier than the one before today's are skipped, since their invoice days have passed.
    first = max(month, add_months(today, -1)).replace(day=1)
    days = (invoice_day_after(rules, calendar, add_months(first, n) - DAY) for n in count())
    return next(day for day in days if day >= today)


def instalment_day(rules: SettlementRules, month: date, results: date) -> date:
    """Return the day on which a yearly right's instalment for `month` is billed.

    January and February are billed together, on the day of the results.
    """
    if month.month <= INSTALMENT_MONTHS_AHEAD:
        return results
    return add_months(month, -INSTALMENT_MONTHS_AHEAD).replace(day=rules.instalment_day)


def monthly_right_day(rules: SettlementRules, month: date, results: date) -> date:
    """Return the day on which a monthly right is billed."""
    return add_months(month, -1).replace(day=rules.monthly_day) if rules.monthly_day else results


def notice_day(month: date, uiosi: bool) -> date:
    """Return the day on which a month's compensation is notified, in the following month.

    For unused rights (`uiosi`) it is that month's last day, and otherwise CURTAILMENT_NOTICE_DAY.
    """
    following = add_months(month, 1)
    return month_end(following) if uiosi else following.replace(day=CURTAILMENT_NOTICE_DAY)


def _nominal_due_date(
    rules: SettlementRules,
    calendar: WorkingDays,
    issued: date,
    delivery: date | None,
    with_results: bool,
) -> date:
    """Return the due date before it is moved for a weekend or holiday."""
    if rules.due_on_day:
        # The regular due day is a fixed day of the month: the next one after the day of issue.
        months_ahead = 0 if issued.day < rules.due_on_day else 1
        due = add_months(issued, months_ahead).replace(day=rules.due_on_day)
        delivery_comes_first = delivery and issued < delivery <= due
        if not (with_results or delivery_comes_first):
            return due
        # The regular day does not apply, or is too late: long-term capacity must be paid for before
        # delivery, so that it can still be sold again if the trader defaults. The invoice is then
        # due on this month's last day before default, if that is still to come.
        if rules.default_on_day and issued.day < rules.default_on_day:
            return issued.replace(day=rules.default_on_day)
        return calendar.shift(issued, SHORT_NOTICE_WORKING_DAYS)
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
    """Return the day on which an invoice is due.

    `delivery` is the first day of the capacity that is billed, if any is. An invoice that goes out
    `with_results` is no regular instalment, so the instalments' fixed due day does not apply.

    A date that is no working day moves forward if the rulebook says so. Otherwise a Saturday stays,
    a Sunday or a holiday on a Monday moves forward, and any other holiday moves back.
    """
    due = _nominal_due_date(rules, calendar, issued, delivery, with_results)
    if calendar.is_working(due):
        return due
    if rules.due_moves == "forward" or due.weekday() == SUNDAY:
        return calendar.shift(due, 1)
    if not calendar.is_holiday(due):
        return due  # an ordinary Saturday
    return (
        calendar.shift(due, 1) if due.weekday() == MONDAY else max(issued, calendar.shift(due, -1))
    )


def last_day_before_default(rules: SettlementRules, due: date) -> date:
    """Return the last day on which an invoice with this due date can be paid without default."""
    return max(due, due.replace(day=rules.default_on_day)) if rules.default_on_day else due
