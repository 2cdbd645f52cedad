"""From a winner's award to its right, less what maintenance and curtailments take."""

from msgspec.structs import replace

from adapter.core.engine.amendments import MAINTENANCE_TO_FIT
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import Bidder, BidSet, has_reductions
from adapter.core.market.model.rights import Cause, Right, move
from adapter.core.market.rights.compensation import compensate
from adapter.core.market.rights.money import MoneyKind, record_money
from adapter.core.values.bands import Bands, scaled


def grant(
    turn: Turn, auction: Auction, cai: str, holder: str, won: Bands, price: Bands, sold: Bands
) -> Right:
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
    # Results that are taken back after a restore may name a CAI that has a history here.
    known = turn.get(Right, cai)
    right = move(turn, replace(right, movements=known.movements if known else 0), Cause.WON, won)
    if not (auction.horizon.is_long_term and auction.announced):
        return right
    if not auction.office:
        return _scale_to_offer(turn, auction, right, sold)
    if has_reductions(auction, turn.rules(auction.edition).auction):
        right = move(turn, right, Cause.MAINTENANCE, auction.reduced(won) - won)
        return _curtailed(turn, auction, right, won, sold)
    return _fit_to_offer(turn, auction, right, sold)


def _scale_to_offer(turn: Turn, auction: Auction, right: Right, sold: Bands) -> Right:
    """Shrink a new right in proportion wherever the offer is below its peak.

    This is what an office of release 0.1.0 does, so the copy of a neighbour's right goes by it.
    An office of a later release follows its results with the rights, which correct the copy.
    """
    usable = scaled(right.mw, auction.offer, Bands.flat(auction.period, auction.offer.peak))
    return move(turn, right, Cause.MAINTENANCE, usable - right.mw) if auction.offer else right


@changed_by(MAINTENANCE_TO_FIT)
def _fit_to_offer(turn: Turn, auction: Auction, right: Right, sold: Bands) -> Right:
    """Shrink a new right only until all that was sold fits maintenance and curtailments."""
    return _curtailed(turn, auction, _after_maintenance(turn, auction, right, sold), right.mw, sold)


def _to_fit(won: Bands, sold: Bands, capacity: Bands) -> Bands:
    return scaled(won, capacity.at_most(sold), sold)


def _after_maintenance(turn: Turn, auction: Auction, right: Right, sold: Bands) -> Right:
    usable, seen = _to_fit(right.mw, sold, auction.announced), _seen_by(turn, auction, right.holder)
    unforeseen = (_to_fit(right.mw, sold, seen) - usable).positive()
    record_money(turn, MoneyKind.CURTAILMENT, right, unforeseen, right.price_cents)
    right = turn.put(replace(right, foreseen=Bands.flat(auction.period, seen.peak) - seen))
    return move(turn, right, Cause.MAINTENANCE, usable - right.mw)


def _seen_by(turn: Turn, auction: Auction, party: str) -> Bands:
    """The most that was on offer whenever it sent one of its standing bids."""
    bidder = turn.get(Bidder, Bidder.key_of(auction.id, party))
    names = bidder.documents if bidder else ()
    found = (turn.get(BidSet, BidSet.key_of(auction.id, party, name)) for name in names)
    seen = [one.announced for one in found if one and one.bids and one.announced]
    return Bands.highest(seen) if seen else auction.announced


def _curtailed(turn: Turn, auction: Auction, right: Right, won: Bands, sold: Bands) -> Right:
    """The winner pays for the whole band, so what was curtailed of the offer is paid back."""
    if not (cut := (right.mw - _to_fit(won, sold, auction.offer)).positive()):
        return right
    owed = (right.mw - _to_fit(won, sold, auction.offer + auction.excused)).positive()
    compensate(turn, right, owed, excused=cut - owed)
    return move(turn, replace(right, withheld=right.withheld + cut), Cause.CURTAILED, -cut)


_fit_to_offer.superseded(_scale_to_offer)
