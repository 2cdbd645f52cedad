"""Clears an auction from bid documents alone, so that anyone can check a result without a node.

It builds a minimal market in memory, and runs the node's own checks and clearing on that.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.engine.conventions import Conventions
from adapter.core.engine.records import Draft
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.setup import Border, Direction, Edition, Regime, Setup
from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.bids import receive_bids
from adapter.core.market.auctions.evaluation import evaluate, offer_limit
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import BidSet, Result
from adapter.core.market.parties import Party
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.rulebook import Rulebook


class AuctionTerms(NamedTuple):
    """The terms of the auction that is to be cleared."""

    id: str
    direction: Direction
    horizon: Horizon
    period: Interval
    offer: Bands
    # Whether the bids came while the offer was not yet known, as a shadow auction's may.
    before_offer: bool = False


class Recomputed(NamedTuple):
    """The auction, its result, and the refusals of the documents that were not accepted."""

    auction: Auction
    result: Result
    # By the document's index among those given.
    refusals: dict[int, Refusal]


def recompute(
    sale: AuctionTerms, rules: Rulebook, conventions: Conventions, documents: Sequence[Document]
) -> Recomputed:
    """Submit the bid documents in the given order, and clear the auction.

    Every sender counts as an admitted trader with unlimited credit.
    """
    rules = replace(rules, settlement=None, auction=replace(rules.auction, credit_limit=None))
    # A draft without a base is an empty store of records in memory.
    records, opens = Draft(), sale.period.start - DAY
    auction = _set_up_auction(records, sale, rules)
    records.put(conventions)
    parties = {
        document.sender: records.put(
            Party(eic=document.sender, name=document.sender, role=Role.TRADER)
        )
        for document in documents
    }
    refusals = {}
    for number, document in enumerate(documents):
        bids = tuple(series for series in document.series if series.auction == sale.id)
        # Each document arrives just after the one before it, which is how ties are broken.
        turn = Turn(records, now=opens + timedelta(microseconds=number), entry=number + 1)
        try:
            receive_bids(turn, Sender(document.sender, Role.TRADER), replace(document, series=bids))
            records.apply(turn.changes)
        except Refusal as refusal:
            refusals[number] = refusal
    bid_sets = records.find(BidSet, sale.id)
    # Bids that came before the offer was known may still have to be limited to it.
    limit = offer_limit(auction, rules.auction, bid_sets)
    limits = [limit] if limit else []
    # There is no journal, so no entry stands for the clearing.
    result = evaluate(auction, rules.auction, bid_sets, parties, entry=0, limits=limits)
    return Recomputed(auction, result, refusals)


def _set_up_auction(records: Draft, sale: AuctionTerms, rules: Rulebook) -> Auction:
    """Store a minimal setup and the auction, which is open for bids on the day before delivery."""
    direction, regime = sale.direction, Regime(rules.name, office=True)
    border = Border(
        name=direction.name,
        area=direction.out_area,
        neighbour="",
        neighbour_area=direction.in_area,
        daily=regime,
        long_term=regime,
        intraday=regime,
    )
    records.put(Edition(id=rules.name, text="", rules=rules))
    records.put(Setup(name="", eic="", area=direction.out_area, borders=(border,)))
    return records.put(
        Auction(
            id=sale.id,
            border=border.name,
            direction=direction,
            horizon=sale.horizon,
            period=sale.period,
            edition=rules.name,
            phase=Phase.SCHEDULED if sale.before_offer else Phase.OFFERED,
            deadlines={"opens": sale.period.start - DAY, "closes": sale.period.start},
            offer=sale.offer,
        )
    )
