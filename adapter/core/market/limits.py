"""All that draws on one direction's capacity, and the room that the curtailments leave."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.engine.amendments import STANDING_LIMITS
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import Result
from adapter.core.market.model.curtailments import Curtailment, curtailments_along
from adapter.core.market.model.rights import Cause, Movement, Right, rights_along
from adapter.core.market.model.sessions import Session, SessionPhase, Trade
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract
from adapter.core.values.rulebook import Tier

_TIERS: dict[str, Tier] = {
    Contract.DAILY: "daily",
    Contract.MONTHLY: "monthly",
    Contract.YEARLY: "yearly",
}


class CapacityUse(NamedTuple):
    """MW that can be cut: of an offer or its awaited awards, a right, or a confirmed trade."""

    tier: Tier
    of: Auction | Right | Trade
    mw: Bands

    @property
    def may_flow(self) -> bool:
        """What a daily auction has left unsold never will."""
        return not (isinstance(self.of, Auction) and self.of.phase is Phase.PUBLISHED)


def capacity_uses(
    turn: Turn, border: Border, direction: Direction, during: Interval
) -> Iterator[CapacityUse]:
    hours = Bands.flat(during, 1)
    before_cut_off = {True: hours, False: hours}
    for session in turn.find(Session, border.name, during):
        if session.phase is SessionPhase.CONFIRMED:
            before_cut_off[session.long_term] -= hours.within(session.span)
            for flow in session.confirmed:
                if flow.trade.out_area == direction.out_area:
                    mw = Bands.of(session.span, flow.mw).within(during)
                    yield CapacityUse(_TIERS[flow.trade.contract], flow.trade, mw)
    for auction in turn.find(Auction, border.name, during, lambda one: one.direction == direction):
        if stake := _in_auction(turn, border, auction):
            # After the cut-off only schedules flow, so cutting anything else relieves nothing.
            yield stake._replace(mw=stake.mw.where(before_cut_off[False]))
    for right in turn.find(Right, border.name, during, lambda one: one.direction == direction):
        mw = right.mw.where(before_cut_off[right.is_long_term])
        yield CapacityUse(_TIERS[right.contract], right, mw)


@changed_by(STANDING_LIMITS)
def _in_auction(turn: Turn, border: Border, auction: Auction) -> CapacityUse | None:
    long_term, tier = auction.horizon.is_long_term, _TIERS[auction.horizon.contract]
    unsold = _unsold(auction)
    if auction.phase is Phase.PUBLISHED:
        return unsold if _is_rest_curtailable(turn, border, auction) else None
    if auction.phase is Phase.CLEARED and (result := turn.get(Result, auction.id)):
        awarded = Bands.of(auction.period, result.total_mw())
        return CapacityUse(tier, auction, awarded.at_most(auction.offer))
    if auction.phase is not Phase.OFFERED:
        return None
    if auction.office or turn.now < auction.deadlines["closes"]:
        return unsold
    # Another office may state the rights, and never say that this auction has ended.
    return unsold._replace(tier=tier) if kept_by_a_tieline(border, long_term) else None


def _unsold(auction: Auction) -> CapacityUse:
    return CapacityUse("unsold", auction, (auction.offer - auction.sold).positive())


def _is_rest_curtailable(turn: Turn, border: Border, auction: Auction) -> bool:
    """Whether the rulebook has a curtailment cut what this auction has left unsold."""
    order = turn.rules(border.daily.edition).curtailment.order if border.daily else ()
    return not auction.horizon.is_long_term and any("unsold" in group for group in order)


def kept_by_a_tieline(border: Border, long_term: bool) -> bool:
    """Whether those rights are the neighbour's, which then holds them within the limits itself."""
    theirs = border.office_abroad(long_term) == border.neighbour
    return theirs and border.neighbour_software == "tieline"


@changed_by(STANDING_LIMITS)
def offering(turn: Turn, auction: Auction, capacity: Bands) -> Auction:
    """The auction with as much of that capacity on offer as the curtailments leave."""
    notices = curtailments_along(turn, auction.border, auction.direction, auction.period)
    if not notices:
        return replace(auction, offer=(capacity - auction.withdrawn).positive())
    found = capacity_uses(
        turn, turn.setup.border(auction.border), auction.direction, auction.period
    )
    others = Bands.total(
        one.mw
        for one in found
        if one.may_flow and not (isinstance(one.of, Auction) and one.of.id == auction.id)
    )
    offer = _left_by(turn, notices, auction, capacity, others)
    ordinary = [one for one in notices if not (one.force_majeure and one.hours)]
    excused = NOTHING
    if ordinary != notices and auction.horizon.is_long_term:
        excused = _left_by(turn, ordinary, auction, capacity, others) - offer
    return replace(auction, offer=offer, withdrawn=capacity - offer, excused=excused)


def _left_by(
    turn: Turn, notices: list[Curtailment], auction: Auction, capacity: Bands, others: Bands
) -> Bands:
    unfigured = Bands.total(one.hours for one in notices if one.ceiling is None)
    offer = capacity - auction.withdrawn.where(unfigured)
    for notice in notices:
        offer -= (notice.hours - notice.capped) * Bands.flat(notice.period, notice.by_mw or 0)
    offer = offer.positive()
    for notice in notices:
        offer = (offer - notice.excess(offer + others)).positive()
    return offer - offer.where(closed_hours(turn, notices, auction.period))


def closed_hours(turn: Turn, notices: list[Curtailment], during: Interval) -> Bands:
    """Not 0 where long-term rights or their schedules are cut. Nothing is sold for those hours."""
    if not (standing := [one for one in notices if one.hours]):
        return NOTHING
    border, way, since = standing[0].border, standing[0].direction, standing[0].entry
    lifted = {one.entry: one.lifted for one in notices if one.entry >= since}
    cut = [
        one.mw.where(lifted.get(one.entry, NOTHING)) - one.mw
        for right in rights_along(turn, border, way, during, long_term=True)
        for one in turn.find(Movement, right.cai, during)
        if one.cause is Cause.CURTAILED and one.entry >= since
    ]
    for session in turn.find(Session, border, during, lambda one: one.long_term and one.ceilings):
        lost = session.flow(way, curtailed=False) - session.flow(way)
        cut.append(lost - lost.where(Bands.total(lifted.values())))
    return Bands.total(cut).where(Bands.total(one.hours for one in standing))


@_in_auction.superseded
def _only_unsold_in_auction(turn: Turn, border: Border, auction: Auction) -> CapacityUse | None:
    if auction.phase is Phase.PUBLISHED:
        return _unsold(auction) if _is_rest_curtailable(turn, border, auction) else None
    on_offer = auction.phase is Phase.OFFERED and auction.horizon is not Horizon.YEARLY
    return _unsold(auction) if on_offer else None


@offering.superseded
def _offering_without_limits(turn: Turn, auction: Auction, capacity: Bands) -> Auction:
    return replace(auction, offer=(capacity - auction.withdrawn).positive())
