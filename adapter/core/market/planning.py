"""Plans the coming auctions and sessions, each midnight and whenever the configuration changes.

To plan one is to store it and schedule its gates, so that it takes place even if nobody sends
anything.
"""

from datetime import date

from msgspec.structs import replace

from adapter.core.engine.gates import GateKind
from adapter.core.engine.setup import Border, Setup
from adapter.core.engine.turn import Turn
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.sessions import (
    Session,
    ensure_stored,
    intraday_day,
    session_for,
    store_session,
)
from adapter.core.market.model.timetable import (
    MAX_DAYS_COVERED,
    daily_auction,
    intraday_auctions,
    long_term_auction,
    store_auction,
)
from adapter.core.values.calendar import DAY, at, day_of
from adapter.core.values.timeframes import DAY_AHEAD


def plan(turn: Turn, _: str) -> None:
    """Store the auctions and sessions that close by tomorrow, and schedule the next run.

    This is the rule of the `PLAN` gate. That gate has no subject, so the second argument is unused.
    """
    today = day_of(turn.now)
    for border in turn.setup.borders:
        for ahead in range(1, MAX_DAYS_COVERED):
            _plan_day(turn, border, delivery=today + DAY * ahead, until=today + DAY)
        for delivery in (today, today + DAY) if border.intraday else ():
            _plan_intraday(turn, border, delivery)
    turn.schedule(GateKind.PLAN, "", at(today + DAY))


def _plan_day(turn: Turn, border: Border, delivery: date, until: date) -> None:
    """Store the delivery day's missing auctions and sessions that close on or before `until`."""
    for direction in border.directions:
        auction = daily_auction(turn, border, direction, delivery)
        # `office` says that this node holds the auction.
        if auction and auction.office and not turn.get(Auction, auction.id):
            closes = auction.deadlines["closes"]
            if turn.now < closes and day_of(closes) <= until:
                store_auction(turn, auction)
    for timeframe in DAY_AHEAD:
        session = session_for(turn, border, delivery, timeframe)
        if not session or day_of(session.gate) > until or turn.get(Session, session.id):
            continue
        # A session that closed before this node had the border would be confirmed as empty, and
        # intraday would then offer the MW that another system has matched.
        if not (border.intraday and turn.now > session.cut_off):
            store_session(turn, session)


def _plan_intraday(turn: Turn, border: Border, delivery: date) -> None:
    """Store the delivery day's intraday auctions and windows, as far as they are still to come."""
    for direction in border.directions:
        for auction in intraday_auctions(turn, border, direction, delivery):
            is_new = auction.office and not turn.get(Auction, auction.id)
            if is_new and turn.now < auction.deadlines["closes"]:
                store_auction(turn, auction)
                # On the day that a border gets its rulebook, the offer may be due already.
                turn.schedule(GateKind.OFFER, auction.id, auction.deadlines["offer"])
    if day := intraday_day(turn, border, delivery):
        ensure_stored(turn, day)


def plan_long_term(turn: Turn, border: Border, old: Setup | None) -> None:
    """Store the auctions in the border's calendar, if this node is its long-term office.

    An auction that is already stored gets new dates only if its line in the calendar has changed
    and it has no offer yet.
    """
    if not (border.long_term and border.long_term.office):
        return
    old_calendar = [
        line for b in (old.borders if old else ()) if b.name == border.name for line in b.calendar
    ]
    for dates in border.calendar:
        for direction in border.directions:
            auction = long_term_auction(turn, border, direction, dates)
            known = turn.get(Auction, auction.id)
            redated = known and known.phase is Phase.SCHEDULED and dates not in old_calendar
            if turn.now < auction.deadlines["closes"] and (known is None or redated):
                # The revision counts the auction's announcements, and must not start again.
                store_auction(turn, replace(auction, revision=known.revision if known else 0))
