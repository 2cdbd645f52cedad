"""Moves the planned auctions and sessions to a new setup. What has begun keeps its rules."""

from collections.abc import Sequence
from datetime import date
from itertools import product

from msgspec.structs import replace

from adapter.core.engine.amendments import SETTINGS_CHECKED
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.setup import Border, Setup
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by, since
from adapter.core.market.auctions.closing import cancel
from adapter.core.market.model.auctions import Auction, Horizon, Phase
from adapter.core.market.model.bids import BidSet
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    IntradayDay,
    Session,
    planned_session,
    session_for,
    session_id,
    store_session,
    windows_of,
)
from adapter.core.market.model.timetable import (
    DEADLINE_GATES,
    MAX_DAYS_COVERED,
    daily_auction,
    intraday_auctions,
    long_term_auction,
    store_auction,
    under_current_rules,
)
from adapter.core.values.calendar import DAY, Interval, at, day_of, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.phases import SessionPhase
from adapter.core.values.rulebook import Product
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe


def time_ahead(turn: Turn) -> Interval:
    """Return the time from now until far enough ahead to include everything that is planned."""
    return Interval(turn.now, at(date(turn.now.year + 10, 1, 1)))


def has_begun(turn: Turn, auction: Auction) -> bool:
    """Whether the auction has had an offer, or has bids."""
    has_offer = auction.offer or auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED)
    return bool(has_offer or turn.find(BidSet, auction.id))


def replan(turn: Turn, old: Setup, new: Setup) -> list[Session]:
    """Apply the new setup to the auctions and sessions that have not begun.

    Return the long-term and daily sessions that have begun, and so keep their rules.
    """
    borders = {border.name: border for border in new.borders}
    ahead, all_begun = time_ahead(turn), list[Session]()
    for old_border in old.borders:
        border = borders.get(old_border.name)
        if border and border.neighbour_area != old_border.neighbour_area:
            _allow_other_areas(turn, border)
            border = None  # It is another border, whatever its name.
        if border:
            del borders[border.name]
        begun = _store_begun_sessions(turn, old_border, border) if border else []
        begun_ids = {session.id for session in begun}
        # An intraday day goes first, since its auctions follow its rules.
        for day in turn.find(IntradayDay, old_border.name, ahead):
            _replan_intraday(turn, day, border)
        for auction in turn.find(Auction, old_border.name, ahead):
            # The day's auctions must go on fitting its nomination gate, if they stay here at all.
            feeds = session_id(auction.border, auction.period.first_day, auction.timeframe)
            is_daily_office = border and border.daily and border.daily.office
            if auction.horizon.is_long_term or not (is_daily_office and feeds in begun_ids):
                _replan_auction(turn, auction, border)
        for session in turn.find(Session, old_border.name, ahead):
            _replan_session(turn, session, border, keeps_rules=session.id in begun_ids)
        if border:
            _drop_unlisted_auctions(turn, old_border, border)
        all_begun += begun
    for added in borders.values():
        _give_gates_back(turn, added)
    return all_begun


@changed_by(SETTINGS_CHECKED)
def _allow_other_areas(turn: Turn, border: Border) -> None:
    """Do nothing, since `refusals` has made sure that the name was never used."""


@since(SETTINGS_CHECKED, result_before=())
def _store_begun_sessions(turn: Turn, old: Border, new: Border) -> Sequence[Session]:
    """Store the coming sessions that have begun under the old rules, and return them.

    A daily session has begun once the day's offer is due, or it has an offer or a right. A
    long-term one has begun if it has a right, and its gate is by tomorrow under either rules. Both
    TSOs know all of that, so they keep the same days.
    """
    today, begun = day_of(turn.now), []
    for ahead, timeframe in product(range(1, MAX_DAYS_COVERED), DAY_AHEAD):
        day = today + DAY * ahead
        session = session_for(turn, old, day, timeframe)
        planned = planned_session(turn, new, day, timeframe)
        if not (session and planned and session.phase is SessionPhase.OPEN):
            continue
        is_near = day_of(min(session.gate, planned.gate)) <= today + DAY
        # The office's offer and results may still be on their way here.
        auction = daily_auction(turn, old, old.directions[0], day)
        is_due = not session.long_term and auction and auction.deadlines["offer"] <= turn.now
        if is_due or ((is_near or not session.long_term) and _has_offer_or_right(turn, session)):
            begun.append(turn.get(Session, session.id) or store_session(turn, session))
    return begun


def _has_offer_or_right(turn: Turn, session: Session) -> bool:
    def is_offered(auction: Auction) -> bool:
        has_offer = auction.phase not in (Phase.SCHEDULED, Phase.CANCELLED)
        return has_offer and auction.timeframe is session.timeframe

    border, day = session.border, session.span
    return bool(
        turn.find(Right, border, day, lambda right: right.timeframe is session.timeframe)
        or turn.find(Auction, border, day, is_offered)
    )


@since(SETTINGS_CHECKED)
def _drop_unlisted_auctions(turn: Turn, old: Border, new: Border) -> None:
    """Remove each long-term auction that has left the calendar, unless it has been announced."""
    listed = {(dates.product, dates.delivery) for dates in new.calendar}
    unlisted = (dates for dates in old.calendar if (dates.product, dates.delivery) not in listed)
    for dates, direction in product(unlisted, old.directions):
        auction = turn.get(Auction, long_term_auction(turn, old, direction, dates).id)
        if auction and auction.office and not (auction.revision or has_begun(turn, auction)):
            turn.unschedule(auction.id, *DEADLINE_GATES.values())
            turn.remove(auction)


@since(SETTINGS_CHECKED)
def _give_gates_back(turn: Turn, border: Border) -> None:
    """Set the gates again that the border's sessions lost when it once left the settings."""
    for day in turn.find(IntradayDay, border.name, time_ahead(turn)):
        _replan_intraday(turn, day, border)
    for session in turn.find(Session, border.name, time_ahead(turn)):
        store_session(turn, session)
        _replan_session(turn, session, border, keeps_rules=False)


@since(SETTINGS_CHECKED)
def require_rights_before_gates(turn: Turn, border: Border) -> None:
    """Refuse if an auction under one rulebook would close after its gate under the other."""
    for auction in turn.find(Auction, border.name, time_ahead(turn)):
        if auction.office and auction.is_undecided and auction.timeframe is Timeframe.DAILY:
            session = session_for(turn, border, auction.period.first_day, Timeframe.DAILY)
            is_mixed = session and session.edition != auction.edition
            if session and is_mixed and session.gate <= auction.rights_due:
                raise Refusal(
                    ReasonCode.GATE,
                    f"{auction.id} would close at {local(auction.rights_due)}, but its nominations "
                    f"at {local(session.gate)}. Move or cancel that auction first.",
                )


def _replan_auction(turn: Turn, auction: Auction, border: Border | None) -> None:
    """Move an auction to the new rules if it has no offer or bids yet.

    It is removed if the new setup has no such auction. `border` is None if the border is being
    removed, which is refused while one of its auctions is under way.
    """
    held_elsewhere = not auction.office
    if auction.phase in (Phase.PUBLISHED, Phase.CANCELLED) or held_elsewhere:
        return
    if auction.phase is not Phase.SCHEDULED or turn.find(BidSet, auction.id):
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


def _replan_session(turn: Turn, session: Session, border: Border | None, keeps_rules: bool) -> None:
    """Move a session that is still open to the new rules, but keep times that an operator set.

    One that `keeps_rules` takes only the new mode of matching. `border` is None if the border is
    being removed. The session then loses its gates.
    """
    if border is None:
        for gate in turn.find(Gate):
            if gate.subject == session.id:
                turn.remove(gate)
        return
    if session.window:
        return  # A window follows its day.
    planned = planned_session(turn, border, session.day, session.timeframe)
    if planned and keeps_rules:
        turn.put(replace(session, matching=planned.matching))
    elif planned and session.phase is SessionPhase.OPEN and turn.now < planned.gate:
        times = session if session.moved else planned  # `moved` means an operator set the times.
        terms = {"edition": planned.edition, "matching": planned.matching}
        store_session(turn, replace(session, gate=times.gate, cut_off=times.cut_off, **terms))


@_allow_other_areas.superseded
def _refuse_other_areas(turn: Turn, border: Border) -> None:
    """Refuse to give a name other areas, even if it was never used."""
    raise Refusal(ReasonCode.AREA, f"The neighbour_area of {border.name} cannot change.")
