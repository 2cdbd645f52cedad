"""A rulebook: every value in which one border's rules may differ from another's."""

from datetime import time
from enum import StrEnum
from typing import Annotated, Literal

from msgspec import Meta, Struct

from adapter.core.values.working_days import CalendarRules, Held

Count = Annotated[int, Meta(ge=0, le=1000)]
Percent = Annotated[int, Meta(ge=1, le=100)]
DayOfMonth = Annotated[int, Meta(ge=1, le=28)]
Figure = Literal[
    "requested", "allocated", "price", "counts", "winners", "unallocated", "income", "bids"
]
Months = Annotated[int, Meta(ge=1, le=12)]
Tier = Literal["unsold", "daily", "monthly", "yearly"]


class Product(StrEnum):
    DAILY = "daily"
    SHADOW = "shadow"
    LONG_TERM = "long_term"


class Ties(StrEnum):
    TIME = "time"
    PRO_RATA = "pro_rata"
    EQUAL_SPLIT = "equal_split"
    EQUAL_SPLIT_BY_BID = "equal_split_by_bid"


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a TOML file. A misspelt key is an error, never a silent default."""


class Cap(Section, frozen=True, kw_only=True):
    """How much of a congested offer one group of related companies may bid for."""

    above_mw: Count
    two_bidders_percent: Percent
    more_bidders_percent: Percent


class CreditRules(Section, frozen=True, kw_only=True):
    """How many months of a year count against the limit: of bids, and of what is not invoiced."""

    bid_months: Months = 2
    result_months: Months = 12


class AuctionRules(Section, frozen=True, kw_only=True):
    offer_at: time
    closes_at: time
    results_at: time
    public_at: time | None = None
    held: Held = "every_day"
    step_minutes: Literal[15, 60] = 60
    bids_days_ahead: Count | None = None
    monthly_bids_from: time | None = None
    max_bids: Annotated[int, Meta(ge=1)] | None = None
    total_within_offer: bool = False
    zero_price_bids: bool = False
    default_bids: bool = False
    credit_limit: CreditRules | None = None
    ties: Ties = Ties.TIME
    unserved_tie_sets_price: bool = False
    cap: Cap | None = None
    subperiods: Literal["separate_auctions", "maintenance", "reduction_periods"] = (
        "separate_auctions"
    )
    monthly_share_percent: Percent | None = None
    publish: tuple[Figure, ...] = ("requested", "allocated", "price")
    lists_participants: bool = False


class NominationRules(Section, frozen=True, kw_only=True):
    gate_at: time
    cut_off_at: time | None = None
    held: Held = "every_day"
    partners: Literal["1:X", "1:1", "as_long_term"] = "1:X"
    partners_bind_daily: bool = False
    partners_notice_working_days: Count = 5
    rights_notice_hours: Annotated[int, Meta(ge=1, le=23)] = 19
    neighbour_patience_minutes: Annotated[int, Meta(ge=1, le=1440)] = 10
    matching_delay_minutes: Annotated[int, Meta(ge=0, le=240)] = 5
    clock_slack_seconds: Annotated[int, Meta(ge=0, le=600)] = 15
    max_series: Annotated[int, Meta(ge=1, le=9000)] = 1000
    unused: Literal["lost", "paid"] = "lost"
    unused_needs_payment: bool = True
    without_auction: Literal["nothing", "spread"] = "nothing"
    prices_due_at: time = time(18)
    financial_rights: bool = False
    default_nominations: bool = False
    barred_when_excluded: bool = False

    def __post_init__(self) -> None:
        if self.cut_off_at is not None and self.cut_off_at < self.gate_at:
            raise ValueError("cut_off_at: expected a time no earlier than gate_at")
        if self.financial_rights and self.unused != "paid":
            raise ValueError('financial_rights: expected only with unused = "paid"')


class TransferRules(Section, frozen=True, kw_only=True):
    regime: Literal["hourly", "weekly"] = "hourly"
    days_ahead: Count = 2
    by: time = time(12)
    confirm_within_hours: Annotated[int, Meta(ge=1, le=8784)] | None = None
    weekly_working_days_ahead: Count = 5


class ResaleRules(Section, frozen=True, kw_only=True):
    by: time = time(12)
    monthly_working_days_ahead: Count = 2
    daily_days_ahead: Count = 2
    capped: bool = True


class CurtailmentRules(Section, frozen=True, kw_only=True):
    order: tuple[tuple[Tier, ...], ...] = (("daily",), ("monthly",), ("yearly",))
    paid_in_force_majeure: bool = False
    suspends_daily_auction: bool = False
    paid_at: Literal["original_price", "spread"] = "original_price"
    firm_at: time | None = None

    def __post_init__(self) -> None:
        tiers = [tier for group in self.order for tier in group]
        if len(tiers) != len(set(tiers)):
            raise ValueError("order: expected each kind of capacity at most once")


class InterestRules(Section, frozen=True, kw_only=True):
    base_rate: str
    points: Count
    fixed: Literal["daily", "monthly", "half_yearly"] = "daily"
    year_days: Literal[360, 365] = 365
    fee_eur: Count = 0


class GuaranteeRules(Section, frozen=True, kw_only=True):
    minimum_eur: Annotated[int, Meta(ge=0)]
    working_days_ahead: Count = 0
    top_up_working_days: Count = 5
    twelfths: Annotated[int, Meta(ge=1, le=12)] | None = None


class SettlementRules(Section, frozen=True, kw_only=True):
    billing: Literal["half_monthly", "monthly"] = "monthly"
    issued_after_working_days: Annotated[int, Meta(ge=1, le=10)] = 3
    first_half_minimum_eur: Annotated[int, Meta(ge=0)] = 0
    instalments: Literal["by_hours", "equal", "balance_last"] = "by_hours"
    one_invoice_a_month: bool = False
    instalment_day: DayOfMonth = 1
    monthly_day: DayOfMonth | None = None
    due_working_days: Count | None = None
    due_calendar_days: Count | None = None
    due_on_day: DayOfMonth | None = None
    due_moves: Literal["forward", "back_unless_sunday"] = "forward"
    default_on_day: DayOfMonth | None = None
    nets_compensation: bool = False
    interest: InterestRules | None = None
    guarantee: GuaranteeRules | None = None
    default_takes: Literal["unpaid", "month"] | None = None

    @property
    def defaults_by_month(self) -> bool:
        """A guarantee in twelfths secures one instalment at a time, and so is lost with one."""
        in_twelfths = bool(self.guarantee and self.guarantee.twelfths)
        return in_twelfths if self.default_takes is None else self.default_takes == "month"

    def __post_init__(self) -> None:
        if [self.due_working_days, self.due_calendar_days, self.due_on_day].count(None) != 2:
            raise ValueError("expected one of due_working_days, due_calendar_days and due_on_day")


class ComplaintRules(Section, frozen=True, kw_only=True):
    within_working_days: Count | None = None
    escalate_after_days: Count | None = None
    counted_from: Literal["filing", "event"] = "filing"


class Rulebook(Section, frozen=True, kw_only=True):
    name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][\w.-]{0,59}$")]
    title: str = ""
    product: Product
    calendar: CalendarRules
    auction: AuctionRules
    nomination: NominationRules
    transfer: TransferRules | None = None
    resale: ResaleRules | None = None
    curtailment: CurtailmentRules = CurtailmentRules()
    settlement: SettlementRules | None = None
    complaints: ComplaintRules = ComplaintRules()

    def __post_init__(self) -> None:
        tiers = {tier for group in self.curtailment.order for tier in group}
        needed = {"monthly", "yearly"} if self.is_long_term else {"daily"}
        if missing := needed - tiers:
            raise ValueError(f"curtailment.order: expected it to name {', '.join(sorted(missing))}")
        if self.is_long_term:
            if self.auction.default_bids:
                raise ValueError("auction.default_bids: expected only for daily or shadow auctions")
            return
        auction = self.auction
        if not auction.offer_at < auction.closes_at <= auction.results_at:
            raise ValueError("auction: expected offer_at, closes_at and results_at in that order")
        if self.transfer or self.resale:
            raise ValueError("transfer, resale: expected only in a long_term rulebook")
        if self.nomination.financial_rights or self.curtailment.paid_at == "spread":
            raise ValueError("financial_rights, paid_at: expected only in a long_term rulebook")

    @property
    def is_long_term(self) -> bool:
        return self.product is Product.LONG_TERM
