"""Money events: each amount that a trader owes or is owed for a right, with its MW and price.

The `settlement` package posts each event to the ledger and bills it.
"""

from datetime import datetime
from enum import StrEnum
from typing import ClassVar

from adapter.core.engine.events import MoneyRecorded
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.model.rights import Right
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract


class MoneyKind(StrEnum):
    """What an amount is for. The trader pays for an award, and is paid for the other kinds.

    UIOSI (use it or sell it) is the payment for long-term MW that were not nominated.
    """

    AWARD = "award"
    CURTAILMENT = "curtailment"
    RESALE = "resale"
    UIOSI = "uiosi"


def amount_cents(mw: Bands, price_cents: Bands) -> int:
    """Return MW times hours times price, in whole cents.

    Only quarter-hours can leave a fraction. Half a cent is rounded away from zero.
    """
    # This is MW times price times minutes, and so in sixtieths of a cent. 30 are half a cent.
    exact = mw.value_minutes_times(price_cents)
    return (abs(exact) + 30) // 60 * (1 if exact >= 0 else -1)


class MoneyEvent(Record, frozen=True, kw_only=True):
    """An amount for one right, as MW over time at a price.

    An event is never changed. A correction is another event, with negative MW to reverse an amount.
    """

    kind: ClassVar[str] = "money"
    id: str
    motive: MoneyKind
    party: str
    cai: str
    contract: Contract
    border: str
    # The edition of the rulebook under which the right was sold.
    edition: str
    mw: Bands
    price_cents: Bands
    entry: int
    at: datetime

    @property
    def key(self) -> str:
        return self.id

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.mw.span

    @property
    def amount_cents(self) -> int:
        return amount_cents(self.mw, self.price_cents)


def record_money(
    turn: Turn, motive: MoneyKind, right: Right, mw: Bands, price_cents: Bands
) -> None:
    """Record a money event for the right's holder, unless `mw` is 0 throughout.

    Only a right's auction office keeps its accounts, so nothing is recorded for a copy of a right.
    """
    if not (mw and right.office):
        return
    number_in_entry = len(turn.changes.get(MoneyEvent, ())) + 1
    # The padding makes the ids sort in the order of the events.
    event_id = f"{turn.entry:012}-{number_in_entry:05}"
    turn.emit(MoneyRecorded(event_id))
    turn.put(
        MoneyEvent(
            id=event_id,
            motive=motive,
            party=right.holder,
            cai=right.cai,
            contract=right.contract,
            border=right.border,
            edition=right.edition,
            mw=mw,
            price_cents=price_cents.where(mw),
            entry=turn.entry,
            at=turn.now,
        )
    )
