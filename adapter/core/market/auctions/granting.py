"""Turning a winner's award into a right, less what maintenance and curtailments take.

A long-term auction sells constant MW for its whole period, but its offer may dip in some hours. The
dips in `auction.announced` are planned maintenance. `auction.offer` is lower still where it has
been curtailed.
"""

from msgspec.structs import replace

from adapter.core.engine.amendments import MAINTENANCE_TO_FIT
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Bidder, BidSet, has_reductions
from adapter.core.market.model.rights import Cause, Right, record_movement
from adapter.core.market.rights.compensation import compensate
from adapter.core.market.rights.money import MoneyKind, record_money
from adapter.core.values.bands import Bands, scaled


def grant(
    turn: Turn, auction: Auction, cai: str, holder: str, won: Bands, price: Bands, sold: Bands
) -> Right:
    """Create and store a winner's right. `won` is its own MW, and `sold` all winners' total."""
    right = Right(
        cai=cai,
        border=auction.border,
        direction=auction.direction,
        contract=auction.horizon.contract,
        holder=holder,
        auction=auction.id,
        edition=auction.edition,
        office=auction.office,
        period=auction.period,
        price_cents=price,
    )
    # Each change to a right's MW is recorded as a numbered *movement*. If results that were lost in
    # a restore are being recovered, the CAI may already have movements, whose numbering must go on.
    known = turn.get(Right, cai)
    right = record_movement(
        turn, replace(right, movements=known.movements if known else 0), Cause.WON, won
    )
    if not (auction.horizon.is_long_term and auction.announced):
        return right
    if not auction.office:  # This node only keeps a copy of the auction.
        return _scale_to_offer(turn, auction, right, sold)
    if has_reductions(auction, turn.rules(auction.edition).auction):
        # Under this rulebook, every right shrinks in proportion to each dip, however much was sold.
        right = record_movement(turn, right, Cause.MAINTENANCE, auction.reduced(won) - won)
        return _apply_curtailment(turn, auction, right, won, sold)
    return _fit_to_offer(turn, auction, right, sold)


def _scale_to_offer(turn: Turn, auction: Auction, right: Right, sold: Bands) -> Right:
    """Shrink a new right in proportion wherever the offer is below its peak.

    A neighbour that runs release 0.1.0 grants its rights like this, so this node's copies of them
    are made the same way. A neighbour with a later release grants them differently, but corrects
    the copies with a rights document that it sends after its results.
    """
    usable = scaled(right.mw, auction.offer, Bands.flat(auction.period, auction.offer.peak))
    return (
        record_movement(turn, right, Cause.MAINTENANCE, usable - right.mw)
        if auction.offer
        else right
    )


@changed_by(MAINTENANCE_TO_FIT)
def _fit_to_offer(turn: Turn, auction: Auction, right: Right, sold: Bands) -> Right:
    """Shrink a new right just enough for all that was sold to fit into the offer."""
    won = right.mw
    right = _apply_maintenance(turn, auction, right, sold)
    return _apply_curtailment(turn, auction, right, won, sold)


def _pro_rata_share(won: Bands, sold: Bands, capacity: Bands) -> Bands:
    """Return a winner's MW, reduced pro rata wherever the total sold exceeds `capacity`."""
    return scaled(won, capacity.at_most(sold), sold)


def _apply_maintenance(turn: Turn, auction: Auction, right: Right, sold: Bands) -> Right:
    """Reduce a right for maintenance, and refund the part announced only after the holder bid."""
    usable = _pro_rata_share(right.mw, sold, auction.announced)
    seen = _offer_seen_by(turn, auction, right.holder)
    unforeseen = (_pro_rata_share(right.mw, sold, seen) - usable).positive()
    # The refund is booked in the same way as the compensation for a curtailment.
    record_money(turn, MoneyKind.CURTAILMENT, right, unforeseen, right.price_cents)
    # `foreseen` marks the hours of maintenance that the holder could know of when it bid.
    dips_seen = Bands.flat(auction.period, seen.peak) - seen
    right = turn.put(replace(right, foreseen=dips_seen))
    return record_movement(turn, right, Cause.MAINTENANCE, usable - right.mw)


def _offer_seen_by(turn: Turn, auction: Auction, party: str) -> Bands:
    """Return the offer as it was announced when the trader bid.

    If the trader sent several documents, the highest offer that it saw counts in each hour.
    """
    bidder = turn.get(Bidder, Bidder.key_of(auction.id, party))
    document_ids = bidder.documents if bidder else ()
    bid_sets = (
        turn.get(BidSet, BidSet.key_of(auction.id, party, document_id))
        for document_id in document_ids
    )
    seen = [
        bid_set.announced for bid_set in bid_sets if bid_set and bid_set.bids and bid_set.announced
    ]
    return Bands.highest(seen) if seen else auction.announced


def _apply_curtailment(
    turn: Turn, auction: Auction, right: Right, won: Bands, sold: Bands
) -> Right:
    """Reduce a right where the offer was curtailed, and compensate the holder.

    Compensation is due because the winner is billed for the curtailed MW too.
    """
    if not (cut := (right.mw - _pro_rata_share(won, sold, auction.offer)).positive()):
        return right
    # `auction.excused` is what force majeure took from the offer. `owed` is the part of the cut
    # that the right would have suffered even without force majeure.
    owed = (right.mw - _pro_rata_share(won, sold, auction.offer + auction.excused)).positive()
    compensate(turn, right, owed, excused=cut - owed)
    # MW that are `withheld` may not be sold again in a later long-term auction.
    return record_movement(
        turn, replace(right, withheld=right.withheld + cut), Cause.CURTAILED, -cut
    )


# Entries from before the amendment are decided by `_scale_to_offer` instead. That shrinks every
# right with the offer, even if all that was sold would have fitted.
_fit_to_offer.superseded(_scale_to_offer)
