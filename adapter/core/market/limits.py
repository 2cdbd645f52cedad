"""The account of what uses a direction's capacity, and of how much curtailments leave to offer.

`capacity_uses` lists what a curtailment can cut. `offer_within_limits` keeps an auction's offer
under the ceilings of the curtailments that are in force.

A curtailment cuts down to a `ceiling`, or by an amount (`by_mw`). Its `hours` are those in which it
is in force, and the rest of its period has been `lifted`. Its `capped` hours are those in force
that have a ceiling. `mw.where(hours)` keeps only the MW in the given hours.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.engine.amendments import STANDING_LIMITS, WHOLE_SLOTS
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import Result
from adapter.core.market.model.curtailments import Curtailment, curtailments_along
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Cause, Movement, Right, rights_along
from adapter.core.market.model.sessions import (
    Session,
    confirmed_during,
    hours_of,
    total_flow,
)
from adapter.core.market.model.timetable import left_to_allocate
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract
from adapter.core.values.rulebook import Tier
from adapter.core.values.timeframes import Timeframe

_TIERS: dict[str, Tier] = {
    Contract.INTRADAY: "intraday",
    Contract.DAILY: "daily",
    Contract.MONTHLY: "monthly",
    Contract.YEARLY: "yearly",
}


class CapacityUse(NamedTuple):
    """MW that a curtailment can cut: of an auction, a right, or a confirmed trade.

    An auction's MW are its unsold offer, or its awards while those are not yet rights.
    """

    # The kind of capacity, which gives its place in the rulebook's order of curtailment.
    tier: Tier
    of: Auction | Right | Trade
    mw: Bands

    @property
    def may_flow(self) -> bool:
        """Whether the MW can still flow. Those left unsold by a finished auction cannot."""
        return not (isinstance(self.of, Auction) and self.of.phase is Phase.PUBLISHED)


def capacity_uses(
    turn: Turn, border: Border, direction: Direction, during: Interval
) -> Iterator[CapacityUse]:
    """Yield everything that uses the direction's capacity during that time.

    In a session whose nominations are confirmed, the confirmed trades take the place of the rights.
    """
    sessions = confirmed_during(turn, border.name, during)
    for session in sessions:
        for flow in session.confirmed:
            if flow.trade.out_area == direction.out_area:
                mw = Bands.of(session.span, flow.mw).within(during)
                yield CapacityUse(_TIERS[flow.trade.contract], flow.trade, mw)
    yield from _unconfirmed_uses(turn, border, direction, during, sessions)


def total_use(
    turn: Turn,
    border: Border,
    direction: Direction,
    during: Interval,
    counts: Callable[[CapacityUse], bool],
) -> Bands:
    """Return the sum of `capacity_uses`: all confirmed trades, and each other use that `counts`.

    This takes each session's total, which is far quicker than listing its trades.
    """
    sessions = confirmed_during(turn, border.name, during)
    others = filter(counts, _unconfirmed_uses(turn, border, direction, during, sessions))
    return total_flow(sessions, direction).within(during) + Bands.total(use.mw for use in others)


def _unconfirmed_uses(
    turn: Turn, border: Border, direction: Direction, during: Interval, confirmed: list[Session]
) -> Iterator[CapacityUse]:
    """Yield the offers and the rights, outside the `confirmed` sessions of their timeframes."""
    hours = Bands.flat(during, 1)
    unconfirmed = {
        timeframe: hours.outside(hours_of(s for s in confirmed if s.timeframe is timeframe))
        for timeframe in Timeframe
    }
    for auction in turn.find(Auction, border.name, during, lambda a: a.direction == direction):
        if use := _auction_use(turn, border, auction):
            # Once the nominations are confirmed, cutting an offer would lower no flow. What a
            # long-term auction leaves unsold goes on to the daily one.
            timeframe = Timeframe.DAILY if auction.horizon.is_long_term else auction.timeframe
            yield use._replace(mw=use.mw.where(unconfirmed[timeframe]))
    for right in turn.find(Right, border.name, during, lambda right: right.direction == direction):
        yield CapacityUse(
            _TIERS[right.contract], right, right.mw.where(unconfirmed[right.timeframe])
        )


@changed_by(STANDING_LIMITS)
def _auction_use(turn: Turn, border: Border, auction: Auction) -> CapacityUse | None:
    """Return the capacity that the auction holds in its present phase, or None if it holds none."""
    tier, unsold = _TIERS[auction.horizon.contract], _unsold(auction)
    if auction.continuous:
        # Only a Tieline keeps this node's copy of its auction up to date with each grant.
        is_known = auction.office or office_is_tieline_neighbour(border, auction.timeframe)
        return unsold._replace(mw=left_to_allocate(turn, auction, turn.now)) if is_known else None
    if auction.phase is Phase.PUBLISHED:  # It is finished, and its awards have become rights.
        return unsold if _is_rest_curtailable(turn, border, auction) else None
    if auction.phase is Phase.CLEARED and (result := turn.get(Result, auction.id)):
        awarded = Bands.of(auction.period, result.total_mw())
        # A curtailment may have lowered the offer below the awards since the clearing.
        return CapacityUse(tier, auction, awarded.at_most(auction.offer))
    if auction.phase is not Phase.OFFERED:
        return None
    held_by_this_node = auction.office
    if held_by_this_node or turn.now < auction.deadlines["closes"]:
        return unsold
    # Bidding has closed at another office, and the result is not known here yet. The whole offer
    # may have been sold, so it moves from the tier "unsold" to that of the auction's rights. It is
    # counted only if the office runs Tieline. Other software may send the rights without ever
    # saying that the auction has ended, and the MW would then count as both offer and rights.
    return (
        unsold._replace(tier=tier)
        if office_is_tieline_neighbour(border, auction.timeframe)
        else None
    )


def _unsold(auction: Auction) -> CapacityUse:
    return CapacityUse("unsold", auction, auction.unsold)


def _is_rest_curtailable(turn: Turn, border: Border, auction: Auction) -> bool:
    """Whether a curtailment cuts what this finished auction has left unsold.

    It always does for an intraday round, and for a daily auction if the rulebook says so.
    """
    if auction.timeframe is Timeframe.INTRADAY:
        return True
    order = turn.rules(border.daily.edition).curtailment.order if border.daily else ()
    return auction.timeframe is Timeframe.DAILY and any("unsold" in group for group in order)


def office_is_tieline_neighbour(border: Border, timeframe: Timeframe) -> bool:
    """Whether the neighbour is the auction office for these rights, and runs Tieline.

    If so, the neighbour itself keeps the rights within the limits of the curtailments.
    """
    neighbour_is_office = border.external_office(timeframe) == border.neighbour
    return neighbour_is_office and border.neighbour_software == "tieline"


@changed_by(STANDING_LIMITS)
def offer_within_limits(turn: Turn, auction: Auction, capacity: Bands) -> Auction:
    """Return the auction with as much of `capacity` on offer as the curtailments leave room for.

    The auction's `withdrawn` records the MW that curtailments have taken from its offer.
    """
    curtailments = curtailments_along(turn, auction.border, auction.direction, auction.period)
    if not curtailments:
        return replace(auction, offer=(capacity - auction.withdrawn).positive())
    other_uses = total_use(
        turn,
        turn.setup.border(auction.border),
        auction.direction,
        auction.period,
        lambda use: use.may_flow and not (isinstance(use.of, Auction) and use.of.id == auction.id),
    )
    offer = _offer_left_by(turn, curtailments, auction, capacity, other_uses)
    offer = in_whole_slots(turn, auction, offer)
    # `excused` is how much more would be on offer without the curtailments under force majeure
    # that are still in force. A long-term auction's winners are compensated differently for it.
    ordinary = [
        curtailment
        for curtailment in curtailments
        if not (curtailment.force_majeure and curtailment.hours)
    ]
    excused = NOTHING
    if ordinary != curtailments and auction.horizon.is_long_term:
        excused = _offer_left_by(turn, ordinary, auction, capacity, other_uses) - offer
    return replace(auction, offer=offer, withdrawn=capacity - offer, excused=excused)


@changed_by(WHOLE_SLOTS)
def in_whole_slots(turn: Turn, auction: Auction, offer: Bands) -> Bands:
    """Return the offer at its lowest in each slot, since a slot is sold as a whole."""
    if auction.horizon.is_long_term or auction.continuous:
        # A long-term right shrinks wherever the offer dips, and a request must fit throughout.
        return offer
    return offer.lowest_by_step(auction.period, turn.rules(auction.edition).auction.step_minutes)


def _offer_left_by(
    turn: Turn,
    curtailments: list[Curtailment],
    auction: Auction,
    capacity: Bands,
    other_uses: Bands,
) -> Bands:
    """Return how much of `capacity` these curtailments leave for the auction to offer.

    `other_uses` is the MW of everything else that may flow in the same direction.
    """
    # `ceiling` is None if other software has reported only a curtailment's cuts. In the hours of
    # such a curtailment the offer cannot be worked out afresh, so withdrawn MW stay withdrawn.
    limit_unknown = Bands.total(
        curtailment.hours for curtailment in curtailments if curtailment.ceiling is None
    )
    offer = capacity - auction.withdrawn.where(limit_unknown)
    # A curtailment by an amount gets a ceiling only in the hours whose capacity was in use when it
    # was ordered. In its other hours, where `uncapped` is 1, it lowers the offer by that amount.
    for curtailment in curtailments:
        uncapped = curtailment.hours - curtailment.capped
        offer -= uncapped * Bands.flat(curtailment.period, curtailment.by_mw or 0)
    offer = offer.positive()
    # The offer and the other uses together must fit under every ceiling.
    for curtailment in curtailments:
        offer = (offer - curtailment.excess(offer + other_uses)).positive()
    return offer.outside(closed_hours(turn, curtailments, auction.period))


def closed_hours(turn: Turn, curtailments: list[Curtailment], during: Interval) -> Bands:
    """Return bands that are non-zero in the hours for which nothing may be sold.

    These are the hours in which a curtailment is in force, and has cut long-term rights or their
    schedules. `curtailments` are those of one direction, oldest first.
    """
    if not (in_force := [curtailment for curtailment in curtailments if curtailment.hours]):
        return NOTHING
    # The oldest curtailment in force is the first whose cuts count. Earlier ones are wholly lifted.
    border, direction, first_entry = in_force[0].border, in_force[0].direction, in_force[0].entry
    # The lifted hours, by the curtailment's journal entry. Each movement (change of a right's MW)
    # that a curtailment caused has that same entry.
    lifted = {
        curtailment.entry: curtailment.lifted
        for curtailment in curtailments
        if curtailment.entry >= first_entry
    }
    # The MW that rights have lost outside the lifted hours. A loss is a negative movement.
    cut = [
        -movement.mw.outside(lifted.get(movement.entry, NOTHING))
        for right in rights_along(turn, border, direction, during, Timeframe.LONG_TERM)
        for movement in turn.find(Movement, right.cai, during)
        if movement.cause is Cause.CURTAILED and movement.entry >= first_entry
    ]
    # Add the MW that confirmed schedules have lost. A session has `ceilings` if it was curtailed.
    for session in turn.find(Session, border, during, lambda s: s.long_term and s.ceilings):
        lost = session.flow(direction, curtailed=False) - session.flow(direction)
        cut.append(lost.outside(Bands.total(lifted.values())))
    return Bands.total(cut).where(Bands.total(curtailment.hours for curtailment in in_force))


@_auction_use.superseded
def _only_unsold_in_auction(turn: Turn, border: Border, auction: Auction) -> CapacityUse | None:
    """Count only unsold MW: neither awards that are not yet rights, nor a yearly offer."""
    if auction.phase is Phase.PUBLISHED:
        return _unsold(auction) if _is_rest_curtailable(turn, border, auction) else None
    on_offer = auction.phase is Phase.OFFERED and auction.horizon is not Horizon.YEARLY
    return _unsold(auction) if on_offer else None


@offer_within_limits.superseded
def _offer_without_limits(turn: Turn, auction: Auction, capacity: Bands) -> Auction:
    """Subtract only what was already withdrawn from this auction, and ignore the ceilings."""
    return replace(auction, offer=(capacity - auction.withdrawn).positive())


@in_whole_slots.superseded
def _by_quarter_hour(turn: Turn, auction: Auction, offer: Bands) -> Bands:
    """Leave the offer as it is, although a slot then sells what its first quarter-hour has."""
    return offer
