"""Which received messages would reveal bids, and for which auctions."""

import re
from collections.abc import Iterable

from adapter.core.engine.records import Records
from adapter.core.engine.revisions import Submission, slot_of
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import default_bid_seal
from adapter.core.market.standing_orders import SetDefaultBid
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.documents.codec import Reading
from adapter.documents.formats.mapping import TABLES, all_mappings
from adapter.documents.tables.header import delivery_of
from adapter.documents.unpack import is_xml, unpacked

# Stands for an auction that cannot be told. It never closes, so the message stays sealed.
UNKNOWN = "?"
MAX_AUCTIONS = 1000
# Sealing holds up the decider, so a larger unreadable message is sealed without a look.
_SEARCHED_BYTES = 1 << 20
_AUCTION = re.compile(r"<(?:[\w.-]{1,40}:)?auction\.mRID>([^<]{0,100})")
_BID_SERIES = re.compile(r"<(?:[\w.-]{1,40}:)?Bid_TimeSeries")
_ROOT = re.compile(r"<(?:[\w.-]{1,40}:)?(\w+)")


def seal_of_action(verb: str, entry: int) -> tuple[str, ...]:
    return (default_bid_seal(entry),) if verb == SetDefaultBid.verb else ()


def seal_of(records: Records, body: bytes, reading: Reading) -> tuple[str, ...]:
    """A rejected or unreadable bid is as telling as an accepted one, and so is its answer."""
    document, table = reading.document, reading.format in TABLES
    if document and document.kind is Kind.BID and (table or not reading.refusal):
        names = {one.auction for one in document.series or reading.salvaged}
        if not reading.refusal and not names:
            last = records.get(Submission, slot_of(document))
            return _seal(records, last.subjects if last else (), None)
        return _seal(records, names, document)
    if document and document.kind is not Kind.BID and not (table and reading.refusal):
        return ()
    if document and table:
        # Bids that were typed over a schedule's template would not be recognised.
        sound = reading.salvaged and all(one.cai and not one.auction for one in reading.salvaged)
        return () if sound and reading.layout else (UNKNOWN,)
    return _seal_unread(records, body, document)


def _seal(records: Records, names: Iterable[str], document: Document | None) -> tuple[str, ...]:
    """Tomorrow's bids under the id of yesterday's auction must not open with that auction."""
    stated = document.interval if document else None
    known = set()
    for name in names:
        auction = records.get(Auction, name)
        period = auction.period if auction else delivery_of(name)
        fits = period and (document is None or (stated and _is_about(stated, period)))
        known.add(name if fits else UNKNOWN)
    return tuple(sorted(known)) if 0 < len(known) <= MAX_AUCTIONS else (UNKNOWN,)


def _is_about(stated: Interval, period: Interval) -> bool:
    """A day in the wrong time zone is still that day; a month is not its year."""
    if not stated.overlaps(period):
        return False
    return stated.covers(period) or 2 * stated.common(period).minutes > max(
        stated.minutes, period.minutes
    )


def _seal_unread(records: Records, body: bytes, header: Document | None) -> tuple[str, ...]:
    """Sealed, unless it is plainly something else."""
    try:
        data = unpacked(body, _SEARCHED_BYTES)
    except Refusal:
        return (UNKNOWN,)
    text = data.replace(b"\x00", b"").decode("latin-1")
    if not is_xml(data):
        wordy = text.isascii() and not any(map(str.isdigit, text))
        return () if wordy else (UNKNOWN,)
    others = {mapping.root for mapping in all_mappings() if mapping.kind is not Kind.BID}
    root = _ROOT.search(text)
    if root and root[1] in others and not (header or _BID_SERIES.search(text)):
        return ()
    names = [name.strip() for name in _AUCTION.findall(text)]
    return (
        _seal(records, names, header)
        if len(names) >= len(_BID_SERIES.findall(text))
        else (UNKNOWN,)
    )
