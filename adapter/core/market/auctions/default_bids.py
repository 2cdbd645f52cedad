"""A default bid: it stands until it is changed, and is used where its trader sends no bids."""

from typing import ClassVar

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Record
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
from adapter.core.values.series import stretch

HOURS = 24
# From 02:00, which the short day lacks and the long day has twice.
_CLOCK_CHANGE = 2


class HourlyBid(Struct, frozen=True):
    """One value for each hour on the clock."""

    mw: tuple[int, ...]
    price_cents: tuple[int, ...]


class DefaultBid(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "default_bid"
    direction: str
    party: str
    entry: int
    # What ties go by, unless that is `entry`.
    receipt: int = 0
    salt: bytes
    bids: tuple[HourlyBid, ...]

    @property
    def key(self) -> str:
        return f"{self.direction}/{self.party}"

    @property
    def scope(self) -> str:
        return self.direction

    @property
    def seal(self) -> str:
        return default_bid_seal(self.entry)

    def bids_in(self, auction: Auction, rules: AuctionRules) -> tuple[Bid, ...]:
        day, count = auction.period, len(auction.slots(rules.step_minutes))
        entries = (self.receipt or self.entry,) * count
        return tuple(
            Bid(str(n), _on(day, one.mw, count), _on(day, one.price_cents, count), entries)
            for n, one in enumerate(self.bids, 1)
        )


def _on(day: Interval, values: tuple[int, ...], count: int) -> tuple[int, ...]:
    times = day.minutes // 60 - (HOURS - 1)
    hours = (
        *values[:_CLOCK_CHANGE],
        *[values[_CLOCK_CHANGE]] * times,
        *values[_CLOCK_CHANGE + 1 :],
    )
    return stretch(hours, count)


def enter_default_bids(turn: Turn, auction: Auction) -> None:
    """Whoever has sent a document for the auction, even an empty one, has spoken."""
    rules = turn.rules(auction.edition).auction
    if not rules.default_bids:
        return
    spoken = {one.party for one in turn.find(BidSet, auction.id)}

    def applies(order: DefaultBid) -> bool:
        return order.party not in spoken and party_of(turn, order.party).trades_on(auction.border)

    for order in turn.find(DefaultBid, auction.direction.name, having=applies):
        name, salt = f"DEFAULT-{order.entry}", salt_for(auction.id, order.salt)
        bidder = Bidder(auction=auction.id, party=order.party, salt=salt)
        bidder = turn.get(Bidder, bidder.key) or bidder
        turn.put(replace(bidder, documents=(*bidder.documents, name)))
        turn.put(
            BidSet(
                auction=auction.id,
                party=order.party,
                document=name,
                revision=1,
                entry=order.entry,
                bids=order.bids_in(auction, rules),
                checked=False,
                by_default=True,
            )
        )
        if not turn.get(Disclosed, order.seal):
            turn.put(Disclosed(seal=order.seal))
