"""Bank guarantees: needed to bid long-term, and to be raised after a yearly auction."""

from datetime import date
from decimal import Decimal
from typing import ClassVar

from adapter.core.ground.calendar import DAY, at, day_of
from adapter.core.ground.codes import Contract, Why
from adapter.core.ground.faults import Refusal
from adapter.core.ground.rulebook import GuaranteeRules, Rulebook
from adapter.core.ground.series import euros
from adapter.core.machinery.actions import Action, Text
from adapter.core.machinery.events import AccountChanged, MoneyRecorded
from adapter.core.machinery.gates import Step
from adapter.core.machinery.records import Record, Records
from adapter.core.machinery.setup import rules_of
from adapter.core.machinery.turn import Turn
from adapter.core.market.auctions.model import Auction
from adapter.core.market.parties import trader_of
from adapter.core.market.rights.model import right_of
from adapter.core.market.rights.money import MoneyEvent, Motive, amount_cents
from adapter.core.market.settlement.accounts import to_cents


class Guarantee(Record, frozen=True, kw_only=True):
    """A trader's whole guarantee from a day on."""

    kind: ClassVar[str] = "guarantee"
    party: str
    since: date
    cents: int

    @property
    def key(self) -> str:
        return f"{self.party}/{self.since}"

    @property
    def scope(self) -> str:
        return self.party


class Cover(Record, frozen=True, kw_only=True):
    """A yearly award that the guarantee has to cover after a day."""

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


def lodged_cents(records: Records, party: str, day: date) -> int:
    return next((g.cents for g in reversed(records.find(Guarantee, party)) if g.since <= day), 0)


def uncovered_awards(records: Records, party: str, today: date) -> dict[str, int]:
    """For each yearly CAI that is not fully paid, the cents of guarantee that it needs by now."""
    needed = {}
    for cover in records.find(Cover, party):
        award, terms = cover.award, _terms(rules_of(records, cover.award.edition))
        unpaid = amount_cents(
            award.mw - award.mw.where(right_of(records, award.cai).paid), award.price_cents
        )
        if terms and unpaid and today > cover.last_day:
            share = -(-award.amount_cents * (terms.twelfths or 0) // 12)
            needed[award.cai] = share or unpaid
    return needed


def shortfall_cents(records: Records, party: str, today: date) -> int:
    needed = sum(uncovered_awards(records, party, today).values())
    return max(0, needed - lodged_cents(records, party, today))


def require_guarantee(turn: Turn, party: str, auction: Auction) -> None:
    rules = turn.rules(auction.edition)
    if not (terms := _terms(rules)):
        return
    today = day_of(turn.now)
    by = min(
        today,
        turn.calendar(rules).shift(day_of(auction.deadlines["closes"]), -terms.working_days_ahead),
    )
    if min(lodged_cents(turn, party, day) for day in (by, today)) < 100 * terms.minimum_eur:
        raise Refusal(
            Why.NOT_ADMITTED,
            f"Bidding in {auction.id} needs a guarantee of EUR {terms.minimum_eur:,}, "
            f"lodged by {by}.",
        )
    if short := shortfall_cents(turn, party, today):
        raise Refusal(
            Why.NOT_ADMITTED, f"The guarantee is EUR {euros(short):,} short of your yearly rights."
        )


def demand_cover(turn: Turn, recorded: MoneyRecorded) -> None:
    event = turn.get(MoneyEvent, recorded.id)
    assert event is not None
    rules = turn.rules(event.edition)
    terms = _terms(rules)
    if (
        terms
        and event.motive is Motive.AWARD
        and event.contract is Contract.YEARLY
        and event.amount_cents > 0
    ):
        last_day = turn.calendar(rules).shift(day_of(turn.now), terms.top_up_working_days)
        turn.put(Cover(party=event.party, award=event, last_day=last_day))
        turn.schedule(Step.GUARANTEE_DUE, f"{event.party}/{last_day}", at(last_day + DAY))


class RecordGuarantee(Action, frozen=True, kw_only=True):
    """Record a trader's whole guarantee in EUR, from the day it was lodged; 0 ends it."""

    verb: ClassVar[str] = "record-guarantee"
    needs_reason: ClassVar[bool] = False
    party: Text
    amount: Decimal
    since: date | None = None

    def apply(self, turn: Turn) -> Guarantee:
        trader_of(turn, self.party)
        cents, today = to_cents("amount", self.amount), day_of(turn.now)
        if cents < 0 or (self.since or today) > today:
            raise Refusal(Why.QUANTITY, "Expected an amount from 0, and a day that is not to come.")
        turn.tell(AccountChanged(self.party))
        return turn.put(Guarantee(party=self.party, since=self.since or today, cents=cents))
