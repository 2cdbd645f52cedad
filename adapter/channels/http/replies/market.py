"""The shapes of auctions, flows, standing orders, rights and curtailments."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from adapter.core.market.model.auctions import Deadline, Phase
from adapter.core.market.rights.money import MoneyKind
from adapter.core.market.rights.requests import TransferState
from adapter.core.values.timeframes import Timeframe
from adapter.payloads import Band


class _Period(Struct):
    start: datetime
    end: datetime


class AuctionState(_Period):
    """An auction as it is announced. In continuous allocation, `offer` is what is left."""

    id: str
    border: str
    direction: str
    rulebook: str
    held_here: bool
    phase: Phase
    deadlines: dict[Deadline, datetime]
    offer: list[Band]
    continuous: bool
    notice: str


class FlowStep(_Period):
    """One direction's MW in one time step. A figure is null while it is not known."""

    direction: str
    ntc: int | None
    offer: int | None
    rights: int | None
    nominated: int | None
    confirmed: int | None
    curtailed: int | None
    net: int | None


class BorderFlows(Struct):
    border: str
    day: date
    step_minutes: int
    flows: list[FlowStep]


class HourlyPrices(Struct):
    """One bid's MW and price in EUR, for each of the 24 hours on the clock."""

    mw: list[int]
    price: list[Decimal]


class DefaultBidOrder(Struct):
    direction: str
    rights: Timeframe
    entry: int
    bids: list[HourlyPrices]


class DefaultNominationOrder(Struct):
    """A default nomination. Without `mw`, it nominates all that is held."""

    number: int
    direction: str
    rights: Literal["yearly", "monthly", "daily", "intraday"]
    partner: str
    first_day: date
    last_day: date
    mw: int | None


class StandingOrders(Struct):
    default_bids: list[DefaultBidOrder]
    default_nominations: list[DefaultNominationOrder]


class PriceBand(_Period):
    cents: int


class PaidBand(_Period):
    """A period that has been paid for. `paid` is always 1."""

    paid: int


class HeldRight(Struct):
    cai: str
    holder: str
    direction: str
    out_area: str
    in_area: str
    contract: str
    auction: str
    previous_cai: str | None
    office: str
    held: list[Band]
    price: list[PriceBand]
    paid: list[PaidBand]


class RightEvent(_Period):
    """A change to a right's MW, or a use of them. A transfer's `counterpart` is the other CAI."""

    why: str
    entry: int
    counterpart: str | None
    mw: int


class RightHistory(HeldRight):
    movements: list[RightEvent]
    uses: list[RightEvent]


class TransferOffer(Struct):
    id: str
    state: TransferState
    cai: str
    new_cai: str
    transferor: str
    transferee: str
    expires: datetime
    mw: list[Band]


class RightsAmount(Struct):
    """An amount that has arisen from a right."""

    id: str
    motive: MoneyKind
    party: str
    cai: str
    border: str
    entry: int
    amount_cents: int
    mw: list[Band]
    price: list[PriceBand]


class RegisteredPartner(_Period):
    border: str
    party: str
    partner: str


class LimitPeriod(_Period):
    """A period that has not been lifted. `limit_mw` is null if there is none, or it is unknown."""

    limit_mw: int | None


class CurtailmentNotice(_Period):
    id: int
    direction: str
    force_majeure: bool
    reason: str
    announced: datetime
    in_force: list[LimitPeriod]


class Participant(Struct):
    border: str
    eic: str
    name: str
