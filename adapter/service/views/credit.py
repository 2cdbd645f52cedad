"""A trader's credit limit. It tells of sealed bids, so nobody else may see it."""

from collections.abc import Iterator
from datetime import date

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import BidSet
from adapter.core.market.settlement.accounts import with_vat
from adapter.core.market.settlement.credit import cost_cents, standing
from adapter.core.values.calendar import DAY
from adapter.core.values.series import euros
from adapter.service.callers.tokens import Principal
from adapter.service.views.portfolio import View, days_between

_DAYS_AHEAD = 7


def credit(records: Records, who: Principal, today: date) -> View:
    who.require(Role.TRADER)
    now = standing(records, who.party, today)
    defaults = dict(_default_bids(records, who.party, today))
    regimes = (one for b in setup_of(records).borders for one in (b.daily, b.long_term))
    held_here = (rules_of(records, one.edition) for one in regimes if one and one.office)
    return {
        "applies": any(rules.auction.credit_limit for rules in held_here),
        "guarantee_eur": euros(now.guarantee),
        "cash_eur": euros(now.cash),
        "invoiced_eur": euros(now.invoiced),
        "uninvoiced_eur": euros(now.uninvoiced),
        "free_eur": euros(now.limit()),
        "auctions": [
            {
                "auction": name,
                "may_cost_eur": euros(cents),
                "limit_eur": euros(now.limit(name)),
                "fits": cents <= now.limit(name),
                "by_default": name in defaults,
            }
            for name, cents in (now.bids | defaults).items()
        ],
    }


def _default_bids(records: Records, party: str, today: date) -> Iterator[tuple[str, int]]:
    """What each may cost in the next auction that would use it. Until then it binds no credit."""
    ahead = days_between(today, today + DAY * _DAYS_AHEAD)
    for border in setup_of(records).borders:
        for way in border.directions:
            if not (order := records.get(DefaultBid, f"{way.name}/{party}")):
                continue
            along = (a for a in records.find(Auction, border.name, ahead) if a.direction == way)
            if auction := next((one for one in along if _awaits(records, one, party)), None):
                rules = rules_of(records, auction.edition).auction
                if rules.default_bids and rules.credit_limit:
                    cents = cost_cents(auction, rules, order.bids_in(auction, rules))
                    yield auction.id, with_vat(records, party, cents)


def _awaits(records: Records, auction: Auction, party: str) -> bool:
    """A day's auction that is still to close, and has no bids of this trader's own."""
    if auction.horizon.is_long_term or not auction.is_undecided:
        return False
    return all(one.party != party for one in records.find(BidSet, auction.id))
