"""Bids as they are stored, who may see them, and the result of clearing them.

Values come as tuples with one item for each of the auction's slots: a day's hours or quarter-hours,
or the whole period of a long-term auction. A *default bid* is a trader's standing order, which is
entered in each daily auction for which the trader sends no bids.
"""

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
    """One bid in one slot, as the clearing sees it."""

    party: str
    mw: int
    price_cents: int
    # The number of the bid's receipt in the journal. A lower number arrived earlier.
    entry: int


# A secret journal entry has a *seal*, the name by which `is_sealed` tells if it is still secret.
# That is an auction's id or, if the entry sets a default bid, this prefix and the entry's number.
_DEFAULT_BID = "default-bid-"


class Disclosed(Record, frozen=True, kw_only=True):
    """A mark that a default bid is no longer secret, because it has taken part in a clearing."""

    kind: ClassVar[str] = "disclosed"
    seal: str

    @property
    def key(self) -> str:
        return self.seal


def default_bid_seal(entry: int) -> str:
    """Return the seal of the default bid that this entry has set."""
    return f"{_DEFAULT_BID}{entry}"


def is_sealed(records: Records, name: str, now: datetime) -> bool:
    """Whether bids must still be kept secret from everyone but their bidder.

    `name` is an auction's id, or a name from `default_bid_seal`.
    """
    if name.startswith(_DEFAULT_BID):
        return records.get(Disclosed, name) is None
    auction = records.get(Auction, name)
    if auction and auction.continuous:
        return False  # A request has no price, and is served at once.
    if auction is None or auction.is_undecided:
        return True
    if auction.phase is Phase.CANCELLED:
        # A shadow auction is needed only if market coupling fails. If it is cancelled, its bids
        # stay secret for good. Those of any other auction stay so until it would have closed.
        return auction.horizon is Horizon.SHADOW or now < auction.deadlines["closes"]
    return False


class Bid(Struct, frozen=True):
    """One bid, with its MW and price for each slot."""

    id: str
    mw: tuple[int, ...]
    price_cents: tuple[int, ...]
    # For each slot, the number of the receipt that gives the bid its rank in a tie. A revision
    # keeps the earlier number in the slots whose MW and price it leaves unchanged.
    entries: tuple[int, ...]


class BidSet(Record, frozen=True, kw_only=True):
    """The bids that one document of a trader holds for one auction."""

    kind: ClassVar[str] = "bids"
    auction: str
    party: str
    document: str
    revision: int
    # The number of the journal entry that brought the document, or that set the default bid.
    entry: int
    bids: tuple[Bid, ...]
    # Whether the bids were checked against the offer on receipt. Bids that came before the offer
    # was known are checked at the clearing instead.
    checked: bool
    # For a long-term auction, the offer when the bids came. It shows which maintenance the bidder
    # could know of.
    announced: Bands | None = None
    # Whether the bids were made from the trader's default bid.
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
    """A trader's part in an auction: the ids of its bid documents, and the salt for its CAI.

    With this index, a trader's limits can be checked without reading any rival's bids.
    """

    kind: ClassVar[str] = "bidder"
    auction: str
    party: str
    # Random bytes that make the CAI unguessable, derived from the entry of the trader's first bid.
    salt: bytes
    documents: tuple[str, ...] = ()
    # Normally empty, since the CAI is derived from the salt. It is set if a restore from a backup
    # lost the salt, and the results were then recovered with their CAIs.
    cai: str = ""

    @property
    def key(self) -> str:
        return self.key_of(self.auction, self.party)

    @staticmethod
    def key_of(auction: str, party: str) -> str:
        return f"{auction}/{party}"


def salt_for(auction: str, entry_salt: bytes) -> bytes:
    """Derive a salt for one auction from a journal entry's salt.

    An evidence bundle may show the derived salt while the entry is still secret, as when the entry
    also holds bids for another auction. The hash keeps the entry's own salt hidden.
    """
    return sha256(entry_salt + auction.encode()).digest()[:16]


def bid_sets_of(records: Records, auction: str, party: str, without: str = "") -> list[BidSet]:
    """Return a trader's bid sets in an auction, even empty ones, but that of document `without`."""
    bidder = records.get(Bidder, Bidder.key_of(auction, party))
    names = (name for name in (bidder.documents if bidder else ()) if name != without)
    found = (records.get(BidSet, BidSet.key_of(auction, party, name)) for name in names)
    return [bid_set for bid_set in found if bid_set]


def other_bid_sets(records: Records, bid_set: BidSet) -> list[BidSet]:
    """Return the bid sets from the same trader's other documents in the same auction."""
    return bid_sets_of(records, bid_set.auction, bid_set.party, without=bid_set.document)


def cai_of(records: Records, auction: str, party: str) -> str:
    """Return the CAI of the right that the bidder gets if it wins anything."""
    bidder = records.get(Bidder, Bidder.key_of(auction, party))
    assert bidder is not None, "a bidder is stored with its first bids"
    return bidder.cai or cai_for(auction, party, bidder.salt)


class Award(Struct, frozen=True):
    """The outcome of one bid in each slot."""

    party: str
    document: str
    revision: int
    bid: Bid
    # The MW that took part in the clearing, after limits such as the trader's credit.
    admitted_mw: tuple[int, ...]
    # The MW that were won.
    mw: tuple[int, ...]
    # Why the bid, or part of it, did not take part.
    remark: Wording = ""


class Result(Record, frozen=True, kw_only=True):
    """The outcome of an auction: the price and demand in each slot, and an award for each bid."""

    kind: ClassVar[str] = "result"
    auction: str
    # The number of the journal entry that produced this result.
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
        """Return the requests that were cleared in this slot, in the order of `awards`."""
        return [
            Request(
                award.party,
                award.admitted_mw[slot],
                award.bid.price_cents[slot],
                award.bid.entries[slot],
            )
            for award in self.awards
        ]

    def total_mw(self, party: str | None = None) -> tuple[int, ...]:
        """Return the MW that were won in each slot, by one party or by all."""
        rows = [award.mw for award in self.awards if party is None or award.party == party]
        return tuple(map(sum, zip(*rows, strict=True))) if rows else (0,) * len(self.price_cents)

    def won_by_winner(self) -> dict[str, tuple[int, ...]]:
        """Return the `total_mw` of each party that has won anything."""
        rows: dict[str, list[tuple[int, ...]]] = {}
        for award in self.awards:
            if any(award.mw):
                rows.setdefault(award.party, []).append(award.mw)
        return {party: tuple(map(sum, zip(*own, strict=True))) for party, own in rows.items()}

    def payable_mw(self, auction: Auction, rules: AuctionRules, party: str) -> Bands:
        """Return the MW that the party pays for."""
        return payable(auction, rules, Bands.of(auction.period, self.total_mw(party)))

    def all_payable_mw(self, auction: Auction, rules: AuctionRules) -> Bands:
        """Return the MW that all winners together pay for.

        In a reduction period (see `has_reductions`), each winner's MW are scaled and rounded down.
        Scaling their total instead could give more than the sum of what they pay for.
        """
        if not has_reductions(auction, rules):
            return Bands.of(auction.period, self.total_mw())
        return Bands.total(self.payable_mw(auction, rules, party) for party in self.by_party())


def payable(auction: Auction, rules: AuctionRules, won: Bands) -> Bands:
    """Return the MW that a winner pays for: those it won, less any reduction periods."""
    return auction.reduced(won) if has_reductions(auction, rules) else won


def has_reductions(auction: Auction, rules: AuctionRules) -> bool:
    """Whether the auction's rights shrink pro rata in reduction periods.

    Those are times, announced with the offer, in which less is on offer, as during maintenance.
    """
    return auction.horizon.is_long_term and rules.subperiods == "reduction_periods"
