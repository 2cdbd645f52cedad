"""Resale: a holder hands MW back for a monthly or daily auction, and is paid that auction's price.

Resales to a monthly auction are paid here, and those to a daily auction in `compensation`.
"""

from datetime import datetime
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.events import AuctionDecided
from adapter.core.engine.records import Record
from adapter.core.engine.setup import Direction
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Horizon, Phase, auction_id, parse_auction_id
from adapter.core.market.model.bids import Result
from adapter.core.market.model.rights import Cause, Right, record_movement, right_of
from adapter.core.market.model.timetable import daily_auction, find_auction
from adapter.core.market.rights.money import MoneyKind, record_money
from adapter.core.market.rights.notices import send_changes
from adapter.core.market.rights.requests import (
    check_available,
    check_in_time,
    days_before,
    first_gate,
    requested_right_and_mw,
)
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, at, day_of
from adapter.core.values.codes import Contract, DocumentType, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import TimeSeries
from adapter.core.values.rulebook import ResaleRules


class Resale(Record, frozen=True, kw_only=True):
    """MW that a holder has handed back from a right, to be sold again."""

    kind: ClassVar[str] = "resale"
    id: str
    border: str
    direction: Direction
    cai: str
    # True if the MW go to the monthly auction, and False if to the daily ones.
    monthly: bool
    mw: Bands

    @property
    def key(self) -> str:
        return self.id

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.mw.span


def resell(turn: Turn, sender: str, series: TimeSeries) -> None:
    """Check a resale request, take the MW from the right, and tell the holder and the neighbour."""
    right, mw = requested_right_and_mw(turn, sender, series)
    rules, label = turn.rules(right.edition), f"Series {series.id}"
    if rules.resale is None:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"{label}: under {rules.name}, rights cannot be resold."
        )
    monthly = _is_monthly(right, series, mw)
    if monthly:
        deadline = _monthly_deadline(turn, label, right, mw, rules.resale)
    else:
        deadline = _daily_deadline(turn, right, mw, rules.resale)
    faults = Faults()
    # Whatever that deadline, MW cannot be resold after the first nomination gate for their hours.
    check_in_time(turn, label, min(deadline, first_gate(turn, right, mw.span)), faults)
    check_available(turn, label, right, mw, faults)
    faults.refuse_if_any()
    # A document may have several resales. `turn.changes` has those that it has made so far.
    number_in_entry = len(turn.changes.get(Resale, ())) + 1
    resale_id = f"R-{turn.entry}-{number_in_entry}"
    turn.put(
        Resale(
            id=resale_id,
            border=right.border,
            direction=right.direction,
            cai=right.cai,
            monthly=monthly,
            mw=mw,
        )
    )
    if not monthly:
        # These MW are meant for the daily auctions. A right's `withheld` MW still count as sold
        # when a long-term offer is computed, so no long-term auction sells them.
        right = replace(right, withheld=right.withheld + mw)
    right = record_movement(turn, right, Cause.RESOLD, -mw)
    explanation = f"Resold to the {'monthly' if monthly else 'daily'} auction."
    send_changes(turn, [right], mw.span, explanation, DocumentType.RESALE)


def _is_monthly(right: Right, series: TimeSeries, mw: Bands) -> bool:
    """Whether the resale is to a monthly auction rather than to the daily ones.

    The series may name the auction to resell to. If it names none, or only the one in which the
    right was won, a yearly right's whole month goes to the monthly auction.
    """
    month = Interval.of_month(mw.span.first_day)
    if series.auction in ("", right.auction):
        return right.contract is Contract.YEARLY and mw.span == month
    if named := parse_auction_id(series.auction):
        direction_name, horizon, first_day = named
        fits = direction_name == right.direction.name and first_day == mw.span.first_day
        if fits and horizon is not Horizon.INTRADAY:
            return horizon.is_long_term
    expected = auction_id(right.direction.name, Horizon.DAILY, mw.span.first_day)
    raise Refusal(
        ReasonCode.MARKET_RULE,
        f"Series {series.id} names {series.auction}; expected an auction that begins on the "
        f"first day resold, such as {expected}.",
    )


def _monthly_deadline(
    turn: Turn, label: str, right: Right, mw: Bands, rules: ResaleRules
) -> datetime:
    """Return the deadline for a resale to the monthly auction. Refuse if it cannot take the MW."""
    month = Interval.of_month(mw.span.first_day)
    if right.contract is not Contract.YEARLY or mw != Bands.flat(month, mw.peak):
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"{label}: a monthly auction takes only yearly rights, at constant MW for all of "
            f"{month.local()}.",
        )
    auction = find_auction(turn, auction_id(right.direction.name, Horizon.MONTHLY, month.first_day))
    if auction.phase is not Phase.SCHEDULED:
        raise Refusal(ReasonCode.GATE, f"{label}: auction {auction.id} is already {auction.phase}.")
    calendar = turn.calendar(turn.rules(right.edition))
    offer_day = day_of(auction.deadlines["offer"])
    last_day = calendar.shift(offer_day, -rules.monthly_working_days_ahead)
    return at(last_day, clock=rules.by)


def _daily_deadline(turn: Turn, right: Right, mw: Bands, rules: ResaleRules) -> datetime:
    """Return the earlier of the rulebook's deadline and the time of the daily auction's offer."""
    deadline = days_before(mw.span.first_day, rules.daily_days_ahead, rules.by)
    auction = daily_auction(
        turn, turn.setup.border(right.border), right.direction, mw.span.first_day
    )
    return min(deadline, auction.deadlines["offer"]) if auction else deadline


def resale_price(turn: Turn, right: Right, later_price: Bands) -> Bands:
    """Return the seller's price: the later auction's, but at most what the right first cost.

    The rulebook can remove that cap, with `capped = false` in its rules for resale.
    """
    rules = turn.rules(right.edition).resale
    is_capped = rules is None or rules.capped
    return later_price.at_most(right.price_cents) if is_capped else later_price


def settle_monthly_resales(turn: Turn, event: AuctionDecided) -> None:
    """Pay those who resold to a monthly auction, or return their MW if it is cancelled."""
    auction = turn.get(Auction, event.auction)
    assert auction is not None
    if auction.horizon is not Horizon.MONTHLY:
        return
    result = turn.get(Result, auction.id)  # None if the auction is cancelled
    for resale in turn.find(Resale, auction.border, auction.period):
        if not resale.monthly or resale.direction != auction.direction:
            continue
        right, mw = right_of(turn, resale.cai), resale.mw.within(auction.period)
        if resale.mw != mw:
            # The month is split among several auctions. The MW of its other parts wait for theirs.
            turn.put(replace(resale, mw=resale.mw - mw))
        else:
            turn.remove(resale)
        if result:
            price = resale_price(turn, right, Bands.of(auction.period, result.price_cents))
            record_money(turn, MoneyKind.RESALE, right, mw, price)
        elif mw:
            # A positive movement with the same cause undoes the resale.
            right = record_movement(turn, right, Cause.RESOLD, mw)
            explanation = f"Auction {auction.id} is cancelled, so the MW resold to it return."
            send_changes(turn, [right], mw.span, explanation, DocumentType.RESALE)
