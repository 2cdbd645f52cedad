"""Receives capacity documents, and stores what they state for the auctions that it concerns.

An auction's `office` is true if this node holds it, and it `is_undecided` until it is cleared or
cancelled. A border has a `regime`, a set of terms, for each timeframe. A regime's `allocator` is a
third party, if any, that holds those auctions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from adapter.core.engine.amendments import NTC_AT_EITHER_NODE, OWN_AUCTIONS_ONLY, READ_GENEROUSLY
from adapter.core.engine.revisions import accept_revision
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.forwarding import RESTATED_PREFIX, Forwarding
from adapter.core.market.auctions.intraday_offer import follow_capacity
from adapter.core.market.auctions.late_capacity import (
    is_late,
    note_late_capacity,
    still_limits_a_sale,
)
from adapter.core.market.auctions.offers import publish_offer
from adapter.core.market.auctions.sales import Sale, sale_of
from adapter.core.market.auctions.stated_capacity import (
    Capacity,
    horizon_of,
    store_intraday_capacity,
    store_stated_capacity,
)
from adapter.core.market.model.auctions import Auction, auction_id, parse_auction_id
from adapter.core.market.model.intraday_ids import round_of
from adapter.core.market.model.timetable import (
    daily_auction,
    find_auction,
    store_auction,
)
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, Process, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import extent, whole_mw
from adapter.core.values.timeframes import Timeframe

# The most days for which one series may state daily capacity.
MAX_DAYS = 62
# The business types that state capacity. If a document uses several of them for one auction, the
# one that comes last here counts.
CAPACITY_TYPES: tuple[str, ...] = Business.NTC, Business.UNALLOCATED, Business.OFFERED


@dataclass
class _Statement:
    """One capacity document, and what its series have come to so far."""

    sender: Sender
    # Whether the document is taken even if some of its auctions have closed.
    may_be_late: bool
    # By an auction's id and the business type of its figure: the auction, if its offer follows.
    auctions: dict[tuple[str, str], Auction | None] = field(default_factory=dict)
    # By series: the figures for the auctions here that have closed.
    late: dict[str, list[tuple[Auction, Capacity]]] = field(default_factory=dict)
    forwarding: Forwarding = field(default_factory=Forwarding)

    def require_first(self, series: TimeSeries, auction: str) -> None:
        """Refuse a series if an earlier one has given the auction the same kind of figure."""
        if (auction, series.business) in self.auctions:
            raise Refusal(
                ReasonCode.SERIES_CONFLICT, f"Series {series.id} states {auction} a second time."
            )
        self.auctions[auction, series.business] = None


def receive_capacity(turn: Turn, sender: Sender, document: Document) -> None:
    """Store the capacity that a document states, and publish the offers that follow.

    The operator's series are forwarded to any other auction office that needs them.
    """
    faults = Faults()
    with faults.collecting():
        document = replace(document, revision=accept_revision(turn, document))
    usable = _capacity_series(turn, document)
    check_has_capacity(usable, faults)
    restated = sender.role is Role.TSO and document.id.startswith(RESTATED_PREFIX)
    statement = _Statement(sender, may_be_late=restated)
    periods: list[tuple[Border, Interval]] = []
    # Each capacity overwrites the last for its auction, so the type that counts is stored last.
    for series in sorted(usable, key=lambda series: CAPACITY_TYPES.index(series.business)):
        with faults.collecting():
            border, direction = _direction_of(turn, sender, series)
            if _is_for_intraday(border, document, series):
                _take_intraday(turn, sender, border, direction, series)
                offices = [border.external_office(Timeframe.INTRADAY)]
            else:
                offices = _take_day_ahead(turn, statement, border, direction, series)
            for office in filter(None, dict.fromkeys(offices)):
                statement.forwarding.add(office, series)
            periods.append((border, extent(series)))
    _take_or_refuse_late(turn, statement, faults)
    faults.refuse_if_any()
    for series in document.series:
        if series not in usable:
            turn.warn(
                ReasonCode.INFORMATION, f"Series {series.id} ({series.business}) is not used."
            )
    offered = filter(None, statement.auctions.values())
    for auction in {auction.id: auction for auction in offered}.values():
        turn.tag(auction.border, auction.period, auction.id)
        publish_offer(turn, auction)
    for border, period in dict.fromkeys(periods):
        follow_capacity(turn, border, period)
    if sender.role is Role.OPERATOR:
        statement.forwarding.send(turn, document)


def _take_day_ahead(
    turn: Turn, statement: _Statement, border: Border, direction: Direction, series: TimeSeries
) -> list[str]:
    """Store a long-term or daily series, and return the other offices that need all of it."""
    sender, mw, period = statement.sender, stated_mw(series), extent(series)
    timeframe = horizon_of(border, period).timeframe
    regime = border.regime(timeframe)
    third_party = regime.allocator if regime else ""
    if sender.role is Role.ALLOCATOR and not _may_state(turn, sender, third_party):
        raise Refusal(
            ReasonCode.SENDER, f"Series {series.id}: {sender.eic} does not hold that auction."
        )
    # Intraday capacity starts from the day's NTC, whoever sells the day ahead, if anyone does.
    is_days_ntc = series.business == Business.NTC and timeframe is Timeframe.DAILY
    serves_intraday = is_days_ntc and border.intraday is not None
    offices = [third_party]
    if serves_intraday:
        offices = [border.external_office(timeframe), border.external_office(Timeframe.INTRADAY)]
    if third_party:
        _require_valid_period(series, border)
        turn.tag(border.name, period)
    elif serves_intraday and not (regime and (regime.office or _passes_on(turn, sender))):
        _require_few_days(series)
        turn.tag(border.name, period)
    elif _store_for_auctions(turn, statement, border, direction, series, mw):
        offices = [office for office in offices if office != border.neighbour]
    # Whoever holds the auction, the figures are also kept by direction and period.
    store_stated_capacity(turn, sender.eic, series, period, mw)
    return offices


@since(NTC_AT_EITHER_NODE, result_before=False)
def _passes_on(turn: Turn, sender: Sender) -> bool:
    """Whether this node takes the sender's figures for the auctions that the neighbour holds."""
    return sender.role is Role.OPERATOR


@changed_by(NTC_AT_EITHER_NODE)
def _store_for_auctions(
    turn: Turn,
    statement: _Statement,
    border: Border,
    direction: Direction,
    series: TimeSeries,
    mw: Bands,
) -> bool:
    """Store the series for each auction of either TSO that it is for.

    Return whether the neighbour holds any. Its share is then in `statement.forwarding`.
    """
    sender, sales = statement.sender, _sales_of_series(turn, series, border, direction)
    if abroad := [sale for sale in sales if not sale.held_here]:
        if not _passes_on(turn, sender):
            raise _held_abroad(series, abroad[0].id, border)
        turn.tag(border.name, extent(series))
        statement.forwarding.add_for_neighbour(turn, series, mw, abroad)
    final = series.business != Business.NTC
    for sale in sales:
        statement.require_first(series, sale.id)
        part = mw.within(sale.period)
        capacity = Capacity(auction=sale.id, sender=sender.eic, final=final, mw=part)
        capacity = turn.put(replace(capacity, late=is_late(turn, sale, capacity)))
        if sale.held_here:
            _take_for_own_auction(turn, statement, border, series, sale, capacity)
    return bool(abroad)


def _take_for_own_auction(
    turn: Turn,
    statement: _Statement,
    border: Border,
    series: TimeSeries,
    sale: Sale,
    capacity: Capacity,
) -> None:
    """Have the offer follow the figure. Refuse the operator's if it is too late for that."""
    from_neighbour = statement.sender.role is Role.TSO
    if sale.auction is None and from_neighbour and (sale.is_open(turn) or statement.may_be_late):
        # The neighbour cannot know when the auction will be scheduled, and would not send again.
        turn.tag(border.name, sale.period)
        turn.warn(ReasonCode.INFORMATION, f"It is kept until {sale.id} is scheduled.")
        return
    auction = sale.auction or find_auction(turn, sale.id)  # Refuses, since there is none.
    if sale.is_open(turn):
        statement.auctions[sale.id, series.business] = store_auction(turn, auction)
    elif from_neighbour or sale.awaits_clearing(turn):
        statement.late.setdefault(series.id, []).append((auction, capacity))
    else:
        raise _already_closed(series.id, sale.id)


def _take_or_refuse_late(turn: Turn, statement: _Statement, faults: Faults) -> None:
    """Take the late figures if the document has any use, and else add a fault."""
    figures = [figure for late in statement.late.values() for figure in late]
    has_a_use = (
        statement.may_be_late
        or any(statement.auctions.values())
        or any(still_limits_a_sale(turn, *figure) for figure in figures)
    )
    if has_a_use:
        for figure in figures:
            note_late_capacity(turn, *figure)
        return
    for series_id, ((auction, _), *_) in statement.late.items():
        with faults.collecting():
            raise _already_closed(series_id, auction.id)


def _held_abroad(series: TimeSeries, auction: str, border: Border) -> Refusal:
    text = f"Series {series.id}: {auction} is held by {border.neighbour}; send it there."
    return Refusal(ReasonCode.RECEIVER, text)


def _already_closed(series_id: str, auction: str) -> Refusal:
    return Refusal(ReasonCode.GATE, f"Series {series_id}: auction {auction} is already closed.")


def check_has_capacity(usable: Sequence[TimeSeries], faults: Faults) -> None:
    """Add a fault if the document has no series that states capacity."""
    if not usable:
        faults.add(
            ReasonCode.MARKET_RULE, "No series has business type A27 (NTC), A26 or A31 (offered)."
        )


@changed_by(READ_GENEROUSLY)
def _capacity_series(turn: Turn, document: Document) -> list[TimeSeries]:
    return [series for series in document.series if series.business in CAPACITY_TYPES]


@changed_by(OWN_AUCTIONS_ONLY)
def _may_state(turn: Turn, sender: Sender, third_party: str) -> bool:
    """Whether the sender, a third-party office, may state an auction's capacity.

    `third_party` is the EIC of the office that holds the auction, or "" if a TSO holds it.
    """
    return sender.eic == third_party


def _is_for_intraday(border: Border, document: Document, series: TimeSeries) -> bool:
    """Whether the series is stated under the intraday process, or names an intraday auction."""
    names_intraday = round_of(series.auction) is not None
    return bool(border.intraday) and (
        document.process == Process.INTRADAY_CAPACITY or names_intraday
    )


def _take_intraday(
    turn: Turn, sender: Sender, border: Border, direction: Direction, series: TimeSeries
) -> None:
    """Store an intraday series, which may cover any quarter-hours that are not over."""
    office = border.external_office(Timeframe.INTRADAY)
    if sender.role is Role.ALLOCATOR and sender.eic != office:
        raise Refusal(
            ReasonCode.SENDER, f"Series {series.id}: {sender.eic} does not hold that auction."
        )
    _require_few_days(series)
    period = extent(series)
    if period.end <= turn.now:
        raise Refusal(ReasonCode.GATE, f"Series {series.id}: {period.local()} is over.")
    turn.tag(border.name, period)
    store_intraday_capacity(turn, sender.eic, border, direction, series)


def _require_few_days(series: TimeSeries) -> None:
    period = extent(series)
    if (period.last_day - period.first_day).days >= MAX_DAYS:
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Series {series.id} covers {period}; expected at most {MAX_DAYS} days.",
        )


def _direction_of(turn: Turn, sender: Sender, series: TimeSeries) -> tuple[Border, Direction]:
    """Return a series' border and direction. Refuse a sender that has no say on that border."""
    border, direction = turn.setup.direction_between(series.id, series.out_area, series.in_area)
    if sender.is_peer and sender.eic not in (border.neighbour, *border.allocators):
        raise Refusal(
            ReasonCode.SENDER, f"Series {series.id}: {sender.eic} is no TSO of {border.name}."
        )
    return border, direction


def stated_mw(series: TimeSeries) -> Bands:
    """Return the MW that a capacity series states, and refuse unless it covers whole days."""
    period = extent(series)
    if not period.is_whole_days:
        # The message's example is the day in the middle, which is probably the one that was meant.
        middle = period.start + (period.end - period.start) / 2
        expected = Interval.of_day(Interval(middle, period.end).first_day)
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Series {series.id} covers {period}; expected whole CET/CEST days, as in {expected}.",
        )
    return Bands.of(period, whole_mw(series, period))


def _sales_of_series(
    turn: Turn, series: TimeSeries, border: Border, direction: Direction
) -> list[Sale]:
    """Return what `_auctions_of_series` does, and also sales whose auction is not known here."""
    period = extent(series)
    horizon = horizon_of(border, period)
    by_period = not series.auction or (
        series.auction == auction_id(direction.name, horizon, period.first_day)
    )
    # Other software has ids of its own, which only that office can check.
    has_foreign_id = (
        not by_period
        and not parse_auction_id(series.auction)
        and border.neighbour_software != "tieline"
        and border.external_office(horizon.timeframe) == border.neighbour
    )
    if horizon.is_long_term and (by_period or has_foreign_id):
        return [sale_of(turn, border, direction, horizon, period.first_day)]
    named = replace(series, auction="") if has_foreign_id else series
    return list(map(Sale.of, _auctions_of_series(turn, named, border, direction)))


def _auctions_of_series(
    turn: Turn, series: TimeSeries, border: Border, direction: Direction
) -> list[Auction]:
    """Return the auctions that a series is for.

    That is the auction which the series names. If it names none, a calendar year or month is for
    its long-term auction, and any other period is for the daily auctions of its days.
    """
    period = extent(series)
    first_day = period.first_day
    if series.auction:
        auction = find_auction(turn, series.auction)
        whole_period = auction.whole_period
        # Capacity is stated for all subperiods at once, under the first one's id.
        is_later_subperiod = whole_period.start != auction.period.start
        if auction.direction != direction or period != whole_period or is_later_subperiod:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Series {series.id} does not fit {auction.id}; expected {whole_period} from "
                f"{auction.direction.out_area} to {auction.direction.in_area}.",
            )
        return [auction]
    if (horizon := horizon_of(border, period)).is_long_term:
        return [find_auction(turn, auction_id(direction.name, horizon, first_day))]
    _require_valid_period(series, border)
    return [
        daily for day in period.days() if (daily := daily_auction(turn, border, direction, day))
    ]


def _require_valid_period(series: TimeSeries, border: Border) -> None:
    """Refuse daily capacity for too many days, or for a border without daily auctions."""
    period = extent(series)
    if horizon_of(border, period).is_long_term:
        return
    if border.daily is None:
        expected = "process type A49" if border.intraday else "a calendar month or year"
        raise Refusal(
            ReasonCode.INTERVAL, f"Series {series.id} covers {period}; expected {expected}."
        )
    _require_few_days(series)


@_store_for_auctions.superseded
def _store_for_own_auctions(
    turn: Turn,
    statement: _Statement,
    border: Border,
    direction: Direction,
    series: TimeSeries,
    mw: Bands,
) -> bool:
    """Refuse the series unless this node holds each of its auctions, and they are open."""
    sender, final = statement.sender.eic, series.business != Business.NTC
    for auction in _auctions_of_series(turn, series, border, direction):
        if not auction.office:
            raise _held_abroad(series, auction.id, border)
        if not Sale.of(auction).is_open(turn):
            raise _already_closed(series.id, auction.id)
        statement.require_first(series, auction.id)
        statement.auctions[auction.id, series.business] = store_auction(turn, auction)
        part = mw.within(auction.whole_period)
        turn.put(Capacity(auction=auction.id, sender=sender, final=final, mw=part))
    return False


@_capacity_series.superseded
def _ntc_and_offered_series(turn: Turn, document: Document) -> list[TimeSeries]:
    """Ignore series with the business type for unallocated capacity."""
    usable = Business.NTC, Business.OFFERED
    return [series for series in document.series if series.business in usable]


@_may_state.superseded
def _may_state_for_any_third_party(turn: Turn, sender: Sender, third_party: str) -> bool:
    """Let an office state capacity for another third party's auctions too."""
    return bool(third_party)
