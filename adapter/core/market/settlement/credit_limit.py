"""A trader's credit limit, and how much of it the trader's bids use up.

The limit is the guarantee and cash, less debts. `auctions.credit_forecast` shares it out among the
trader's auctions. Only the trader sees the limit and its bids' cost. A *slot* is a time step of a
daily auction, or the whole period of a long-term one.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from datetime import date
from typing import ClassVar, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import rules_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Horizon
from adapter.core.market.model.bids import Bid, BidSet
from adapter.core.market.settlement.accounts import with_vat
from adapter.core.market.settlement.guarantees import lodged_cents
from adapter.core.market.settlement.invoices import open_invoices
from adapter.core.market.settlement.ledger import LATE_CHARGES, Title, Unbilled
from adapter.core.market.settlement.payments import Credit
from adapter.core.values.rulebook import AuctionRules

MONTHS = 12


class Cut(Struct, frozen=True):
    """What a trader's bids in one auction came to at their gate, in cents and including VAT.

    Evidence shows this, so it lacks the limit, from which sealed bids could be worked out.
    """

    # The most that the bids may cost, before and after the lowest prices are dropped.
    cost: int
    covered: int
    by_default: bool = False


class Commitment(Record, frozen=True, kw_only=True):
    """The most that a trader's bids in one auction may cost before VAT, until results are out."""

    kind: ClassVar[str] = "commitment"
    party: str
    auction: str
    cents: int
    # The cost of what was won, until the results are out. Only the rules from before the amendment
    # CREDIT_IN_ORDER set it.
    won_cents: int | None = None
    # The auction's place in the order in which credit is given: the receipt of the trader's first
    # document for it, and its position among that document's auctions.
    place: tuple[int, int] = (0, 0)
    # Set at the bids' gate, by the forecast of that moment.
    at_gate: Cut | None = None

    @staticmethod
    def key_of(auction: str, party: str) -> str:
        return f"{auction}/{party}"

    @property
    def key(self) -> str:
        return self.key_of(self.auction, self.party)

    @property
    def scope(self) -> str:
        return self.party


class CreditPosition(NamedTuple):
    """The amounts that make up a trader's credit limit, in cents and including VAT."""

    guarantee: int
    # What the trader has paid beyond its invoices.
    cash: int
    invoiced: int
    uninvoiced: int
    # The most that its bids may cost, by auction id.
    bids: dict[str, int]

    @property
    def balance(self) -> int:
        """The cash less the debts."""
        return self.cash - self.invoiced - self.uninvoiced

    def limit(self, auction_id: str = "") -> int:
        """Return the credit that is left after debts and after the bids in all other auctions.

        Without an `auction_id`, the bids in every auction are deducted. This was the limit before
        the amendment CREDIT_IN_ORDER. Today's is in the credit forecast.
        """
        elsewhere = sum(
            cents for bid_auction, cents in self.bids.items() if bid_auction != auction_id
        )
        return max(0, self.guarantee + self.balance - elsewhere)


def credit_position(
    records: Records, party: str, today: date, at_clearing: bool = False
) -> CreditPosition:
    """Return the trader's collateral, debts and bids.

    Bids count in full until their results are out, so that the figures do not give the results
    away. With `at_clearing`, an auction that has `won_cents` counts with those instead.
    """
    cash = records.get(Credit, party)
    bids = {}
    for commitment in records.find(Commitment, party):
        won = commitment.won_cents
        bids[commitment.auction] = won if at_clearing and won is not None else commitment.cents
    return CreditPosition(
        guarantee=lodged_cents(records, party, today),
        cash=cash.cents if cash else 0,
        invoiced=sum(invoice.open_cents for invoice in open_invoices(records, party)),
        uninvoiced=_uninvoiced(records, party),
        bids={
            auction_id: with_vat(records, party, cents)
            for auction_id, cents in bids.items()
            if cents
        },
    )


def _uninvoiced(records: Records, party: str) -> int:
    """Return the awards with VAT, and the charges for late payment, that are not yet invoiced.

    A right is billed in monthly instalments. Of each right, only as many count as the rulebook's
    `credit_limit.result_months` says, or all if the rulebook has no credit limit.
    """
    # An item with `notice` set only announces an amount. It is left out, since a second item bills
    # that same amount.
    items = records.find(Unbilled, party, having=lambda item: not item.notice)
    by_right: dict[tuple[str, str], list[int]] = {}
    for item in sorted(items, key=lambda item: item.day):
        if item.line.title is Title.AWARD:
            by_right.setdefault((item.edition, item.line.cai), []).append(item.line.cents)
    awards = 0
    for (edition, _), instalments in by_right.items():
        terms = rules_of(records, edition).auction.credit_limit
        counted = instalments[: terms.result_months] if terms else instalments
        awards += sum(counted)
    charges = sum(item.line.cents for item in items if item.line.title in LATE_CHARGES)
    # Late charges bear no VAT. If their sum is negative, it does not raise the limit.
    return with_vat(records, party, awards) + max(0, charges)


def _divide_rounding_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def counted_part(auction: Auction, cents: int, months: int) -> int:
    """Return the part of a cost that counts against the limit.

    For a yearly auction, that is `months` twelfths of the cost. For any other, it is all of it.
    """
    if auction.horizon is Horizon.YEARLY:
        return _divide_rounding_up(cents * months, MONTHS)
    return cents


def cost_cents(auction: Auction, rules: AuctionRules, bids: Sequence[Bid]) -> int:
    """Return how much these bids count against the limit at worst, before VAT."""
    assert rules.credit_limit is not None
    slots = enumerate(auction.slots(rules.step_minutes))
    cent_minutes = sum(_highest_hourly_cost(bids, n) * slot.minutes for n, slot in slots)
    cents = _divide_rounding_up(cent_minutes, 60)
    return counted_part(auction, cents, rules.credit_limit.bid_months)


def release(turn: Turn, auction: Auction) -> None:
    """Free the credit that an auction's bids tied up, once they are void or have become debts."""
    if turn.rules(auction.edition).auction.credit_limit is None:
        return
    for party in dict.fromkeys(bid_set.party for bid_set in turn.find(BidSet, auction.id)):
        if commitment := turn.get(Commitment, Commitment.key_of(auction.id, party)):
            turn.remove(commitment)


def _highest_hourly_cost(bids: Sequence[Bid], slot: int) -> int:
    """Return the most that one trader's bids can cost in a slot, in cents an hour.

    If one of the bids sets the price, the trader pays that price for the MW of this bid and of all
    its higher ones. The result is the largest such cost.
    """
    ranked = sorted(((bid.price_cents[slot], bid.mw[slot]) for bid in bids), reverse=True)
    costs, accepted_mw = [], 0
    for price, mw in ranked:
        accepted_mw += mw
        costs.append(price * accepted_mw)
    return max(costs, default=0)


def _drop_below(bids: Sequence[Bid], lowest: int) -> list[Bid]:
    """Return the bids with 0 MW in every slot where their price is below `lowest`."""

    def kept(bid: Bid) -> tuple[int, ...]:
        return tuple(
            mw if price >= lowest else 0 for mw, price in zip(bid.mw, bid.price_cents, strict=True)
        )

    return [replace(bid, mw=kept(bid)) for bid in bids]


def drop_until_affordable(
    bids: Sequence[Bid], cost: Callable[[Sequence[Bid]], int], limit_cents: int
) -> list[Bid]:
    """Drop the lowest prices until the bids' `cost` fits the limit.

    All bids at one price are dropped together, in every slot.
    """
    if cost(bids) <= limit_cents:
        return list(bids)
    levels = sorted({price for bid in bids for price in bid.price_cents})
    levels.append(levels[-1] + 1)  # At this level every bid is dropped.
    # Dropping a level never raises the cost, so the key is False up to some level and True from
    # there on. Bisection finds the first True, which is the lowest level that fits.
    first = bisect_left(
        levels, True, key=lambda level: cost(_drop_below(bids, level)) <= limit_cents
    )
    return _drop_below(bids, levels[first])
