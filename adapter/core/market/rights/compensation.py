"""Money that follows from a delivery day: UIOSI, resale to the daily auction, curtailed schedules.

Each is computed afresh from the facts, and only the difference to what was recorded is added. The
facts may therefore come in any order, and be revised.
"""

from collections.abc import Iterator
from datetime import date
from typing import ClassVar

from adapter.core.engine.events import CompensationDue, RightsPaid, SchedulesConfirmed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.rights import Right, right_of
from adapter.core.market.model.sessions import Session, SessionPhase, session_id
from adapter.core.market.model.timetable import daily_auction
from adapter.core.market.rights.day_ahead import Priced
from adapter.core.market.rights.money import MoneyKind, record_money
from adapter.core.market.rights.prices import DailyPrice
from adapter.core.market.rights.resale import Resale, resale_price
from adapter.core.market.rights.spread import falls_back_on_spread, spread, worth
from adapter.core.market.rights.usage import Usage, flows_by_cai, usage_of
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, Interval, at


class Compensated(Record, frozen=True, kw_only=True):
    """What has been recorded for one right, motive and day."""

    kind: ClassVar[str] = "compensated"
    id: str
    mw: Bands = NOTHING
    price_cents: Bands = NOTHING

    @property
    def key(self) -> str:
        return self.id


class CutAtSpread(Record, frozen=True, kw_only=True):
    """MW that curtailments took from a right, and that are paid at each day's spread."""

    kind: ClassVar[str] = "cut"
    cai: str
    mw: Bands

    @property
    def key(self) -> str:
        return self.cai


def compensable(turn: Turn, right: Right, cut: Bands, force_majeure: bool) -> Bands:
    """The part of a curtailment that is paid for."""
    rules = turn.rules(right.edition)
    if force_majeure and not rules.curtailment.paid_in_force_majeure:
        return NOTHING
    auction = turn.get(Auction, right.auction) if right.is_long_term else None
    if auction and rules.auction.subperiods == "maintenance":
        announced = auction.announced
        maintenance = Bands.flat(auction.period, announced.peak) - announced
        return cut - cut.where(maintenance if right.foreseen is None else right.foreseen)
    return cut


def compensate(turn: Turn, right: Right, cut: Bands, excused: Bands = NOTHING) -> None:
    """For MW that have left the right, and others that left it in force majeure."""
    owed = compensable(turn, right, cut, force_majeure=False)
    refunded = compensable(turn, right, excused, force_majeure=True)
    if not (owed and right.office and _at_spread(turn, right)):
        record_money(turn, MoneyKind.CURTAILMENT, right, owed + refunded, right.price_cents)
        return
    record_money(turn, MoneyKind.CURTAILMENT, right, refunded, right.price_cents)
    before = turn.get(CutAtSpread, right.cai)
    turn.put(CutAtSpread(cai=right.cai, mw=owed + (before.mw if before else NOTHING)))
    for day in owed.span.days():
        if spread(turn, right, day).known or at(day - DAY) <= turn.now:
            turn.emit(CompensationDue(right.border, day))


def _at_spread(turn: Turn, right: Right) -> bool:
    return turn.rules(right.edition).curtailment.paid_at == "spread"


def _owe(
    turn: Turn, motive: MoneyKind, right: Right, day: date, mw: Bands, price: Bands, part: str = ""
) -> None:
    name = f"{right.cai}/{motive}{part}/{day}"
    old = turn.get(Compensated, name) or Compensated(id=name)
    price = price.within(Interval.of_day(day))
    if mw == old.mw and (price == old.price_cents or not mw):
        return
    if price == old.price_cents:
        record_money(turn, motive, right, mw - old.mw, price)
    else:
        record_money(turn, motive, right, -old.mw, old.price_cents)
        record_money(turn, motive, right, mw, price)
    turn.put(Compensated(id=name, mw=mw, price_cents=price))


def _owe_where_priced(
    turn: Turn, motive: MoneyKind, right: Right, day: date, mw: Bands, price: Priced, part: str = ""
) -> Bands:
    """Returns the MW that wait for a price."""
    _owe(turn, motive, right, day, mw.where(price.known), price.cents, part)
    return mw - mw.where(price.known)


def after_confirmation(turn: Turn, event: SchedulesConfirmed) -> None:
    if event.long_term:
        _settle(turn, event.border, event.day, with_resales=False)
    elif (session := _confirmed(turn, event.border, event.day, False)) and session.ceilings:
        for right, usage in _usages(turn, session):
            _pay_cut_schedules(turn, right, session, usage)


def settle_day(turn: Turn, event: CompensationDue) -> None:
    _settle(turn, event.border, event.day, with_resales=True)


def after_payment(turn: Turn, event: RightsPaid) -> None:
    border = turn.setup.border(event.border)
    days = {price.day for price in turn.find(DailyPrice, border.name, event.during)}
    needy = _needs_prices(turn, border.name, event.during)
    if any(turn.rules(one.edition).nomination.unused_needs_payment for one in needy):
        days.update(one.day for one in turn.find(Session, border.name, event.during))
    for day in sorted(days):
        _settle(turn, border.name, day, with_resales=False)


def prices_due(turn: Turn, subject: str) -> None:
    border, _, day = subject.partition("/")
    turn.tag(border, Interval.of_day(date.fromisoformat(day)))
    _settle(turn, border, date.fromisoformat(day), with_resales=True)


def _needs_prices(turn: Turn, border: str, during: Interval) -> list[Right]:
    def does(right: Right) -> bool:
        at_spread = _at_spread(turn, right) or falls_back_on_spread(turn, right)
        return right.office and right.is_long_term and at_spread

    return turn.find(Right, border, during, does)


def _settle(turn: Turn, border: str, day: date, with_resales: bool) -> None:
    """All that the day's long-term rights are owed, as far as the facts are in."""
    whole, waiting = Interval.of_day(day), list[Bands]()
    session, needy = _confirmed(turn, border, day, True), _needs_prices(turn, border, whole)
    lost: dict[str, Bands] = {}
    for right, usage in _usages(turn, session) if session else ():
        assert session is not None
        lost[right.cai] = _pay_cut_schedules(turn, right, session, usage)
        waiting.append(_pay_unused(turn, right, day, usage))
    for right in (one for one in needy if _at_spread(turn, one)):
        cut = turn.get(CutAtSpread, right.cai)
        mw = lost.get(right.cai, NOTHING) + (cut.mw.within(whole) if cut else NOTHING)
        price = spread(turn, right, day)
        waiting.append(
            _owe_where_priced(turn, MoneyKind.CURTAILMENT, right, day, mw, price, "-spread")
        )
    if with_resales or needy:
        waiting += _pay_resales(turn, border, day)
    if needy:
        _watch_for_prices(turn, needy[0], day, Bands.total(waiting))


def _confirmed(turn: Turn, border: str, day: date, long_term: bool) -> Session | None:
    session = turn.get(Session, session_id(border, day, long_term))
    return session if session and session.phase is SessionPhase.CONFIRMED else None


def _usages(turn: Turn, session: Session) -> Iterator[tuple[Right, Usage]]:
    flows = flows_by_cai(session)
    for right in turn.find(Right, session.border, session.span):
        if right.office and right.is_long_term == session.long_term:
            yield right, usage_of(right, session, flows.get(right.cai, []))


def _pay_cut_schedules(turn: Turn, right: Right, session: Session, usage: Usage) -> Bands:
    """At the original price. Returns the MW that get the spread instead."""
    if not session.ceilings:
        return NOTHING
    cut = compensable(turn, right, usage.curtailed, force_majeure=False)
    excused = compensable(turn, right, usage.curtailed_in_force_majeure, force_majeure=True)
    apart = cut if _at_spread(turn, right) else NOTHING
    _owe(turn, MoneyKind.CURTAILMENT, right, session.day, cut - apart + excused, right.price_cents)
    return apart


def _pay_unused(turn: Turn, right: Right, day: date, usage: Usage) -> Bands:
    rules = turn.rules(right.edition).nomination
    if rules.unused == "lost":
        return NOTHING
    mw = usage.unused.where(right.paid) if rules.unused_needs_payment else usage.unused
    waiting = _owe_where_priced(turn, MoneyKind.UIOSI, right, day, mw, worth(turn, right, day))
    return waiting if falls_back_on_spread(turn, right) else NOTHING


def _pay_resales(turn: Turn, border: str, day: date) -> Iterator[Bands]:
    whole, resold = Interval.of_day(day), dict[str, Bands]()
    for resale in turn.find(Resale, border, whole):
        if not resale.monthly:
            resold[resale.cai] = resold.get(resale.cai, NOTHING) + resale.mw.within(whole)
    for cai, mw in resold.items():
        right = right_of(turn, cai)
        auction = daily_auction(turn, turn.setup.border(border), right.direction, day)
        price = worth(turn, right, day)
        price = Priced(resale_price(turn, right, price.cents), price.known)
        if falls_back_on_spread(turn, right):
            yield _owe_where_priced(turn, MoneyKind.RESALE, right, day, mw, price)
        elif price.known and not (auction and auction.phase is Phase.CANCELLED):
            _owe(turn, MoneyKind.RESALE, right, day, mw, price.cents)


def _watch_for_prices(turn: Turn, right: Right, day: date, waiting: Bands) -> None:
    subject = f"{right.border}/{day}"
    due = at(day - DAY, turn.rules(right.edition).nomination.prices_due_at)
    if not waiting:
        turn.unschedule(subject, GateKind.PRICES_DUE)
        turn.clear_alarm(f"prices/{subject}")
    elif turn.now < due:
        turn.schedule(GateKind.PRICES_DUE, subject, due)
    else:
        border = turn.setup.border(right.border)
        zones = " and ".join(map(border.zone_of, (border.area, border.neighbour_area)))
        turn.alarm_while(
            f"prices/{subject}",
            f"Long-term rights on {border.name} cannot be paid for {waiting.span.local()} without "
            f"the day-ahead prices of {zones}. Send both A44 documents, or use state-no-prices.",
        )
