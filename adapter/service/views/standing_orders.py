"""A trader's own default bids and default nominations."""

from datetime import datetime

from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.standing_orders import default_nominations_of
from adapter.core.values.series import euros
from adapter.service.callers.tokens import Principal
from adapter.service.views.portfolio import View


def standing_orders(records: Records, who: Principal, now: datetime) -> dict[str, list[View]]:
    who.require(Role.TRADER)
    borders = setup_of(records).borders
    keys = (f"{way.name}/{who.party}" for border in borders for way in border.directions)
    return {
        "default_bids": [
            {
                "direction": order.direction,
                "entry": order.entry,
                "bids": [
                    {"mw": b.mw, "price": list(map(euros, b.price_cents))} for b in order.bids
                ],
            }
            for key in keys
            if (order := records.get(DefaultBid, key))
        ],
        "default_nominations": [
            {
                "number": one.entry,
                "direction": one.direction.name,
                "rights": one.contract.name.lower(),
                "partner": one.partner,
                "first_day": one.period.first_day,
                "last_day": one.period.last_day,
                "mw": one.mw,
            }
            for border in borders
            for one in default_nominations_of(records, border.name, who.party, now)
        ],
    }
