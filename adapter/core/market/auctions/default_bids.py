"""Default bids: a trader's standing order, used in each auction for which it sends no bids."""

from typing import ClassVar

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Direction
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import (
    Bid,
    Bidder,
    BidSet,
    Disclosed,
    default_bid_seal,
    salt_for,
)
from adapter.core.market.parties import party_of
from adapter.core.values.calendar import Interval
from adapter.core.values.rulebook import AuctionRules
from adapter.core.values.series import part_of, stretch
from adapter.core.values.timeframes import Timeframe

HOURS = 24
# The hour from 02:00, which is skipped when the clocks go forward and repeated when they go back.
_CLOCK_CHANGE_HOUR = 2


class HourlyBid(Struct, frozen=True):
    """A bid's MW and price for each of the 24 hours on the clock."""

    mw: tuple[int, ...]
    price_cents: tuple[int, ...]


class DefaultBid(Record, frozen=True, kw_only=True):
    """A trader's default bids in one direction, which stand until it changes them."""

    kind: ClassVar[str] = "default_bid"
    direction: str
    party: str
    entry: int
    # The number of the order's receipt, which breaks ties. If it is 0, `entry`, the number of the
    # journal entry that decided the order, is used instead.
    receipt: int = 0
    # Random bytes, from which the CAIs of the rights that it wins are made.
    salt: bytes
    bids: tuple[HourlyBid, ...]

    # Whether they are for the daily or shadow auctions, or for the intraday rounds.
    timeframe: Timeframe = Timeframe.DAILY

    @property
    def key(self) -> str:
        return f"{self.scope}/{self.party}"

    @property
    def scope(self) -> str:
        return self.scope_of(self.direction, self.timeframe)

    @staticmethod
    def scope_of(direction: str, timeframe: Timeframe) -> str:
        return direction if timeframe is Timeframe.DAILY else f"{direction}/{timeframe}"

    @property
    def seal(self) -> str:
        """The name under which the order is kept secret until an auction's results disclose it."""
        return default_bid_seal(self.entry)

    def bids_in(self, auction: Auction, rules: AuctionRules) -> tuple[Bid, ...]:
        """Return the bids with one value for each slot (time step) of the auction."""
        hours, count = auction.period, len(auction.slots(rules.step_minutes))
        rank_in_ties = self.receipt or self.entry
        return tuple(
            Bid(
                id=str(n),
                mw=_fit_to(hours, bid.mw, count),
                price_cents=_fit_to(hours, bid.price_cents, count),
                entries=(rank_in_ties,) * count,
            )
            for n, bid in enumerate(self.bids, 1)
        )

    def bid_set_in(self, auction: Auction, rules: AuctionRules) -> BidSet:
        """Return the bids as they are entered in the auction."""
        return BidSet(
            auction=auction.id,
            party=self.party,
            document=f"DEFAULT-{self.entry}",
            revision=1,
            entry=self.entry,
            bids=self.bids_in(auction, rules),
            checked=False,  # The clearing is still to check them against the offer.
            by_default=True,
        )


def _fit_to(period: Interval, values: tuple[int, ...], count: int) -> tuple[int, ...]:
    """Return 24 hourly values for the period's `count` slots, allowing for a clock change."""
    day = Interval.of_day(period.first_day)
    repeats = day.minutes // 60 - (HOURS - 1)  # 0, 1 or 2 on a day of 23, 24 or 25 hours.
    hours = (
        *values[:_CLOCK_CHANGE_HOUR],
        *[values[_CLOCK_CHANGE_HOUR]] * repeats,
        *values[_CLOCK_CHANGE_HOUR + 1 :],
    )
    return stretch(part_of(hours, day, period), count)


def default_bid_for(
    records: Records, direction: Direction, timeframe: Timeframe, party: str
) -> DefaultBid | None:
    return records.get(DefaultBid, f"{DefaultBid.scope_of(direction.name, timeframe)}/{party}")


def disclose(turn: Turn, order: DefaultBid) -> None:
    """End the order's secrecy, which lasts only until the first gate at which it is used."""
    if not turn.get(Disclosed, order.seal):
        turn.put(Disclosed(seal=order.seal))


def enter_default_bids(turn: Turn, auction: Auction) -> None:
    """Enter the default bids of the traders who have sent no document for the auction.

    Even an empty document counts, so a trader can use one to stay out of an auction.
    """
    rules = turn.rules(auction.edition).auction
    if not rules.default_bids:
        return
    have_bid = {bid_set.party for bid_set in turn.find(BidSet, auction.id)}

    def applies(order: DefaultBid) -> bool:
        return order.party not in have_bid and party_of(turn, order.party).trades_on(auction.border)

    scope = DefaultBid.scope_of(auction.direction.name, auction.timeframe)
    for order in turn.find(DefaultBid, scope, having=applies):
        bid_set, salt = order.bid_set_in(auction, rules), salt_for(auction.id, order.salt)
        # A `Bidder` lists a trader's documents in the auction, and a `BidSet` has the bids of one.
        new_bidder = Bidder(auction=auction.id, party=order.party, salt=salt)
        bidder = turn.get(Bidder, new_bidder.key) or new_bidder
        turn.put(replace(bidder, documents=(*bidder.documents, bid_set.document)))
        turn.put(bid_set)
        disclose(turn, order)
