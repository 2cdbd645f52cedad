"""Capacity rights, and the movements that record every change to their MW."""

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
from adapter.core.values.timeframes import Timeframe


class Cause(StrEnum):
    """Why a right's MW have changed."""

    WON = "won"
    MAINTENANCE = "maintenance"
    TRANSFERRED = "transferred"
    RESOLD = "resold"
    CURTAILED = "curtailed"
    FORFEITED = "forfeited"
    # A correction, such as a new value that the auction office has stated without a known cause.
    ADJUSTED = "adjusted"


class Right(Record, frozen=True, kw_only=True):
    """One holder's capacity in one direction, won in an auction or received by a transfer."""

    kind: ClassVar[str] = "right"
    cai: str
    border: str
    direction: Direction
    contract: Contract
    holder: str
    auction: str
    # The id of the version of the rulebook under which it was sold.
    edition: str
    # Whether this node is the right's auction office. If not, this is a copy of the office's right.
    office: bool
    period: Interval
    price_cents: Bands
    # The CAI of the right from which it was transferred, if any.
    previous_cai: str = ""
    # What may be nominated: the sum of the right's movements.
    mw: Bands = NOTHING
    # MW that the right has lost but that no long-term auction may sell again, such as curtailed MW.
    withheld: Bands = NOTHING
    # 1 in the hours that are paid for.
    paid: Bands = NOTHING
    # How many movements it has.
    movements: int = 0
    # Non-zero in the hours of maintenance that were announced before the holder bid. A cut in those
    # hours earns no compensation. None stands for all hours of maintenance in the auction's offer.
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
    def timeframe(self) -> Timeframe:
        return Timeframe.of(self.contract)

    @property
    def is_long_term(self) -> bool:
        return self.timeframe is Timeframe.LONG_TERM


class Movement(Record, frozen=True, kw_only=True):
    """One change to a right's MW. `mw` is negative for a loss."""

    kind: ClassVar[str] = "movement"
    cai: str
    # Its number among the right's movements, from 1.
    number: int
    cause: Cause
    mw: Bands
    # The number and the time of the journal entry that caused the change.
    entry: int
    at: datetime
    # For a transfer, the CAI of the right that the MW went to or came from.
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
    """Derive a CAI, of at most 35 characters, for a right from this auction.

    `distinction` tells the auction's rights apart; for a winner it is the party's EIC. The salt
    comes from the journal, so an audit can derive the same CAI, but a rival cannot guess it.
    """
    digest = sha256(salt + f"{auction}/{distinction}".encode()).digest()
    return f"{auction[:24]}-{b32encode(digest).decode()[:10]}"


def record_movement(
    turn: Turn, right: Right, cause: Cause, mw: Bands, counterpart: str = ""
) -> Right:
    """Add `mw` to the right, record the movement, and return the updated right.

    This is the only way in which a right's MW change. The right is stored too, unless `mw` is
    empty: then nothing is stored, not even changes that the caller has made to other fields.
    """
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
    turn.tag(right.border, mw.span, cai=right.cai)  # for searches of the archive
    turn.emit(RightsChanged(right.border, mw.span, right.timeframe))
    return turn.put(right)


def rights_along(
    records: Records, border: str, direction: Direction, during: Interval, timeframe: Timeframe
) -> list[Right]:
    """Return the direction's rights of one timeframe during that time."""
    return [
        right
        for right in records.find(Right, border, during)
        if right.direction == direction and right.timeframe is timeframe
    ]
