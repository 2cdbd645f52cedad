"""An auction, its bids, and the phases it passes through."""

import re
from datetime import date, datetime
from enum import StrEnum
from hashlib import sha256
from typing import ClassVar, Literal

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Direction
from adapter.core.market.auctions.clearing import Request
from adapter.core.market.rights.model import cai_for
from adapter.core.values.bands import NOTHING, Bands, scaled
from adapter.core.values.calendar import YEARS, Interval
from adapter.core.values.codes import Contract, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.rulebook import AuctionRules
from adapter.core.values.wording import Wording

AUCTION_ID = re.compile(r"([A-Z0-9]{2,6}-[A-Z0-9]{2,6})-([YMDS])-([0-9]{8})")
_DEFAULT_BID = "default-bid-"
Deadline = Literal["offer", "opens", "closes", "public", "results"]


class Horizon(StrEnum):
    YEARLY = "Y"
    MONTHLY = "M"
    DAILY = "D"
    SHADOW = "S"

    @property
    def is_long_term(self) -> bool:
        return self in (Horizon.YEARLY, Horizon.MONTHLY)

    @property
    def contract(self) -> Contract:
        return {"Y": Contract.YEARLY, "M": Contract.MONTHLY}.get(self, Contract.DAILY)

    def delivery(self, day: date) -> Interval:
        """The whole year, month or day that `day` lies in."""
        return {"Y": Interval.of_year, "M": Interval.of_month}.get(self, Interval.of_day)(day)


class Phase(StrEnum):
    SCHEDULED = "scheduled"
    OFFERED = "offered"
    CLEARED = "cleared"
    PUBLISHED = "published"
    CANCELLED = "cancelled"


NEXT_PHASES = {
    Phase.SCHEDULED: {Phase.OFFERED, Phase.CANCELLED},
    Phase.OFFERED: {Phase.OFFERED, Phase.CLEARED, Phase.CANCELLED},
    Phase.CLEARED: {Phase.PUBLISHED, Phase.CANCELLED},
    Phase.PUBLISHED: set(),
    Phase.CANCELLED: set(),
}


def auction_id(direction: Direction, horizon: Horizon, first_day: date) -> str:
    return format_auction_id(direction.name, horizon, first_day)


def format_auction_id(direction_name: str, horizon: Horizon, first_day: date) -> str:
    """Like `auction_id`, but from a direction's name, as `parse_auction_id` returns it."""
    return f"{direction_name}-{horizon}-{first_day:%Y%m%d}"


def parse_auction_id(name: str) -> tuple[str, Horizon, date] | None:
    """Direction, horizon and first delivery day."""
    if not (match := AUCTION_ID.fullmatch(name)):
        return None
    try:
        day = date.fromisoformat(match[3])
    except ValueError:
        return None
    return (match[1], Horizon(match[2]), day) if day.year in YEARS else None


class Auction(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "auction"
    id: str
    border: str
    direction: Direction
    horizon: Horizon
    period: Interval
    edition: str
    # False for the copy that a node keeps of its neighbour's auction.
    office: bool = True
    phase: Phase = Phase.SCHEDULED
    deadlines: dict[Deadline, datetime]
    moved: tuple[Deadline, ...] = ()
    offer: Bands = NOTHING
    # MW that were sold, and MW of the unsold rest that a curtailment took back.
    sold: Bands = NOTHING
    withdrawn: Bands = NOTHING
    # The part of that which went in force majeure.
    excused: Bands = NOTHING
    # With reduction periods: the offer that was cleared, which a later curtailment leaves alone.
    cleared_mw: int = 0
    # What the neighbour, the traders and the public were last told.
    revision: int = 0
    notice: Wording = ""
    warned: bool = False

    @property
    def key(self) -> str:
        return self.id

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.period

    @property
    def announced(self) -> Bands:
        """The offer before any curtailment."""
        return self.offer + self.withdrawn

    @property
    def is_undecided(self) -> bool:
        return self.phase in (Phase.SCHEDULED, Phase.OFFERED)

    @property
    def rights_due(self) -> datetime:
        """When the winners have their rights, at the latest."""
        return self.deadlines["results" if self.horizon.is_long_term else "closes"]

    def becomes(self, phase: Phase) -> "Auction":
        if phase not in NEXT_PHASES[self.phase]:
            raise Refusal(
                ReasonCode.GATE, f"Auction {self.id} is {self.phase}; it cannot be {phase} now."
            )
        return replace(self, phase=phase)

    def slots(self, step_minutes: int) -> list[Interval]:
        """The products that are cleared one by one: a single band, or the steps of a day."""
        return [self.period] if self.horizon.is_long_term else self.period.split(step_minutes)

    @property
    def band_mw(self) -> int:
        return self.cleared_mw or self.offer.peak

    def reduced(self, won: Bands) -> Bands:
        """What is left of a band in the reduction periods."""
        band = Bands.flat(self.period, self.band_mw)
        return scaled(won, self.announced.at_most(band), band)

    def offer_by_slot(self, step_minutes: int) -> tuple[int, ...]:
        if self.horizon.is_long_term:
            return (self.offer.peak,)
        return self.offer.steps(self.period, step_minutes)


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


class Dispute(Record, frozen=True, kw_only=True):
    """The neighbour has rejected these results, so nothing is confirmed on them."""

    kind: ClassVar[str] = "dispute"
    auction: str
    border: str
    period: Interval

    @property
    def key(self) -> str:
        return self.auction

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.period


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
        won = Bands.of(auction.period, self.total_mw(party))
        return auction.reduced(won) if has_reductions(auction, rules) else won

    def all_payable_mw(self, auction: Auction, rules: AuctionRules) -> Bands:
        """A reduction rounds each winner's MW down, so it is not that of the total."""
        if not has_reductions(auction, rules):
            return Bands.of(auction.period, self.total_mw())
        return Bands.total(self.payable_mw(auction, rules, one) for one in self.by_party())


def has_reductions(auction: Auction, rules: AuctionRules) -> bool:
    return auction.horizon.is_long_term and rules.subperiods == "reduction_periods"
