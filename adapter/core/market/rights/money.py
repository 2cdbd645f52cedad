"""Every event that moves money, with its MW, hours and price. Settlement starts from these."""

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
    """The trader pays for an award, and is paid for the others."""

    AWARD = "award"
    CURTAILMENT = "curtailment"
    RESALE = "resale"
    UIOSI = "uiosi"


def amount_cents(mw: Bands, price_cents: Bands) -> int:
    """MW times hours times price. Only quarter-hours can leave a fraction; a half rounds up."""
    exact = (mw * price_cents).value_minutes
    return (abs(exact) + 30) // 60 * (1 if exact >= 0 else -1)


class MoneyEvent(Record, frozen=True, kw_only=True):
    """Never changed: a correction is another event, with negative MW if it takes back."""

    kind: ClassVar[str] = "money"
    id: str
    motive: MoneyKind
    party: str
    cai: str
    contract: Contract
    border: str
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
    """Only the auction office keeps a right's accounts."""
    if not (mw and right.office):
        return
    name = f"{turn.entry:012}-{len(turn.changes.get(MoneyEvent, ())) + 1:05}"
    turn.emit(MoneyRecorded(name))
    turn.put(
        MoneyEvent(
            id=name,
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
