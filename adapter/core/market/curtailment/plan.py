"""Working out who loses how much, group by group and in proportion within each."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from adapter.core.ground.bands import Bands, scaled
from adapter.core.ground.calendar import Interval, local
from adapter.core.ground.codes import Contract, Why
from adapter.core.ground.faults import Refusal
from adapter.core.ground.rulebook import Tier
from adapter.core.machinery.setup import Border, Direction
from adapter.core.machinery.turn import Turn
from adapter.core.market.auctions.model import Auction, Horizon, Phase
from adapter.core.market.matching.model import Session, SessionPhase, Trade
from adapter.core.market.rights.model import Right

_TIERS: dict[str, Tier] = {
    Contract.DAILY: "daily",
    Contract.MONTHLY: "monthly",
    Contract.YEARLY: "yearly",
}


class Stake(NamedTuple):
    """MW that can be cut: of an unsold offer, of a right, or of a confirmed trade."""

    tier: Tier
    of: Auction | Right | Trade
    mw: Bands


class Cut(NamedTuple):
    stake: Stake
    left: Bands


def order_on(turn: Turn, border: Border) -> list[tuple[Tier, ...]]:
    """The daily rulebook orders the daily capacity, and the long-term one what comes after."""
    order: list[tuple[Tier, ...]] = []
    for regime, own in (
        (border.daily, ("unsold", "daily")),
        (border.long_term, ("monthly", "yearly")),
    ):
        groups = turn.rules(regime.edition).curtailment.order if regime else ()
        order += filter(None, (tuple(tier for tier in group if tier in own) for group in groups))
    return order


def stakes(turn: Turn, border: Border, direction: Direction, during: Interval) -> Iterator[Stake]:
    hours = Bands.flat(during, 1)
    before_cut_off = {True: hours, False: hours}
    for session in turn.find(Session, border.name, during):
        if session.phase is SessionPhase.CLOSED:
            raise Refusal(
                Why.GATE,
                f"The {session.label} closed at {local(session.cut_off)} and are not yet "
                "confirmed. Wait for that, or confirm without the neighbour, so that there are "
                "schedules to cut.",
            )
        if session.phase is SessionPhase.CONFIRMED:
            before_cut_off[session.long_term] -= hours.within(session.span)
            for flow in session.confirmed:
                if flow.trade.out_area == direction.out_area:
                    mw = Bands.of(session.span, flow.mw).within(during)
                    yield Stake(_TIERS[flow.trade.contract], flow.trade, mw)
    for auction in turn.find(Auction, border.name, during):
        daily = auction.phase is Phase.PUBLISHED and not auction.horizon.is_long_term
        on_offer = auction.phase is Phase.OFFERED and auction.horizon is not Horizon.YEARLY
        if auction.direction == direction and (daily or on_offer):
            # After the cut-off only schedules flow, so cutting anything else relieves nothing.
            unsold = (auction.offer - auction.sold).positive()
            yield Stake("unsold", auction, unsold.where(before_cut_off[False]))
    for right in turn.find(Right, border.name, during):
        if right.direction == direction:
            yield Stake(
                _TIERS[right.contract], right, right.mw.where(before_cut_off[right.is_long_term])
            )


def share_out(
    at_stake: Sequence[Stake], order: Sequence[tuple[Tier, ...]], excess: Callable[[Bands], Bands]
) -> list[Cut]:
    """`excess` says how many MW must go, given how many there are. What is left rounds down."""
    groups = [[stake for stake in at_stake if stake.tier in tiers and stake.mw] for tiers in order]
    to_cut = excess(Bands.total(stake.mw for group in groups for stake in group))
    cuts = []
    for group in groups:
        total = Bands.total(stake.mw for stake in group)
        kept = (total - to_cut).positive()
        cuts += [Cut(stake, scaled(stake.mw, kept, total)) for stake in group]
        to_cut = (to_cut - total).positive()
    return [cut for cut in cuts if cut.left != cut.stake.mw]
