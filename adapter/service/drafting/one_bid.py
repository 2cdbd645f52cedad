"""Drafts a trader's next bid document from one bid, and keeps all its other bids as they stand."""

from collections.abc import Sequence
from datetime import datetime

from adapter.core.engine.records import Records
from adapter.core.market.model.bids import Bid
from adapter.core.market.model.timetable import find_auction
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Document
from adapter.core.values.position import mw_range
from adapter.core.values.series import euros
from adapter.service.drafting.bids import current_bids, draft_revision, own_bid_sets
from adapter.service.drafting.step_values import fitted

# The most bids that a sentence lists.
_MAX_LISTED = 10


def draft_bid(
    records: Records,
    trader: str,
    auction_id: str,
    mw: int | Sequence[int],
    price_cents: int | Sequence[int],
    now: datetime,
    bid_id: str = "",
    document: str = "",
) -> tuple[Document, list[str]]:
    """Return the next revision that has this bid, and sentences on the trader's other bids.

    The bid replaces the one with its id, in whichever of the trader's documents that stands. If
    several have it, the document that the node names for this auction goes first. Without an id it
    replaces the trader's only bid in the auction.
    """
    auction = find_auction(records, auction_id)
    if not auction.office:
        raise Unknown(f"{auction.id} is not held here.")
    if auction.continuous:
        raise Refusal(ReasonCode.MARKET_RULE, f"{auction.id} takes requests, not bids with prices.")
    bid_sets = own_bid_sets(records, trader, auction.id)
    standing = [(bid_set.document, bid) for bid_set in bid_sets for bid in bid_set.bids]
    meant = [
        (name, bid) for name, bid in standing if bid_id in ("", bid.id) and document in ("", name)
    ]
    if bid_id:
        meant = [(name, bid) for name, bid in meant if name == f"BID-{auction.id}"] or meant
    if len(meant) > 1:
        raise Refusal(
            ReasonCode.SERIES_CONFLICT,
            f"You have {_listed(meant)} in {auction.id}. Name the "
            f"{'document' if bid_id else 'id'} of the bid to replace, or a new id to add one.",
        )
    if meant:
        document, bid_id = meant[0][0], meant[0][1].id
    current = current_bids(records, trader, auction.id, document)
    count = len(current.slots)
    new = Bid(
        bid_id or "1",
        fitted("mw", mw, auction.period, count),
        fitted("price", price_cents, auction.period, count),
        entries=(),
    )
    bids = {bid.id: bid for bid in (*current.bids, new)}
    others = [pair for pair in standing if pair not in meant]
    notes = [
        *([f"It replaces {_listed(meant)}."] if meant else []),
        *([f"Your other bids stand: {_listed(others)}."] if others else []),
    ]
    if current.default_bid == "on":
        notes.append(f"It takes the place of your default bid in {auction.id}, and only there.")
    return draft_revision(records, current, list(bids.values()), now), notes


def _listed(bids: Sequence[tuple[str, Bid]]) -> str:
    """Describe some bids, each of which is given with its document's id."""
    described = [
        f"bid {bid.id} of {document} ({mw_range(bid.mw)} MW at up to EUR "
        f"{euros(max(bid.price_cents))})"
        for document, bid in bids[:_MAX_LISTED]
    ]
    more = f" and {len(bids) - _MAX_LISTED} more" if len(bids) > _MAX_LISTED else ""
    return ", ".join(described) + more
