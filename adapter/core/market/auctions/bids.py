"""Checking a trader's bid document, and keeping its bids in their place in time."""

from collections import defaultdict
from decimal import Decimal

from msgspec.structs import replace

from adapter.core.engine.amendments import (
    MAINTENANCE_TO_FIT,
    SALT_FOR_EACH_AUCTION,
    SUBPERIODS_APART,
)
from adapter.core.engine.conventions import conventions_of
from adapter.core.engine.revisions import Submission, next_revision, slot_of
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.bid_form import (
    by_product,
    check_covered,
    check_header,
    check_prices,
    check_terms,
)
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import Bid, Bidder, BidSet, other_bid_sets, salt_for
from adapter.core.market.model.timetable import find_auction, keep, prefetch_auctions
from adapter.core.market.parties import require_admitted
from adapter.core.market.settlement.credit import commit
from adapter.core.market.settlement.guarantees import require_guarantee
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, Period, TimeSeries
from adapter.core.values.series import stretches

# Each further auction in a document takes as long to decide as so many series.
SERIES_AN_AUCTION = 5


def receive_bids(turn: Turn, sender: Sender, document: Document) -> None:
    most = -(-conventions_of(turn).trader_series // SERIES_AN_AUCTION)
    if most and len({one.auction for one in document.series}) > most:
        raise Refusal(
            ReasonCode.UNREADABLE,
            f"The document has bids for more than {most:,} auctions, the limit by the node's "
            "setting limits.trader_series.",
        )
    if document.id:
        _receive_document(turn, sender, document)
        return
    # A table without an id replaces the like table's bids in each auction that it names.
    parts = {
        name: replace(document, id=f"BID-{name}", series=tuple(series))
        for name, series in _by_auction(document).items()
    }
    turn.prefetch(Submission, map(slot_of, parts.values()))
    _prefetch(turn, document.sender, {name: part.id for name, part in parts.items()})
    faults = Faults()
    for part in parts.values():
        with faults.collecting():
            _receive_document(turn, sender, part)
    faults.refuse_if_any()


def _by_auction(document: Document) -> dict[str, list[TimeSeries]]:
    named: dict[str, list[TimeSeries]] = defaultdict(list)
    for series in document.series:
        named[series.auction].append(series)
    return named


def _receive_document(turn: Turn, sender: Sender, document: Document) -> None:
    faults = Faults()
    check_header(sender.eic, document, faults)
    last = turn.get(Submission, slot_of(document))
    with faults.collecting():
        document = replace(document, revision=next_revision(last, document))
    named = _by_auction(document)
    dropped = [name for name in (last.subjects if last else ()) if name not in named]
    _prefetch(turn, document.sender, dict.fromkeys((*named, *dropped), document.id))
    open_somewhere = any(_is_open(turn, name) for name in (*named, *dropped))
    for name in (*named, *dropped):
        with faults.collecting():
            auction = find_auction(turn, name)
            turn.tag(auction.border, auction.period, name)
            # An id that is used again for another day leaves the closed auction alone.
            elsewhere = document.interval and not document.interval.overlaps(auction.period)
            if name in named or _is_open(turn, name) or not elsewhere:
                _replace_bids(turn, auction, document, named.get(name, []), open_somewhere)
    faults.refuse_if_any()
    turn.put(
        Submission(
            slot=slot_of(document),
            document=document.id,
            revision=document.revision,
            subjects=tuple(named),
        )
    )


def _prefetch(turn: Turn, party: str, document_by_auction: dict[str, str]) -> None:
    """Load these auctions, and the party's bids in each under the given document id."""
    auctions = list(document_by_auction)
    prefetch_auctions(turn, auctions)
    turn.prefetch(Bidder, (Bidder.key_of(name, party) for name in auctions))
    keys = (BidSet.key_of(name, party, document_by_auction[name]) for name in auctions)
    turn.prefetch(BidSet, keys)


def _why_closed(turn: Turn, auction: Auction) -> str:
    opens, closes = auction.deadlines["opens"], auction.deadlines["closes"]
    if auction.phase is Phase.CANCELLED:
        return f"Auction {auction.id} is cancelled."
    if turn.now >= closes or not auction.is_undecided:
        return f"Bids for {auction.id} closed at {local(closes)}; this came at {local(turn.now)}."
    if turn.now < opens:
        return f"Bids for {auction.id} open at {local(opens)}; this came at {local(turn.now)}."
    if auction.phase is Phase.SCHEDULED and auction.horizon is not Horizon.SHADOW:
        return f"Bids for {auction.id} open when its capacity is published."
    return ""


def _is_open(turn: Turn, name: str) -> bool:
    try:
        return not _why_closed(turn, find_auction(turn, name))
    except Refusal:
        return False


def _replace_bids(
    turn: Turn, auction: Auction, document: Document, sent: list[TimeSeries], open_somewhere: bool
) -> None:
    if not auction.office:
        office = turn.setup.border(auction.border).office_abroad(auction.horizon.is_long_term)
        raise Refusal(ReasonCode.RECEIVER, f"Auction {auction.id} is held by {office}; bid there.")
    require_admitted(turn, document.sender, auction.border)
    if sent:
        require_guarantee(turn, document.sender, auction)
    old = turn.get(BidSet, BidSet.key_of(auction.id, document.sender, document.id))
    earlier = {bid.id: bid for bid in old.bids} if old else {}
    faults, bids = Faults(), []
    for series in sent:
        with faults.collecting():
            bids.append(_read_bid(turn, auction, document, series, earlier.get(series.id)))
    if closed := _why_closed(turn, auction):
        # A document for several auctions may repeat a closed one's bids while another is open.
        if open_somewhere and (old.bids if old else ()) == tuple(bids) and len(bids) == len(sent):
            return
        faults.add(ReasonCode.GATE, closed)
    new = BidSet(
        auction=auction.id,
        party=document.sender,
        document=document.id,
        revision=document.revision,
        entry=turn.entry,
        bids=tuple(bids),
        checked=auction.phase is not Phase.SCHEDULED,
        announced=_announced_offer(turn, auction),
    )
    _check_limits(turn, auction, new, sum(map(_asks_for_any, sent)), faults)
    faults.refuse_if_any()
    if turn.get(Auction, auction.id) is None:
        keep(turn, auction)
    bidder = Bidder(auction=auction.id, party=document.sender, salt=_bidder_salt(turn, auction))
    bidder = turn.get(Bidder, bidder.key) or bidder
    if document.id not in bidder.documents:
        turn.put(replace(bidder, documents=(*bidder.documents, document.id)))
    turn.put(new)
    commit(turn, auction, new)


@since(MAINTENANCE_TO_FIT)
def _announced_offer(turn: Turn, auction: Auction) -> Bands | None:
    """Return a long-term auction's offer as the bidder sees it now, with its maintenance."""
    return auction.announced if auction.horizon.is_long_term else None


@changed_by(SALT_FOR_EACH_AUCTION)
def _bidder_salt(turn: Turn, auction: Auction) -> bytes:
    """Return the random bytes from which the bidder's CAI in this auction will be made."""
    return salt_for(auction.id, turn.salt)


def _asks_for_any(series: TimeSeries) -> bool:
    return any(any(period.kw) for period in series.periods)


def _read_bid(
    turn: Turn, auction: Auction, document: Document, series: TimeSeries, earlier: Bid | None
) -> Bid:
    faults = Faults()
    # Only a table can leave its domain out. XML states its period itself, and must get it right.
    series = series if document.domain else _for_its_subperiod(turn, auction, series)
    _check_terms(auction, document, series, faults)
    rules = turn.rules(auction.edition).auction
    offer = auction.offer_by_slot(rules.step_minutes)
    pairs = by_product(auction.period, auction.horizon.is_long_term, series, len(offer), faults)
    _check_values(auction, series.id, pairs, offer, turn.codes_of(document.sender).current, faults)
    check_prices(series.id, auction.period, pairs, rules.zero_price_bids, faults)
    faults.refuse_if_any()
    mw = tuple(m for m, _ in pairs)
    cents = tuple(int(price * 100) if price else 0 for _, price in pairs)
    entries = (turn.receipt,) * len(mw)
    if earlier:
        slots = zip(mw, cents, earlier.mw, earlier.price_cents, earlier.entries, strict=True)
        entries = tuple(e if (m, c) == (m0, c0) else turn.receipt for m, c, m0, c0, e in slots)
    return Bid(series.id, mw, cents, entries)


@changed_by(SUBPERIODS_APART)
def _for_its_subperiod(turn: Turn, auction: Auction, series: TimeSeries) -> TimeSeries:
    """An id does not say where its subperiod ends, so a table's one row spans the year or month."""
    if auction.period == (whole := auction.horizon.delivery(auction.period.first_day)):
        return series
    spans = [(one.interval, one.count) for one in series.periods]
    if spans != [(whole, 1)]:
        return series
    turn.warn(ReasonCode.INFORMATION, f"Bid {series.id} is for {auction.period.local()}.")
    (band,) = series.periods
    period = Period(auction.period.start, auction.period.minutes, band.kw, band.price)
    return replace(series, periods=(period,))


def _check_terms(auction: Auction, document: Document, series: TimeSeries, faults: Faults) -> None:
    name, direction = f"Bid {series.id}", auction.direction
    if (series.out_area, series.in_area) != (direction.out_area, direction.in_area):
        faults.add(
            ReasonCode.AREA,
            f"{name} runs from {series.out_area} to {series.in_area}; {auction.id} runs from "
            f"{direction.out_area} to {direction.in_area}.",
        )
    check_covered(document, auction.id, auction.period, faults)
    check_terms(auction.horizon.is_long_term, series, faults)


def _check_values(
    auction: Auction,
    bid: str,
    pairs: tuple[tuple[int, Decimal | None], ...],
    offer: tuple[int, ...],
    says_why: bool,
    faults: Faults,
) -> None:
    known = auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED)
    excess = [
        (mw, atc) if known and mw > atc else None for (mw, _), atc in zip(pairs, offer, strict=True)
    ]
    for when, found in stretches(auction.period, excess):
        if found:
            faults.add(
                ReasonCode.QUANTITY,
                f"Bid {bid}, {when.local()}: {found[0]} MW; "
                f"expected at most the ATC, {found[1]} MW.",
            )
            if says_why:
                faults.add(ReasonCode.ABOVE_RIGHT, f"Bid {bid}, {when.local()}: above the offer.")


def _check_limits(turn: Turn, auction: Auction, new: BidSet, count: int, faults: Faults) -> None:
    rules = turn.rules(auction.edition).auction
    others = [bid for other in other_bid_sets(turn, new) for bid in other.bids if any(bid.mw)]
    if rules.max_bids and len(others) + count > rules.max_bids:
        faults.add(
            ReasonCode.MARKET_RULE,
            f"{len(others) + count} bids for {auction.id}, {len(others)} of them in other "
            f"documents; expected at most {rules.max_bids}.",
        )
    if rules.total_within_offer and new.checked and new.bids:
        totals = map(sum, zip(*(bid.mw for bid in (*others, *new.bids)), strict=True))
        pairs = list(zip(totals, auction.offer_by_slot(rules.step_minutes), strict=True))
        for when, (total, atc) in stretches(auction.period, pairs):
            if total > atc:
                faults.add(
                    ReasonCode.QUANTITY,
                    f"The bids for {auction.id}, {when.local()}, add up to {total} MW; "
                    f"expected at most the ATC, {atc} MW.",
                )


@_bidder_salt.superseded
def _same_salt_in_every_auction(turn: Turn, auction: Auction) -> bytes:
    return turn.salt


@_for_its_subperiod.superseded
def _for_the_period_stated(turn: Turn, auction: Auction, series: TimeSeries) -> TimeSeries:
    return series
