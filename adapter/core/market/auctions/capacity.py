"""Receiving capacity documents, and computing and publishing each auction's offer from them.

Each TSO states either a final offer, or an NTC from which the capacity already in use is subtracted
here. Where the TSOs differ, the lower value is offered. Under some rulebooks, a year or month whose
capacity varies is split into *subperiods*, each sold in an auction of its own.

An auction's `horizon` is yearly, monthly or daily. Its `office` is true if this node holds it, and
it `is_undecided` until it is cleared or cancelled. A border has a `regime`, a set of terms, for
each timeframe. A regime's `allocator` is a third party, if any, that holds those auctions.
Intraday offers follow other rules, which are in `intraday_offer`.
"""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from adapter.core.engine.amendments import OWN_AUCTIONS_ONLY, READ_GENEROUSLY, SUBPERIODS_APART
from adapter.core.engine.events import AuctionDecided, SchedulesConfirmed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.revisions import accept_revision
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.announcements import announce_auction
from adapter.core.market.auctions.intraday_offer import follow_capacity, publish_intraday_offer
from adapter.core.market.auctions.stated_capacity import (
    Capacity,
    forward_to_office,
    horizon_of,
    store_intraday_capacity,
    store_stated_capacity,
)
from adapter.core.market.limits import offer_within_limits
from adapter.core.market.model.auctions import Auction, Horizon, Phase, auction_id, parse_auction_id
from adapter.core.market.model.rights import Cause, Movement, rights_along
from adapter.core.market.model.sessions import SessionPhase, session_for
from adapter.core.market.model.timetable import (
    daily_auction,
    find_auction,
    store_auction,
    subperiod_auctions,
)
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, local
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


def receive_capacity(turn: Turn, sender: Sender, document: Document) -> None:
    """Store the capacity that a document states, and publish the offers that follow.

    The operator's series are forwarded to any other auction office that needs them.
    """
    faults = Faults()
    with faults.collecting():
        document = replace(document, revision=accept_revision(turn, document))
    usable = _capacity_series(turn, document)
    check_has_capacity(usable, faults)
    # The auctions of this node that have got a capacity, by their id and its business type.
    stated: dict[tuple[str, str], Auction] = {}
    series_by_office: dict[str, list[TimeSeries]] = {}
    periods: list[tuple[Border, Interval]] = []
    # Each capacity overwrites the last for its auction, so the type that counts is stored last.
    for series in sorted(usable, key=lambda series: CAPACITY_TYPES.index(series.business)):
        with faults.collecting():
            border, direction = _direction_of(turn, sender, series)
            if _is_for_intraday(border, document, series):
                _take_intraday(turn, sender, border, direction, series)
                offices = [border.external_office(Timeframe.INTRADAY)]
            else:
                offices = _take_day_ahead(turn, sender, border, direction, series, stated)
            for office in filter(None, dict.fromkeys(offices)):
                series_by_office.setdefault(office, []).append(series)
            periods.append((border, extent(series)))
    faults.refuse_if_any()
    for series in document.series:
        if series not in usable:
            turn.warn(
                ReasonCode.INFORMATION, f"Series {series.id} ({series.business}) is not used."
            )
    for auction in {auction.id: auction for auction in stated.values()}.values():
        turn.tag(auction.border, auction.period, auction.id)
        publish_offer(turn, auction)
    for border, period in dict.fromkeys(periods):
        follow_capacity(turn, border, period)
    if sender.role is Role.OPERATOR:
        for office, office_series in series_by_office.items():
            forward_to_office(turn, office, document, office_series)


def _take_day_ahead(
    turn: Turn,
    sender: Sender,
    border: Border,
    direction: Direction,
    series: TimeSeries,
    stated: dict[tuple[str, str], Auction],
) -> list[str]:
    """Store a long-term or daily series, and return the other offices that need it.

    The auctions of this node that it is for are added to `stated`.
    """
    mw, period = stated_mw(series), extent(series)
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
    if third_party:
        _require_valid_period(series, border)
        turn.tag(border.name, period)
    elif serves_intraday and not (regime and regime.office):
        _require_few_days(series)
        turn.tag(border.name, period)
    else:
        for auction, capacity in _capacity_by_auction(turn, sender, series, border, direction, mw):
            if (auction.id, series.business) in stated:
                raise Refusal(
                    ReasonCode.SERIES_CONFLICT,
                    f"Series {series.id} states {auction.id} a second time.",
                )
            stated[auction.id, series.business] = store_auction(turn, auction)
            turn.put(capacity)
    # Whoever holds the auction, the figures are also kept by direction and period.
    store_stated_capacity(turn, sender.eic, series, period, mw)
    if serves_intraday:
        return [border.external_office(timeframe), border.external_office(Timeframe.INTRADAY)]
    return [third_party]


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
    named = parse_auction_id(series.auction)
    names_intraday = named is not None and named[1] is Horizon.INTRADAY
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


def _whole_period(auction: Auction) -> Interval:
    """Return the auction's whole year, month or day, even if it sells only a subperiod of that."""
    return auction.horizon.delivery(auction.period.first_day)


def _capacity_by_auction(
    turn: Turn, sender: Sender, series: TimeSeries, border: Border, direction: Direction, mw: Bands
) -> Iterator[tuple[Auction, Capacity]]:
    """Yield each auction that a series is for, with the capacity to store for it.

    This is not called for a third party's auctions. Refuse unless this node holds the auction, and
    the auction or one of its subperiods has yet to close.
    """
    for auction in _auctions_of_series(turn, series, border, direction):
        if not auction.office:
            raise Refusal(
                ReasonCode.RECEIVER,
                f"Series {series.id}: {auction.id} is held by {border.neighbour}; send it there.",
            )
        if not any(
            subperiod.is_undecided and turn.now < subperiod.deadlines["closes"]
            for subperiod in subperiod_auctions(turn, auction)
        ):
            raise Refusal(
                ReasonCode.GATE, f"Series {series.id}: auction {auction.id} is already closed."
            )
        whole_period = _whole_period(auction)
        final = series.business != Business.NTC
        part = mw.within(whole_period)
        yield auction, Capacity(auction=auction.id, sender=sender.eic, final=final, mw=part)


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
        whole_period = _whole_period(auction)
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


def publish_due_offer(turn: Turn, subject: str) -> None:
    """Publish an auction's offer at its deadline, or raise an alarm if no capacity is stated.

    The gate's `subject` is the auction's id.
    """
    auction = find_auction(turn, subject)
    turn.tag(auction.border, auction.period, auction.id)
    publish_offer(turn, auction)
    if auction.horizon is Horizon.INTRADAY:
        return  # It is offered at 0 MW, with an alarm of its own.
    if not _stated_capacities(turn, auction) and auction.is_undecided:
        turn.raise_alarm(
            f"capacity/{subject}",
            f"Auction {subject} has no capacity. Without it, it is cancelled at "
            f"{local(auction.deadlines['closes'])}.",
        )


def offer_netted_capacity(turn: Turn, event: SchedulesConfirmed) -> None:
    """Publish the daily offers that were waiting for the confirmed long-term schedules."""
    border = turn.setup.border(event.border)
    for direction in border.directions if event.timeframe is Timeframe.LONG_TERM else ():
        auction = daily_auction(turn, border, direction, event.day)
        if auction and auction.office:
            publish_offer(turn, auction)


def offer_what_is_left(turn: Turn, event: AuctionDecided) -> None:
    """Recompute the offers of the long-term auctions that overlap one that has ended.

    While an auction is under way, those that overlap it count its whole offer as sold. Once it has
    ended, they can offer what it did not sell.
    """
    ended = find_auction(turn, event.auction)
    if not ended.horizon.is_long_term:
        return
    for other in turn.find(Auction, ended.border, ended.period):
        # Monthly auctions share their capacity with the yearly one, but not with each other.
        shares_capacity = other.horizon.is_long_term and other.horizon is not ended.horizon
        if shares_capacity and other.office and other.direction == ended.direction:
            publish_offer(turn, other)


def publish_offer(turn: Turn, auction: Auction, early: bool = False) -> None:
    """Publish the offer if it is due and known, or again if it has changed.

    With `early`, do not wait for the offer's deadline.
    """
    if turn.now < auction.deadlines["offer"] and not early:
        return
    if auction.horizon is Horizon.INTRADAY:
        publish_intraday_offer(turn, auction)
        return
    if not any(part.is_undecided for part in subperiod_auctions(turn, auction)):
        return
    offers = [
        _compute_offer(turn, auction, capacity) for capacity in _stated_capacities(turn, auction)
    ]
    known = [offer for offer in offers if offer is not None]
    if not offers or len(known) < len(offers):
        return
    turn.clear_alarm(f"capacity/{auction.id}")
    # At each moment the lower of the TSOs' values holds.
    offer = Bands.combine(lambda *values: max(0, min(values)), *known)
    for part, mw in _subperiods(turn, auction, offer):
        if not part.is_undecided:
            continue
        if turn.now < part.deadlines["offer"] and _is_rescheduled(turn, part):
            continue  # This subperiod waits for its own deadline, even with `early`.
        # This is the auction with its new offer, which curtailments in force may have lowered.
        limited = offer_within_limits(turn, part, mw)
        if part.phase is Phase.OFFERED and part.offer == limited.offer:
            # The offer is unchanged, so there is nothing to announce. But the auction's account of
            # the MW that curtailments have withdrawn may have changed.
            if part != limited:
                turn.put(limited)
        else:
            turn.unschedule(part.id, GateKind.OFFER)
            turn.schedule(GateKind.BIDS_CLOSE, part.id, part.deadlines["closes"])
            changed = "The offer has changed. " if part.phase is Phase.OFFERED else ""
            notice = f"{changed}Bids close at {local(part.deadlines['closes'])}."
            announce_auction(turn, limited.becomes(Phase.OFFERED), notice)


@changed_by(SUBPERIODS_APART)
def _stated_capacities(turn: Turn, auction: Auction) -> list[Capacity]:
    """Return the capacity that each TSO has stated for the auction.

    The capacity for all subperiods of a year or month is stored under the first subperiod's id.
    """
    first_day = _whole_period(auction).first_day
    if first_day != auction.period.first_day:
        return turn.find(Capacity, auction_id(auction.direction.name, auction.horizon, first_day))
    return turn.find(Capacity, auction.id)


@since(SUBPERIODS_APART, result_before=False)
def _is_rescheduled(turn: Turn, part: Auction) -> bool:
    """Whether this is a subperiod that was cancelled and is scheduled again.

    Such a subperiod has deadlines of its own, and keeps its delivery days.
    """
    if part.period == _whole_period(part):
        return False
    # A subperiod is first stored when its offer is published, and is then in the phase OFFERED. So
    # a stored one can be in the phase SCHEDULED only if it has been scheduled again.
    is_stored = turn.get(Auction, part.id) == part
    return is_stored and part.phase is Phase.SCHEDULED


def _compute_offer(turn: Turn, auction: Auction, capacity: Capacity) -> Bands | None:
    """Return the offer that follows from one TSO's capacity, or None if it is not yet known."""
    rules = turn.rules(auction.edition).auction
    whole_period = _whole_period(auction)
    offer = capacity.mw
    if not capacity.final:
        taken = (
            _allocated_mw(turn, auction, whole_period)
            if auction.horizon.is_long_term
            else _net_long_term_mw(turn, auction)
        )
        if taken is None:
            return None
        offer = (offer - taken).positive()
        if auction.horizon.is_long_term and rules.subperiods != "separate_auctions":
            # Without subperiods, one auction sells the offer's peak as constant MW, and its rights
            # are reduced for maintenance where the offer is lower. `taken` counts earlier rights
            # after such reductions, so the MW that they lost look free. Those MW must not raise the
            # peak, so the offer is capped at the peak that remains when they are subtracted too.
            peak = (offer - _maintenance_mw(turn, auction, whole_period)).positive().peak
            offer = offer.at_most(Bands.flat(whole_period, peak))
        if auction.horizon is Horizon.MONTHLY and rules.monthly_share_percent:
            return Bands.flat(
                whole_period, offer.lowest(whole_period) * rules.monthly_share_percent // 100
            )
    if auction.horizon.is_long_term and rules.subperiods == "separate_auctions":
        # Subperiods are whole days, so each day gets its lowest value.
        days = map(Interval.of_day, whole_period.days())
        return Bands.total(Bands.flat(day, offer.lowest(day)) for day in days)
    # Where the capacity changes within a time step, the step gets its lowest value. A long-term
    # offer is given by the hour.
    step = 60 if auction.horizon.is_long_term else rules.step_minutes
    return offer.lowest_by_step(whole_period, step)


def _allocated_mw(turn: Turn, auction: Auction, whole_period: Interval) -> Bands:
    """Return the long-term MW that are sold and not free again, plus other auctions' offers."""
    rights = rights_along(
        turn, auction.border, auction.direction, whole_period, Timeframe.LONG_TERM
    )
    under_way = [
        other.offer
        for other in turn.find(Auction, auction.border, whole_period)
        if other.direction == auction.direction
        and other.horizon.is_long_term
        and other.horizon is not auction.horizon
        and other.phase in (Phase.OFFERED, Phase.CLEARED)
    ]
    # A right's `withheld` MW are those that it lost but that no long-term auction may sell again:
    # curtailed, forfeited, or resold to daily auctions. MW lost to maintenance are not among them.
    sold = [right.mw + right.withheld for right in rights]
    return Bands.total([*sold, *under_way]).within(whole_period)


def _maintenance_mw(turn: Turn, auction: Auction, whole_period: Interval) -> Bands:
    """Return the MW that maintenance has taken from long-term rights in the auction's direction."""
    rights = rights_along(
        turn, auction.border, auction.direction, whole_period, Timeframe.LONG_TERM
    )
    # A movement is one change to a right's MW, and is negative for a loss.
    return -Bands.total(
        movement.mw
        for right in rights
        for movement in turn.find(Movement, right.cai, whole_period)
        if movement.cause is Cause.MAINTENANCE
    ).within(whole_period)


def _net_long_term_mw(turn: Turn, auction: Auction) -> Bands | None:
    """Return the MW that long-term rights take from a daily auction's NTC.

    That is the confirmed flow in the auction's direction, less the flow against it. None means that
    the offer must wait for the confirmation.
    """
    border = turn.setup.border(auction.border)
    session = session_for(turn, border, auction.period.first_day, Timeframe.LONG_TERM)
    if session and session.phase is SessionPhase.CONFIRMED:
        against = border.opposite(auction.direction)
        # This direction's flow counts as it was matched, so that MW curtailed since are not sold
        # again. The flow against it counts as it is now, since its curtailed MW free no capacity.
        return session.flow(auction.direction, curtailed=False) - session.flow(against)
    rights = rights_along(turn, border.name, auction.direction, auction.period, Timeframe.LONG_TERM)
    against = border.opposite(auction.direction)
    opposed = rights_along(turn, border.name, against, auction.period, Timeframe.LONG_TERM)
    if session and (rights or opposed) and session.cut_off <= auction.deadlines["offer"]:
        return None  # The confirmation is due by the time of the offer, so it is worth the wait.
    # No flow is confirmed yet, so nothing is netted, and all MW that could be nominated count as
    # taken. Financial rights cannot be nominated.
    physical = (
        right for right in rights if not turn.rules(right.edition).nomination.financial_rights
    )
    return Bands.total(right.mw for right in physical).within(auction.period)


def _subperiods(turn: Turn, auction: Auction, offer: Bands) -> list[tuple[Auction, Bands]]:
    """Return the auctions that sell this offer, each with its part of the offer.

    That is the auction itself, unless the rulebook has one for each stretch of equal capacity.
    """
    rules = turn.rules(auction.edition).auction
    if not auction.horizon.is_long_term or rules.subperiods != "separate_auctions":
        return [(auction, offer)]
    whole_period = _whole_period(auction)
    if auction.phase is Phase.SCHEDULED and not _is_rescheduled(turn, auction):
        # Nothing is published yet, so the period is split wherever the offer changes.
        parts = [
            replace(
                auction,
                id=auction_id(auction.direction.name, auction.horizon, when.first_day),
                period=when,
            )
            for when, _ in offer.runs(whole_period)
        ]
    else:
        parts = subperiod_auctions(turn, auction)
    # Published subperiods keep their dates. If the capacity later varies within one, its lowest
    # value there is offered.
    return [(part, Bands.flat(part.period, offer.lowest(part.period))) for part in parts]


@_capacity_series.superseded
def _ntc_and_offered_series(turn: Turn, document: Document) -> list[TimeSeries]:
    """Ignore series with the business type for unallocated capacity."""
    usable = Business.NTC, Business.OFFERED
    return [series for series in document.series if series.business in usable]


@_stated_capacities.superseded
def _stated_under_its_own_id(turn: Turn, auction: Auction) -> list[Capacity]:
    """Look only under the auction's own id, even for a later subperiod."""
    return turn.find(Capacity, auction.id)


@_may_state.superseded
def _may_state_for_any_third_party(turn: Turn, sender: Sender, third_party: str) -> bool:
    """Let an office state capacity for another third party's auctions too."""
    return bool(third_party)
