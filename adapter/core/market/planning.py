"""Plans the coming auctions and sessions, each midnight and whenever the configuration changes.

To plan one is to store it and schedule its gates, so that it takes place even if nobody sends
anything.
"""

from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.setup import Border, Edition, Setup
from adapter.core.engine.turn import Turn
from adapter.core.market.auctions.closing import cancel
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import BidSet
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    IntradayDay,
    Session,
    SessionPhase,
    ensure_stored,
    intraday_day,
    planned_session,
    session_for,
    store_session,
    windows_of,
)
from adapter.core.market.model.timetable import (
    DEADLINE_GATES,
    daily_auction,
    intraday_auctions,
    long_term_auction,
    store_auction,
    under_current_rules,
)
from adapter.core.values.calendar import DAY, Interval, at, day_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.rulebook import Product
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe

# How far ahead to look for delivery days. The last working day before a run of holidays holds the
# auctions for all of them, and no run is this long.
MAX_DAYS_COVERED = 21


class Configuration(Struct, frozen=True):
    """The node's setup with the full text of its rulebooks. It is journaled whenever it changes."""

    setup: Setup
    editions: tuple[Edition, ...]

    def apply(self, turn: Turn) -> None:
        """Store the configuration, and plan anew whatever has not begun."""
        old, new = turn.get(Setup, ""), self.setup  # There is one setup, under the empty key.
        for edition in self.editions:
            turn.put(edition)
        turn.put(new)
        if old:
            _replan(turn, old, new)
        for border in new.borders:
            _plan_long_term(turn, border, old)
        plan(turn, "")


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


def _plan_long_term(turn: Turn, border: Border, old: Setup | None) -> None:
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


def _replan(turn: Turn, old: Setup, new: Setup) -> None:
    """Apply the new setup to the auctions and sessions that have not begun.

    Those that have begun keep the rules that they began under.
    """
    borders = {border.name: border for border in new.borders}
    # Ten years is far enough to include everything that is planned.
    ahead = Interval(turn.now, at(date(turn.now.year + 10, 1, 1)))
    for old_border in old.borders:
        border = borders.get(old_border.name)
        if border and border.neighbour_area != old_border.neighbour_area:
            raise Refusal(ReasonCode.AREA, f"The neighbour_area of {border.name} cannot change.")
        # An intraday day goes first, since its auctions follow its rules.
        for day in turn.find(IntradayDay, old_border.name, ahead):
            _replan_intraday(turn, day, border)
        for auction in turn.find(Auction, old_border.name, ahead):
            _replan_auction(turn, auction, border)
        for session in turn.find(Session, old_border.name, ahead):
            _replan_session(turn, session, border)


def _replan_auction(turn: Turn, auction: Auction, border: Border | None) -> None:
    """Move an auction to the new rules if it has no offer or bids yet.

    It is removed if the new setup has no such auction. `border` is None if the border is being
    removed, which is refused while one of its auctions is under way.
    """
    held_elsewhere = not auction.office
    if auction.phase in (Phase.PUBLISHED, Phase.CANCELLED) or held_elsewhere:
        return
    has_offer = auction.phase is not Phase.SCHEDULED
    if has_offer or turn.find(BidSet, auction.id):
        if border is None:
            raise Refusal(
                ReasonCode.GATE, f"{auction.border} cannot go while {auction.id} is under way."
            )
        if auction.horizon is Horizon.INTRADAY and not (border.intraday and border.intraday.office):
            # Its offer could no longer follow the capacity. The rights that it has given stand.
            turn.tag(auction.border, auction.period, auction.id)
            cancel(turn, auction, "This TSO no longer allocates the border's intraday capacity.")
        return
    turn.unschedule(auction.id, *DEADLINE_GATES.values())
    if auction.horizon is Horizon.INTRADAY:
        _replan_intraday_auction(turn, auction, border)
        return
    # A regime names the rulebook's `edition`, and says in `office` whether this node is the office.
    regime = border.regime(auction.timeframe) if border else None
    rules_are_shadow = regime is not None and turn.rules(regime.edition).product is Product.SHADOW
    # A shadow auction cannot become an ordinary one, nor the other way round.
    same_product = rules_are_shadow == (auction.horizon is Horizon.SHADOW)
    if border and regime and regime.office and same_product:
        store_auction(turn, under_current_rules(turn, auction, border))
    else:
        turn.remove(auction)


def _replan_intraday_auction(turn: Turn, auction: Auction, border: Border | None) -> None:
    """Replace the auction by the new rulebook's of the same id, with what an operator has set."""
    turn.remove(auction)
    day = auction.period.first_day
    for new in intraday_auctions(turn, border, auction.direction, day) if border else ():
        if new.id == auction.id and new.office and turn.now < new.deadlines["closes"]:
            deadlines = new.deadlines | {name: auction.deadlines[name] for name in auction.moved}
            suspended = auction.suspended.within(new.period)
            kept = {"moved": auction.moved, "revision": auction.revision, "suspended": suspended}
            store_auction(turn, replace(new, deadlines=deadlines, **kept))
            turn.schedule(GateKind.OFFER, new.id, deadlines["offer"])


def _replan_intraday(turn: Turn, day: IntradayDay, border: Border | None) -> None:
    """Move an intraday day to the new rules, unless it has begun.

    It has begun once it has an offer or a right, or a window has passed its gate or was moved.
    """
    if border is None:
        turn.unschedule(day.id, GateKind.EXCHANGE)
        return
    planned = planned_session(turn, border, day.day, Timeframe.INTRADAY)
    if planned and (planned.edition, planned.matching) == (day.edition, day.matching):
        return
    windows = windows_of(turn, day)
    has_rights = turn.find(Right, day.border, day.span, lambda r: r.timeframe is Timeframe.INTRADAY)
    if has_rights or turn.now >= min(day.gate, planned.gate if planned else day.gate):
        return
    offered = turn.find(
        Auction,
        day.border,
        day.span,
        lambda auction: (
            auction.horizon is Horizon.INTRADAY and auction.phase is not Phase.SCHEDULED
        ),
    )
    if offered or any(window.moved for window in windows):
        return
    for window in windows:
        turn.unschedule(window.id, GateKind.NOMINATION_GATE, GateKind.CUT_OFF)
        turn.remove(window)
    turn.unschedule(day.id, GateKind.EXCHANGE)
    turn.remove(day)
    if planned:
        store_session(turn, replace(planned, revision=day.revision))


def _replan_session(turn: Turn, session: Session, border: Border | None) -> None:
    """Move a session that is still open to the new rules, but keep times that an operator set.

    `border` is None if the border is being removed. The session then loses its gates.
    """
    if border is None:
        for gate in turn.find(Gate):
            if gate.subject == session.id:
                turn.remove(gate)
        return
    if session.window:
        return  # A window follows its day.
    planned = planned_session(turn, border, session.day, session.timeframe)
    if planned and session.phase is SessionPhase.OPEN and turn.now < planned.gate:
        times = session if session.moved else planned  # `moved` means an operator set the times.
        terms = {"edition": planned.edition, "matching": planned.matching}
        store_session(turn, replace(session, gate=times.gate, cut_off=times.cut_off, **terms))
