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
from adapter.core.values.timeframes import Timeframe
from adapter.core.values.wording import Wording

# The direction, the horizon and the first delivery day, as in HU-HR-D-20270112. The number of an
# intraday round follows its horizon, as in HU-HR-I2-20270112.
AUCTION_ID = re.compile(r"([A-Z0-9]{2,6}-[A-Z0-9]{2,6})-([YMDSI])(?:(?<=I)[1-9][0-9]?)?-([0-9]{8})")
# An auction's deadlines. In this order, they say when the offer is published, bidding opens,
# bidding closes, the public results are published, and the bidders get their own results.
Deadline = Literal["offer", "opens", "closes", "public", "results"]


class Horizon(StrEnum):
    """The period that an auction sells. A shadow auction sells a day, if market coupling fails."""

    YEARLY = "Y"
    MONTHLY = "M"
    DAILY = "D"
    SHADOW = "S"
    INTRADAY = "I"

    @property
    def is_long_term(self) -> bool:
        return self in (Horizon.YEARLY, Horizon.MONTHLY)

    @property
    def contract(self) -> Contract:
        contracts = {"Y": Contract.YEARLY, "M": Contract.MONTHLY, "I": Contract.INTRADAY}
        return contracts.get(self, Contract.DAILY)

    @property
    def timeframe(self) -> Timeframe:
        return Timeframe.of(self.contract)

    def delivery(self, day: date) -> Interval:
        """Return the whole year, month or day in which `day` lies."""
        return {"Y": Interval.of_year, "M": Interval.of_month}.get(self, Interval.of_day)(day)


class Phase(StrEnum):
    """How far an auction has come. `NEXT_PHASES` lists the changes that are allowed."""

    # The deadlines are known, but the offer is not.
    SCHEDULED = "scheduled"
    OFFERED = "offered"
    # The result is computed, but the bidders have not got it yet.
    CLEARED = "cleared"
    PUBLISHED = "published"
    CANCELLED = "cancelled"


NEXT_PHASES = {
    Phase.SCHEDULED: {Phase.OFFERED, Phase.CANCELLED},
    # An offer may be published again, with other MW.
    Phase.OFFERED: {Phase.OFFERED, Phase.CLEARED, Phase.CANCELLED},
    Phase.CLEARED: {Phase.PUBLISHED, Phase.CANCELLED},
    Phase.PUBLISHED: set(),
    Phase.CANCELLED: set(),
}


def auction_id(direction_name: str, horizon: Horizon, first_day: date, round_: int = 0) -> str:
    """Return an id such as HU-HR-D-20270112. `round_` is the number of an intraday round."""
    return f"{direction_name}-{horizon}{round_ or ''}-{first_day:%Y%m%d}"


def parse_auction_id(name: str) -> tuple[str, Horizon, date] | None:
    """Return the direction's name, the horizon and the first day; None for a malformed id."""
    if not (match := AUCTION_ID.fullmatch(name)):
        return None
    try:
        day = date.fromisoformat(match[3])
    except ValueError:
        return None
    return (match[1], Horizon(match[2]), day) if day.year in YEARS else None


class Auction(Record, frozen=True, kw_only=True):
    """The sale of one direction's capacity for one delivery period."""

    kind: ClassVar[str] = "auction"
    id: str
    border: str
    direction: Direction
    horizon: Horizon
    period: Interval
    # The id of the version of the rulebook under which the auction is held.
    edition: str
    # Whether this node holds the auction. False for its copy of another office's auction.
    office: bool = True
    phase: Phase = Phase.SCHEDULED
    deadlines: dict[Deadline, datetime]
    # The deadlines that an operator has moved. A change of rulebook leaves them alone.
    moved: tuple[Deadline, ...] = ()
    # The MW on offer, after any curtailment.
    offer: Bands = NOTHING
    # The MW that were awarded, once the results are published; if `continuous`, those so far.
    sold: Bands = NOTHING
    # The MW that curtailments have taken from the offer.
    withdrawn: Bands = NOTHING
    # The part of `withdrawn` that was curtailed under force majeure.
    excused: Bands = NOTHING
    # The offer's peak at the time of clearing (not the MW sold), kept because a curtailment may
    # lower `offer` later. It is set only under rulebooks with *reduction periods*: hours in which
    # the offer is below its peak, and long-term rights shrink pro rata.
    cleared_mw: int = 0
    # The revision and the text of the auction's latest announcement.
    revision: int = 0
    notice: Wording = ""
    # Whether the traders have been warned that this shadow auction may be needed.
    warned: bool = False
    # Whether the capacity goes first come, first served, instead of being cleared at a closure.
    continuous: bool = False
    # 1 in the hours for which the operator has suspended intraday allocation.
    suspended: Bands = NOTHING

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
    def timeframe(self) -> Timeframe:
        return self.horizon.timeframe

    @property
    def whole_period(self) -> Interval:
        """The whole year, month or day, even if the auction sells only a part of it."""
        return self.horizon.delivery(self.period.first_day)

    @property
    def unsold(self) -> Bands:
        """The MW on offer that nobody has been given, those of closed windows included."""
        return (self.offer - self.sold).positive()

    @property
    def announced(self) -> Bands:
        """The offer before any curtailment."""
        return self.offer + self.withdrawn

    @property
    def is_undecided(self) -> bool:
        """Whether the auction is neither cleared nor cancelled yet."""
        return self.phase in (Phase.SCHEDULED, Phase.OFFERED)

    @property
    def rights_due(self) -> datetime:
        """The time by which the winners have their rights. Daily ones are granted at clearing."""
        return self.deadlines["results" if self.horizon.is_long_term else "closes"]

    def awaits_clearing(self, now: datetime) -> bool:
        """Whether bidding has closed but the offer is not cleared, as when a restore holds it."""
        return self.phase is Phase.OFFERED and now >= self.deadlines["closes"]

    def becomes(self, phase: Phase) -> "Auction":
        """Return the auction in a new phase. Refuses a change that `NEXT_PHASES` does not allow."""
        if phase not in NEXT_PHASES[self.phase]:
            raise Refusal(
                ReasonCode.GATE, f"Auction {self.id} is {self.phase}; it cannot be {phase} now."
            )
        return replace(self, phase=phase)

    def slots(self, step_minutes: int) -> list[Interval]:
        """Return the slots, which are the intervals that are cleared separately.

        A long-term auction has one, its whole period. A day has one for each hour or quarter-hour.
        """
        return [self.period] if self.horizon.is_long_term else self.period.split(step_minutes)

    @property
    def band_mw(self) -> int:
        """The constant MW that a long-term auction offers outside its reduction periods."""
        return self.cleared_mw or self.offer.peak

    def reduced(self, won: Bands) -> Bands:
        """Return the MW won, scaled down pro rata in the reduction periods.

        If 100 MW are offered, but only 60 in one week, then 10 MW won become 6 in that week.
        """
        full_offer = Bands.flat(self.period, self.band_mw)
        reduced_offer = self.announced.at_most(full_offer)  # capped, so that no right grows
        return scaled(won, numerator=reduced_offer, denominator=full_offer)

    def offer_by_slot(self, step_minutes: int) -> tuple[int, ...]:
        """Return the MW on offer in each slot. A long-term auction's one slot has the peak."""
        if self.horizon.is_long_term:
            return (self.offer.peak,)
        return self.offer.steps(self.period, step_minutes)


class Dispute(Record, frozen=True, kw_only=True):
    """A mark that the neighbour has rejected an auction's results.

    While it exists, no nominations on those results are confirmed.
    """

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
