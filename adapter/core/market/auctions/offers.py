"""Computes each auction's offer from the capacity that the TSOs have stated, and publishes it.

Each TSO states either a final offer, or an NTC from which the capacity already in use is subtracted
here. Where the TSOs differ, the lower value is offered. Under some rulebooks, a year or month whose
capacity varies is split into *subperiods*, each sold in an auction of its own. Intraday offers
follow other rules, which are in `intraday_offer`.

An auction's `office` is true if this node holds it, and it `is_undecided` until it is cleared or
cancelled.
"""

from msgspec.structs import replace

from adapter.core.engine.amendments import NO_STALE_OFFER, SUBPERIODS_APART
from adapter.core.engine.events import AuctionDecided, SchedulesConfirmed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.announcements import announce_auction
from adapter.core.market.auctions.intraday_offer import publish_intraday_offer
from adapter.core.market.auctions.stated_capacity import (
    Capacity,
)
from adapter.core.market.limits import offer_within_limits
from adapter.core.market.model.auctions import Auction, Horizon, Phase, auction_id
from adapter.core.market.model.rights import Cause, Movement, rights_along
from adapter.core.market.model.sessions import capacity_taken, session_for
from adapter.core.market.model.timetable import (
    daily_auction,
    find_auction,
    subperiod_auctions,
)
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, local
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import Timeframe


def publish_due_offer(turn: Turn, subject: str) -> None:
    """Publish an auction's offer at its deadline, or raise an alarm if no capacity is stated.

    The gate's `subject` is the auction's id.
    """
    auction = find_auction(turn, subject)
    turn.tag(auction.border, auction.period, auction.id)
    publish_offer(turn, auction)
    if auction.horizon is Horizon.INTRADAY:
        return  # It is offered at 0 MW, with an alarm of its own.
    if not stated_capacities(turn, auction) and auction.is_undecided:
        turn.raise_alarm(
            f"capacity/{subject}",
            f"Auction {subject} has no capacity. Without it, it is cancelled at "
            f"{local(auction.deadlines['closes'])}.",
        )


def offer_netted_capacity(turn: Turn, event: SchedulesConfirmed) -> None:
    """Publish the daily offers that were waiting for the confirmed long-term schedules."""
    border = turn.setup.border(event.border)
    for direction in border.directions if event.timeframe is Timeframe.LONG_TERM else ():
        auction = daily_auction(turn, border, direction, event.day)
        if auction and auction.office:
            publish_offer(turn, auction)


def offer_what_is_left(turn: Turn, event: AuctionDecided) -> None:
    """Recompute the offers of the long-term auctions that overlap one that has ended.

    While an auction is under way, those that overlap it count its whole offer as sold. Once it has
    ended, they can offer what it did not sell.
    """
    ended = find_auction(turn, event.auction)
    if not ended.horizon.is_long_term:
        return
    for other in turn.find(Auction, ended.border, ended.period):
        # Monthly auctions share their capacity with the yearly one, but not with each other.
        shares_capacity = other.horizon.is_long_term and other.horizon is not ended.horizon
        if shares_capacity and other.office and other.direction == ended.direction:
            publish_offer(turn, other)


def publish_offer(
    turn: Turn, auction: Auction, early: bool = False, released: bool = False
) -> None:
    """Publish the offer if it is due and known, or again if it has changed.

    With `early`, do not wait for the offer's deadline. While a restore holds an auction's gate,
    late figures leave its offer as it is. With `released`, this auction's offer follows them.
    """
    if turn.now < auction.deadlines["offer"] and not early:
        return
    if auction.horizon is Horizon.INTRADAY:
        publish_intraday_offer(turn, auction)
        return
    if not any(part.is_undecided for part in subperiod_auctions(turn, auction)):
        return
    stated = stated_capacities(turn, auction)
    offers = [_compute_offer(turn, auction, capacity) for capacity in stated]
    known = [offer for offer in offers if offer is not None]
    if not offers or len(known) < len(offers):
        return
    turn.clear_alarm(f"capacity/{auction.id}")
    # At each moment the lower of the TSOs' values holds.
    offer = Bands.combine(lambda *values: max(0, min(values)), *known)
    for part, mw in _subperiods(turn, auction, offer):
        if not part.is_undecided:
            continue
        if turn.now < part.deadlines["offer"] and _is_rescheduled(turn, part):
            continue  # This subperiod waits for its own deadline, even with `early`.
        gate_is_held = part.awaits_clearing(turn.now) and not (released and part.id == auction.id)
        keeps_offer = gate_is_held and any(capacity.late for capacity in stated)
        # This is the auction with its new offer, which curtailments in force may have lowered.
        limited = offer_within_limits(turn, part, part.announced if keeps_offer else mw)
        if part.phase is Phase.OFFERED and part.offer == limited.offer:
            # The offer is unchanged, so there is nothing to announce. But the auction's account of
            # the MW that curtailments have withdrawn may have changed.
            if part != limited:
                turn.put(limited)
        else:
            turn.unschedule(part.id, GateKind.OFFER)
            turn.schedule(GateKind.BIDS_CLOSE, part.id, part.deadlines["closes"])
            changed = "The offer has changed. " if part.phase is Phase.OFFERED else ""
            notice = f"{changed}Bids close at {local(part.deadlines['closes'])}."
            announce_auction(turn, limited.becomes(Phase.OFFERED), notice)


@changed_by(SUBPERIODS_APART)
def stated_capacities(turn: Turn, auction: Auction) -> list[Capacity]:
    """Return the capacity that each TSO has stated for the auction.

    The capacity for all subperiods of a year or month is stored under the first subperiod's id.
    """
    first_day = auction.whole_period.first_day
    if first_day != auction.period.first_day:
        return turn.find(Capacity, auction_id(auction.direction.name, auction.horizon, first_day))
    return turn.find(Capacity, auction.id)


@since(SUBPERIODS_APART, result_before=False)
def _is_rescheduled(turn: Turn, part: Auction) -> bool:
    """Whether this is a subperiod that was cancelled and is scheduled again.

    Such a subperiod has deadlines of its own, and keeps its delivery days.
    """
    if part.period == part.whole_period:
        return False
    # A subperiod is first stored when its offer is published, and is then in the phase OFFERED. So
    # a stored one can be in the phase SCHEDULED only if it has been scheduled again.
    is_stored = turn.get(Auction, part.id) == part
    return is_stored and part.phase is Phase.SCHEDULED


def _compute_offer(turn: Turn, auction: Auction, capacity: Capacity) -> Bands | None:
    """Return the offer that follows from one TSO's capacity, or None if it is not yet known."""
    rules = turn.rules(auction.edition).auction
    whole_period = auction.whole_period
    offer = capacity.mw
    if not capacity.final:
        taken = (
            _allocated_mw(turn, auction, whole_period)
            if auction.horizon.is_long_term
            else _net_long_term_mw(turn, auction)
        )
        if taken is None:
            return None
        offer = (offer - taken).positive()
        if auction.horizon.is_long_term and rules.subperiods != "separate_auctions":
            # Without subperiods, one auction sells the offer's peak as constant MW, and its rights
            # are reduced for maintenance where the offer is lower. `taken` counts earlier rights
            # after such reductions, so the MW that they lost look free. Those MW must not raise the
            # peak, so the offer is capped at the peak that remains when they are subtracted too.
            peak = (offer - _maintenance_mw(turn, auction, whole_period)).positive().peak
            offer = offer.at_most(Bands.flat(whole_period, peak))
        if auction.horizon is Horizon.MONTHLY and rules.monthly_share_percent:
            return Bands.flat(
                whole_period, offer.lowest(whole_period) * rules.monthly_share_percent // 100
            )
    if auction.horizon.is_long_term and rules.subperiods == "separate_auctions":
        # Subperiods are whole days, so each day gets its lowest value.
        days = map(Interval.of_day, whole_period.days())
        return Bands.total(Bands.flat(day, offer.lowest(day)) for day in days)
    # Where the capacity changes within a time step, the step gets its lowest value. A long-term
    # offer is given by the hour.
    step = 60 if auction.horizon.is_long_term else rules.step_minutes
    return offer.lowest_by_step(whole_period, step)


def _allocated_mw(turn: Turn, auction: Auction, whole_period: Interval) -> Bands:
    """Return the long-term MW that are sold and not free again, plus other auctions' offers."""
    rights = rights_along(
        turn, auction.border, auction.direction, whole_period, Timeframe.LONG_TERM
    )
    under_way = [
        other.offer
        for other in turn.find(Auction, auction.border, whole_period)
        if other.direction == auction.direction
        and other.horizon.is_long_term
        and other.horizon is not auction.horizon
        and other.phase in (Phase.OFFERED, Phase.CLEARED)
    ]
    # A right's `withheld` MW are those that it lost but that no long-term auction may sell again:
    # curtailed, forfeited, or resold to daily auctions. MW lost to maintenance are not among them.
    sold = [right.mw + right.withheld for right in rights]
    return Bands.total([*sold, *under_way]).within(whole_period)


def _maintenance_mw(turn: Turn, auction: Auction, whole_period: Interval) -> Bands:
    """Return the MW that maintenance has taken from long-term rights in the auction's direction."""
    rights = rights_along(
        turn, auction.border, auction.direction, whole_period, Timeframe.LONG_TERM
    )
    # A movement is one change to a right's MW, and is negative for a loss.
    return -Bands.total(
        movement.mw
        for right in rights
        for movement in turn.find(Movement, right.cai, whole_period)
        if movement.cause is Cause.MAINTENANCE
    ).within(whole_period)


def _net_long_term_mw(turn: Turn, auction: Auction) -> Bands | None:
    """Return the MW that long-term rights take from a daily auction's NTC.

    That is the confirmed flow in the auction's direction, less the flow against it. None means that
    the offer must wait for the confirmation.
    """
    border = turn.setup.border(auction.border)
    session = session_for(turn, border, auction.period.first_day, Timeframe.LONG_TERM)
    if session and session.phase is SessionPhase.CONFIRMED:
        return capacity_taken([session], border, auction.direction)
    rights = rights_along(turn, border.name, auction.direction, auction.period, Timeframe.LONG_TERM)
    against = border.opposite(auction.direction)
    opposed = rights_along(turn, border.name, against, auction.period, Timeframe.LONG_TERM)
    is_due = session and (rights or opposed) and session.cut_off <= auction.deadlines["offer"]
    if is_due and _offer_can_wait(turn, auction):
        return None  # The confirmation is due by the time of the offer, so it is worth the wait.
    # No flow is confirmed yet, so nothing is netted, and all MW that could be nominated count as
    # taken. Financial rights cannot be nominated.
    physical = (
        right for right in rights if not turn.rules(right.edition).nomination.financial_rights
    )
    return Bands.total(right.mw for right in physical).within(auction.period)


@since(NO_STALE_OFFER, result_before=True)
def _offer_can_wait(turn: Turn, auction: Auction) -> bool:
    """Whether no offer is published yet. If one is, it would stay on sale during the wait."""
    return auction.phase is not Phase.OFFERED


def _subperiods(turn: Turn, auction: Auction, offer: Bands) -> list[tuple[Auction, Bands]]:
    """Return the auctions that sell this offer, each with its part of the offer.

    That is the auction itself, unless the rulebook has one for each stretch of equal capacity.
    """
    rules = turn.rules(auction.edition).auction
    if not auction.horizon.is_long_term or rules.subperiods != "separate_auctions":
        return [(auction, offer)]
    whole_period = auction.whole_period
    if auction.phase is Phase.SCHEDULED and not _is_rescheduled(turn, auction):
        # Nothing is published yet, so the period is split wherever the offer changes.
        parts = [
            replace(
                auction,
                id=auction_id(auction.direction.name, auction.horizon, when.first_day),
                period=when,
            )
            for when, _ in offer.runs(whole_period)
        ]
    else:
        parts = subperiod_auctions(turn, auction)
    # Published subperiods keep their dates. If the capacity later varies within one, its lowest
    # value there is offered.
    return [(part, Bands.flat(part.period, offer.lowest(part.period))) for part in parts]


@stated_capacities.superseded
def _stated_under_its_own_id(turn: Turn, auction: Auction) -> list[Capacity]:
    """Look only under the auction's own id, even for a later subperiod."""
    return turn.find(Capacity, auction.id)
