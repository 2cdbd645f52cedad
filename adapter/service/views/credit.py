"""A trader's credit limit. It reveals sealed bids, so only the trader itself may see it."""

from collections.abc import Iterator
from datetime import date
from itertools import product

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import BidSet
from adapter.core.market.settlement.accounts import with_vat
from adapter.core.market.settlement.credit_limit import cost_cents, credit_position
from adapter.core.values.calendar import DAY
from adapter.core.values.series import euros
from adapter.service.callers.tokens import Principal
from adapter.service.views.portfolio import View, days_between

# How far ahead to look for the next auction that would use a default bid.
_DAYS_AHEAD = 7


def credit(records: Records, who: Principal, today: date) -> View:
    """Return the caller's collateral, its debts, and what its open bids may cost in each auction.

    `applies` says whether any auction held at this node checks credit limits.
    """
    who.require(Role.TRADER)
    position = credit_position(records, who.party, today)
    default_costs = dict(_default_bid_costs(records, who.party, today))
    borders = setup_of(records).borders
    regimes = (regime for border in borders for regime in border.regimes.values())
    rulebooks_here = (rules_of(records, regime.edition) for regime in regimes if regime.office)
    return {
        "applies": any(rules.auction.credit_limit for rules in rulebooks_here),
        "guarantee_eur": euros(position.guarantee),
        "cash_eur": euros(position.cash),
        "invoiced_eur": euros(position.invoiced),
        "uninvoiced_eur": euros(position.uninvoiced),
        # `limit` is the credit left for further bids or, given an auction, for the bids there.
        "free_eur": euros(position.limit()),
        "auctions": [
            {
                "auction": auction_id,
                "may_cost_eur": euros(cents),
                "limit_eur": euros(position.limit(auction_id)),
                "fits": cents <= position.limit(auction_id),
                "by_default": auction_id in default_costs,
            }
            for auction_id, cents in (position.bids | default_costs).items()
        ],
    }


def _default_bid_costs(records: Records, party: str, today: date) -> Iterator[tuple[str, int]]:
    """Yield, for each default bid, the next auction that would use it and the cost in cents.

    A default bid is placed for the trader in a daily auction or an intraday round in which it has
    not bid. The cost is the most that the bid could come to, with VAT. It ties up no credit until
    it is used.
    """
    ahead = days_between(today, today + DAY * _DAYS_AHEAD)
    for border in setup_of(records).borders:
        for direction, timeframe in product(border.directions, border.regimes):
            scope = DefaultBid.scope_of(direction.name, timeframe)
            if not (default_bid := records.get(DefaultBid, f"{scope}/{party}")):
                continue
            stored = records.find(Auction, border.name, ahead)
            auctions = sorted(
                (a for a in stored if a.direction == direction and a.timeframe is timeframe),
                key=lambda auction: auction.period.start,
            )
            if auction := next(
                (a for a in auctions if _needs_default_bid(records, a, party)), None
            ):
                rules = rules_of(records, auction.edition).auction
                if rules.default_bids and rules.credit_limit:
                    cents = cost_cents(auction, rules, default_bid.bids_in(auction, rules))
                    yield auction.id, with_vat(records, party, cents)


def _needs_default_bid(records: Records, auction: Auction, party: str) -> bool:
    """Whether the auction is still to be cleared, and has no bids from the party."""
    if auction.continuous or not auction.is_undecided:
        return False
    return all(bid_set.party != party for bid_set in records.find(BidSet, auction.id))
