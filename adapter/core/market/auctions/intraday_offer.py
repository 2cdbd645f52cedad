"""Works out a direction's intraday capacity, and keeps the offers in line with it.

The capacity is the NTC less the net flow that the long-term and daily sessions have confirmed,
unless a TSO states it outright. The offer is that capacity less the intraday rights already given
in the same direction. Rights in the other direction free nothing, since they may never be used.
"""

from datetime import date
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.engine.events import LimitChanged, SchedulesConfirmed
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, Direction, rules_of
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.market.auctions.announcements import announce_auction
from adapter.core.market.auctions.ntc import (
    intraday_statements,
    lowest_stated,
    ntc_by_sender,
    with_intraday_ntc,
)
from adapter.core.market.limits import capacity_uses, in_whole_slots, offer_within_limits
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.curtailments import curtailments_along
from adapter.core.market.model.rights import Right, rights_along
from adapter.core.market.model.sessions import Session, capacity_taken, intraday_rules, session_for
from adapter.core.market.model.timetable import open_hours
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval, local, step_start
from adapter.core.values.phases import SessionPhase
from adapter.core.values.rulebook import Product
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe


class IntradayFigures(NamedTuple):
    """A direction's intraday capacity on one day, before curtailments."""

    # 0 outside the `known` hours.
    mw: Bands
    known: Bands
    # Why the other hours have none, as the end of a sentence.
    obstacle: str


def intraday_capacity(
    records: Records, border: Border, direction: Direction, day: date
) -> IntradayFigures:
    """Return the lower of the two TSOs' intraday capacities, as far as they are known."""
    whole_day = Interval.of_day(day)
    found = (session_for(records, border, day, timeframe) for timeframe in DAY_AHEAD)
    sessions = [session for session in found if session]
    waiting = [session for session in sessions if session.phase is not SessionPhase.CONFIRMED]
    if pending := [session for session in waiting if records.get(Session, session.id)]:
        return IntradayFigures(NOTHING, NOTHING, f"the {pending[0].label} are not confirmed")
    # If the day-ahead flow is not known here, no NTC is of use, and only the capacity itself is.
    unknown_flow = ""
    if waiting:
        unknown_flow = f"the {waiting[0].label} were before this node's time"
    elif _was_coupled(records, border, day):
        unknown_flow = "the day-ahead flow came from market coupling"
    taken = capacity_taken(sessions, border, direction)
    day_ahead = ntc_by_sender(records, border, direction, day, [Horizon.DAILY])
    stated, values = intraday_statements(records, border, direction, day), []
    for sender in day_ahead | stated:
        ntc, hours = with_intraday_ntc(day_ahead.get(sender), stated.get(sender), whole_day)
        mw, hours = (ntc - taken).positive(), NOTHING if unknown_flow else hours
        if own := stated.get(sender):
            mw = mw.outside(own.final_hours) + own.mw.where(own.final_hours)
            hours = Bands.highest([hours, own.final_hours])
        values.append((mw, hours))
    obstacle = "no capacity is stated"
    if unknown_flow:
        obstacle = f"{unknown_flow}, and the capacity itself (A49, A31) is not stated"
    known = Bands.highest(hours for _, hours in values)
    return IntradayFigures(lowest_stated(values).within(whole_day), known, obstacle)


def _was_coupled(records: Records, border: Border, day: date) -> bool:
    """Whether the border has shadow auctions, and they were not needed for the day."""
    if not (border.daily and rules_of(records, border.daily.edition).product is Product.SHADOW):
        return False
    whole_day = Interval.of_day(day)
    held = records.find(
        Auction,
        border.name,
        whole_day,
        lambda auction: auction.timeframe is Timeframe.DAILY and auction.phase is Phase.PUBLISHED,
    )
    # Another office may send the rights without announcing its auction.
    rights = records.find(
        Right, border.name, whole_day, lambda right: right.timeframe is Timeframe.DAILY
    )
    return not (held or rights)


def follow_capacity(turn: Turn, border: Border, during: Interval) -> None:
    """Bring this node's intraday offers in line with the capacity, and watch the rights given."""
    if border.intraday is None:
        return
    auctions = turn.find(
        Auction,
        border.name,
        during,
        lambda auction: auction.horizon is Horizon.INTRADAY and auction.office,
    )
    for auction in auctions:
        if turn.now >= auction.deadlines["offer"]:
            publish_intraday_offer(turn, auction)
    for direction, day in dict.fromkeys((a.direction, a.period.first_day) for a in auctions):
        _watch_rights(turn, border, direction, day)


def after_confirmation(turn: Turn, event: SchedulesConfirmed) -> None:
    """Follow the long-term and daily schedules, and the intraday ones while an alarm stands."""
    border = turn.setup.border(event.border)
    if event.timeframe in DAY_AHEAD or any(
        turn.get(Alarm, _oversold(direction, event.day)) for direction in border.directions
    ):
        follow_capacity(turn, border, Interval.of_day(event.day))


def after_limit_change(turn: Turn, event: LimitChanged) -> None:
    follow_capacity(turn, turn.setup.border(event.border), event.during)


def publish_intraday_offer(turn: Turn, auction: Auction) -> None:
    """Publish an open auction's offer, or publish it again if it has changed.

    Where the capacity is not known, the offer is 0 and an alarm says why.
    """
    if not auction.is_undecided:
        return
    border, period = turn.setup.border(auction.border), auction.period
    capacity = intraday_capacity(turn, border, auction.direction, period.first_day)
    ahead = open_hours(turn, auction, turn.now) if auction.continuous else period
    unknown = Bands.flat(ahead, 1).outside(capacity.known)
    hours = ", ".join(when.local() for when, _ in unknown.runs())
    text = hours and f"Auction {auction.id} offers 0 MW for {hours}, since {capacity.obstacle}."
    _keep_alarm(turn, f"capacity/{auction.id}", text)
    rights = rights_along(turn, border.name, auction.direction, period, Timeframe.INTRADAY)
    # A right's `withheld` MW are those that it lost to curtailments, which are never sold again.
    free = (capacity.mw - Bands.total(right.mw + right.withheld for right in rights)).positive()
    # Other software reports only what it has cut, and cuts rights only when no offer is left.
    without_limit = Bands.total(
        curtailment.hours
        for curtailment in curtailments_along(turn, border.name, auction.direction, period)
        if curtailment.ceiling is None
    )
    free = in_whole_slots(
        turn, auction, free.outside(auction.suspended + without_limit).within(period)
    )
    # What was withdrawn before is worked out afresh, from the curtailments in force.
    limited = offer_within_limits(turn, replace(auction, withdrawn=NOTHING), free)
    # A continuous auction's offer includes what it has sold, so that a grant does not change it.
    # Windows that have closed keep theirs, which nobody need be told again.
    closed = auction.offer.outside(Bands.flat(ahead, 1))
    limited = replace(limited, offer=closed + (limited.offer + auction.sold).within(ahead))
    if auction.phase is Phase.OFFERED and limited.offer == auction.offer:
        if limited != auction:
            turn.put(limited)
        return
    turn.tag(border.name, period, auction.id)
    turn.unschedule(auction.id, GateKind.OFFER)
    changed = "The offer has changed. " if auction.phase is Phase.OFFERED else ""
    announce_auction(turn, limited.becomes(Phase.OFFERED), changed + _closure(turn, auction))


def _closure(turn: Turn, auction: Auction) -> str:
    """Return the sentence that says until when the auction takes bids."""
    if not auction.continuous:
        return f"Bids close at {local(auction.deadlines['closes'])}."
    minutes = intraday_rules(turn, auction.edition).closes_minutes
    return f"Requests are served as they come, until {minutes} minutes before each window."


def _oversold(direction: Direction, day: date) -> str:
    return f"oversold/{direction.name}-{day:%Y%m%d}"


def _watch_rights(turn: Turn, border: Border, direction: Direction, day: date) -> None:
    """Keep an alarm up while more intraday MW may flow than the capacity allows."""
    whole_day = Interval.of_day(day)
    ahead = Interval(max(whole_day.start, step_start(turn.now, 15)), whole_day.end)
    given = Bands.total(
        use.mw
        for use in capacity_uses(turn, border, direction, ahead)
        if use.tier == "intraday" and not isinstance(use.of, Auction)
    )
    text = ""
    if given:
        capacity = intraday_capacity(turn, border, direction, day)
        if excess := (given - capacity.mw).where(capacity.known).positive():
            text = (
                f"The intraday rights {direction.name} exceed the capacity by up to {excess.peak} "
                f"MW for {excess.span.local()}. Only a curtailment cuts them."
            )
    _keep_alarm(turn, _oversold(direction, day), text)


def _keep_alarm(turn: Turn, name: str, text: str) -> None:
    """Raise the alarm or bring its text up to date, or clear it if there is no text."""
    if text and (alarm := turn.get(Alarm, name)):
        turn.put(replace(alarm, text=text))
    else:
        turn.raise_or_clear_alarm(name, text)
