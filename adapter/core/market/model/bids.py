"""Bids as they are stored, who may see them, and the result of clearing them."""

from datetime import datetime
from hashlib import sha256
from typing import ClassVar

from msgspec import Struct

from adapter.core.engine.records import Record, Records
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.rights import cai_for
from adapter.core.values.bands import Bands
from adapter.core.values.rulebook import AuctionRules
from adapter.core.values.wording import Wording


class Request(Struct, frozen=True, gc=False):
    party: str
    mw: int
    price_cents: int
    # The number of its receipt, which orders by stamp and then by arrival.
    entry: int


_DEFAULT_BID = "default-bid-"


class Disclosed(Record, frozen=True, kw_only=True):
    """A default bid has been cleared in an auction, whose results show all of it."""

    kind: ClassVar[str] = "disclosed"
    seal: str

    @property
    def key(self) -> str:
        return self.seal


def default_bid_seal(entry: int) -> str:
    return f"{_DEFAULT_BID}{entry}"


def is_sealed(records: Records, name: str, now: datetime) -> bool:
    """Whether bids for this auction, or this default bid, are known to their bidders alone."""
    if name.startswith(_DEFAULT_BID):
        return records.get(Disclosed, name) is None
    auction = records.get(Auction, name)
    if auction is None or auction.is_undecided:
        return True
    if auction.phase is Phase.CANCELLED:
        return auction.horizon is Horizon.SHADOW or now < auction.deadlines["closes"]
    return False


class Bid(Struct, frozen=True):
    """One value a slot. `entries` holds the receipt whose stamp the bid has in each."""

    id: str
    mw: tuple[int, ...]
    price_cents: tuple[int, ...]
    entries: tuple[int, ...]


class BidSet(Record, frozen=True, kw_only=True):
    """The bids that one document of a trader holds for one auction."""

    kind: ClassVar[str] = "bids"
    auction: str
    party: str
    document: str
    revision: int
    entry: int
    bids: tuple[Bid, ...]
    # False if the offer was not yet known, so that clearing has to check against it.
    checked: bool
    # A long-term offer as it stood, with the maintenance that the bidder could know of.
    announced: Bands | None = None
    by_default: bool = False

    @property
    def key(self) -> str:
        return self.key_of(self.auction, self.party, self.document)

    @staticmethod
    def key_of(auction: str, party: str, document: str) -> str:
        return f"{auction}/{party}/{document}"

    @property
    def scope(self) -> str:
        return self.auction


class Bidder(Record, frozen=True, kw_only=True):
    """A trader's documents in an auction, so that checking its limits reads no rival's bids."""

    kind: ClassVar[str] = "bidder"
    auction: str
    party: str
    # From its first bid's entry.
    salt: bytes
    documents: tuple[str, ...] = ()
    # Only where results were taken back after a restore, since the salt is then lost.
    cai: str = ""

    @property
    def key(self) -> str:
        return self.key_of(self.auction, self.party)

    @staticmethod
    def key_of(auction: str, party: str) -> str:
        return f"{auction}/{party}"


def salt_for(auction: str, entry_salt: bytes) -> bytes:
    """Evidence shows this while the entry may be sealed, and its own salt must then stay secret."""
    return sha256(entry_salt + auction.encode()).digest()[:16]


def other_bid_sets(records: Records, one: BidSet) -> list[BidSet]:
    """Those of the same trader's other documents in the auction."""
    bidder = records.get(Bidder, Bidder.key_of(one.auction, one.party))
    names = (name for name in (bidder.documents if bidder else ()) if name != one.document)
    found = (records.get(BidSet, BidSet.key_of(one.auction, one.party, name)) for name in names)
    return [other for other in found if other]


def cai_of(records: Records, auction: str, party: str) -> str:
    """The CAI of whatever a bidder wins."""
    bidder = records.get(Bidder, Bidder.key_of(auction, party))
    assert bidder is not None, "a bidder is stored with its first bids"
    return bidder.cai or cai_for(auction, party, bidder.salt)


class Award(Struct, frozen=True):
    """What became of one bid in each slot. `admitted_mw` is the part that took part."""

    party: str
    document: str
    revision: int
    bid: Bid
    admitted_mw: tuple[int, ...]
    mw: tuple[int, ...]
    remark: Wording = ""


class Result(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "result"
    auction: str
    entry: int
    price_cents: tuple[int, ...]
    requested_mw: tuple[int, ...]
    awards: tuple[Award, ...]

    @property
    def key(self) -> str:
        return self.auction

    def by_party(self) -> dict[str, list[Award]]:
        found: dict[str, list[Award]] = {}
        for award in self.awards:
            found.setdefault(award.party, []).append(award)
        return found

    def requests(self, slot: int) -> list[Request]:
        """As they were cleared, one for each award."""
        return [
            Request(
                one.party, one.admitted_mw[slot], one.bid.price_cents[slot], one.bid.entries[slot]
            )
            for one in self.awards
        ]

    def total_mw(self, party: str | None = None) -> tuple[int, ...]:
        """Allocated MW in each slot, to one party or to all."""
        rows = [award.mw for award in self.awards if party is None or award.party == party]
        return tuple(map(sum, zip(*rows, strict=True))) if rows else (0,) * len(self.price_cents)

    def payable_mw(self, auction: Auction, rules: AuctionRules, party: str) -> Bands:
        return payable(auction, rules, Bands.of(auction.period, self.total_mw(party)))

    def all_payable_mw(self, auction: Auction, rules: AuctionRules) -> Bands:
        """A reduction rounds each winner's MW down, so it is not that of the total."""
        if not has_reductions(auction, rules):
            return Bands.of(auction.period, self.total_mw())
        return Bands.total(self.payable_mw(auction, rules, one) for one in self.by_party())


def payable(auction: Auction, rules: AuctionRules, won: Bands) -> Bands:
    """Return the MW that a winner pays for: those it won, less any reduction periods."""
    return auction.reduced(won) if has_reductions(auction, rules) else won


def has_reductions(auction: Auction, rules: AuctionRules) -> bool:
    return auction.horizon.is_long_term and rules.subperiods == "reduction_periods"
