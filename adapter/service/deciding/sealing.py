"""Finding the auctions whose bids a received message would reveal.

The list of these auctions is the *seal* of the message's journal entry. While any of them is
undecided, only the sender may see the message and its answer. An empty seal hides nothing. In
doubt, a message is sealed for good.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

from adapter.core.engine.records import Records
from adapter.core.engine.revisions import Submission, slot_of
from adapter.core.market.model.auctions import Auction, Horizon
from adapter.core.market.model.bids import default_bid_seal
from adapter.core.market.model.intraday_ids import round_of
from adapter.core.market.standing_orders import SetDefaultBid
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import equal_runs
from adapter.documents.codec import Reading
from adapter.documents.formats.mapping import TABLES, all_mappings
from adapter.documents.tables.header import delivery_of
from adapter.documents.unpack import is_xml, unpacked

# Stands for an unidentified auction, which never counts as decided, so the message stays sealed.
UNKNOWN = "?"
# A message that names more auctions than this is sealed for good.
MAX_AUCTIONS = 1000
# Searching holds up the decider, so a larger unreadable message is sealed without being searched.
_SEARCHED_BYTES = 1 << 20
# These find XML elements, with any namespace prefix, in text that could not be parsed.
_AUCTION = re.compile(r"<(?:[\w.-]{1,40}:)?auction\.mRID>([^<]{0,100})")
_BID_SERIES = re.compile(r"<(?:[\w.-]{1,40}:)?Bid_TimeSeries")
_ROOT = re.compile(r"<(?:[\w.-]{1,40}:)?(\w+)")


def seal_of_action(verb: str, entry: int) -> tuple[str, ...]:
    """Return the seal for an action in entry number `entry`. Only a default bid has one.

    A default bid is for no particular auction, so its seal is a name made from the entry's number.
    That seal is lifted by the results of the first auction that uses the bid.
    """
    return (default_bid_seal(entry),) if verb == SetDefaultBid.verb else ()


def seal_of(records: Records, body: bytes, reading: Reading) -> tuple[str, ...]:
    """Return the seal for a received document.

    A rejected or unreadable bid reveals as much as an accepted one, so it is sealed too. If the
    reader refused the file, `reading.document` is at most a header, and `reading.salvaged` has the
    series that could be read. A *table* is a CSV file or a workbook.
    """
    document, is_table = reading.document, reading.format in TABLES
    if document and document.kind is Kind.BID and (is_table or not reading.refusal):
        # These are bids whose series have been read. Refused XML is searched at the end instead.
        bids = document.series or reading.salvaged
        auction_ids = {series.auction for series in bids}
        if not reading.refusal and not auction_ids:
            # An empty bid document withdraws bids, so it concerns the auctions of its last accepted
            # revision. Their ids are that revision's `subjects`.
            last = records.get(Submission, slot_of(document))
            return _seal(records, last.subjects if last else (), document=None, bids=())
        return _seal(records, auction_ids, document, bids)
    if document and document.kind is not Kind.BID and not (is_table and reading.refusal):
        return ()  # It is certainly no bid.
    if document and is_table:
        # This refused spreadsheet may hold bids that were typed into a schedule's template. It is
        # left unsealed only if every series names a capacity agreement (CAI) and no auction, and
        # the reader got as far as finding the cells of its values, the `layout`.
        plainly_schedule = reading.salvaged and all(
            series.cai and not series.auction for series in reading.salvaged
        )
        return () if plainly_schedule and reading.layout else (UNKNOWN,)
    return _seal_unread(records, body, document)


def _seal(
    records: Records,
    auction_ids: Iterable[str],
    document: Document | None,
    bids: Sequence[TimeSeries] | None,
) -> tuple[str, ...]:
    """Return the seal for these auction ids, with UNKNOWN in place of any doubtful one.

    An id is doubtful if its delivery period is unknown or does not match the document's. Without
    this check, tomorrow's bids that were sent by mistake under the id of yesterday's auction would
    be disclosed at once. If `document` is None, the periods are not compared. `bids` are its
    series, or None if they could not be read.
    """
    stated = document.interval if document else None
    seal = set()
    for auction_id in auction_ids:
        auction = records.get(Auction, auction_id)
        period = auction.period if auction else _planned_period(auction_id)
        fits = period and (document is None or (stated and _matches_period(stated, period)))
        if auction and auction.horizon is Horizon.INTRADAY:
            # A day has several such auctions, so the document's interval does not tell them apart.
            own = [bid for bid in bids or () if bid.auction == auction_id]
            fits = bids is not None and all(_is_meant_for(auction, bid) for bid in own)
        seal.add(auction_id if fits else UNKNOWN)
    return tuple(sorted(seal)) if 0 < len(seal) <= MAX_AUCTIONS else (UNKNOWN,)


def _is_meant_for(auction: Auction, bid: TimeSeries) -> bool:
    """Whether a series is plainly for this intraday auction, and not for a round that is open.

    A request has no price, and a bid in a round has MW only in that round's hours.
    """
    if not bid.periods:
        return False
    if auction.continuous:
        return not any(price for period in bid.periods for price in period.price)
    runs = (equal_runs(period.interval, period.kw) for period in bid.periods if period.kw)
    return all(auction.period.covers(when) for when, kw in chain.from_iterable(runs) if kw)


def _planned_period(auction_id: str) -> Interval | None:
    """Return the period of an auction that is not stored, if its id tells that.

    An intraday id does not, and such an auction is always stored before it takes bids.
    """
    return delivery_of(auction_id) if round_of(auction_id) is None else None


def _matches_period(stated: Interval, period: Interval) -> bool:
    """Whether a document's `stated` interval means an auction's delivery `period`.

    It must cover the period, or overlap it by more than half of the longer of the two. So a day in
    the wrong time zone still matches that day, but a month does not match its year.
    """
    if not stated.overlaps(period):
        return False
    longer_minutes = max(stated.minutes, period.minutes)
    return stated.covers(period) or 2 * stated.common(period).minutes > longer_minutes


def _seal_unread(records: Records, body: bytes, header: Document | None) -> tuple[str, ...]:
    """Return the seal for a message that could not be read, by searching its raw text.

    It is sealed unless it is plainly no bid. `header` is as much of the document as could be read.
    """
    try:
        data = unpacked(body, _SEARCHED_BYTES)
    except Refusal:
        return (UNKNOWN,)
    # Dropping NULs makes UTF-16 searchable too.
    text = data.replace(b"\x00", b"").decode("latin-1")
    if not is_xml(data):
        # Plain text without a single digit cannot state a price or a quantity.
        only_words = text.isascii() and not any(map(str.isdigit, text))
        return () if only_words else (UNKNOWN,)
    non_bid_roots = {mapping.root for mapping in all_mappings() if mapping.kind is not Kind.BID}
    root = _ROOT.search(text)
    # A `header` that gets here is a bid's, since `seal_of` has dealt with all others.
    shows_bids = header or _BID_SERIES.search(text)
    if root and root[1] in non_bid_roots and not shows_bids:
        return ()
    auction_ids = [name.strip() for name in _AUCTION.findall(text)]
    every_bid_names_its_auction = len(auction_ids) >= len(_BID_SERIES.findall(text))
    return (
        _seal(records, auction_ids, header, bids=None)
        if every_bid_names_its_auction
        else (UNKNOWN,)
    )
