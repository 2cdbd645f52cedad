"""Money that follows from a delivery day: UIOSI, resale to the daily auction, curtailed schedules.

Each is computed afresh from the facts, and only the difference to what was recorded is added. The
facts may therefore come in any order, and be revised.
"""

from datetime import date
from typing import ClassVar

from adapter.core.ground.bands import NOTHING, Bands
from adapter.core.ground.calendar import Interval
from adapter.core.machinery.events import DailyPriceKnown, RightsPaid, SchedulesConfirmed
from adapter.core.machinery.records import Record
from adapter.core.machinery.turn import Turn
from adapter.core.market.auctions.model import Auction, Phase
from adapter.core.market.auctions.timetable import daily_auction
from adapter.core.market.matching.model import Session, SessionPhase, session_id
from adapter.core.market.rights.model import Right, right_of
from adapter.core.market.rights.money import Motive, record_money
from adapter.core.market.rights.prices import DailyPrice, daily_price
from adapter.core.market.rights.resale import Resale
from adapter.core.market.rights.usage import flows_by_cai, usage_of


class Compensated(Record, frozen=True, kw_only=True):
    """What has been recorded for one right, motive and day."""

    kind: ClassVar[str] = "compensated"
    id: str
    mw: Bands = NOTHING
    price_cents: Bands = NOTHING

    @property
    def key(self) -> str:
        return self.id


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


def _owe(turn: Turn, motive: Motive, right: Right, day: date, mw: Bands, price: Bands) -> None:
    name = f"{right.cai}/{motive}/{day}"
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


def after_confirmation(turn: Turn, event: SchedulesConfirmed) -> None:
    _compensate_session(turn, event.border, event.day, event.long_term)


def after_daily_price(turn: Turn, event: DailyPriceKnown) -> None:
    _compensate_session(turn, event.border, event.day, long_term=True)
    _pay_resales(turn, event.border, event.day)


def after_payment(turn: Turn, event: RightsPaid) -> None:
    for day in sorted({price.day for price in turn.find(DailyPrice, event.border, event.during)}):
        _compensate_session(turn, event.border, day, long_term=True)


def _compensate_session(turn: Turn, border: str, day: date, long_term: bool) -> None:
    session = turn.get(Session, session_id(border, day, long_term))
    if (
        not session
        or session.phase is not SessionPhase.CONFIRMED
        or not (long_term or session.ceilings)
    ):
        return
    flows = flows_by_cai(session)
    for right in turn.find(Right, border, session.span):
        if not right.office or right.is_long_term != long_term:
            continue
        rules, usage = turn.rules(right.edition), usage_of(right, session, flows.get(right.cai, []))
        if session.ceilings:
            cut = compensable(turn, right, usage.curtailed, force_majeure=False)
            cut += compensable(turn, right, usage.curtailed_in_force_majeure, force_majeure=True)
            _owe(turn, Motive.CURTAILMENT, right, day, cut, right.price_cents)
        if rules.nomination.unused == "paid" and (price := daily_price(turn, right.direction, day)):
            _owe(turn, Motive.UIOSI, right, day, usage.unused.where(right.paid), price.cents)


def _pay_resales(turn: Turn, border: str, day: date) -> None:
    resold: dict[str, Bands] = {}
    for resale in turn.find(Resale, border, Interval.of_day(day)):
        if not resale.monthly:
            resold[resale.cai] = resold.get(resale.cai, NOTHING) + resale.mw.within(
                Interval.of_day(day)
            )
    for cai, mw in resold.items():
        right = right_of(turn, cai)
        auction = daily_auction(turn, turn.setup.border(border), right.direction, day)
        price = daily_price(turn, right.direction, day)
        if price and not (auction and auction.phase is Phase.CANCELLED):
            _owe(turn, Motive.RESALE, right, day, mw, price.cents.at_most(right.price_cents))
