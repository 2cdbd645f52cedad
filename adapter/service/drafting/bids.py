"""A trader's own bids and what became of them, and the next revision of a bid document."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.revisions import Submission, slot_of
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.bids import Award, Bid, Bidder, BidSet, Result
from adapter.core.market.model.timetable import find_auction
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import period_of
from adapter.documents import drafts


class StandingBids(Struct, frozen=True):
    """What one document of the trader holds. Revision 0 is none."""

    trader: str
    auction: Auction
    slots: list[Interval]
    offer: tuple[int, ...]
    document: str
    revision: int
    bids: tuple[Bid, ...]
    # The same document's bids in other auctions, which a new revision must repeat.
    elsewhere: list[tuple[Auction, Bid]]
    # All of the trader's documents with bids in this auction.
    documents: list[str]


class OwnResult(Struct, frozen=True):
    slots: list[Interval]
    price_cents: tuple[int, ...]
    won_mw: tuple[int, ...]
    awards: list[Award]


def own_bid_sets(records: Records, trader: str, auction: str) -> list[BidSet]:
    bidder = records.get(Bidder, f"{auction}/{trader}")
    keys = (f"{auction}/{trader}/{name}" for name in (bidder.documents if bidder else ()))
    return [one for key in keys if (one := records.get(BidSet, key)) and one.bids]


def standing(records: Records, trader: str, name: str, document: str = "") -> StandingBids:
    auction = find_auction(records, name)
    own = {one.document: one.bids for one in own_bid_sets(records, trader, auction.id)}
    document = document or next(iter(own), f"BID-{auction.id}")
    last = records.get(Submission, slot_of(Document(kind=Kind.BID, sender=trader, id=document)))
    elsewhere = []
    for other in (find_auction(records, one) for one in (last.subjects if last else ())):
        kept = records.get(BidSet, f"{other.id}/{trader}/{document}")
        matters = other.is_undecided or other.period.overlaps(auction.period)
        if kept and matters and other.id != auction.id:
            elsewhere += [(other, bid) for bid in kept.bids]
    step = rules_of(records, auction.edition).auction.step_minutes
    return StandingBids(
        trader=trader,
        auction=auction,
        slots=auction.slots(step),
        offer=auction.offer_by_slot(step),
        document=document,
        revision=last.revision if last else 0,
        bids=own.get(document, ()),
        elsewhere=elsewhere,
        documents=list(own),
    )


def _series(auction: Auction, bid: Bid) -> TimeSeries:
    way = auction.direction
    blank = drafts.bid_series(bid.id, auction.id, way.out_area, way.in_area, auction.period, 0, 0)
    return replace(blank, periods=(period_of(auction.period, bid.mw, bid.price_cents),))


def revised(records: Records, last: StandingBids, bids: Sequence[Bid], now: datetime) -> Document:
    every = [*((last.auction, bid) for bid in bids), *last.elsewhere]
    periods = [last.auction.period, *(auction.period for auction, _ in every)]
    setup = setup_of(records)
    return drafts.bids(
        last.document,
        last.trader,
        setup.eic,
        Interval(min(one.start for one in periods), max(one.end for one in periods)),
        [_series(auction, bid) for auction, bid in every],
        revision=last.revision + 1,
        domain=setup.border(last.auction.border).domain,
        created=now.replace(microsecond=0),
    )


def own_result(records: Records, trader: str, auction: Auction) -> OwnResult | None:
    """A long-term auction is cleared at its gate, but its bidders are told only later."""
    result = records.get(Result, auction.id) if auction.phase is Phase.PUBLISHED else None
    awards = [one for one in result.awards if one.party == trader] if result else []
    if not (result and awards):
        return None
    slots = auction.slots(rules_of(records, auction.edition).auction.step_minutes)
    return OwnResult(slots, result.price_cents, result.total_mw(trader), awards)
