"""The sale that a capacity figure is for: one direction's year, month or day, whoever sells it."""

from datetime import date
from typing import NamedTuple

from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Horizon, auction_id
from adapter.core.market.model.timetable import daily_auction, subperiod_auctions
from adapter.core.values.calendar import Interval


class Sale(NamedTuple):
    """A long-term, daily or shadow auction, which this node need not know of yet."""

    # The auction's id, or the one that it will get.
    id: str
    period: Interval
    held_here: bool
    # None for a long-term auction that is not scheduled here, or that its office has not announced.
    auction: Auction | None

    @classmethod
    def of(cls, auction: Auction) -> "Sale":
        return cls(auction.id, auction.whole_period, auction.office, auction)

    def is_open(self, turn: Turn) -> bool:
        """Whether, as far as this node knows, bidding has yet to close in any of its subperiods."""
        if self.auction is None:
            return turn.now < self.period.start
        return any(
            subperiod.is_undecided and turn.now < subperiod.deadlines["closes"]
            for subperiod in subperiod_auctions(turn, self.auction)
        )

    def awaits_clearing(self, turn: Turn) -> bool:
        """Whether any subperiod has closed with an offer, and has not been cleared yet."""
        parts = subperiod_auctions(turn, self.auction) if self.auction else []
        return any(part.awaits_clearing(turn.now) for part in parts)


def sale_of(
    records: Records, border: Border, direction: Direction, horizon: Horizon, first_day: date
) -> Sale:
    """Return the sale of the year, month or day that begins on `first_day`."""
    name = auction_id(direction.name, horizon, first_day)
    auction = (
        records.get(Auction, name)
        if horizon.is_long_term
        else daily_auction(records, border, direction, first_day)
    )
    if auction:
        return Sale.of(auction)
    regime = border.regime(horizon.timeframe)
    return Sale(name, horizon.delivery(first_day), bool(regime and regime.office), auction=None)
