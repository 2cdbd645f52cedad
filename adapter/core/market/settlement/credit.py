"""A trader's credit limit, and what its bids may cost. Only the trader sees either figure."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from datetime import date
from itertools import accumulate
from operator import mul
from typing import ClassVar, NamedTuple

from msgspec.structs import replace

from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import rules_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Horizon
from adapter.core.market.model.bids import Bid, BidSet, Result, other_bid_sets
from adapter.core.market.rights.money import amount_cents
from adapter.core.market.settlement.accounts import with_vat
from adapter.core.market.settlement.guarantees import lodged_cents
from adapter.core.market.settlement.invoices import open_invoices
from adapter.core.market.settlement.ledger import LATE_CHARGES, Title, Unbilled
from adapter.core.market.settlement.payments import Credit
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import day_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.rulebook import AuctionRules
from adapter.core.values.series import euros

MONTHS = 12


class Commitment(Record, frozen=True, kw_only=True):
    """What a trader's bids in one auction may cost before VAT, until its results are out."""

    kind: ClassVar[str] = "commitment"
    party: str
    auction: str
    cents: int
    # Known from the gate on, but not to the trader.
    won_cents: int | None = None

    @property
    def key(self) -> str:
        return f"{self.auction}/{self.party}"

    @property
    def scope(self) -> str:
        return self.party


class Standing(NamedTuple):
    """In cents, with VAT."""

    guarantee: int
    cash: int
    invoiced: int
    uninvoiced: int
    # By auction.
    bids: dict[str, int]

    def limit(self, auction: str = "") -> int:
        """For the bids in that auction; without one, for further bids."""
        elsewhere = sum(cents for name, cents in self.bids.items() if name != auction)
        return max(0, self.guarantee + self.cash - self.invoiced - self.uninvoiced - elsewhere)


def standing(records: Records, party: str, today: date, at_a_gate: bool = False) -> Standing:
    """Away from a gate, bids count in full until their results are out, which stay secret."""
    cash = records.get(Credit, party)
    bids = {
        one.auction: one.won_cents if at_a_gate and one.won_cents is not None else one.cents
        for one in records.find(Commitment, party)
    }
    return Standing(
        guarantee=lodged_cents(records, party, today),
        cash=cash.cents if cash else 0,
        invoiced=sum(one.open_cents for one in open_invoices(records, party)),
        uninvoiced=_uninvoiced(records, party),
        bids={name: with_vat(records, party, cents) for name, cents in bids.items() if cents},
    )


def _uninvoiced(records: Records, party: str) -> int:
    items = records.find(Unbilled, party, having=lambda one: not one.notice)
    by_right: dict[tuple[str, str], list[int]] = {}
    for item in sorted(items, key=lambda one: one.day):
        if item.line.title is Title.AWARD:
            by_right.setdefault((item.edition, item.line.cai), []).append(item.line.cents)
    awards = 0
    for (edition, _), instalments in by_right.items():
        terms = rules_of(records, edition).auction.credit_limit
        awards += sum(instalments[: terms.result_months if terms else None])
    charges = sum(item.line.cents for item in items if item.line.title in LATE_CHARGES)
    return with_vat(records, party, awards) + max(0, charges)


def _counted(auction: Auction, cents: int, months: int) -> int:
    return -(-cents * months // MONTHS) if auction.horizon is Horizon.YEARLY else cents


def cost_cents(auction: Auction, rules: AuctionRules, bids: Sequence[Bid]) -> int:
    """The most that these bids can come to, before VAT."""
    assert rules.credit_limit is not None
    slots = enumerate(auction.slots(rules.step_minutes))
    exact = sum(most_in_a_step(bids, n) * slot.minutes for n, slot in slots)
    return _counted(auction, -(-exact // 60), rules.credit_limit.bid_months)


def commit(turn: Turn, auction: Auction, new: BidSet) -> None:
    """The warning names no limit: that tells of bids which may stay sealed for longer."""
    rules = turn.rules(auction.edition).auction
    if rules.credit_limit is None:
        return
    bids = [bid for one in (new, *other_bid_sets(turn, new)) for bid in one.bids]
    cents = cost_cents(auction, rules, bids)
    turn.put(Commitment(party=new.party, auction=auction.id, cents=cents))
    now = standing(turn, new.party, day_of(turn.now))
    if (cost := now.bids.get(auction.id, 0)) > now.limit(auction.id):
        turn.warn(
            ReasonCode.CREDIT_LIMIT,
            f"Your bids in {auction.id} may cost EUR {euros(cost):,}, which is above your credit "
            "limit. Unless they fit at the gate, the lowest prices are dropped.",
        )


def affordable(turn: Turn, auction: Auction, party: str, bids: Sequence[Bid]) -> list[Bid]:
    rules = turn.rules(auction.edition).auction
    limit = standing(turn, party, day_of(turn.now), at_a_gate=True).limit(auction.id)
    return within_credit(
        bids, lambda some: with_vat(turn, party, cost_cents(auction, rules, some)), limit
    )


def await_results(turn: Turn, auction: Auction, result: Result) -> None:
    rules = turn.rules(auction.edition).auction
    if rules.credit_limit is None:
        return
    price = Bands.of(auction.period, result.price_cents)
    for party in result.by_party():
        if held := turn.get(Commitment, f"{auction.id}/{party}"):
            owed = amount_cents(result.payable_mw(auction, rules, party), price)
            won = _counted(auction, owed, rules.credit_limit.result_months)
            turn.put(replace(held, won_cents=won))


def release(turn: Turn, auction: Auction) -> None:
    """The bids are void, or have become debts."""
    if turn.rules(auction.edition).auction.credit_limit is None:
        return
    for party in dict.fromkeys(one.party for one in turn.find(BidSet, auction.id)):
        if held := turn.get(Commitment, f"{auction.id}/{party}"):
            turn.remove(held)


def most_in_a_step(bids: Sequence[Bid], slot: int) -> int:
    """Cents an hour. Whichever bid sets the price, all above it pay that too."""
    ranked = sorted(((bid.price_cents[slot], bid.mw[slot]) for bid in bids), reverse=True)
    totals = accumulate(mw for _, mw in ranked)
    return max(map(mul, (price for price, _ in ranked), totals), default=0)


def _from_price(bids: Sequence[Bid], lowest: int) -> list[Bid]:
    def kept(bid: Bid) -> tuple[int, ...]:
        return tuple(mw * (p >= lowest) for mw, p in zip(bid.mw, bid.price_cents, strict=True))

    return [replace(bid, mw=kept(bid)) for bid in bids]


def within_credit(
    bids: Sequence[Bid], cost: Callable[[Sequence[Bid]], int], limit_cents: int
) -> list[Bid]:
    """Whole price levels go, in all steps at once."""
    if cost(bids) <= limit_cents:
        return list(bids)
    levels = sorted({price for bid in bids for price in bid.price_cents})
    levels.append(levels[-1] + 1)
    # Dropping a level never raises the cost.
    first = bisect_left(levels, True, key=lambda p: cost(_from_price(bids, p)) <= limit_cents)
    return _from_price(bids, levels[first])
