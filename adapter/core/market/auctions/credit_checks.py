"""Holding bids to the credit forecast: a warning when they are entered, and a cut at the gate."""

from collections.abc import Callable, Sequence
from datetime import date, datetime

from msgspec.structs import replace

from adapter.core.engine.amendments import CREDIT_IN_ORDER
from adapter.core.engine.records import new_records
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.credit_forecast import Cover, credit_forecast
from adapter.core.market.auctions.default_bids import DefaultBid, default_bid_for, disclose
from adapter.core.market.model.auctions import Auction, Deadline, Horizon, Phase
from adapter.core.market.model.bids import Bid, BidSet, Result, other_bid_sets
from adapter.core.market.model.timetable import find_auction
from adapter.core.market.rights.money import amount_cents
from adapter.core.market.settlement.accounts import with_vat
from adapter.core.market.settlement.credit_limit import (
    Commitment,
    Cut,
    cost_cents,
    counted_part,
    credit_position,
    drop_until_affordable,
)
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import YEARS, Interval, at, day_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Reason
from adapter.core.values.series import euros


@changed_by(CREDIT_IN_ORDER)
def commit_bids(turn: Turn, auction: Auction, new: BidSet) -> None:
    """Record what the trader's bids in the auction may cost. A revision keeps their place."""
    rules = turn.rules(auction.edition).auction
    if rules.credit_limit is None:
        return
    # The trader may also have bids in this auction from other documents.
    bids = [bid for bid_set in (new, *other_bid_sets(turn, new)) for bid in bid_set.bids]
    earlier = turn.get(Commitment, Commitment.key_of(auction.id, new.party))
    place = earlier.place if earlier else (turn.receipt, len(turn.changes.get(Commitment, ())))
    cents = cost_cents(auction, rules, bids)
    turn.put(Commitment(party=new.party, auction=auction.id, cents=cents, place=place))


@since(CREDIT_IN_ORDER)
def warn_of_excess(turn: Turn, party: str) -> None:
    """Warn if the bids that this turn has committed exceed the trader's credit."""
    entered = {commitment.auction for commitment in new_records(turn.changes, Commitment)}
    if entered:
        turn.warnings += _warnings(turn, party, lambda cover: cover.auction in entered)


@since(CREDIT_IN_ORDER, result_before=())
def default_bid_warnings(turn: Turn, order: DefaultBid) -> Sequence[Reason]:
    """Return the warnings for a default bid that this turn has set, if it exceeds the credit."""

    def uses_order(cover: Cover) -> bool:
        auction = find_auction(turn, cover.auction)
        scope = DefaultBid.scope_of(auction.direction.name, auction.timeframe)
        return cover.by_default and scope == order.scope

    return _warnings(turn, order.party, uses_order)


def _warnings(turn: Turn, party: str, is_entered: Callable[[Cover], bool]) -> list[Reason]:
    """Return a warning for each entered auction that does not fit, and one if others lose credit.

    A warning is unsealed with the bids that drew it. So it states no limit and names no other
    auction, whose bids may stay sealed for longer.
    """
    today = day_of(turn.now)
    uncovered = [cover for cover in credit_forecast(turn, party, today).covers if not cover.fits]
    texts = [
        f"Your bids in {cover.auction} may cost EUR {euros(cover.cost):,}, which is above your "
        "credit limit. Unless they fit at the gate, the lowest prices are dropped."
        for cover in uncovered
        if is_entered(cover)
    ]
    if others := [cover for cover in uncovered if not is_entered(cover)]:
        before = credit_forecast(turn.unchanged, party, today).by_auction()
        if any(cover.covered < before.get(cover.auction, cover).covered for cover in others):
            texts.append(
                "With this, your credit limit no longer covers all that you bid. Your credit "
                "forecast shows where the lowest prices would be dropped."
            )
    return [Reason(ReasonCode.CREDIT_LIMIT, text) for text in texts]


@since(CREDIT_IN_ORDER)
def fix_cuts(turn: Turn, auction: Auction) -> None:
    """Store how much of each bidder's bids fits, in the auction and in all that close with it.

    Those are cleared one after the other, and the results of one must not change the limit in the
    next.
    """
    if turn.rules(auction.edition).auction.credit_limit is None:
        return
    closing: list[Auction] = []
    for party in dict.fromkeys(bid_set.party for bid_set in turn.find(BidSet, auction.id)):
        if _cut_at_gate(turn, auction, party):
            continue
        # The search covers every border, and most gates find all their cuts fixed by another.
        closing = closing or _closing_with(turn, auction)
        forecast = credit_forecast(turn, party, day_of(turn.now), closing)
        for stale in forecast.void:
            turn.remove(stale)
        covers = forecast.by_auction()
        for each in closing:
            if cover := covers.get(each.id):
                _store_cut(turn, each, party, cover)


def _closing_with(turn: Turn, auction: Auction) -> list[Auction]:
    """Return the auctions with a credit limit that are cleared at this gate, with this one."""
    is_fallback = auction.horizon is Horizon.SHADOW

    def closes_too(other: Auction) -> bool:
        if other.id == auction.id or not other.office or other.phase is not Phase.OFFERED:
            return False
        if other.horizon is Horizon.SHADOW:
            # Only a fallback clears it, and that is announced for one border and day.
            return is_fallback and (other.border, other.period) == (auction.border, auction.period)
        return not is_fallback and other.deadlines["closes"] == auction.deadlines["closes"]

    later = Interval(auction.deadlines["closes"], at(date(YEARS[-1], 12, 31)))
    others = [
        other
        for border in turn.setup.borders
        for other in turn.find(Auction, border.name, later, closes_too)
        if turn.rules(other.edition).auction.credit_limit
    ]
    # A fallback has moved this auction's gate to now, and is about to move its sibling's.
    gate: dict[Deadline, datetime] = {"closes": auction.deadlines["closes"]}
    return [auction, *(replace(other, deadlines=other.deadlines | gate) for other in others)]


def _store_cut(turn: Turn, auction: Auction, party: str, cover: Cover) -> None:
    new = Commitment(party=party, auction=auction.id, cents=0)
    cut = Cut(cover.cost, cover.covered, cover.by_default)
    turn.put(replace(turn.get(Commitment, new.key) or new, at_gate=cut))
    # A default bid that has had credit at its gate is used, even if its auction then fails. So no
    # result ever rests on a sealed one.
    order = cover.by_default and default_bid_for(turn, auction.direction, auction.timeframe, party)
    if order:
        disclose(turn, order)


def _cut_at_gate(turn: Turn, auction: Auction, party: str) -> Cut | None:
    commitment = turn.get(Commitment, Commitment.key_of(auction.id, party))
    return commitment.at_gate if commitment else None


@changed_by(CREDIT_IN_ORDER)
def affordable_bids(turn: Turn, auction: Auction, party: str, bids: Sequence[Bid]) -> list[Bid]:
    """Return the trader's bids without the lowest prices that were not covered at the gate."""
    rules = turn.rules(auction.edition).auction
    if (cut := _cut_at_gate(turn, auction, party)) is None:
        return list(bids)  # The trader is no longer admitted, and its bids are left out already.
    return drop_until_affordable(
        bids, lambda kept: with_vat(turn, party, cost_cents(auction, rules, kept)), cut.covered
    )


@changed_by(CREDIT_IN_ORDER)
def record_winnings(turn: Turn, auction: Auction, result: Result) -> None:
    """Do nothing. Until the results are out the bids count, since a forecast cannot show more."""


@commit_bids.superseded
def _commit_against_all_other_bids(turn: Turn, auction: Auction, new: BidSet) -> None:
    """Record the cost, and warn if it exceeds what the bids in all other auctions leave."""
    rules = turn.rules(auction.edition).auction
    if rules.credit_limit is None:
        return
    # The trader may also have bids in this auction from other documents.
    bids = [bid for bid_set in (new, *other_bid_sets(turn, new)) for bid in bid_set.bids]
    cents = cost_cents(auction, rules, bids)
    turn.put(Commitment(party=new.party, auction=auction.id, cents=cents))
    position = credit_position(turn, new.party, day_of(turn.now))
    if (cost := position.bids.get(auction.id, 0)) > position.limit(auction.id):
        turn.warn(
            ReasonCode.CREDIT_LIMIT,
            f"Your bids in {auction.id} may cost EUR {euros(cost):,}, which is above your credit "
            "limit. Unless they fit at the gate, the lowest prices are dropped.",
        )


@affordable_bids.superseded
def _affordable_beside_all_other_bids(
    turn: Turn, auction: Auction, party: str, bids: Sequence[Bid]
) -> list[Bid]:
    """Cut the bids to what those in all other auctions leave, whether or not they fit."""
    rules = turn.rules(auction.edition).auction
    limit = credit_position(turn, party, day_of(turn.now), at_clearing=True).limit(auction.id)
    return drop_until_affordable(
        bids, lambda kept: with_vat(turn, party, cost_cents(auction, rules, kept)), limit
    )


@record_winnings.superseded
def _record_what_was_won(turn: Turn, auction: Auction, result: Result) -> None:
    """Record the cost of what each bidder has won, for the time until the results are out."""
    rules = turn.rules(auction.edition).auction
    if rules.credit_limit is None:
        return
    price = Bands.of(auction.period, result.price_cents)
    for party in result.by_party():
        if commitment := turn.get(Commitment, Commitment.key_of(auction.id, party)):
            owed = amount_cents(result.payable_mw(auction, rules, party), price)
            won = counted_part(auction, owed, rules.credit_limit.result_months)
            turn.put(replace(commitment, won_cents=won))
