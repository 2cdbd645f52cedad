"""What a transfer and a resale have in common: a holder gives up MW of a paid long-term right."""

from datetime import date, datetime, time
from enum import StrEnum
from typing import ClassVar

from adapter.core.engine.records import Record, Records
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session, session_for
from adapter.core.market.parties import require_admitted
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, Interval, at, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import TimeSeries
from adapter.core.values.series import mw_bands


class TransferState(StrEnum):
    OFFERED = "offered"
    CONFIRMED = "confirmed"
    EXPIRED = "expired"
    CANCELLED = "cancelled"


class Transfer(Record, frozen=True, kw_only=True):
    """While it is offered, its MW are set aside and cannot be offered or resold again."""

    kind: ClassVar[str] = "transfer"
    id: str
    border: str
    cai: str
    transferor: str
    transferee: str
    mw: Bands
    expires: datetime
    state: TransferState = TransferState.OFFERED
    new_cai: str = ""

    @property
    def key(self) -> str:
        return self.id

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.mw.span


def open_offers(records: Records, right: Right, during: Interval) -> list[Transfer]:
    return [
        transfer
        for transfer in records.find(Transfer, right.border, during)
        if transfer.cai == right.cai and transfer.state is TransferState.OFFERED
    ]


def given_up(turn: Turn, holder: str, series: TimeSeries) -> tuple[Right, Bands]:
    """The right that a series names, and the MW that `holder` gives up."""
    name = f"Series {series.id}"
    right = turn.get(Right, series.cai)
    if right is None or not right.holder == holder == series.holder:
        raise Refusal(
            ReasonCode.CAI, f"{name}: {holder} is not named as the holder of a CAI {series.cai}."
        )
    if not right.office:
        office = turn.setup.border(right.border).office_abroad(right.is_long_term)
        raise Refusal(
            ReasonCode.RECEIVER, f"{name}: {office} keeps CAI {right.cai}; send it there."
        )
    way = right.direction
    if (series.out_area, series.in_area, series.contract) != (
        way.out_area,
        way.in_area,
        right.contract,
    ):
        raise Refusal(
            ReasonCode.CAI,
            f"{name}: CAI {right.cai} is for {way.name}, with contract type {right.contract}.",
        )
    require_admitted(turn, holder, right.border)
    mw = hourly_mw(series)
    turn.tag(right.border, mw.span, cai=right.cai)
    return right, mw


def hourly_mw(series: TimeSeries) -> Bands:
    name, mw = f"Series {series.id}", mw_bands(series)
    if not mw:
        raise Refusal(ReasonCode.QUANTITY, f"{name} has 0 MW throughout; expected at least 1 MW.")
    if mw.step_minutes < 60:
        raise Refusal(
            ReasonCode.RESOLUTION, f"{name} changes within an hour; expected whole hours."
        )
    return mw


def check_free(turn: Turn, name: str, right: Right, mw: Bands, faults: Faults) -> None:
    """The MW must be held, not on offer to someone else, and paid for."""
    offers = open_offers(turn, right, mw.span)
    # An earlier message may decline an offer, and so free its MW.
    turn.wait_for(offer.transferee for offer in offers)
    free = (right.mw - Bands.total(offer.mw for offer in offers)).positive()
    for when, _ in (mw - free).positive().runs():
        faults.add(
            ReasonCode.QUANTITY,
            f"{name}, {when.local()}: {mw.at(when.start)} MW; only {free.at(when.start)} MW of CAI "
            f"{right.cai} are held and not already on offer.",
        )
    for when, _ in (mw - mw.where(right.paid)).where(right.mw).runs():
        faults.add(
            ReasonCode.MARKET_RULE, f"{name}, {when.local()}: CAI {right.cai} is not yet paid for."
        )


def first_gate(turn: Turn, right: Right, during: Interval) -> datetime:
    """The first nomination gate for these hours. Once it closes, their MW are spent."""
    first = session_for(turn, turn.setup.border(right.border), during.first_day, long_term=True)
    stored = [one for one in turn.find(Session, right.border, during) if one.long_term]
    return min((session.gate for session in (first, *stored) if session), default=during.start)


def days_before(delivery: date, days: int, clock: time) -> datetime:
    return at(delivery - DAY * days, clock)


def check_in_time(turn: Turn, name: str, deadline: datetime, faults: Faults) -> None:
    if turn.now >= deadline:
        faults.add(
            ReasonCode.GATE,
            f"{name} was due before {local(deadline)}; it came at {local(turn.now)}.",
        )
