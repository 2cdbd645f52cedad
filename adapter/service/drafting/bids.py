"""A trader's own bids and results, and the next revision of a bid document."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.revisions import Submission, slot_of
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.auctions.default_bids import default_bid_for
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.bids import Award, Bid, BidSet, Result, bid_sets_of, cai_of
from adapter.core.market.model.timetable import find_auction
from adapter.core.market.rights.money import MoneyEvent, MoneyKind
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
    # What `default_bid_state` says, and whether the gate has made `bids` from the default bid.
    default_bid: str = ""
    by_default: bool = False

    def is_closed(self, now: datetime) -> bool:
        """Whether the bids can no longer be changed at that time."""
        return not self.auction.is_undecided or now >= self.auction.deadlines["closes"]


class OwnResult(Struct, frozen=True):
    """The price and a trader's MW in each time step of an auction, and each bid's award."""

    slots: list[Interval]
    price_cents: tuple[int, ...]
    won_mw: tuple[int, ...]
    awards: list[Award]
    # The MWh that the trader pays for, and what its invoices charge for them before VAT.
    mwh: Decimal
    cost_cents: int


def own_bid_sets(records: Records, trader: str, auction: str) -> list[BidSet]:
    """Return the trader's bids in an auction, as one set for each document that has any."""
    return [bid_set for bid_set in bid_sets_of(records, auction, trader) if bid_set.bids]


def default_bid_state(records: Records, trader: str, auction: Auction) -> Literal["on", "off", ""]:
    """Return whether the trader's default bid is still to be used in the auction, or "" if none is.

    It is "off" once the trader has sent a document, even one whose bids are all withdrawn.
    """
    takes_them = auction.office and rules_of(records, auction.edition).auction.default_bids
    if not (takes_them and auction.is_undecided):
        return ""
    if default_bid_for(records, auction.direction, auction.timeframe, trader) is None:
        return ""
    return "off" if bid_sets_of(records, auction.id, trader) else "on"


def last_submission(records: Records, trader: str, document: str) -> Submission | None:
    """Return the record of the last accepted revision of a trader's bid document."""
    # `slot_of` makes the key from a document's kind, sender and id, so a stub with those will do.
    return records.get(Submission, slot_of(Document(kind=Kind.BID, sender=trader, id=document)))


def span_of(auctions: Iterable[Auction]) -> Interval:
    """Return the shortest period that covers the periods of all these auctions."""
    periods = [auction.period for auction in auctions]
    return Interval(min(period.start for period in periods), max(period.end for period in periods))


def bids_to_repeat(
    records: Records, trader: str, document: str, auctions: Sequence[Auction]
) -> list[tuple[Auction, Bid]]:
    """Return the bids that a revision of the document for these auctions must have to change none.

    Bids in an auction that is over are left out, unless the revision's period overlaps theirs.
    Leaving them out would then count as an attempt to withdraw them.
    """
    submission = last_submission(records, trader, document)
    # A submission's subjects are the ids of the auctions that the document bids in.
    standing = [
        (find_auction(records, name), bid_set)
        for name in (submission.subjects if submission else ())
        if (bid_set := records.get(BidSet, BidSet.key_of(name, trader, document)))
    ]
    period = span_of([*auctions, *(auction for auction, _ in standing if auction.is_undecided)])
    # A closed auction that has to be repeated may lengthen the period, and so bring in another.
    while True:
        kept = [pair for pair in standing if pair[0].period.overlaps(period)]
        longer = span_of([*auctions, *(auction for auction, _ in kept)])
        if longer == period:
            return [(auction, bid) for auction, bid_set in kept for bid in bid_set.bids]
        period = longer


def current_bids(records: Records, trader: str, auction_id: str, document: str = "") -> CurrentBids:
    """Return the bids that one of the trader's documents has in an auction.

    If `document` is empty, the trader's first document with bids there is taken, or else a new one.
    """
    auction = find_auction(records, auction_id)
    bid_sets = own_bid_sets(records, trader, auction.id)
    by_document = {bid_set.document: bid_set.bids for bid_set in bid_sets}
    document = document or next(iter(by_document), f"BID-{auction.id}")
    submission = last_submission(records, trader, document)
    repeated = bids_to_repeat(records, trader, document, [auction])
    step = rules_of(records, auction.edition).auction.step_minutes
    return CurrentBids(
        trader=trader,
        auction=auction,
        slots=auction.slots(step),
        offer=auction.offer_by_slot(step),
        document=document,
        revision=submission.revision if submission else 0,
        bids=by_document.get(document, ()),
        elsewhere=[(other, bid) for other, bid in repeated if other.id != auction.id],
        documents=list(by_document),
        default_bid=default_bid_state(records, trader, auction),
        by_default=any(bid_set.by_default for bid_set in bid_sets),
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
    setup = setup_of(records)
    return drafts.bids(
        current.document,
        current.trader,
        setup.eic,
        span_of([current.auction, *(auction for auction, _ in all_bids)]),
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
    cai = cai_of(records, auction.id, trader)
    # These are the events from which the ledger and the invoices are made.
    charges = records.find(
        MoneyEvent,
        auction.border,
        auction.period,
        lambda event: event.cai == cai and event.motive is MoneyKind.AWARD,
    )
    return OwnResult(
        slots,
        result.price_cents,
        result.total_mw(trader),
        awards,
        mwh=Decimal(sum(event.mw.value_minutes for event in charges)) / 60,
        cost_cents=sum(event.amount_cents for event in charges),
    )
