"""Receiving a trader's bid document: its bids are checked and stored until the auction closes.

A document may bid in several auctions, and each revision replaces all bids of the one before. Bids
are held by *slot*: a time step of a daily auction, or the whole period of a long-term one. A table
without a revision that is blank or repeats what stands, as an unchanged template does, is accepted
at any time and is not stored.
"""

from collections import defaultdict
from decimal import Decimal

from msgspec.structs import replace

from adapter.core.engine.amendments import (
    MAINTENANCE_TO_FIT,
    SALT_FOR_EACH_AUCTION,
    SUBPERIODS_APART,
    TABLE_OF_SEVERAL_PERIODS,
    UNCHANGED_TEMPLATES,
)
from adapter.core.engine.conventions import conventions_of
from adapter.core.engine.revisions import NOTHING_NEW, Submission, next_revision, slot_of
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.admission import check_direction, require_held_here, why_closed
from adapter.core.market.auctions.bid_form import (
    check_covered,
    check_header,
    check_prices,
    check_terms,
    has_idle_rows,
    is_one_longer_row,
    shortened,
    values_by_slot,
)
from adapter.core.market.auctions.continuous import is_request, receive_request
from adapter.core.market.auctions.credit_checks import commit_bids, warn_of_excess
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import Bid, Bidder, BidSet, other_bid_sets, salt_for
from adapter.core.market.model.timetable import find_auction, prefetch_auctions, store_auction
from adapter.core.market.parties import require_admitted
from adapter.core.market.settlement.guarantees import require_guarantee
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, Period, TimeSeries
from adapter.core.values.series import equal_runs, extent, kilowatts, part_of, prices, whole_mw

# Each further auction in a document takes as long to decide as this many series. So a document may
# have one auction for every so many series that `limits.trader_series` allows.
SERIES_PER_AUCTION = 5


def receive_bids(turn: Turn, sender: Sender, document: Document) -> None:
    """Check a bid document and store its bids, or refuse it with all its faults."""
    max_auctions = -(-conventions_of(turn).trader_series // SERIES_PER_AUCTION)  # Rounded up.
    # 0 means no limit.
    if max_auctions and len({series.auction for series in document.series}) > max_auctions:
        raise Refusal(
            ReasonCode.UNREADABLE,
            f"The document has bids for more than {max_auctions:,} auctions, the limit by the "
            "node's setting limits.trader_series.",
        )
    if is_request(turn, document):
        receive_request(turn, sender, document)
        return
    if document.id:
        _receive_document(turn, sender, document)
    else:
        _receive_by_auction(turn, sender, document)
    if not turn.changes.get(Submission) and turn.amended(UNCHANGED_TEMPLATES):
        turn.warn(ReasonCode.INFORMATION, NOTHING_NEW)
    warn_of_excess(turn, document.sender)


def qualified_id(auction_id: str, bid_id: str) -> str:
    """Return the name by which a table tells a standing bid from another auction's with its id."""
    return f"{auction_id}/{bid_id}"


def _receive_by_auction(turn: Turn, sender: Sender, document: Document) -> None:
    """Receive a CSV file or spreadsheet that has no document id, as one document per auction.

    Each has a fixed id, so that it replaces the bids which the last such file placed there.
    """
    parts = {
        auction_id: replace(document, id=f"BID-{auction_id}", series=tuple(series))
        for auction_id, series in _by_auction(document).items()
    }
    turn.prefetch(Submission, map(slot_of, parts.values()))
    _prefetch(turn, document.sender, {auction_id: part.id for auction_id, part in parts.items()})
    faults = Faults()
    for part in parts.values():
        with faults.collecting():
            _receive_document(turn, sender, part)
    faults.refuse_if_any()


def _by_auction(document: Document) -> dict[str, list[TimeSeries]]:
    series_by_auction: dict[str, list[TimeSeries]] = defaultdict(list)
    for series in document.series:
        series_by_auction[series.auction].append(series)
    return series_by_auction


def _receive_document(turn: Turn, sender: Sender, document: Document) -> None:
    """Replace the bids of the document's last revision, in every auction concerned.

    If this revision leaves out an auction that the last one named, the bids there are withdrawn.
    """
    faults = Faults()
    check_header(sender.eic, document, faults)
    # `slot_of` has nothing to do with time slots: it is the key that all revisions share.
    last_revision = turn.get(Submission, slot_of(document))
    named = _by_auction(document)
    # A submission's `subjects` are the auctions that it had bids in.
    dropped = [
        auction_id
        for auction_id in (last_revision.subjects if last_revision else ())
        if auction_id not in named
    ]
    _prefetch(turn, document.sender, dict.fromkeys((*named, *dropped), document.id))
    any_auction_open = any(_is_open(turn, auction_id) for auction_id in (*named, *dropped))
    dropped = _without_void(turn, document, dropped)
    if not document.revision and _changes_nothing(turn, document, dropped):
        for auction in (find_auction(turn, auction_id) for auction_id in named):
            turn.tag(auction.border, auction.period, auction.id)
            with faults.collecting():
                require_held_here(turn, auction)
                require_admitted(turn, document.sender, auction.border)
        faults.refuse_if_any()
        return
    with faults.collecting():
        document = replace(document, revision=next_revision(last_revision, document))
    for auction_id in (*named, *dropped):
        with faults.collecting():
            auction = find_auction(turn, auction_id)
            turn.tag(auction.border, auction.period, auction_id)
            if auction_id not in named and _is_left_behind(turn, document, auction):
                continue
            _replace_bids(turn, auction, document, named.get(auction_id, []), any_auction_open)
    faults.refuse_if_any()
    turn.put(
        Submission(
            slot=slot_of(document),
            document=document.id,
            revision=document.revision,
            subjects=tuple(named),
        )
    )


def _stored(turn: Turn, document: Document, auction_id: str) -> BidSet | None:
    """Return the bids that the document's last revision has in the auction."""
    return turn.get(BidSet, BidSet.key_of(auction_id, document.sender, document.id))


def _is_left_behind(turn: Turn, document: Document, auction: Auction) -> bool:
    """Whether leaving the auction out of the document is no attempt to withdraw its bids.

    A trader may reuse a document id for another day, once the earlier day's auction has closed.
    """
    for_other_period = document.interval and not document.interval.overlaps(auction.period)
    return not _is_open(turn, auction.id) and bool(for_other_period)


@changed_by(UNCHANGED_TEMPLATES)
def _without_void(turn: Turn, document: Document, auction_ids: list[str]) -> list[str]:
    """Leave out the auctions that have voided the document's bids, as by a postponement.

    There is nothing to withdraw in those, and a withdrawal would switch a default bid off.
    """
    return [auction_id for auction_id in auction_ids if _stored(turn, document, auction_id)]


@since(UNCHANGED_TEMPLATES, result_before=False)
def _changes_nothing(turn: Turn, document: Document, dropped: list[str]) -> bool:
    """Whether a table is blank, or has exactly the bids that stand under its id.

    `dropped` are the auctions with such bids that it does not name. Refuse a blank table for an
    auction with such bids, whose sender may think that it withdraws them.
    """
    named = _by_auction(document)
    if not any(series.periods for series in document.series):
        # The answer is unsealed with the named auctions, so it must not depend on any other.
        for auction_id in named:
            if (old := _stored(turn, document, auction_id)) and old.bids:
                raise Refusal(
                    ReasonCode.QUANTITY,
                    f"The table has no values, but your bids in {auction_id} stand; to withdraw a "
                    "bid, give it 0 MW.",
                )
        return bool(named)
    return all(_repeats(turn, document, *pair) for pair in named.items()) and all(
        _is_left_behind(turn, document, find_auction(turn, auction_id)) for auction_id in dropped
    )


def _repeats(turn: Turn, document: Document, auction_id: str, sent: list[TimeSeries]) -> bool:
    """Whether the series are the document's standing bids in the auction, whatever its offer."""
    old = _stored(turn, document, auction_id)
    if old is None or len(old.bids) != len(sent):
        return False
    # The warnings of this reading are thrown away with its turn.
    trial, auction = Turn(turn, turn.now, turn.entry), find_auction(turn, auction_id)
    try:
        return all(
            _read_bid(trial, auction, document, series, earlier, within_offer=False) == standing
            for (series, earlier), standing in zip(
                _with_earlier(turn, document, auction_id, sent), old.bids, strict=True
            )
        )
    except Refusal:
        return False


def _with_earlier(
    turn: Turn, document: Document, auction_id: str, sent: list[TimeSeries]
) -> list[tuple[TimeSeries, Bid | None]]:
    """Return each series with the standing bid that it revises, if there is one."""
    old = _stored(turn, document, auction_id)
    earlier = {bid.id: bid for bid in old.bids} if old else {}
    sent_ids = {series.id for series in sent}
    # Only a table, which has no domain, may call a bid by its qualified id.
    for bid in old.bids if old and not document.domain else ():
        name = qualified_id(auction_id, bid.id)
        if name in sent_ids and bid.id not in sent_ids and turn.amended(UNCHANGED_TEMPLATES):
            earlier.setdefault(name, bid)
    return [(series, earlier.get(series.id)) for series in sent]


def _prefetch(turn: Turn, party: str, document_by_auction: dict[str, str]) -> None:
    """Load these auctions, and the party's bids in each under the given document id."""
    auction_ids = list(document_by_auction)
    prefetch_auctions(turn, auction_ids)
    turn.prefetch(Bidder, (Bidder.key_of(auction_id, party) for auction_id in auction_ids))
    keys = (
        BidSet.key_of(auction_id, party, document_by_auction[auction_id])
        for auction_id in auction_ids
    )
    turn.prefetch(BidSet, keys)


def _is_open(turn: Turn, auction_id: str) -> bool:
    try:
        return not why_closed(turn, find_auction(turn, auction_id))
    except Refusal:
        return False


def _replace_bids(
    turn: Turn, auction: Auction, document: Document, sent: list[TimeSeries], any_auction_open: bool
) -> None:
    """Store the series in `sent` as the document's bids in one auction.

    `any_auction_open` says whether any of the document's auctions still takes bids.
    """
    require_held_here(turn, auction)
    require_admitted(turn, document.sender, auction.border)
    if sent:
        require_guarantee(turn, document.sender, auction)
    old = _stored(turn, document, auction.id)
    faults, bids = Faults(), []
    for series, earlier in _with_earlier(turn, document, auction.id, sent):
        with faults.collecting():
            bids.append(_read_bid(turn, auction, document, series, earlier))
    if closed := why_closed(turn, auction):
        # A document may repeat its bids for a closed auction if another of its auctions is open.
        none_faulty = len(bids) == len(sent)
        unchanged = none_faulty and tuple(bids) == (old.bids if old else ())
        if any_auction_open and unchanged:
            return
        faults.add(ReasonCode.GATE, closed)
    new = BidSet(
        auction=auction.id,
        party=document.sender,
        document=document.id,
        revision=document.revision,
        entry=turn.entry,
        bids=tuple(bids),
        # Whether the bids were checked against the offer, which a SCHEDULED auction still lacks.
        checked=auction.phase is not Phase.SCHEDULED,
        announced=_announced_offer(turn, auction),
    )
    _check_limits(turn, auction, new, count=sum(map(_asks_for_any_mw, sent)), faults=faults)
    faults.refuse_if_any()
    # `find_auction` also returns a daily auction that is only in the timetable so far.
    if turn.get(Auction, auction.id) is None:
        store_auction(turn, auction)
    newcomer = Bidder(auction=auction.id, party=document.sender, salt=_bidder_salt(turn, auction))
    bidder = turn.get(Bidder, newcomer.key) or newcomer
    if document.id not in bidder.documents:
        turn.put(replace(bidder, documents=(*bidder.documents, document.id)))
    turn.put(new)
    commit_bids(turn, auction, new)  # This counts their cost against the trader's credit limit.


@since(MAINTENANCE_TO_FIT)
def _announced_offer(turn: Turn, auction: Auction) -> Bands | None:
    """Return a long-term auction's present offer, which shows what maintenance the bidder knew."""
    return auction.announced if auction.horizon.is_long_term else None


@changed_by(SALT_FOR_EACH_AUCTION)
def _bidder_salt(turn: Turn, auction: Auction) -> bytes:
    """Return the random bytes from which the bidder's CAI in this auction will be made."""
    return salt_for(auction.id, turn.salt)


def _asks_for_any_mw(series: TimeSeries) -> bool:
    return any(any(period.kw) for period in series.periods)


def _read_bid(
    turn: Turn,
    auction: Auction,
    document: Document,
    series: TimeSeries,
    earlier: Bid | None,
    within_offer: bool = True,
) -> Bid:
    """Check one series, and return it as a bid.

    `earlier` is the same bid in the document's last revision. Ties go by the order of receipt, and
    a slot whose MW and price are unchanged keeps its earlier receipt. Unless `within_offer` is
    false, the bid may ask for no more than the offer.
    """
    faults = Faults()
    # Only a CSV file or spreadsheet lacks a domain. Its period was inferred by the reader, and so
    # may need correcting. An XML document states its period itself, and must get it right.
    if not document.domain:
        series = _fit_to_own_period(turn, auction, _fit_to_subperiod(turn, auction, series))
    if auction.horizon is Horizon.INTRADAY:
        series = _fit_to_round(auction, series)
    _check_terms(auction, document, series, faults)
    rules = turn.rules(auction.edition).auction
    offer = auction.offer_by_slot(rules.step_minutes)
    pairs = values_by_slot(auction.period, auction.horizon.is_long_term, series, len(offer), faults)
    if within_offer:
        current_codes = turn.codes_of(document.sender).current
        _check_within_offer(auction, series.id, pairs, offer, current_codes, faults)
    check_prices(series.id, auction.period, pairs, rules.zero_price_bids, faults)
    faults.refuse_if_any()
    mw = tuple(quantity for quantity, _ in pairs)
    cents = tuple(int(price * 100) if price else 0 for _, price in pairs)
    entries = (turn.receipt,) * len(mw)  # For each slot, the number of the receipt that ranks it.
    if earlier:
        slots = zip(mw, cents, earlier.mw, earlier.price_cents, earlier.entries, strict=True)
        entries = tuple(
            old_receipt if (new_mw, new_cents) == (old_mw, old_cents) else turn.receipt
            for new_mw, new_cents, old_mw, old_cents, old_receipt in slots
        )
    return Bid(earlier.id if earlier else series.id, mw, cents, entries)


def _fit_to_own_period(turn: Turn, auction: Auction, series: TimeSeries) -> TimeSeries:
    """Shorten a bid to its auction's period, in a table that covers other periods too."""
    own = auction.period
    if has_idle_rows(series, own) and turn.amended(TABLE_OF_SEVERAL_PERIODS):
        return shortened(series, own)
    is_long_term = auction.horizon.is_long_term
    if is_long_term and is_one_longer_row(series, own) and turn.amended(UNCHANGED_TEMPLATES):
        turn.warn(ReasonCode.INFORMATION, f"Bid {series.id} is for {own.local()}.")
        return shortened(series, own)
    return series


def _fit_to_round(auction: Auction, series: TimeSeries) -> TimeSeries:
    """Shorten a bid for the whole day to the round's hours. Refuse it if it has MW outside them."""
    day, hours = Interval.of_day(auction.period.first_day), auction.period
    if extent(series) != day:
        return series
    mw = whole_mw(series, day)
    if outside := Bands.of(day, mw).outside(Bands.flat(hours, 1)):
        when, value = next(outside.runs())
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Bid {series.id}, {when.local()}: {value} MW; expected 0, since {auction.id} sells "
            f"only {hours.local()}.",
        )
    kw, price = kilowatts(part_of(mw, day, hours)), part_of(prices(series, day), day, hours)
    return replace(series, periods=(Period(hours.start, day.minutes // len(mw), kw, price),))


@changed_by(SUBPERIODS_APART)
def _fit_to_subperiod(turn: Turn, auction: Auction, series: TimeSeries) -> TimeSeries:
    """Shorten a bid for the whole year or month to the part that the auction sells.

    Such a part is called a subperiod. The reader of tables infers a bid's period from the auction's
    id, which does not say where a subperiod ends. So the reader takes a row "Whole period" to cover
    the entire year or month.
    """
    if auction.period == (whole_period := auction.whole_period):
        return series
    spans = [(stated.interval, stated.count) for stated in series.periods]
    is_one_value_for_whole_period = spans == [(whole_period, 1)]
    if not is_one_value_for_whole_period:
        return series
    turn.warn(ReasonCode.INFORMATION, f"Bid {series.id} is for {auction.period.local()}.")
    (band,) = series.periods
    period = Period(auction.period.start, auction.period.minutes, band.kw, band.price)
    return replace(series, periods=(period,))


def _check_terms(auction: Auction, document: Document, series: TimeSeries, faults: Faults) -> None:
    """Check a bid's direction, interval and terms against the auction."""
    check_direction(auction, series, faults)
    check_covered(document, auction.id, auction.period, faults)
    check_terms(auction.horizon.is_long_term, series, faults)


def _check_within_offer(
    auction: Auction,
    bid_id: str,
    pairs: tuple[tuple[int, Decimal | None], ...],
    offer: tuple[int, ...],
    current_codes: bool,
    faults: Faults,
) -> None:
    """Check that a bid asks for no more than the offer in any slot, if the offer is known.

    `pairs` is the bid's MW and price in each slot. An excess is reported under two reason codes,
    QUANTITY and ABOVE_RIGHT. If `current_codes` is false, the trader keeps to the reason codes of
    release 0.1.0, and gets only QUANTITY.
    """
    offer_known = auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED)
    excess = [
        (mw, atc) if offer_known and mw > atc else None
        for (mw, _), atc in zip(pairs, offer, strict=True)
    ]
    for when, found in equal_runs(auction.period, excess):
        if found:
            mw, atc = found
            faults.add(
                ReasonCode.QUANTITY,
                f"Bid {bid_id}, {when.local()}: {mw} MW; expected at most the ATC, {atc} MW.",
            )
            if current_codes:
                faults.add(
                    ReasonCode.ABOVE_RIGHT, f"Bid {bid_id}, {when.local()}: above the offer."
                )


def _check_limits(turn: Turn, auction: Auction, new: BidSet, count: int, faults: Faults) -> None:
    """Check the number and the total MW of the trader's bids, over all its documents.

    `count` is the number of bids in the new document that ask for any MW, including faulty ones.
    """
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
        for when, (total, atc) in equal_runs(auction.period, pairs):
            if total > atc:
                faults.add(
                    ReasonCode.QUANTITY,
                    f"The bids for {auction.id}, {when.local()}, add up to {total} MW; "
                    f"expected at most the ATC, {atc} MW.",
                )


@_without_void.superseded
def _void_or_not(turn: Turn, document: Document, auction_ids: list[str]) -> list[str]:
    """Keep all the auctions, so that void bids are withdrawn too."""
    return auction_ids


@_bidder_salt.superseded
def _same_salt_in_every_auction(turn: Turn, auction: Auction) -> bytes:
    """Return the entry's own salt, which all auctions in the document then share."""
    return turn.salt


@_fit_to_subperiod.superseded
def _for_the_period_stated(turn: Turn, auction: Auction, series: TimeSeries) -> TimeSeries:
    """Leave the bid's period as it is, even if the auction sells only a part of it."""
    return series
