"""A trader's credit limit. It reveals sealed bids, so only the trader itself may see it."""

from datetime import date

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.auctions.credit_forecast import credit_forecast
from adapter.core.values.series import euros
from adapter.service.callers.tokens import Principal
from adapter.service.views.portfolio import View


def credit(records: Records, who: Principal, today: date) -> View:
    """Return the caller's collateral, its debts, and what its open bids may cost in each auction.

    The auctions are in the order in which they get credit. `applies` says whether any auction held
    at this node checks credit limits.
    """
    who.require(Role.TRADER)
    forecast = credit_forecast(records, who.party, today)
    position = forecast.position
    borders = setup_of(records).borders
    regimes = (regime for border in borders for regime in border.regimes.values())
    rulebooks_here = (rules_of(records, regime.edition) for regime in regimes if regime.office)
    return {
        "applies": any(rules.auction.credit_limit for rules in rulebooks_here),
        "guarantee_eur": euros(position.guarantee),
        "cash_eur": euros(position.cash),
        "invoiced_eur": euros(position.invoiced),
        "uninvoiced_eur": euros(position.uninvoiced),
        "free_eur": euros(forecast.free),
        "auctions": [
            {
                "auction": cover.auction,
                "may_cost_eur": euros(cover.cost),
                "limit_eur": euros(cover.limit),
                "covered_eur": euros(cover.covered),
                "fits": cover.fits,
                "by_default": cover.by_default,
            }
            for cover in forecast.covers
            if cover.cost
        ],
    }
