"""The checks that transfers and resales share, and the record of a transfer.

In a transfer or a resale, a holder gives up MW of a long-term right that it has paid for. The
`check_` functions add what is wrong to `faults`, and start each message with `label`.
"""

from datetime import date, datetime, time
from enum import StrEnum
from typing import ClassVar

from adapter.core.engine.records import Record, Records
from adapter.core.engine.stamps import stamp_against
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
from adapter.core.values.timeframes import Timeframe


class TransferState(StrEnum):
    OFFERED = "offered"
    CONFIRMED = "confirmed"
    EXPIRED = "expired"
    CANCELLED = "cancelled"


class Transfer(Record, frozen=True, kw_only=True):
    """A holder's offer of MW to another trader, and what became of it.

    While the offer is open, its MW are set aside and cannot be offered again or resold.
    """

    kind: ClassVar[str] = "transfer"
    id: str
    border: str
    cai: str
    transferor: str
    transferee: str
    mw: Bands
    expires: datetime
    state: TransferState = TransferState.OFFERED
    # The CAI of the transferee's right, once the transfer is confirmed.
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
    """Return the transfers of this right that are offered and not yet answered or expired."""
    return [
        transfer
        for transfer in records.find(Transfer, right.border, during)
        if transfer.cai == right.cai and transfer.state is TransferState.OFFERED
    ]


def requested_right_and_mw(turn: Turn, holder: str, series: TimeSeries) -> tuple[Right, Bands]:
    """Return the right that a series names, and the MW that `holder` wants to give up.

    Refuse unless the right is the holder's, is in this node's register, and fits the series.
    """
    label = f"Series {series.id}"
    right = turn.get(Right, series.cai)
    if right is None or right.holder != holder or series.holder != holder:
        raise Refusal(
            ReasonCode.CAI, f"{label}: {holder} is not named as the holder of a CAI {series.cai}."
        )
    if not right.office:  # This node has only a copy of a right in another office's register.
        office = turn.setup.border(right.border).external_office(right.timeframe)
        raise Refusal(
            ReasonCode.RECEIVER, f"{label}: {office} keeps CAI {right.cai}; send it there."
        )
    direction = right.direction
    expected = direction.out_area, direction.in_area, right.contract
    if (series.out_area, series.in_area, series.contract) != expected:
        raise Refusal(
            ReasonCode.CAI,
            f"{label}: CAI {right.cai} is for {direction.name}, "
            f"with contract type {right.contract}.",
        )
    require_admitted(turn, holder, right.border)
    mw = hourly_mw(series)
    turn.tag(right.border, mw.span, cai=right.cai)
    return right, mw


def hourly_mw(series: TimeSeries) -> Bands:
    """Return a series' MW, and refuse if they are 0 throughout or change within an hour."""
    label, mw = f"Series {series.id}", mw_bands(series)
    if not mw:
        raise Refusal(ReasonCode.QUANTITY, f"{label} has 0 MW throughout; expected at least 1 MW.")
    if mw.step_minutes < 60:
        raise Refusal(
            ReasonCode.RESOLUTION, f"{label} changes within an hour; expected whole hours."
        )
    return mw


def check_available(turn: Turn, label: str, right: Right, mw: Bands, faults: Faults) -> None:
    """Check that the MW are held, not on offer to someone else, and paid for."""
    offers = open_offers(turn, right, mw.span)
    # A transferee's earlier message, not yet decided, may decline an offer and so free its MW.
    turn.wait_for(offer.transferee for offer in offers)
    free = (right.mw - Bands.total(offer.mw for offer in offers)).positive()
    excess = (mw - free).positive()
    for when, _ in excess.runs():
        faults.add(
            ReasonCode.QUANTITY,
            f"{label}, {when.local()}: {mw.at(when.start)} MW; only {free.at(when.start)} MW of "
            f"CAI {right.cai} are held and not already on offer.",
        )
    # `right.paid` is 1 in the hours that are paid for, and 0 in the others.
    unpaid = mw - mw.where(right.paid)
    # Hours in which the right has no MW are skipped, since they were reported above.
    for when, _ in unpaid.where(right.mw).runs():
        faults.add(
            ReasonCode.MARKET_RULE, f"{label}, {when.local()}: CAI {right.cai} is not yet paid for."
        )


def first_gate(turn: Turn, right: Right, during: Interval) -> datetime:
    """Return the earliest nomination gate for these hours, after which their MW cannot move."""
    # The first day normally has the earliest gate. `session_for` gives that day's session from the
    # rulebook if it is not stored yet. A later day's gate can be earlier only if it was moved, and
    # moving it stores its session. So of the later days, only the stored sessions matter.
    first = session_for(
        turn, turn.setup.border(right.border), during.first_day, Timeframe.LONG_TERM
    )
    stored = [session for session in turn.find(Session, right.border, during) if session.long_term]
    return min((session.gate for session in (first, *stored) if session), default=during.start)


def days_before(delivery: date, days: int, clock: time) -> datetime:
    """Return the time `clock` on the day that is `days` calendar days before delivery."""
    return at(delivery - DAY * days, clock)


def check_in_time(turn: Turn, label: str, deadline: datetime, faults: Faults) -> None:
    if turn.now >= deadline:
        faults.add(
            ReasonCode.GATE,
            f"{label} was due before {local(deadline)}; "
            f"it came at {stamp_against(turn.now, deadline)}.",
        )
