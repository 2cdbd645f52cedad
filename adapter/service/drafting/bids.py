"""A trader's own bids and results, and the next revision of a bid document."""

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


class CurrentBids(Struct, frozen=True):
    """The last accepted revision of a trader's bid document, seen from one auction."""

    trader: str
    auction: Auction
    # The auction's time steps, and the MW offered in each.
    slots: list[Interval]
    offer: tuple[int, ...]
    # The document's id, and its revision: 0 if it has not been sent yet.
    document: str
    revision: int
    bids: tuple[Bid, ...]
    # The same document's bids in other auctions, which a new revision must repeat.
    elsewhere: list[tuple[Auction, Bid]]
    # The ids of all the trader's documents with bids in this auction.
    documents: list[str]


class OwnResult(Struct, frozen=True):
    """The price and a trader's MW in each time step of an auction, and each bid's award."""

    slots: list[Interval]
    price_cents: tuple[int, ...]
    won_mw: tuple[int, ...]
    awards: list[Award]


def own_bid_sets(records: Records, trader: str, auction: str) -> list[BidSet]:
    """Return the trader's bids in an auction, as one set for each document that has any."""
    # A `Bidder` lists the ids of the trader's documents for this auction.
    bidder = records.get(Bidder, f"{auction}/{trader}")
    keys = (f"{auction}/{trader}/{name}" for name in (bidder.documents if bidder else ()))
    return [bid_set for key in keys if (bid_set := records.get(BidSet, key)) and bid_set.bids]


def current_bids(records: Records, trader: str, auction_id: str, document: str = "") -> CurrentBids:
    """Return the bids that one of the trader's documents has in an auction.

    If `document` is empty, the trader's first document with bids there is taken, or else a new one.
    """
    auction = find_auction(records, auction_id)
    by_document = {
        bid_set.document: bid_set.bids for bid_set in own_bid_sets(records, trader, auction.id)
    }
    document = document or next(iter(by_document), f"BID-{auction.id}")
    # A `Submission` records the last accepted revision. `slot_of` makes its key from a document's
    # kind, sender and id, so a stub with just those will do.
    submission = records.get(
        Submission, slot_of(Document(kind=Kind.BID, sender=trader, id=document))
    )
    elsewhere = []
    # A submission's subjects are the ids of the auctions that the document bids in.
    for other_id in submission.subjects if submission else ():
        other = find_auction(records, other_id)
        other_set = records.get(BidSet, f"{other.id}/{trader}/{document}")
        # Bids in an auction that is over may be left out, unless it sells some of the same hours as
        # this one. Leaving them out would then count as an attempt to withdraw them.
        must_repeat = other.is_undecided or other.period.overlaps(auction.period)
        if other_set and must_repeat and other.id != auction.id:
            elsewhere += [(other, bid) for bid in other_set.bids]
    step = rules_of(records, auction.edition).auction.step_minutes
    return CurrentBids(
        trader=trader,
        auction=auction,
        slots=auction.slots(step),
        offer=auction.offer_by_slot(step),
        document=document,
        revision=submission.revision if submission else 0,
        bids=by_document.get(document, ()),
        elsewhere=elsewhere,
        documents=list(by_document),
    )


def _series(auction: Auction, bid: Bid) -> TimeSeries:
    direction = auction.direction
    blank = drafts.bid_series(
        bid.id, auction.id, direction.out_area, direction.in_area, auction.period, mw=0, price=0
    )
    return replace(blank, periods=(period_of(auction.period, bid.mw, bid.price_cents),))


def draft_revision(
    records: Records, current: CurrentBids, bids: Sequence[Bid], now: datetime
) -> Document:
    """Return the document's next revision, with `bids` in this auction and the others kept."""
    all_bids = [*((current.auction, bid) for bid in bids), *current.elsewhere]
    periods = [current.auction.period, *(auction.period for auction, _ in all_bids)]
    setup = setup_of(records)
    return drafts.bids(
        current.document,
        current.trader,
        setup.eic,
        Interval(min(period.start for period in periods), max(period.end for period in periods)),
        [_series(auction, bid) for auction, bid in all_bids],
        revision=current.revision + 1,
        domain=setup.border(current.auction.border).domain,
        created=now.replace(microsecond=0),
    )


def own_result(records: Records, trader: str, auction: Auction) -> OwnResult | None:
    """Return the trader's result, or None if it did not bid or the results are not out yet.

    A long-term auction has a `Result` as soon as it is cleared, but its bidders may see that only
    once it is published.
    """
    result = records.get(Result, auction.id) if auction.phase is Phase.PUBLISHED else None
    awards = [award for award in result.awards if award.party == trader] if result else []
    if not (result and awards):
        return None
    slots = auction.slots(rules_of(records, auction.edition).auction.step_minutes)
    return OwnResult(slots, result.price_cents, result.total_mw(trader), awards)
