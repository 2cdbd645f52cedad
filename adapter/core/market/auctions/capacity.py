"""Capacity documents from either TSO, and the offer that follows from them."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.amendments import READ_GENEROUSLY, SUBPERIODS_APART
from adapter.core.engine.events import AuctionDecided, SchedulesConfirmed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Record
from adapter.core.engine.revisions import accept_revision
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.setup import Border, Direction
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.announcements import announce_auction
from adapter.core.market.auctions.stated_capacity import horizon_of, keep_stated, pass_on
from adapter.core.market.limits import offering
from adapter.core.market.model.auctions import Auction, Horizon, Phase, auction_id
from adapter.core.market.model.rights import Cause, Movement, rights_along
from adapter.core.market.model.sessions import SessionPhase, session_for
from adapter.core.market.model.timetable import daily_auction, find_auction, keep, parts_of
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval, local
from adapter.core.values.codes import Business, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import extent, whole_mw

MAX_DAYS = 62
# Where a document has several for one auction, the last of these holds.
CAPACITIES: tuple[str, ...] = Business.NTC, Business.UNALLOCATED, Business.OFFERED


class Capacity(Record, frozen=True, kw_only=True):
    """What one TSO last stated for one auction: the final offer, or else the NTC."""

    kind: ClassVar[str] = "capacity"
    auction: str
    sender: str
    final: bool
    mw: Bands

    @property
    def key(self) -> str:
        return f"{self.auction}/{self.sender}"

    @property
    def scope(self) -> str:
        return self.auction


def receive_capacity(turn: Turn, sender: Sender, document: Document) -> None:
    faults = Faults()
    with faults.collecting():
        document = replace(document, revision=accept_revision(turn, document))
    usable = _capacity_series(turn, document)
    check_some(usable, faults)
    stated: dict[tuple[str, Business], Auction] = {}
    abroad: dict[str, list[TimeSeries]] = {}
    for series in sorted(usable, key=lambda one: CAPACITIES.index(one.business)):
        with faults.collecting():
            border, direction, mw = _read(turn, sender, series)
            regime = border.regime(horizon_of(border, extent(series)).is_long_term)
            if regime and regime.allocator:
                _require_few_days(series, border)
                abroad.setdefault(regime.allocator, []).append(series)
                turn.tag(border.name, extent(series))
            else:
                for auction, capacity in _for_auctions(turn, sender, series, border, direction, mw):
                    if (auction.id, Business(series.business)) in stated:
                        raise Refusal(
                            ReasonCode.SERIES_CONFLICT,
                            f"Series {series.id} states {auction.id} a second time.",
                        )
                    stated[auction.id, Business(series.business)] = keep(turn, auction)
                    turn.put(capacity)
            keep_stated(turn, sender.eic, series, extent(series), mw)
    faults.refuse_if_any()
    for series in document.series:
        if series not in usable:
            turn.warn(
                ReasonCode.INFORMATION, f"Series {series.id} ({series.business}) is not used."
            )
    for auction in {auction.id: auction for auction in stated.values()}.values():
        turn.tag(auction.border, auction.period, auction.id)
        publish_offer(turn, auction)
    for office, theirs in abroad.items() if sender.role is Role.OPERATOR else ():
        pass_on(turn, office, document, theirs)


def check_some(usable: Sequence[TimeSeries], faults: Faults) -> None:
    if not usable:
        faults.add(
            ReasonCode.MARKET_RULE, "No series has business type A27 (NTC), A26 or A31 (offered)."
        )


@changed_by(READ_GENEROUSLY)
def _capacity_series(turn: Turn, document: Document) -> list[TimeSeries]:
    return [series for series in document.series if series.business in CAPACITIES]


def _read(turn: Turn, sender: Sender, series: TimeSeries) -> tuple[Border, Direction, Bands]:
    border, direction = turn.setup.crossing(series.id, series.out_area, series.in_area)
    if sender.is_peer and sender.eic not in (border.neighbour, *border.allocators):
        raise Refusal(
            ReasonCode.SENDER, f"Series {series.id}: {sender.eic} is no TSO of {border.name}."
        )
    return border, direction, stated_mw(series)


def stated_mw(series: TimeSeries) -> Bands:
    period = extent(series)
    if not period.is_whole_days:
        expected = Interval.of_day(
            Interval(period.start + (period.end - period.start) / 2, period.end).first_day
        )
        raise Refusal(
            ReasonCode.INTERVAL,
            f"Series {series.id} covers {period}; expected whole CET/CEST days, as in {expected}.",
        )
    return Bands.of(period, whole_mw(series, period))


def _for_auctions(
    turn: Turn, sender: Sender, series: TimeSeries, border: Border, direction: Direction, mw: Bands
) -> Iterator[tuple[Auction, Capacity]]:
    if sender.role is Role.ALLOCATOR:
        raise Refusal(
            ReasonCode.SENDER, f"Series {series.id}: {sender.eic} does not hold that auction."
        )
    for auction in _auctions_fed(turn, series, border, direction):
        if not auction.office:
            raise Refusal(
                ReasonCode.RECEIVER,
                f"Series {series.id}: {auction.id} is held by {border.neighbour}; send it there.",
            )
        if not any(
            p.is_undecided and turn.now < p.deadlines["closes"] for p in parts_of(turn, auction)
        ):
            raise Refusal(
                ReasonCode.GATE, f"Series {series.id}: auction {auction.id} is already closed."
            )
        whole = auction.horizon.delivery(auction.period.first_day)
        final = series.business != Business.NTC
        part = mw.within(whole)
        yield auction, Capacity(auction=auction.id, sender=sender.eic, final=final, mw=part)


def _auctions_fed(
    turn: Turn, series: TimeSeries, border: Border, direction: Direction
) -> list[Auction]:
    """The auction that the series names; else that of its whole year or month; else its days'."""
    period = extent(series)
    first = period.first_day
    if series.auction:
        auction = find_auction(turn, series.auction)
        whole = auction.horizon.delivery(auction.period.first_day)
        if auction.direction != direction or period != whole or whole.start != auction.period.start:
            raise Refusal(
                ReasonCode.INTERVAL,
                f"Series {series.id} does not fit {auction.id}; expected {whole} from "
                f"{auction.direction.out_area} to {auction.direction.in_area}.",
            )
        return [auction]
    if (horizon := horizon_of(border, period)).is_long_term:
        return [find_auction(turn, auction_id(direction, horizon, first))]
    _require_few_days(series, border)
    return [one for day in period.days() if (one := daily_auction(turn, border, direction, day))]


def _require_few_days(series: TimeSeries, border: Border) -> None:
    period = extent(series)
    if horizon_of(border, period).is_long_term:
        return
    if border.daily is None or (period.last_day - period.first_day).days >= MAX_DAYS:
        expected = f"at most {MAX_DAYS} days" if border.daily else "a calendar month or year"
        raise Refusal(
            ReasonCode.INTERVAL, f"Series {series.id} covers {period}; expected {expected}."
        )


def offer_gate(turn: Turn, name: str) -> None:
    auction = find_auction(turn, name)
    turn.tag(auction.border, auction.period, auction.id)
    publish_offer(turn, auction)
    if not _stated(turn, auction) and auction.is_undecided:
        turn.raise_alarm(
            f"capacity/{name}",
            f"Auction {name} has no capacity. Without it, it is cancelled at "
            f"{local(auction.deadlines['closes'])}.",
        )


def offer_netted_capacity(turn: Turn, event: SchedulesConfirmed) -> None:
    """The daily offer may have been waiting for the long-term nominations."""
    border = turn.setup.border(event.border)
    for direction in border.directions if event.long_term else ():
        auction = daily_auction(turn, border, direction, event.day)
        if auction and auction.office:
            publish_offer(turn, auction)


def offer_what_is_left(turn: Turn, event: AuctionDecided) -> None:
    """While a long-term auction was under way, the others counted its whole offer as sold."""
    ended = find_auction(turn, event.auction)
    for other in (
        turn.find(Auction, ended.border, ended.period) if ended.horizon.is_long_term else ()
    ):
        rival = other.horizon.is_long_term and other.horizon is not ended.horizon
        if rival and other.office and other.direction == ended.direction:
            publish_offer(turn, other)


def publish_offer(turn: Turn, auction: Auction, early: bool = False) -> None:
    """Publish the offer if it is due and known, or again if it has changed."""
    if turn.now < auction.deadlines["offer"] and not early:
        return
    if not any(part.is_undecided for part in parts_of(turn, auction)):
        return
    offers = [_offer(turn, auction, capacity) for capacity in _stated(turn, auction)]
    known = [offer for offer in offers if offer is not None]
    if not offers or len(known) < len(offers):
        return
    turn.clear_alarm(f"capacity/{auction.id}")
    offer = Bands.combine(lambda *values: max(0, min(values)), *known)
    for part, mw in _subperiods(turn, auction, offer):
        if not part.is_undecided or (turn.now < part.deadlines["offer"] and _held_anew(turn, part)):
            continue
        limited = offering(turn, part, mw)
        if part.phase is Phase.OFFERED and part.offer == limited.offer:
            if part != limited:
                turn.put(limited)
        else:
            turn.unschedule(part.id, GateKind.OFFER)
            turn.schedule(GateKind.BIDS_CLOSE, part.id, part.deadlines["closes"])
            changed = "The offer has changed. " if part.phase is Phase.OFFERED else ""
            notice = f"{changed}Bids close at {local(part.deadlines['closes'])}."
            announce_auction(turn, limited.becomes(Phase.OFFERED), notice)


@changed_by(SUBPERIODS_APART)
def _stated(turn: Turn, auction: Auction) -> list[Capacity]:
    """That of all subperiods is kept under the first one's id."""
    first = auction.horizon.delivery(auction.period.first_day).first_day
    if first != auction.period.first_day:
        return turn.find(Capacity, auction_id(auction.direction, auction.horizon, first))
    return turn.find(Capacity, auction.id)


@since(SUBPERIODS_APART, before=False)
def _held_anew(turn: Turn, part: Auction) -> bool:
    """A subperiod that was cancelled has its own dates, and keeps its days."""
    whole = part.horizon.delivery(part.period.first_day)
    stored = part.period != whole and turn.get(Auction, part.id) == part
    return stored and part.phase is Phase.SCHEDULED


def _offer(turn: Turn, auction: Auction, capacity: Capacity) -> Bands | None:
    rules = turn.rules(auction.edition).auction
    whole = auction.horizon.delivery(auction.period.first_day)
    offer = capacity.mw
    if not capacity.final:
        taken = (
            _allocated(turn, auction, whole)
            if auction.horizon.is_long_term
            else _net(turn, auction)
        )
        if taken is None:
            return None
        offer = (offer - taken).positive()
        if auction.horizon.is_long_term and rules.subperiods != "separate_auctions":
            # The band is the highest value, and what maintenance took from rights is no such value.
            band = (offer - _in_maintenance(turn, auction, whole)).positive().peak
            offer = offer.at_most(Bands.flat(whole, band))
        if auction.horizon is Horizon.MONTHLY and rules.monthly_share_percent:
            return Bands.flat(whole, offer.lowest(whole) * rules.monthly_share_percent // 100)
    if auction.horizon.is_long_term and rules.subperiods == "separate_auctions":
        days = map(Interval.of_day, whole.days())
        return Bands.total(Bands.flat(day, offer.lowest(day)) for day in days)
    step = 60 if auction.horizon.is_long_term else rules.step_minutes
    if offer.step_minutes < step:
        return Bands.of(whole, [offer.lowest(slot) for slot in whole.split(step)])
    return offer


def _allocated(turn: Turn, auction: Auction, whole: Interval) -> Bands:
    """Long-term MW that are sold and not handed back, or on offer in an auction under way."""
    rights = rights_along(turn, auction.border, auction.direction, whole, long_term=True)
    under_way = [
        other.offer
        for other in turn.find(Auction, auction.border, whole)
        if other.direction == auction.direction
        and other.horizon.is_long_term
        and other.horizon is not auction.horizon
        and other.phase in (Phase.OFFERED, Phase.CLEARED)
    ]
    return Bands.total([*(right.mw + right.withheld for right in rights), *under_way]).within(whole)


def _in_maintenance(turn: Turn, auction: Auction, whole: Interval) -> Bands:
    return -Bands.total(
        movement.mw
        for right in rights_along(turn, auction.border, auction.direction, whole, long_term=True)
        for movement in turn.find(Movement, right.cai, whole)
        if movement.cause is Cause.MAINTENANCE
    ).within(whole)


def _net(turn: Turn, auction: Auction) -> Bands | None:
    """The long-term flow in the auction's direction less that against it; None if not yet known."""
    border = turn.setup.border(auction.border)
    session = session_for(turn, border, auction.period.first_day, long_term=True)
    if session and session.phase is SessionPhase.CONFIRMED:
        against = border.opposite(auction.direction)
        # What a curtailment took from a schedule is not offered again.
        return session.flow(auction.direction, curtailed=False) - session.flow(against)
    rights = rights_along(turn, border.name, auction.direction, auction.period, long_term=True)
    opposed = rights_along(
        turn, border.name, border.opposite(auction.direction), auction.period, True
    )
    if session and (rights or opposed) and session.cut_off <= auction.deadlines["offer"]:
        return None
    # The holders have yet to nominate, so all they hold is kept free and nothing is netted.
    physical = (one for one in rights if not turn.rules(one.edition).nomination.financial_rights)
    return Bands.total(right.mw for right in physical).within(auction.period)


def _subperiods(turn: Turn, auction: Auction, offer: Bands) -> list[tuple[Auction, Bands]]:
    """The auctions that sell this offer: the one, or one for each stretch of equal capacity."""
    rules = turn.rules(auction.edition).auction
    if not auction.horizon.is_long_term or rules.subperiods != "separate_auctions":
        return [(auction, offer)]
    whole = auction.horizon.delivery(auction.period.first_day)
    if auction.phase is Phase.SCHEDULED and not _held_anew(turn, auction):
        parts = [
            replace(
                auction,
                id=auction_id(auction.direction, auction.horizon, when.first_day),
                period=when,
            )
            for when, _ in offer.runs(whole)
        ]
    else:
        parts = parts_of(turn, auction)
    # Published subperiods stand, so a later value holds at its lowest within each.
    return [(part, Bands.flat(part.period, offer.lowest(part.period))) for part in parts]


@_capacity_series.superseded
def _ntc_and_offered_series(turn: Turn, document: Document) -> list[TimeSeries]:
    usable = Business.NTC, Business.OFFERED
    return [series for series in document.series if series.business in usable]


@_stated.superseded
def _stated_under_its_own_id(turn: Turn, auction: Auction) -> list[Capacity]:
    return turn.find(Capacity, auction.id)
