"""The auction ids that the old readers knew, which exclude intraday ones.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from datetime import date

from adapter.core.market.model import auctions

AUCTION_ID = re.compile(r"([A-Z0-9]{2,6}-[A-Z0-9]{2,6})-([YMDS])-([0-9]{8})")


def parse_auction_id(name: str) -> tuple[str, auctions.Horizon, date] | None:
    return auctions.parse_auction_id(name) if AUCTION_ID.fullmatch(name) else None
