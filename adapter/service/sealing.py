"""Which received messages would reveal bids, and for which auctions."""

from adapter.core.auctions.model import AUCTION_ID, parse_auction_id
from adapter.core.codes import Kind
from adapter.core.records import Records
from adapter.core.revisions import Submission, slot_of
from adapter.documents.codec import Reading

# Stands for an auction that cannot be told. It never closes, so the message stays sealed.
UNKNOWN = "?"
MAX_AUCTIONS = 1000
_SEARCHED_BYTES = 1 << 20


def seal_of(records: Records, body: bytes, reading: Reading) -> tuple[str, ...]:
    """A rejected or unreadable bid is as telling as an accepted one, and so is its answer."""
    document = reading.document
    if document and document.kind is not Kind.BID:
        return ()
    if document and not reading.refusal:
        last = records.get(Submission, slot_of(document))
        names = {one.auction for one in document.series} or set(last.subjects if last else ())
    else:
        text = body[:_SEARCHED_BYTES].replace(b"\x00", b"").decode("latin-1")
        if not document and "Bid" not in text and "price" not in text.lower():
            return ()
        names = {found[0] for found in AUCTION_ID.finditer(text)}
    known = sorted({name if parse_auction_id(name) else UNKNOWN for name in names})
    return tuple(known) if 0 < len(known) <= MAX_AUCTIONS else (UNKNOWN,)
