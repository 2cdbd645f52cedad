"""A trader's credit limit. It tells of sealed bids, so nobody else may see it."""

from datetime import date

from adapter.core.ground.series import euros
from adapter.core.machinery.records import Records
from adapter.core.machinery.senders import Role
from adapter.core.machinery.setup import rules_of, setup_of
from adapter.core.market.settlement.credit import standing
from adapter.service.callers.tokens import Principal
from adapter.service.views.portfolio import View


def credit(records: Records, who: Principal, today: date) -> View:
    who.require(Role.TRADER)
    now = standing(records, who.party, today)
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
            }
            for name, cents in now.bids.items()
        ],
    }
