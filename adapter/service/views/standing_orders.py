"""A trader's own default bids and default nominations."""

from datetime import datetime

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.standing_orders import default_nominations_of
from adapter.core.values.series import euros
from adapter.core.values.timeframes import Timeframe
from adapter.service.callers.tokens import Principal
from adapter.service.views.portfolio import View


def standing_orders(records: Records, who: Principal, now: datetime) -> dict[str, list[View]]:
    """Return the caller's default bids, and its default nominations that have not ended."""
    who.require(Role.TRADER)
    borders = setup_of(records).borders
    keys = (
        f"{DefaultBid.scope_of(direction.name, timeframe)}/{who.party}"
        for border in borders
        for direction in border.directions
        for timeframe in (Timeframe.DAILY, Timeframe.INTRADAY)
    )
    return {
        "default_bids": [
            {
                "direction": order.direction,
                "rights": order.timeframe,
                "entry": order.entry,
                "bids": [
                    {"mw": bid.mw, "price": list(map(euros, bid.price_cents))} for bid in order.bids
                ],
            }
            for key in keys
            if (order := records.get(DefaultBid, key))
        ],
        "default_nominations": [
            {
                "number": nomination.entry,
                "direction": nomination.direction.name,
                "rights": nomination.contract.name.lower(),
                "partner": nomination.partner,
                "first_day": nomination.period.first_day,
                "last_day": nomination.period.last_day,
                "mw": nomination.mw,
            }
            for border in borders
            for nomination in default_nominations_of(records, border.name, who.party, now)
        ],
    }
