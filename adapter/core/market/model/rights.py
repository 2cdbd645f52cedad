"""Rights, and the movements that explain every MW of them."""

from base64 import b32encode
from datetime import datetime
from enum import StrEnum
from hashlib import sha256
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.events import RightsChanged
from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Direction
from adapter.core.engine.turn import Turn
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract
from adapter.core.values.faults import Unknown


class Cause(StrEnum):
    WON = "won"
    MAINTENANCE = "maintenance"
    TRANSFERRED = "transferred"
    RESOLD = "resold"
    CURTAILED = "curtailed"
    FORFEITED = "forfeited"
    # The auction office stated a value and no cause that this node knows.
    ADJUSTED = "adjusted"


class Right(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "right"
    cai: str
    border: str
    direction: Direction
    contract: Contract
    holder: str
    auction: str
    edition: str
    # False for the copy that a node keeps of a right in its neighbour's register.
    office: bool
    period: Interval
    price_cents: Bands
    previous_cai: str = ""
    # What may be nominated: the sum of the right's movements.
    mw: Bands = NOTHING
    # MW that left the right but are not free for a long-term auction.
    withheld: Bands = NOTHING
    # 1 for the hours that are paid for.
    paid: Bands = NOTHING
    movements: int = 0
    # Not 0 during the maintenance that was announced before the bid. None: all that was announced.
    foreseen: Bands | None = None

    @property
    def key(self) -> str:
        return self.cai

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.period

    @property
    def is_long_term(self) -> bool:
        return self.contract is not Contract.DAILY


class Movement(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "movement"
    cai: str
    number: int
    cause: Cause
    mw: Bands
    entry: int
    at: datetime
    # The other CAI of a transfer.
    counterpart: str = ""

    @property
    def key(self) -> str:
        return f"{self.cai}/{self.number:06}"

    @property
    def scope(self) -> str:
        return self.cai

    @property
    def span(self) -> Interval:
        return self.mw.span


def right_of(records: Records, cai: str) -> Right:
    if right := records.get(Right, cai):
        return right
    raise Unknown(f"There is no right with CAI {cai}.")


def cai_for(auction: str, distinction: str, salt: bytes) -> str:
    """At most 35 characters. The salt is from the journal: an audit can use it, a rival cannot."""
    digest = sha256(salt + f"{auction}/{distinction}".encode()).digest()
    return f"{auction[:24]}-{b32encode(digest).decode()[:10]}"


def move(turn: Turn, right: Right, cause: Cause, mw: Bands, counterpart: str = "") -> Right:
    """The only way in which a right's MW change."""
    if not mw:
        return right
    right = replace(right, mw=right.mw + mw, movements=right.movements + 1)
    assert min(right.mw.values, default=0) >= 0, "a right cannot be overspent"
    turn.put(
        Movement(
            cai=right.cai,
            number=right.movements,
            cause=cause,
            mw=mw,
            entry=turn.entry,
            at=turn.now,
            counterpart=counterpart,
        )
    )
    turn.tag(right.border, mw.span, cai=right.cai)
    turn.emit(RightsChanged(right.border, mw.span, right.is_long_term))
    return turn.put(right)


def rights_along(
    records: Records, border: str, direction: Direction, during: Interval, long_term: bool
) -> list[Right]:
    return [
        right
        for right in records.find(Right, border, during)
        if right.direction == direction and right.is_long_term == long_term
    ]
