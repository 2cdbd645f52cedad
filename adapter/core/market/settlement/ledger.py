"""Each trader's ledger, and the queue of amounts that are still to be billed.

A *money event* is an amount that arises from a right. Its `motive` is an award, which the trader
pays for, or else compensation for a curtailment, a resale or an unused right (UIOSI).

A money event is posted to the ledger whole and at once. It is then split by delivery month, and
each part is queued for the day on which the rulebook bills it. Compensation may be announced in a
*notice*, and may be *netted*: deducted on an invoice for capacity.
"""

from collections.abc import Iterator
from datetime import date, datetime, time
from enum import StrEnum
from typing import ClassVar, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.amendments import INSTALMENTS
from adapter.core.engine.events import MoneyRecorded
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.model.rights import right_of
from adapter.core.market.rights.money import MoneyEvent, MoneyKind, amount_cents
from adapter.core.market.rights.payment import mark_paid
from adapter.core.market.settlement import dates
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval, add_months, at, day_of
from adapter.core.values.codes import Contract
from adapter.core.values.rulebook import Rulebook
from adapter.core.values.wording import Wording

BILLING_TIME = time(8)


class Title(StrEnum):
    """What a line of the ledger or of a bill is for."""

    AWARD = "award"
    CURTAILMENT = "curtailment"
    RESALE = "resale"
    UIOSI = "uiosi"
    INTEREST = "interest"
    LATE_FEE = "late_fee"
    VAT = "vat"
    PAYMENT = "payment"


# The charges for a late payment. They bear neither VAT nor interest.
LATE_CHARGES = (Title.INTEREST, Title.LATE_FEE)


class Line(Struct, frozen=True, kw_only=True):
    """An amount and what it is for. Positive cents are owed by the trader."""

    title: Title
    cents: int
    # The number of the journal entry from which the amount arose.
    entry: int
    text: Wording = ""
    cai: str = ""
    mw: Bands = NOTHING
    price_cents: Bands = NOTHING
    # For a twelfth of a yearly award, the month that it pays for. `mw` cannot tell that, since the
    # right may have no MW in that month.
    month: date | None = None

    @property
    def delivery(self) -> Interval:
        """The delivery period that the line is for."""
        return Interval.of_month(self.month) if self.month else self.mw.span


class Posting(Record, frozen=True, kw_only=True):
    """A line of the ledger. It is never changed or removed: a correction is another line."""

    kind: ClassVar[str] = "posting"
    id: str
    party: str
    at: datetime
    line: Line

    @property
    def key(self) -> str:
        return self.id

    @property
    def scope(self) -> str:
        return self.party


class Unbilled(Record, frozen=True, kw_only=True):
    """A part of a posting that waits to be billed on `day`."""

    kind: ClassVar[str] = "unbilled"
    id: str
    party: str
    border: str
    edition: str
    day: date
    line: Line
    # True if the item is only to be announced in a notice. A second item bills the same amount.
    notice: bool = False
    # True for compensation that may wait, to be netted on the next invoice for capacity.
    nets: bool = False

    @property
    def key(self) -> str:
        return self.id

    @property
    def scope(self) -> str:
        return self.party

    @property
    def span(self) -> Interval:
        return Interval.of_day(self.day)


class _BillingDay(NamedTuple):
    """When and how an amount is billed. The flags mean the same as in `Unbilled`."""

    day: date
    notice: bool = False
    nets: bool = False


def post(turn: Turn, party: str, line: Line) -> Posting:
    """Add a line to the trader's ledger."""
    number = len(turn.changes.get(Posting, ())) + 1  # counted within this journal entry
    return turn.put(
        Posting(id=f"{turn.entry:012}-{number:05}", party=party, at=turn.now, line=line)
    )


def queue_for_billing(turn: Turn, item: Unbilled) -> None:
    """Queue an item, and schedule a billing run for its day."""
    turn.put(item)
    due = at(item.day, BILLING_TIME)
    # A gate is identified by its kind and subject, so all items of one day share a billing run. If
    # that run is already due or over, an extra one starts at once, with the subject "<today>/late".
    subject = f"{item.day}" if due > turn.now else f"{day_of(turn.now)}/late"
    turn.schedule(GateKind.BILLING, subject, due)


def equal_parts(cents: int, count: int) -> list[int]:
    """Split an amount into `count` parts that differ by at most a cent and add up exactly."""
    share, rest = divmod(cents, count)
    return [share + (part < rest) for part in range(count)]


def _mw_by_month(mw: Bands) -> list[Bands]:
    """Split MW by calendar month, leaving out the months that have none."""
    first, last = mw.span.first_day, mw.span.last_day
    count = (last.year - first.year) * 12 + last.month - first.month + 1
    parts = (mw.within(Interval.of_month(add_months(first, n))) for n in range(count))
    return [part for part in parts if part]


def split_by_month(event: MoneyEvent, equal: bool) -> list[tuple[Bands, int]]:
    """Return the MW and cents of each month of an event. The cents add up to its amount.

    With `equal`, every month costs the same. Otherwise each costs what its own hours come to.
    """
    months = _mw_by_month(event.mw)
    if equal:
        return list(zip(months, equal_parts(event.amount_cents, len(months)), strict=True))
    cents = [amount_cents(mw, event.price_cents) for mw in months]
    cents[-1] += event.amount_cents - sum(cents)  # The last month takes any rounding difference.
    return list(zip(months, cents, strict=True))


def _twelfths(turn: Turn, event: MoneyEvent) -> list[tuple[Interval, int]]:
    """Split a yearly award into twelve equal instalments, and return each with its month.

    If each award were split by itself, the odd cents of several would pile up in the first months.
    So the trader's total for that year and border is split twice, without this award and with it.
    Each instalment is the difference in its month. Monthly totals then differ by at most a cent.
    """
    year = Interval.of_year(event.span.first_day)

    def came_before(other: MoneyEvent) -> bool:
        alike = (other.party, other.motive, other.contract)
        return alike == (event.party, event.motive, event.contract) and other.id < event.id

    earlier_cents = sum(
        earlier_award.amount_cents
        for earlier_award in turn.find(MoneyEvent, event.border, year, came_before)
    )
    totals = zip(
        equal_parts(earlier_cents, 12),
        equal_parts(earlier_cents + event.amount_cents, 12),
        strict=True,
    )
    return [
        (Interval.of_month(add_months(year.first_day, n)), after - earlier)
        for n, (earlier, after) in enumerate(totals)
    ]


def _balance_last(event: MoneyEvent) -> list[tuple[Interval, int]]:
    """Split a yearly award into twelfths that are rounded down, with the remainder in December."""
    january, part = event.span.first_day.replace(month=1, day=1), event.amount_cents // 12
    parts = [part] * 11 + [event.amount_cents - part * 11]
    return [(Interval.of_month(add_months(january, n)), cents) for n, cents in enumerate(parts)]


def _line(event: MoneyEvent, mw: Bands, cents: int) -> Line:
    """Return the line for these MW of a money event. Only an award is owed by the trader."""
    return Line(
        title=Title(event.motive),
        cents=cents if event.motive is MoneyKind.AWARD else -cents,
        entry=event.entry,
        cai=event.cai,
        mw=mw,
        price_cents=event.price_cents.where(mw),
    )


@changed_by(INSTALMENTS)
def _parts_to_bill(turn: Turn, event: MoneyEvent, instalments: str) -> list[Line]:
    """Split a money event into a line for each month, by the rulebook's kind of instalments.

    With "by_hours", each month costs what its hours come to. With "equal" and "balance_last", the
    months cost the same; these two differ only in where a year's odd cents go.
    """
    same_each_month = instalments != "by_hours"
    in_twelfths = same_each_month and event.contract is Contract.YEARLY
    if not in_twelfths:
        return [_line(event, mw, cents) for mw, cents in split_by_month(event, same_each_month)]
    twelfths = _twelfths(turn, event) if instalments == "equal" else _balance_last(event)
    return [
        replace(
            _line(event, event.mw.within(month), cents),
            month=month.first_day,
            text=f"A twelfth, for {month.local()}",
        )
        for month, cents in twelfths
    ]


def post_money_event(turn: Turn, recorded: MoneyRecorded) -> None:
    """Post a money event, and queue its parts for the days on which the rulebook bills them."""
    event = turn.get(MoneyEvent, recorded.id)
    assert event is not None
    rules = turn.rules(event.edition)
    posting = post(turn, event.party, _line(event, event.mw, event.amount_cents))
    award = event.motive is MoneyKind.AWARD
    if award and rules.is_long_term and not event.amount_cents:
        # A right that was won at a price of 0 gets no invoice, so it is paid from the start.
        mark_paid(turn, right_of(turn, event.cai), event.span)
    if rules.settlement is None or not event.amount_cents:
        return
    instalments = rules.settlement.instalments if award and rules.is_long_term else "by_hours"
    for number, part in enumerate(_parts_to_bill(turn, event, instalments)):
        for day, notice, nets in _billing_days(turn, rules, event, part.delivery.first_day):
            item = Unbilled(
                id=f"{posting.id}/{number:02}{'/notice' if notice else ''}",
                party=event.party,
                border=event.border,
                edition=event.edition,
                day=max(day, day_of(turn.now)),
                line=part,
                notice=notice,
                nets=nets,
            )
            queue_for_billing(turn, item)


def _billing_days(
    turn: Turn, rules: Rulebook, event: MoneyEvent, delivery: date
) -> Iterator[_BillingDay]:
    """Yield the day of the notice, if any, and then of the bill, for one month's part of an event.

    `delivery` is the first day of that part.
    """
    terms, event_day = rules.settlement, day_of(event.at)
    assert terms is not None
    if terms.one_invoice_a_month:
        # A long-term award is billed in the month before delivery, and all else in the month after.
        ahead = event.motive is MoneyKind.AWARD and rules.is_long_term
        month = add_months(delivery, -1 if ahead else 1)
        yield _BillingDay(dates.monthly_run(terms, turn.calendar(rules), month, event_day))
        return
    # This is the invoice day for the billing period (a month or half-month) that holds `delivery`.
    after_period = dates.invoice_day_after(
        terms, turn.calendar(rules), dates.period_end(terms, delivery)
    )
    if event.motive is MoneyKind.AWARD:
        if not rules.is_long_term:
            yield _BillingDay(after_period)
        elif event.contract is Contract.YEARLY:
            yield _BillingDay(dates.instalment_day(terms, delivery, event_day))
        else:
            yield _BillingDay(dates.monthly_right_day(terms, delivery, event_day))
        return
    # The event is compensation. Only a resale goes without a notice.
    notified = dates.notice_day(delivery, uiosi=event.motive is MoneyKind.UIOSI)
    if event.motive is not MoneyKind.RESALE:
        yield _BillingDay(notified, notice=True)
    if terms.nets_compensation and not rules.is_long_term:
        yield _BillingDay(after_period)  # It is netted against the billing period's daily awards.
    else:
        yield _BillingDay(notified, nets=terms.nets_compensation)


@_parts_to_bill.superseded
def _parts_for_months_with_mw(turn: Turn, event: MoneyEvent, instalments: str) -> list[Line]:
    """Spread equal instalments only over the months that have MW, instead of over all twelve."""
    parts = split_by_month(event, equal=instalments != "by_hours")
    return [_line(event, mw, cents) for mw, cents in parts]
