"""The grid of bids, as the pages for an auction's bids and for a default bid both show it."""

from collections.abc import Sequence

from adapter.core.values.calendar import Interval
from adapter.core.values.series import euros
from adapter.portal.sheets import Sheet


def new_bid_sheet(slots: Sequence[Interval], reserved_ids: Sequence[str] = ()) -> Sheet:
    """Return an empty grid in which each column is a bid: an id, and MW and a price in each row."""
    return Sheet(slots, header_names=("id",), kinds=("mw", "eur"), reserved=reserved_ids)


def add_bid(sheet: Sheet, bid_id: str, mw: Sequence[int], price_cents: Sequence[int]) -> None:
    """Append a bid. A row without MW gets no price, so that MW added there are not bid at 0.00."""
    prices = (euros(cents) if asked else "" for asked, cents in zip(mw, price_cents, strict=True))
    sheet.add_column({"id": bid_id}, mw=mw, eur=prices)
