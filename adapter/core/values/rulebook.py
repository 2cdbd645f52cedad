"""A rulebook: every setting in which one border's rules may differ from another's.

The classes mirror the tables of a rulebook's TOML file. docs/rulebooks.md explains each setting in
full. Times of day are in market time (CET/CEST).
"""

from datetime import time
from enum import StrEnum
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from adapter.core.values.intraday_rules import IntradayRules
from adapter.core.values.sections import Section
from adapter.core.values.timeframes import Timeframe
from adapter.core.values.working_days import CalendarRules, Held

Count = Annotated[int, Meta(ge=0, le=1000)]
Percent = Annotated[int, Meta(ge=1, le=100)]
DayOfMonth = Annotated[int, Meta(ge=1, le=28)]
# A figure that an auction's public results may show.
Figure = Literal[
    "requested", "allocated", "price", "counts", "winners", "unallocated", "income", "bids"
]
Months = Annotated[int, Meta(ge=1, le=12)]
# A kind of capacity that a curtailment can cut: an offer's unsold MW, or the rights of one horizon.
Tier = Literal["unsold", "intraday", "daily", "monthly", "yearly"]


class Product(StrEnum):
    """What a rulebook's auctions sell. A shadow auction is the fallback for market coupling."""

    DAILY = "daily"
    SHADOW = "shadow"
    LONG_TERM = "long_term"
    INTRADAY = "intraday"


class Ties(StrEnum):
    """How the last MW are shared among the bids at the marginal price."""

    # The earliest bid is served first.
    TIME = "time"
    PRO_RATA = "pro_rata"
    # Equal shares for each trader, or for each bid.
    EQUAL_SPLIT = "equal_split"
    EQUAL_SPLIT_BY_BID = "equal_split_by_bid"


class Cap(Section, frozen=True, kw_only=True):
    """How much of a congested offer one group of related companies may bid for."""

    # The cap applies only to offers above this size.
    above_mw: Count
    # A group's largest share of the offer: one if exactly two traders bid, and one if more do.
    two_bidders_percent: Percent
    more_bidders_percent: Percent


class CreditRules(Section, frozen=True, kw_only=True):
    """How many months of a yearly product count against a trader's credit limit."""

    # The months that count for a bid.
    bid_months: Months = 2
    # The months that count for rights that are won but not yet invoiced.
    result_months: Months = 12


class AuctionTimes(NamedTuple):
    offer: time
    closes: time
    results: time


class NominationTimes(NamedTuple):
    gate: time
    cut_off: time


class AuctionRules(Section, frozen=True, kw_only=True):
    """When auctions are held, which bids they accept, and how they are cleared and published."""

    # An intraday rulebook has its times in `IntradayRules`. Every other one must set these three.
    offer_at: time | None = None
    closes_at: time | None = None
    results_at: time | None = None
    # When a long-term auction's public results come, if not at `results_at`.
    public_at: time | None = None
    # With "working_days", a day's auction is on the last working day before it, not the day before.
    held: Held = "every_day"
    step_minutes: Literal[15, 60] = 60
    # Bidding opens so many days before the auction day. With None it opens with the offer.
    bids_days_ahead: Count | None = None
    # Monthly bidding opens no earlier than this, on the day of the offer.
    monthly_bids_from: time | None = None
    max_bids: Annotated[int, Meta(ge=1)] | None = None
    # Whether a trader's bids together must fit the offer.
    total_within_offer: bool = False
    zero_price_bids: bool = False
    # Whether a trader may leave a standing order that bids for it if it sends nothing.
    default_bids: bool = False
    credit_limit: CreditRules | None = None
    ties: Ties = Ties.TIME
    # If too few MW are left for the bids that tie, each one's share may round down to 0. This says
    # whether their price is then the auction's price, although they win nothing.
    unserved_tie_sets_price: bool = False
    cap: Cap | None = None
    # How a long-term offer that is lower for part of its period is sold. "separate_auctions" holds
    # one for each part. The other two sell constant MW, and shrink the rights in those parts:
    # "maintenance" only as far as the MW sold exceed the lower offer, and "reduction_periods" by
    # the same proportion as the offer, however little was sold.
    subperiods: Literal["separate_auctions", "maintenance", "reduction_periods"] = (
        "separate_auctions"
    )
    # The monthly offer is this share of the month's smallest available capacity.
    monthly_share_percent: Percent | None = None
    publish: tuple[Figure, ...] = ("requested", "allocated", "price")
    # Whether the list of admitted traders is public.
    lists_participants: bool = False

    @property
    def times(self) -> AuctionTimes:
        """The times of the offer, the closure and the results. An intraday rulebook has none."""
        assert self.offer_at and self.closes_at and self.results_at
        return AuctionTimes(self.offer_at, self.closes_at, self.results_at)


class NominationRules(Section, frozen=True, kw_only=True):
    """When and how rights are nominated and matched, and what becomes of unused rights."""

    # An intraday rulebook has its times in `IntradayRules`. Every other one must set this.
    gate_at: time | None = None
    # The end of the correction cycle. With None there is no such cycle.
    cut_off_at: time | None = None
    # With "working_days", a day's gate is on the last working day before it, not the day before.
    held: Held = "every_day"
    # With whom a party may trade across the border: anyone (1:X), or its registered partner (1:1).
    # With "as_long_term", a daily rulebook follows the border's long-term one.
    partners: Literal["1:X", "1:1", "as_long_term"] = "1:X"
    # Whether a long-term rulebook's 1:1 also holds for daily rights, whatever their rulebook says.
    partners_bind_daily: bool = False
    # How long before a month its partners must be registered.
    partners_notice_working_days: Count = 5
    # How long before the gate the holders of long-term rights get their rights document.
    rights_notice_hours: Annotated[int, Meta(ge=1, le=23)] = 19
    # How long after the cut-off a silent neighbour raises an alarm.
    neighbour_patience_minutes: Annotated[int, Meta(ge=1, le=1440)] = 10
    # Where one TSO matches for both sides: how long after the cut-off it makes the final match.
    matching_delay_minutes: Annotated[int, Meta(ge=0, le=240)] = 5
    # How far the neighbour's clock, by which it dates its schedules, may be ahead of this node's.
    clock_slack_seconds: Annotated[int, Meta(ge=0, le=600)] = 15
    # The most series that one party may nominate in one session.
    max_series: Annotated[int, Meta(ge=1, le=9000)] = 1000
    # With more series than this in a session, the changes of `batch_seconds` travel together.
    batch_above_series: Annotated[int, Meta(ge=0, le=9000)] = 100
    batch_seconds: Annotated[int, Meta(ge=1, le=60)] = 60
    # What becomes of MW that are not nominated: use it or lose it, or use it or sell it (UIOSI).
    # With "reported", intraday MW are lost, and the holder and the operator are told how many.
    unused: Literal["lost", "paid", "reported"] = "lost"
    # Whether unused MW are paid back only if their holder has paid for them.
    unused_needs_payment: bool = True
    # What unused and resold MW earn on a day without a cleared daily auction. "spread" is the
    # difference between the two day-ahead prices.
    without_auction: Literal["nothing", "spread"] = "nothing"
    # From this time on the day before delivery, a missing day-ahead price raises an alarm.
    prices_due_at: time = time(18)
    # Whether long-term rights are never nominated, and always paid out as unused.
    financial_rights: bool = False
    # Whether a trader may leave a standing order that nominates for it if it sends nothing.
    default_nominations: bool = False
    # Whether an excluded trader is also barred from nominating.
    barred_when_excluded: bool = False

    @property
    def times(self) -> NominationTimes:
        """The times of the gate and of the cut-off. An intraday rulebook has none."""
        assert self.gate_at
        return NominationTimes(self.gate_at, self.cut_off_at or self.gate_at)

    def __post_init__(self) -> None:
        if self.cut_off_at and self.gate_at and self.cut_off_at < self.gate_at:
            raise ValueError("cut_off_at: expected a time no earlier than gate_at")
        if self.financial_rights and self.unused != "paid":
            raise ValueError('financial_rights: expected only with unused = "paid"')


class TransferRules(Section, frozen=True, kw_only=True):
    """The deadlines for transferring a long-term right to another trader."""

    # Whether a transfer may be for any hours, or only for whole weeks.
    regime: Literal["hourly", "weekly"] = "hourly"
    # For "hourly": the deadline is the time `by`, so many days before the transfer's first day. The
    # receiver may also have only so many hours in which to confirm.
    days_ahead: Count = 2
    by: time = time(12)
    confirm_within_hours: Annotated[int, Meta(ge=1, le=8784)] | None = None
    # For "weekly": the deadline is the end of the day so many working days before the first day.
    weekly_working_days_ahead: Count = 5


class ResaleRules(Section, frozen=True, kw_only=True):
    """The deadlines for returning a long-term right to a monthly or daily auction."""

    # The time of day of both deadlines.
    by: time = time(12)
    # For a monthly auction, the deadline is so many working days before the day of its offer.
    monthly_working_days_ahead: Count = 2
    # For daily auctions, it is so many days before the first day that is resold.
    daily_days_ahead: Count = 2
    # Whether the seller gets at most the price that it paid.
    capped: bool = True


class CurtailmentRules(Section, frozen=True, kw_only=True):
    """In which order capacity is curtailed, and how the holders are compensated."""

    # Groups of tiers. The first group is cut first, and pro rata within itself.
    order: tuple[tuple[Tier, ...], ...] = (("daily",), ("monthly",), ("yearly",))
    paid_in_force_majeure: bool = False
    # Whether a cut of long-term rights cancels the direction's open daily auctions for those days.
    suspends_daily_auction: bool = False
    # The price of compensation: the right's own, or the difference between the day-ahead prices.
    paid_at: Literal["original_price", "spread"] = "original_price"
    # From this time on the day before delivery, a cut needs force majeure or an emergency.
    firm_at: time | None = None
    # A curtailment starts and ends on such a step. The finest of a border's rulebooks holds.
    step_minutes: Literal[15, 60] = 60

    def __post_init__(self) -> None:
        tiers = [tier for group in self.order for tier in group]
        if len(tiers) != len(set(tiers)):
            raise ValueError("order: expected each kind of capacity at most once")


class InterestRules(Section, frozen=True, kw_only=True):
    """Interest on late payment: the named base rate plus `points` percentage points."""

    base_rate: str
    points: Count
    # How often the base rate is looked up anew.
    fixed: Literal["daily", "monthly", "half_yearly"] = "daily"
    year_days: Literal[360, 365] = 365
    # A flat fee, charged once for each invoice that is paid late.
    fee_eur: Count = 0


class GuaranteeRules(Section, frozen=True, kw_only=True):
    """The guarantee with which a trader secures its payments."""

    minimum_eur: Annotated[int, Meta(ge=0)]
    # How long before an auction closes a bidder must have lodged the minimum.
    working_days_ahead: Count = 0
    # How long the winner of a yearly right has to raise its guarantee.
    top_up_working_days: Count = 5
    # The guarantee must cover so many twelfths of the price of the trader's yearly rights. With
    # None, it must cover all their unpaid months.
    twelfths: Annotated[int, Meta(ge=1, le=12)] | None = None


class SettlementRules(Section, frozen=True, kw_only=True):
    """When rights are invoiced, when invoices fall due, and what follows if they are not paid."""

    billing: Literal["half_monthly", "monthly"] = "monthly"
    # How long after the billing period its invoice is issued.
    issued_after_working_days: Annotated[int, Meta(ge=1, le=10)] = 3
    # With half-monthly billing, a smaller amount waits for the end of the month.
    first_half_minimum_eur: Annotated[int, Meta(ge=0)] = 0
    # How the price of a yearly right is divided among its months. "balance_last" is twelfths that
    # are rounded down, with the remainder in December.
    instalments: Literal["by_hours", "equal", "balance_last"] = "by_hours"
    # Whether a single monthly invoice bills next month's long-term rights in advance, together with
    # last month's other items.
    one_invoice_a_month: bool = False
    # The days of the month on which yearly and monthly rights are invoiced. With None, a monthly
    # right is invoiced with the auction's results.
    instalment_day: DayOfMonth = 1
    monthly_day: DayOfMonth | None = None
    # When an invoice is due. Exactly one of these three is set.
    due_working_days: Count | None = None
    due_calendar_days: Count | None = None
    due_on_day: DayOfMonth | None = None
    # Where a due date goes that falls on a weekend or holiday. With "back_unless_sunday", a Sunday
    # or a holiday on a Monday moves forward, any other holiday moves back, and a Saturday stays.
    due_moves: Literal["forward", "back_unless_sunday"] = "forward"
    # A trader is not in default until this day of the due date's month has also passed.
    default_on_day: DayOfMonth | None = None
    # Whether compensation is deducted on an invoice, instead of getting a credit note.
    nets_compensation: bool = False
    interest: InterestRules | None = None
    guarantee: GuaranteeRules | None = None
    # Which rights a trader in default forfeits: all that are unpaid, or only one month's.
    default_takes: Literal["unpaid", "month"] | None = None

    @property
    def defaults_by_month(self) -> bool:
        """Whether a default forfeits only the month that was not paid.

        If the rulebook does not say, this holds with a guarantee in twelfths, because such a
        guarantee secures one instalment at a time.
        """
        in_twelfths = bool(self.guarantee and self.guarantee.twelfths)
        return in_twelfths if self.default_takes is None else self.default_takes == "month"

    def __post_init__(self) -> None:
        if [self.due_working_days, self.due_calendar_days, self.due_on_day].count(None) != 2:
            raise ValueError("expected one of due_working_days, due_calendar_days and due_on_day")


class ComplaintRules(Section, frozen=True, kw_only=True):
    """How soon a complaint must be filed, and when it may be escalated if it is not answered."""

    within_working_days: Count | None = None
    escalate_after_days: Count | None = None
    # Whether `escalate_after_days` counts from the filing, or from the day complained about.
    counted_from: Literal["filing", "event"] = "filing"


class Rulebook(Section, frozen=True, kw_only=True):
    """The rules by which one timeframe of a border's capacity is sold and nominated."""

    name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][\w.-]{0,59}$")]
    title: str = ""
    product: Product
    calendar: CalendarRules
    auction: AuctionRules = AuctionRules()
    nomination: NominationRules = NominationRules()
    intraday: IntradayRules | None = None
    transfer: TransferRules | None = None
    resale: ResaleRules | None = None
    curtailment: CurtailmentRules = CurtailmentRules()
    settlement: SettlementRules | None = None
    complaints: ComplaintRules = ComplaintRules()

    def __post_init__(self) -> None:
        if (self.product is Product.INTRADAY) != (self.intraday is not None):
            raise ValueError('intraday: expected this table exactly if product = "intraday"')
        if self.intraday:
            self._check_intraday(self.intraday)
        else:
            self._check_day_ahead()
        if self.is_long_term:
            if self.auction.default_bids:
                raise ValueError("auction.default_bids: expected only for daily or shadow auctions")
            return
        if self.transfer or self.resale:
            raise ValueError("transfer, resale: expected only in a long_term rulebook")
        if self.nomination.financial_rights or self.curtailment.paid_at == "spread":
            raise ValueError("financial_rights, paid_at: expected only in a long_term rulebook")

    def _times_of_day(self) -> dict[str, time | None]:
        """Return the settings that a day-ahead rulebook needs, and an intraday one cannot have."""
        return {
            "auction.offer_at": self.auction.offer_at,
            "auction.closes_at": self.auction.closes_at,
            "auction.results_at": self.auction.results_at,
            "nomination.gate_at": self.nomination.gate_at,
        }

    def _check_day_ahead(self) -> None:
        for name, value in self._times_of_day().items():
            if value is None:
                raise ValueError(f"{name}: missing; expected a time of day such as 09:00:00")
        tiers = {tier for group in self.curtailment.order for tier in group}
        needed = {"monthly", "yearly"} if self.is_long_term else {"daily"}
        if missing := needed - tiers:
            raise ValueError(f"curtailment.order: expected it to name {', '.join(sorted(missing))}")
        offer, closes, results = self.auction.times
        if not (self.is_long_term or offer < closes <= results):
            raise ValueError("auction: expected offer_at, closes_at and results_at in that order")
        if self.nomination.unused == "reported":
            raise ValueError('nomination.unused: expected "reported" only in an intraday rulebook')

    def _check_intraday(self, intraday: IntradayRules) -> None:
        auction, nomination = self.auction, self.nomination
        times = self._times_of_day() | {"nomination.cut_off_at": nomination.cut_off_at}
        for name, value in times.items():
            if value is not None:
                raise ValueError(f"{name}: an intraday rulebook has its times under [intraday]")
        if nomination.unused == "paid":
            raise ValueError('nomination.unused: expected "lost" or "reported" for intraday rights')
        if nomination.matching_delay_minutes >= intraday.cut_off_minutes - intraday.confirm_minutes:
            raise ValueError(
                "nomination.matching_delay_minutes: expected a final match before the last moment "
                "to confirm"
            )
        if not intraday.rounds and (auction.default_bids or auction.credit_limit):
            raise ValueError("auction: default_bids and credit_limit need rounds of auctions")

    @property
    def timeframe(self) -> Timeframe:
        return Timeframe.DAILY if self.product is Product.SHADOW else Timeframe(self.product)

    @property
    def is_long_term(self) -> bool:
        return self.product is Product.LONG_TERM
