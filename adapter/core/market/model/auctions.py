"""An auction, its id, and the phases that it passes through."""

import re
from datetime import date, datetime
from enum import StrEnum
from typing import ClassVar, Literal

from msgspec.structs import replace

from adapter.core.engine.records import Record
from adapter.core.engine.setup import Direction
from adapter.core.values.bands import NOTHING, Bands, scaled
from adapter.core.values.calendar import YEARS, Interval
from adapter.core.values.codes import Contract, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.wording import Wording

AUCTION_ID = re.compile(r"([A-Z0-9]{2,6}-[A-Z0-9]{2,6})-([YMDS])-([0-9]{8})")
Deadline = Literal["offer", "opens", "closes", "public", "results"]


class Horizon(StrEnum):
    YEARLY = "Y"
    MONTHLY = "M"
    DAILY = "D"
    SHADOW = "S"

    @property
    def is_long_term(self) -> bool:
        return self in (Horizon.YEARLY, Horizon.MONTHLY)

    @property
    def contract(self) -> Contract:
        return {"Y": Contract.YEARLY, "M": Contract.MONTHLY}.get(self, Contract.DAILY)

    def delivery(self, day: date) -> Interval:
        """The whole year, month or day that `day` lies in."""
        return {"Y": Interval.of_year, "M": Interval.of_month}.get(self, Interval.of_day)(day)


class Phase(StrEnum):
    SCHEDULED = "scheduled"
    OFFERED = "offered"
    CLEARED = "cleared"
    PUBLISHED = "published"
    CANCELLED = "cancelled"


NEXT_PHASES = {
    Phase.SCHEDULED: {Phase.OFFERED, Phase.CANCELLED},
    Phase.OFFERED: {Phase.OFFERED, Phase.CLEARED, Phase.CANCELLED},
    Phase.CLEARED: {Phase.PUBLISHED, Phase.CANCELLED},
    Phase.PUBLISHED: set(),
    Phase.CANCELLED: set(),
}


def auction_id(direction: Direction, horizon: Horizon, first_day: date) -> str:
    return format_auction_id(direction.name, horizon, first_day)


def format_auction_id(direction_name: str, horizon: Horizon, first_day: date) -> str:
    """Like `auction_id`, but from a direction's name, as `parse_auction_id` returns it."""
    return f"{direction_name}-{horizon}-{first_day:%Y%m%d}"


def parse_auction_id(name: str) -> tuple[str, Horizon, date] | None:
    """Direction, horizon and first delivery day."""
    if not (match := AUCTION_ID.fullmatch(name)):
        return None
    try:
        day = date.fromisoformat(match[3])
    except ValueError:
        return None
    return (match[1], Horizon(match[2]), day) if day.year in YEARS else None


class Auction(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "auction"
    id: str
    border: str
    direction: Direction
    horizon: Horizon
    period: Interval
    edition: str
    # False for the copy that a node keeps of its neighbour's auction.
    office: bool = True
    phase: Phase = Phase.SCHEDULED
    deadlines: dict[Deadline, datetime]
    moved: tuple[Deadline, ...] = ()
    offer: Bands = NOTHING
    # MW that were sold, and MW of the unsold rest that a curtailment took back.
    sold: Bands = NOTHING
    withdrawn: Bands = NOTHING
    # The part of that which went in force majeure.
    excused: Bands = NOTHING
    # With reduction periods: the offer that was cleared, which a later curtailment leaves alone.
    cleared_mw: int = 0
    # What the neighbour, the traders and the public were last told.
    revision: int = 0
    notice: Wording = ""
    warned: bool = False

    @property
    def key(self) -> str:
        return self.id

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.period

    @property
    def announced(self) -> Bands:
        """The offer before any curtailment."""
        return self.offer + self.withdrawn

    @property
    def is_undecided(self) -> bool:
        return self.phase in (Phase.SCHEDULED, Phase.OFFERED)

    @property
    def rights_due(self) -> datetime:
        """When the winners have their rights, at the latest."""
        return self.deadlines["results" if self.horizon.is_long_term else "closes"]

    def becomes(self, phase: Phase) -> "Auction":
        if phase not in NEXT_PHASES[self.phase]:
            raise Refusal(
                ReasonCode.GATE, f"Auction {self.id} is {self.phase}; it cannot be {phase} now."
            )
        return replace(self, phase=phase)

    def slots(self, step_minutes: int) -> list[Interval]:
        """The products that are cleared one by one: a single band, or the steps of a day."""
        return [self.period] if self.horizon.is_long_term else self.period.split(step_minutes)

    @property
    def band_mw(self) -> int:
        return self.cleared_mw or self.offer.peak

    def reduced(self, won: Bands) -> Bands:
        """What is left of a band in the reduction periods."""
        band = Bands.flat(self.period, self.band_mw)
        return scaled(won, self.announced.at_most(band), band)

    def offer_by_slot(self, step_minutes: int) -> tuple[int, ...]:
        if self.horizon.is_long_term:
            return (self.offer.peak,)
        return self.offer.steps(self.period, step_minutes)


class Dispute(Record, frozen=True, kw_only=True):
    """The neighbour has rejected these results, so nothing is confirmed on them."""

    kind: ClassVar[str] = "dispute"
    auction: str
    border: str
    period: Interval

    @property
    def key(self) -> str:
        return self.auction

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.period
