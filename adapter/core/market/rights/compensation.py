"""Paying holders for MW that were curtailed, resold to a daily auction, or not nominated (UIOSI).

A day's amounts are computed afresh whenever a schedule, price or payment changes, and only the
difference from what is already recorded is added. So those facts may come in any order, and may be
revised. The *spread* is the day-ahead price difference between the border's two bidding zones. Some
rulebooks pay it for curtailments, and some *fall back* on it for unused and resold MW when there is
no daily auction price.

`right.office` is true if this node is the right's auction office, and false for a copy of another
office's right. `Prices.known` marks the hours with a price.
"""

from collections.abc import Iterator
from datetime import date
from typing import ClassVar

from adapter.core.engine.events import CompensationDue, RightsPaid, SchedulesConfirmed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Record, new_records
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.rights import Right, right_of
from adapter.core.market.model.sessions import Session, session_id
from adapter.core.market.model.timetable import daily_auction
from adapter.core.market.rights.day_ahead import Prices
from adapter.core.market.rights.money import MoneyKind, record_money
from adapter.core.market.rights.prices import (
    DailyPrice,
    falls_back_on_spread,
    market_spread,
    price_for_unused,
)
from adapter.core.market.rights.register import Usage, flows_by_cai, usage_of
from adapter.core.market.rights.resale import Resale, resale_price
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, Interval, at
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import Timeframe


class Compensated(Record, frozen=True, kw_only=True):
    """The MW and price recorded so far for one right, motive (kind of compensation) and day."""

    kind: ClassVar[str] = "compensated"
    id: str
    mw: Bands = NOTHING
    price_cents: Bands = NOTHING

    @property
    def key(self) -> str:
        return self.id


class CutAtSpread(Record, frozen=True, kw_only=True):
    """The MW that curtailments took from a right, and that are paid at each day's spread."""

    kind: ClassVar[str] = "cut"
    cai: str
    mw: Bands

    @property
    def key(self) -> str:
        return self.cai


def compensable_mw(turn: Turn, right: Right, cut: Bands, force_majeure: bool) -> Bands:
    """Return the part of the curtailed MW that the holder is paid for.

    The rulebook may exclude force majeure, and hours of maintenance that the holder knew of when
    bidding.
    """
    rules = turn.rules(right.edition)
    if force_majeure and not rules.curtailment.paid_in_force_majeure:
        return NOTHING
    auction = turn.get(Auction, right.auction) if right.is_long_term else None
    if auction and rules.auction.subperiods == "maintenance":
        # Maintenance is the hours in which the announced offer is below its peak.
        announced = auction.announced
        maintenance = Bands.flat(auction.period, announced.peak) - announced
        # `right.foreseen` is not 0 in the hours of maintenance that were announced before the
        # holder bid. If it is None, all maintenance counts as foreseen.
        return cut - cut.where(maintenance if right.foreseen is None else right.foreseen)
    return cut


def compensate(turn: Turn, right: Right, cut: Bands, excused: Bands = NOTHING) -> None:
    """Record the compensation for MW that a curtailment has taken from a right.

    `cut` is paid at the original price or at the spread, as the rulebook says. `excused` is further
    MW, taken in force majeure. They get the original price, if the rulebook pays for them at all.
    """
    owed = compensable_mw(turn, right, cut, force_majeure=False)
    refunded = compensable_mw(turn, right, excused, force_majeure=True)
    # For a copy of another office's right, this node records only the original price.
    at_spread = owed and right.office and _pays_curtailment_at_spread(turn, right)
    if not at_spread:
        record_money(turn, MoneyKind.CURTAILMENT, right, owed + refunded, right.price_cents)
        return
    record_money(turn, MoneyKind.CURTAILMENT, right, refunded, right.price_cents)
    earlier = turn.get(CutAtSpread, right.cai)
    turn.put(CutAtSpread(cai=right.cai, mw=owed + (earlier.mw if earlier else NOTHING)))
    # The event has a day recomputed, which pays for the cut or else starts watching for the prices.
    # Prices are due on the day before, so a day beyond tomorrow that has none is left for now.
    for day in owed.span.days():
        has_prices = market_spread(turn, right, day).known
        is_tomorrow_or_earlier = at(day - DAY) <= turn.now
        if has_prices or is_tomorrow_or_earlier:
            turn.emit(CompensationDue(right.border, day))


def _pays_curtailment_at_spread(turn: Turn, right: Right) -> bool:
    """Whether the right's rulebook pays for curtailments at the spread."""
    return turn.rules(right.edition).curtailment.paid_at == "spread"


def _record_owed(
    turn: Turn,
    motive: MoneyKind,
    right: Right,
    day: date,
    mw: Bands,
    price: Bands,
    suffix: str = "",
) -> None:
    """Record the money events that bring a day's compensation to `mw` at `price`.

    `suffix` keeps two amounts apart that have the same right, motive and day.
    """
    record_id = f"{right.cai}/{motive}{suffix}/{day}"
    old = turn.get(Compensated, record_id) or Compensated(id=record_id)
    price = price.within(Interval.of_day(day))
    if mw == old.mw and (price == old.price_cents or not mw):
        return
    if price == old.price_cents:
        record_money(turn, motive, right, mw - old.mw, price)
    else:
        record_money(turn, motive, right, -old.mw, old.price_cents)
        record_money(turn, motive, right, mw, price)
    turn.put(Compensated(id=record_id, mw=mw, price_cents=price))


def _record_where_priced(
    turn: Turn,
    motive: MoneyKind,
    right: Right,
    day: date,
    mw: Bands,
    price: Prices,
    suffix: str = "",
) -> Bands:
    """Record compensation for the hours that have a price, and return the MW of the others."""
    _record_owed(turn, motive, right, day, mw.where(price.known), price.cents, suffix)
    return mw - mw.where(price.known)


def recompute_after_confirmation(turn: Turn, event: SchedulesConfirmed) -> None:
    """Recompute a day's compensation once its schedules are confirmed.

    Daily and intraday rights are paid only for schedules that were curtailed.
    """
    if event.timeframe is Timeframe.LONG_TERM:
        _recompute_day(turn, event.border, event.day, with_resales=False)
        return
    # By right: its usage in each session whose confirmed schedules were curtailed.
    usages: dict[Right, list[Usage]] = {}
    for session in _curtailed_sessions(turn, event):
        for right, usage in _usages(turn, session):
            usages.setdefault(right, []).append(usage)
    for right, parts in usages.items():
        total = Usage(*map(Bands.total, zip(*parts, strict=True)))
        _pay_curtailed_schedules(turn, right, event.day, total)


def _curtailed_sessions(turn: Turn, event: SchedulesConfirmed) -> list[Session]:
    """Return the confirmed sessions of the event's day and timeframe that have ceilings."""
    book, day = session_id(event.border, event.day, event.timeframe), Interval.of_day(event.day)
    if event.timeframe is Timeframe.DAILY:
        sessions = list(filter(None, [turn.get(Session, book)]))
    else:
        # The day's other windows are read only if one that has just changed has ceilings.
        if not any(session.ceilings for session in new_records(turn.changes, Session)):
            return []
        sessions = turn.find(Session, event.border, day, lambda session: session.book == book)
    return [s for s in sessions if s.ceilings and s.phase is SessionPhase.CONFIRMED]


def recompute_when_due(turn: Turn, event: CompensationDue) -> None:
    """Recompute a day's compensation after a new price or a curtailment."""
    _recompute_day(turn, event.border, event.day, with_resales=True)


def recompute_after_payment(turn: Turn, event: RightsPaid) -> None:
    """Recompute compensation after rights are marked as paid or unpaid.

    Under some rulebooks, unused MW earn money only once the right is paid for.
    """
    border = turn.setup.border(event.border)
    # Unused MW earn money on the days that have a daily auction price. Where the spread may be paid
    # instead, they can do so on any day with nominations.
    days = {price.day for price in turn.find(DailyPrice, border.name, event.during)}
    spread_rights = _rights_needing_spread(turn, border.name, event.during)
    if any(turn.rules(right.edition).nomination.unused_needs_payment for right in spread_rights):
        days.update(session.day for session in turn.find(Session, border.name, event.during))
    for day in sorted(days):
        _recompute_day(turn, border.name, day, with_resales=False)


def recompute_at_price_deadline(turn: Turn, subject: str) -> None:
    """Recompute a day's compensation at the deadline for its prices. `subject` is "border/day"."""
    border, _, day = subject.partition("/")
    turn.tag(border, Interval.of_day(date.fromisoformat(day)))
    _recompute_day(turn, border, date.fromisoformat(day), with_resales=True)


def _rights_needing_spread(turn: Turn, border: str, during: Interval) -> list[Right]:
    """Return the long-term rights in this node's register that may be paid at the spread."""

    def may_need_spread(right: Right) -> bool:
        at_spread = _pays_curtailment_at_spread(turn, right) or falls_back_on_spread(turn, right)
        return right.office and right.is_long_term and at_spread

    return turn.find(Right, border, during, may_need_spread)


def _recompute_day(turn: Turn, border: str, day: date, with_resales: bool) -> None:
    """Record all that a day's long-term rights are owed, as far as schedules and prices are known.

    Resales are included if `with_resales` is set, or if some right may be paid at the spread.
    """
    whole_day = Interval.of_day(day)
    # The MW that cannot be paid yet, because the spread is not known.
    unpriced: list[Bands] = []
    session = _confirmed_long_term(turn, border, day)
    spread_rights = _rights_needing_spread(turn, border, whole_day)
    # By CAI, the MW that were curtailed from confirmed schedules and are paid at the spread.
    schedule_cuts: dict[str, Bands] = {}
    if session:
        for right, usage in _usages(turn, session):
            if session.ceilings:  # Otherwise no confirmed schedule was curtailed.
                schedule_cuts[right.cai] = _pay_curtailed_schedules(turn, right, day, usage)
            unpriced.append(_pay_unused(turn, right, day, usage))
    for right in (right for right in spread_rights if _pays_curtailment_at_spread(turn, right)):
        cut = turn.get(CutAtSpread, right.cai)
        mw = schedule_cuts.get(right.cai, NOTHING) + (cut.mw.within(whole_day) if cut else NOTHING)
        price = market_spread(turn, right, day)
        unpriced.append(
            _record_where_priced(turn, MoneyKind.CURTAILMENT, right, day, mw, price, "-spread")
        )
    if with_resales or spread_rights:
        unpriced += _pay_resales(turn, border, day)
    if spread_rights:
        _watch_for_prices(turn, spread_rights[0], day, Bands.total(unpriced))


def _confirmed_long_term(turn: Turn, border: str, day: date) -> Session | None:
    """Return the day's long-term session if its schedules are confirmed, or else None."""
    session = turn.get(Session, session_id(border, day, Timeframe.LONG_TERM))
    return session if session and session.phase is SessionPhase.CONFIRMED else None


def _usages(turn: Turn, session: Session) -> Iterator[tuple[Right, Usage]]:
    """Yield each right in this node's register that the session is for, with how it was used."""
    flows = flows_by_cai(session)
    for right in turn.find(Right, session.border, session.span):
        if right.office and right.timeframe is session.timeframe:
            yield right, usage_of(right, session, flows.get(right.cai, []))


def _pay_curtailed_schedules(turn: Turn, right: Right, day: date, usage: Usage) -> Bands:
    """Pay the original price for curtailed schedules. Return the MW that get the spread instead."""
    cut = compensable_mw(turn, right, usage.curtailed, force_majeure=False)
    excused = compensable_mw(turn, right, usage.curtailed_in_force_majeure, force_majeure=True)
    at_spread = cut if _pays_curtailment_at_spread(turn, right) else NOTHING
    refunded = cut - at_spread + excused
    _record_owed(turn, MoneyKind.CURTAILMENT, right, day, refunded, right.price_cents)
    return at_spread


def _pay_unused(turn: Turn, right: Right, day: date, usage: Usage) -> Bands:
    """Pay for MW that were not nominated, and return those that still wait for the spread."""
    rules = turn.rules(right.edition).nomination
    if rules.unused == "lost":
        return NOTHING
    # `right.paid` marks the hours of the right that its buyer has paid for.
    mw = usage.unused.where(right.paid) if rules.unused_needs_payment else usage.unused
    unpriced = _record_where_priced(
        turn, MoneyKind.UIOSI, right, day, mw, price_for_unused(turn, right, day)
    )
    return unpriced if falls_back_on_spread(turn, right) else NOTHING


def _pay_resales(turn: Turn, border: str, day: date) -> Iterator[Bands]:
    """Pay for MW resold to the daily auction, and yield those that still wait for the spread."""
    whole_day, resold = Interval.of_day(day), dict[str, Bands]()
    for resale in turn.find(Resale, border, whole_day):
        if not resale.monthly:  # not resold to a monthly auction, and so to the daily one
            resold[resale.cai] = resold.get(resale.cai, NOTHING) + resale.mw.within(whole_day)
    for cai, mw in resold.items():
        right = right_of(turn, cai)
        auction = daily_auction(turn, turn.setup.border(border), right.direction, day)
        market_price = price_for_unused(turn, right, day)
        price = Prices(resale_price(turn, right, market_price.cents), market_price.known)
        if falls_back_on_spread(turn, right):
            yield _record_where_priced(turn, MoneyKind.RESALE, right, day, mw, price)
        elif price.known and not (auction and auction.phase is Phase.CANCELLED):
            # This right does not fall back on the spread, so there are no waiting MW to yield.
            _record_owed(turn, MoneyKind.RESALE, right, day, mw, price.cents)


def _watch_for_prices(turn: Turn, right: Right, day: date, unpriced: Bands) -> None:
    """Set a deadline for the missing day-ahead prices, and raise an alarm once it has passed.

    Clear both if no MW are `unpriced`. `right` only supplies the border and the rulebook.
    """
    subject = f"{right.border}/{day}"
    due = at(day - DAY, turn.rules(right.edition).nomination.prices_due_at)
    if not unpriced:
        turn.unschedule(subject, GateKind.PRICES_DUE)
        turn.clear_alarm(f"prices/{subject}")
    elif turn.now < due:
        turn.schedule(GateKind.PRICES_DUE, subject, due)
    else:
        border = turn.setup.border(right.border)
        zones = " and ".join(map(border.zone_of, (border.area, border.neighbour_area)))
        turn.raise_or_clear_alarm(
            f"prices/{subject}",
            f"Long-term rights on {border.name} cannot be paid for {unpriced.span.local()} without "
            f"the day-ahead prices of {zones}. Send both A44 documents, or use state-no-prices.",
        )
