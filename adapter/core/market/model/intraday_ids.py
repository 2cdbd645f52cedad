"""What an auction's id alone says about intraday allocation, where no records are at hand."""

from adapter.core.market.model.auctions import Horizon, parse_auction_id


def round_of(auction_id: str) -> int | None:
    """Return the number of an intraday round, 0 for continuous allocation, and else None."""
    parts = parse_auction_id(auction_id)
    if not parts or parts[1] is not Horizon.INTRADAY:
        return None
    return int(auction_id.split("-")[2].removeprefix(Horizon.INTRADAY) or 0)


def is_continuous(auction_id: str) -> bool:
    """Whether the id is that of an auction which takes requests, such as HU-HR-I-20270112."""
    return round_of(auction_id) == 0
