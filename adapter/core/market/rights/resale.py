"""Resale: a holder hands MW back for a monthly or a daily auction, and is paid its price."""

from datetime import datetime
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.events import AuctionDecided
from adapter.core.engine.records import Record
from adapter.core.engine.setup import Direction
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Horizon, Phase, auction_id, parse_auction_id
from adapter.core.market.model.bids import Result
from adapter.core.market.model.rights import Cause, Right, move, right_of
from adapter.core.market.model.timetable import daily_auction, find_auction
from adapter.core.market.rights.money import MoneyKind, record_money
from adapter.core.market.rights.notices import send_changes
from adapter.core.market.rights.requests import (
    check_free,
    check_in_time,
    days_before,
    first_gate,
    given_up,
)
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, at, day_of
from adapter.core.values.codes import Contract, DocumentType, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import TimeSeries
from adapter.core.values.rulebook import ResaleRules


class Resale(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "resale"
    id: str
    border: str
    direction: Direction
    cai: str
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
    right, mw = given_up(turn, sender, series)
    rules, name = turn.rules(right.edition), f"Series {series.id}"
    if rules.resale is None:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"{name}: under {rules.name}, rights cannot be resold."
        )
    monthly = _is_monthly(right, series, mw)
    deadline = (_monthly_deadline if monthly else _daily_deadline)(
        turn, name, right, mw, rules.resale
    )
    faults = Faults()
    check_in_time(turn, name, min(deadline, first_gate(turn, right, mw.span)), faults)
    check_free(turn, name, right, mw, faults)
    faults.refuse_if_any()
    number = f"R-{turn.entry}-{len(turn.changes.get(Resale, ())) + 1}"
    turn.put(
        Resale(
            id=number,
            border=right.border,
            direction=right.direction,
            cai=right.cai,
            monthly=monthly,
            mw=mw,
        )
    )
    if not monthly:
        right = replace(right, withheld=right.withheld + mw)
    right = move(turn, right, Cause.RESOLD, -mw)
    why = f"Resold to the {'monthly' if monthly else 'daily'} auction."
    send_changes(turn, [right], mw.span, why, DocumentType.RESALE)


def _is_monthly(right: Right, series: TimeSeries, mw: Bands) -> bool:
    """As the series says, by naming an auction; else monthly for a yearly right's whole month."""
    month = Interval.of_month(mw.span.first_day)
    if series.auction in ("", right.auction):
        return right.contract is Contract.YEARLY and mw.span == month
    named = parse_auction_id(series.auction)
    if named is None or named[0] != right.direction.name or named[2] != mw.span.first_day:
        expected = auction_id(right.direction, Horizon.DAILY, mw.span.first_day)
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"Series {series.id} names {series.auction}; expected an auction that begins on the "
            f"first day resold, such as {expected}.",
        )
    return named[1].is_long_term


def _monthly_deadline(
    turn: Turn, name: str, right: Right, mw: Bands, rules: ResaleRules
) -> datetime:
    month = Interval.of_month(mw.span.first_day)
    if right.contract is not Contract.YEARLY or mw != Bands.flat(month, mw.peak):
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"{name}: a monthly auction takes only yearly rights, at constant MW for all of "
            f"{month.local()}.",
        )
    auction = find_auction(turn, auction_id(right.direction, Horizon.MONTHLY, month.first_day))
    if auction.phase is not Phase.SCHEDULED:
        raise Refusal(ReasonCode.GATE, f"{name}: auction {auction.id} is already {auction.phase}.")
    calendar = turn.calendar(turn.rules(right.edition))
    offered = day_of(auction.deadlines["offer"])
    return at(calendar.shift(offered, -rules.monthly_working_days_ahead), rules.by)


def _daily_deadline(turn: Turn, name: str, right: Right, mw: Bands, rules: ResaleRules) -> datetime:
    deadline = days_before(mw.span.first_day, rules.daily_days_ahead, rules.by)
    auction = daily_auction(
        turn, turn.setup.border(right.border), right.direction, mw.span.first_day
    )
    return min(deadline, auction.deadlines["offer"]) if auction else deadline


def resale_price(turn: Turn, right: Right, later: Bands) -> Bands:
    rules = turn.rules(right.edition).resale
    return later if rules and not rules.capped else later.at_most(right.price_cents)


def settle_monthly_resales(turn: Turn, event: AuctionDecided) -> None:
    """The seller gets the auction's price; if the auction is cancelled, its MW back."""
    auction = turn.get(Auction, event.auction)
    assert auction is not None
    if auction.horizon is not Horizon.MONTHLY:
        return
    result = turn.get(Result, auction.id)
    for resale in turn.find(Resale, auction.border, auction.period):
        if not resale.monthly or resale.direction != auction.direction:
            continue
        right, mw = right_of(turn, resale.cai), resale.mw.within(auction.period)
        turn.put(replace(resale, mw=resale.mw - mw)) if resale.mw != mw else turn.remove(resale)
        if result:
            price = resale_price(turn, right, Bands.of(auction.period, result.price_cents))
            record_money(turn, MoneyKind.RESALE, right, mw, price)
        elif mw:
            right = move(turn, right, Cause.RESOLD, mw)
            why = f"Auction {auction.id} is cancelled, so the MW resold to it return."
            send_changes(turn, [right], mw.span, why, DocumentType.RESALE)
