"""Bank guarantees: the minimum that a trader needs to bid, and the top-up after a yearly award."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.amendments import DEFAULT_BY_THE_BOOK
from adapter.core.engine.events import AccountChanged, MoneyRecorded
from adapter.core.engine.gates import GateKind
from adapter.core.engine.printables import send_memo
from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import rules_of
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.rights import right_of
from adapter.core.market.parties import trader_of
from adapter.core.market.rights.money import MoneyEvent, MoneyKind, amount_cents
from adapter.core.market.settlement.accounts import to_cents
from adapter.core.values.calendar import DAY, at, day_of
from adapter.core.values.codes import Contract, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.rulebook import GuaranteeRules, Rulebook
from adapter.core.values.series import euros

# The warning comes this many days before a guarantee expires. That is about the 15 working days
# which the Romanian rules allow for extending a guarantee.
NOTICE_DAYS = 21


class Guarantee(Record, frozen=True, kw_only=True):
    """A trader's total guarantee from the day `since` on, until a later record replaces it."""

    kind: ClassVar[str] = "guarantee"
    party: str
    since: date
    cents: int
    # Its last day, if it expires.
    until: date | None = None
    # True if this is what remains of the previous guarantee after a default or a claim on it.
    lowered: bool = False

    @property
    def key(self) -> str:
        return f"{self.party}/{self.since}"

    @property
    def scope(self) -> str:
        return self.party


class RequiredCover(Record, frozen=True, kw_only=True):
    """A yearly award that the trader's guarantee must cover once `last_day` has passed."""

    kind: ClassVar[str] = "cover"
    party: str
    award: MoneyEvent
    last_day: date

    @property
    def key(self) -> str:
        return self.award.id

    @property
    def scope(self) -> str:
        return self.party


def _terms(rules: Rulebook) -> GuaranteeRules | None:
    return rules.settlement.guarantee if rules.settlement else None


def guarantee_on(records: Records, party: str, day: date) -> Guarantee | None:
    """Return the guarantee in force on that day, or None if there is none or it has expired."""
    latest_first = reversed(records.find(Guarantee, party))  # `find` sorts by key, and so by day.
    last = next((guarantee for guarantee in latest_first if guarantee.since <= day), None)
    return last if last and (last.until is None or day <= last.until) else None


def lodged_cents(records: Records, party: str, day: date) -> int:
    """Return the amount of the guarantee in force on that day, or 0."""
    return guarantee.cents if (guarantee := guarantee_on(records, party, day)) else 0


def uncovered_awards(records: Records, party: str, today: date) -> dict[str, Fraction]:
    """Return the cents of guarantee needed today for each yearly CAI that is not fully paid.

    That is as many twelfths of the award as the rulebook sets or, if it sets none, the whole unpaid
    amount. An award counts only once the last day for topping up the guarantee has passed.
    """
    needed = {}
    for cover in records.find(RequiredCover, party):
        award, terms = cover.award, _terms(rules_of(records, cover.award.edition))
        paid_hours = right_of(records, award.cai).paid  # Bands of 1s.
        paid_mw = award.mw.where(paid_hours)
        unpaid = amount_cents(award.mw - paid_mw, award.price_cents)
        if terms and unpaid and today > cover.last_day:
            share = Fraction(award.amount_cents * (terms.twelfths or 0), 12)
            needed[award.cai] = share or Fraction(unpaid)
    return needed


def shortfall_cents(records: Records, party: str, today: date) -> int:
    """Return the amount by which the guarantee falls short of what the yearly rights need."""
    needed = _total_cents(records, uncovered_awards(records, party, today).values())
    return max(0, needed - lodged_cents(records, party, today))


@changed_by(DEFAULT_BY_THE_BOOK)
def _total_cents(records: Records, shares: Iterable[Fraction]) -> int:
    """Add up the shares exactly, and round the sum down.

    `records` is only for the decorator, which looks up whether the amendment is in force.
    """
    return floor(sum(shares))


def require_guarantee(turn: Turn, party: str, auction: Auction) -> None:
    """Refuse a bid unless the minimum guarantee was lodged in time and covers the yearly rights."""
    rules = turn.rules(auction.edition)
    if not (terms := _terms(rules)):
        return
    today = day_of(turn.now)
    closing_day = day_of(auction.deadlines["closes"])
    due_day = turn.calendar(rules).shift(closing_day, -terms.working_days_ahead)
    # The minimum must be there today. If the due day has passed, it must have been there then too.
    lodge_by = min(today, due_day)
    minimum_cents = 100 * terms.minimum_eur
    if min(lodged_cents(turn, party, day) for day in (lodge_by, today)) < minimum_cents:
        raise Refusal(
            ReasonCode.NOT_ADMITTED,
            f"Bidding in {auction.id} needs a guarantee of EUR {terms.minimum_eur:,}, "
            f"lodged by {lodge_by}.",
        )
    if short := shortfall_cents(turn, party, today):
        raise Refusal(
            ReasonCode.NOT_ADMITTED,
            f"The guarantee is EUR {euros(short):,} short of your yearly rights.",
        )


def demand_cover(turn: Turn, recorded: MoneyRecorded) -> None:
    """After a yearly award, set the day by which the trader must have topped up its guarantee."""
    event = turn.get(MoneyEvent, recorded.id)
    assert event is not None
    rules = turn.rules(event.edition)
    terms = _terms(rules)
    if (
        terms
        and event.motive is MoneyKind.AWARD
        and event.contract is Contract.YEARLY
        and event.amount_cents > 0
    ):
        last_day = turn.calendar(rules).shift(day_of(turn.actual_time), terms.top_up_working_days)
        turn.put(RequiredCover(party=event.party, award=event, last_day=last_day))
        turn.schedule(GateKind.GUARANTEE_DUE, f"{event.party}/{last_day}", at(last_day + DAY))


class RecordGuarantee(Action, frozen=True, kw_only=True):
    """Record a trader's total guarantee in EUR, from the day it was lodged until it expires."""

    verb: ClassVar[str] = "record-guarantee"
    needs_reason: ClassVar[bool] = False
    party: Text
    amount: Decimal
    since: date | None = None
    until: date | None = None

    def apply(self, turn: Turn) -> Guarantee:
        trader_of(turn, self.party)  # Refuses a party that is no trader.
        cents, today = to_cents("amount", self.amount), day_of(turn.now)
        since = self.since or today
        if cents < 0 or since > today:
            raise Refusal(
                ReasonCode.QUANTITY, "Expected an amount from 0, and a day that is not to come."
            )
        if self.until and self.until < today:
            raise Refusal(
                ReasonCode.INTERVAL, f"It expired on {self.until}; expected a day to come."
            )
        # A backdated guarantee must not begin before a claim that has lowered the old one. The
        # lowered record would then be the later of the two, and would replace the new one.
        lowered_later = turn.find(
            Guarantee,
            self.party,
            having=lambda guarantee: guarantee.lowered and since < guarantee.since,
        )
        if lowered_later:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"The guarantee was drawn on {lowered_later[0].since}; expected no earlier day.",
            )
        turn.clear_alarm(f"guarantee/{self.party}")
        if self.until:
            # One gate warns of the expiry. The other checks, once the guarantee has expired,
            # whether the trader's yearly rights are still covered.
            turn.schedule(GateKind.GUARANTEE_ENDING, self.party, at(self.until - DAY * NOTICE_DAYS))
            turn.schedule(
                GateKind.GUARANTEE_DUE, f"{self.party}/{self.until}", at(self.until + DAY)
            )
        turn.emit(AccountChanged(self.party))
        return turn.put(Guarantee(party=self.party, since=since, cents=cents, until=self.until))


def warn_of_expiry(turn: Turn, party: str) -> None:
    """Warn the operator and the trader if the trader's guarantee is about to expire."""
    guarantee = guarantee_on(turn, party, today := day_of(turn.now))
    if guarantee and guarantee.until and guarantee.until - today <= DAY * NOTICE_DAYS:
        text = f"The guarantee of {party} expires after {guarantee.until}."
        turn.raise_alarm(f"guarantee/{party}", f"{text} Record the one that follows it.")
        send_memo(turn, party, "Your guarantee expires", {"Last day": str(guarantee.until)})


def lower_guarantee(turn: Turn, party: str, by_cents: int, day: date) -> None:
    """Reduce the trader's guarantee from that day on."""
    if old := guarantee_on(turn, party, day):
        turn.put(replace(old, since=day, cents=old.cents - by_cents, lowered=True))


@_total_cents.superseded
def _total_with_each_rounded_up(records: Records, shares: Iterable[Fraction]) -> int:
    """Round each share up before adding, which can ask for a few cents too many."""
    return sum(map(ceil, shares))
