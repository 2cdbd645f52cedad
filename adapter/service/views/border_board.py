"""The current state of every border, as the operator and auditors see it on the board page."""

from collections import Counter
from datetime import date, datetime
from itertools import takewhile

from msgspec import Struct
from sqlalchemy import Connection

from adapter.archive.entry import Way
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Border, Matching, setup_of
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.market.auctions.stated_capacity import Capacity
from adapter.core.market.matching.as_matching_tso import final_at
from adapter.core.market.matching.cycle import overdue_at
from adapter.core.market.matching.match_view import (
    MatchView,
    ReportedMatchView,
    is_compared,
    load_match_view,
)
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.curtailments import MAX_DAYS
from adapter.core.market.model.sessions import (
    Session,
    require_intraday_day,
    session_for,
    windows_of,
)
from adapter.core.market.model.timetable import auctions_of_day, left_to_allocate, open_hours
from adapter.core.market.parties import Party
from adapter.core.values.calendar import DAY, Interval, at, day_of
from adapter.core.values.phases import SessionPhase
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.deliveries import Delivery, all_deliveries
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.views.agenda import DAYS_AHEAD, AgendaItem, agenda, coming_windows
from adapter.service.views.alarms import standing_alarms
from adapter.service.views.board_notices import LateDocument, Notice, notices
from adapter.service.views.flows import DayFlows, day_flows
from adapter.service.views.intraday import DayPosition, net_position
from adapter.service.views.limits import Limit, limits
from adapter.store import journal
from adapter.store.records import StoredRecords
from adapter.store.tables import entry

# The board has at least this many intraday windows of each border, and at most twice as many.
WINDOWS_SHOWN = 4


class SessionState(Struct, frozen=True):
    """How far the matching of a border's nominations for one day or intraday window has got."""

    session: Session
    # The number of series nominated at this TSO.
    series: int
    # Whether they have been compared with the neighbour's.
    compared: bool
    # For each party at this TSO, the number of its trades that do not match.
    mismatches: dict[str, int]
    # Whether this node rejected the matching TSO's final confirmation. The operator may accept it.
    rejected: bool
    # Whether the neighbour is so late that the operator may confirm without it.
    overdue: bool
    # The document that the neighbour should have sent by now, and when it fell due.
    awaited: tuple[str, datetime] | None


class BorderState(Struct, frozen=True):
    border: Border
    next_gate: AgendaItem | None
    auctions: list[Auction]
    # The ids of the auctions for which no capacity has been stated.
    without_capacity: list[str]
    # By auction id, the MW that it offers at some time. For a continuous one, those that are left.
    offered: dict[str, list[int]]
    # The long-term and daily sessions, and the next intraday windows.
    sessions: list[SessionState]
    windows: list[SessionState]
    # The curtailments of the chosen day, or else of today and tomorrow and all that are in force.
    limits: list[Limit]
    flows: list[DayFlows]
    open_mismatches: int
    neighbour_registered: bool
    # When the neighbour's last message arrived.
    last_heard: datetime | None
    # The state of each channel that delivers to the neighbour.
    link: list[Delivery]


class Overview(Struct, frozen=True):
    borders: list[BorderState]
    notices: list[Notice]
    # The control area's net position on each day that has one.
    positions: list[DayPosition]


def overview(connection: Connection, who: Principal, now: datetime, day: date | None) -> Overview:
    """Return the state of all borders, with notices of alarms, late neighbours and deliveries.

    Without `day`, it covers today, tomorrow and every other delivery day that has a gate today
    or still waits for the neighbour.
    """
    who.require(*OVERSEERS)
    records, today = StoredRecords(connection), day_of(now)
    deliveries = all_deliveries(connection) if who.role is Role.OPERATOR else []
    gates = agenda(records, now)
    borders, states = setup_of(records).borders, []
    for border in borders:
        border_gates = [gate for gate in gates if gate.border == border.name]
        due_today = {
            gate.delivery.first_day
            for gate in border_gates
            if day_of(gate.at) == today and not gate.intraday
        }
        # These are delivery days. Today is not added, since its auctions are over; it is added
        # only to `days`, for the sessions and flows.
        auction_days = [day] if day else sorted({today + DAY, *due_today})
        auctions = _auctions(records, border, auction_days, None if day else now)
        days = [day] if day else sorted({today, *auction_days, *_waiting(records, border, today)})
        planned = (
            session_for(records, border, d, timeframe) for d in days for timeframe in DAY_AHEAD
        )
        sessions = [_session_state(records, border, session, now) for session in planned if session]
        newest = journal.last(
            connection, entry.c.party == border.neighbour, entry.c.direction == Way.IN
        )
        windows = [
            _session_state(records, border, w, now) for w in _windows_shown(records, border, now)
        ]
        # A mismatch in a window that is still open is the traders' business.
        unconfirmed = [s for s in sessions if s.session.phase is not SessionPhase.CONFIRMED]
        unconfirmed += (s for s in windows if s.session.phase is SessionPhase.CORRECTING)
        states.append(
            BorderState(
                border=border,
                next_gate=next((gate for gate in border_gates if now < gate.at), None),
                auctions=auctions,
                without_capacity=[a.id for a in auctions if _lacks_capacity(records, a)],
                offered={auction.id: _offered(records, auction, now) for auction in auctions},
                sessions=sessions,
                windows=windows,
                limits=_limits_shown(records, border, day, now),
                flows=[day_flows(records, border, d) for d in days],
                open_mismatches=sum(sum(state.mismatches.values()) for state in unconfirmed),
                neighbour_registered=records.get(Party, border.neighbour) is not None,
                last_heard=newest.stamp if newest else None,
                link=[delivery for delivery in deliveries if delivery.party == border.neighbour],
            )
        )
    positions = (net_position(records, who, d) for d in ([day] if day else [today, today + DAY]))
    late = [document for state in states for document in _late_documents(state)]
    stuck = [delivery for delivery in deliveries if delivery.stuck]
    return Overview(
        states,
        notices(standing_alarms(connection), borders, late, stuck),
        [position for position in positions if any(map(any, position.by_border.values()))],
    )


def _waiting(records: Records, border: Border, today: date) -> list[date]:
    """Return the coming days that have a session past its cut-off and not confirmed."""
    days = (today + DAY * n for n in range(DAYS_AHEAD + 1))
    found = (session_for(records, border, d, timeframe) for d in days for timeframe in DAY_AHEAD)
    return [session.day for session in found if session and session.phase is SessionPhase.CLOSED]


def _limits_shown(records: Records, border: Border, day: date | None, now: datetime) -> list[Limit]:
    if day:
        return limits(records, border.name, Interval.of_day(day), now)
    today = day_of(now)
    found = limits(records, border.name, Interval(at(today), now + DAY * 2 * MAX_DAYS), now)
    return [
        limit
        for limit in found
        if limit.in_force or limit.curtailment.period.first_day <= today + DAY
    ]


def _late_documents(state: BorderState) -> list[LateDocument]:
    """Return what the border's neighbour owes: for each session, and for the first window."""
    first_window = [window for window in state.windows if window.awaited][:1]
    return [
        LateDocument(progress.session, *progress.awaited, progress.overdue)
        for progress in (*state.sessions, *first_window)
        if progress.awaited
    ]


def day_windows(
    records: Records, who: Principal, border: Border, day: date, now: datetime
) -> list[SessionState]:
    """Return the state of each intraday window of the border's day."""
    who.require(*OVERSEERS)
    intraday = require_intraday_day(records, border, day)
    return [_session_state(records, border, w, now) for w in windows_of(records, intraday)]


def _windows_shown(records: Records, border: Border, now: datetime) -> list[Session]:
    """Return the window that was confirmed last, those under way, and the next open ones."""
    windows = coming_windows(records, border, now)
    settled = len(list(takewhile(lambda window: window.phase is SessionPhase.CONFIRMED, windows)))
    windows = windows[max(0, settled - 1) :]
    past_gate = sum(window.phase is not SessionPhase.OPEN for window in windows)
    return windows[: min(max(WINDOWS_SHOWN, past_gate + 1), 2 * WINDOWS_SHOWN)]


def _auctions(
    records: Records, border: Border, days: list[date], now: datetime | None
) -> list[Auction]:
    """Return the auctions for these delivery days.

    With `now`, the intraday ones are instead those that are open then, or else the next to open.
    """

    def of_days(days: list[date]) -> list[Auction]:
        found = {a.id: a for day in days for a in auctions_of_day(records, border, day)}
        # A third party holds its auctions under its own ids and timetable. So leave out those that
        # our rulebook merely predicts, and keep those that are stored.
        return [
            auction
            for auction in found.values()
            if not ((regime := border.regime(auction.timeframe)) and regime.allocator)
            or records.get(Auction, auction.id)
        ]

    auctions = of_days(days)
    if now is None or not border.intraday:
        return auctions
    coming = [
        auction
        for auction in of_days([day_of(now), day_of(now) + DAY])
        if auction.timeframe is Timeframe.INTRADAY
        and auction.is_undecided
        and now < auction.deadlines["closes"]
    ]
    opened_by = max(now, min((auction.deadlines["opens"] for auction in coming), default=now))
    return [auction for auction in auctions if auction.timeframe in DAY_AHEAD] + [
        auction for auction in coming if auction.deadlines["opens"] <= opened_by
    ]


def _offered(records: Records, auction: Auction, now: datetime) -> list[int]:
    """Return each level of the auction's offer, or nothing if it is not known here."""
    if not auction.continuous:
        return [mw for _, mw in auction.offer.runs(auction.period)] if auction.offer else []
    ahead = open_hours(records, auction, now)
    if not (auction.office and auction.phase is Phase.OFFERED and ahead.minutes):
        return []
    return [mw for _, mw in left_to_allocate(records, auction, now).runs(ahead)]


def _lacks_capacity(records: Records, auction: Auction) -> bool:
    """Whether the auction is held here and nobody has stated a capacity for it yet."""
    if auction.timeframe is Timeframe.INTRADAY:
        # Its capacity follows from the day-ahead schedules, and an alarm stands if it is overdue.
        return records.get(Alarm, f"capacity/{auction.id}") is not None
    held_here = auction.office
    return (
        held_here
        and auction.phase is Phase.SCHEDULED  # It has no offer yet.
        and not records.find(Capacity, auction.id)
    )


def _session_state(
    records: Records, border: Border, session: Session, now: datetime
) -> SessionState:
    # The view has this side's series (`ours`) and each trade's comparison with the neighbour's
    # values (`compared`), which counts only once the gate has passed and those values have come.
    view = load_match_view(records, session)
    compared = view.compared if is_compared(view) else {}
    mismatched_parties = (
        trade.party_in(border.area)
        for trade, comparison in compared.items()
        if comparison.mismatches
    )
    # The view is a `ReportedMatchView` if the neighbour does the matching for both sides. Its
    # `reports.rejected` is set if this node has rejected the neighbour's final confirmation.
    rejected = isinstance(view, ReportedMatchView) and view.reports.rejected is not None
    # The action's own rule decides this. The alarm would not do, since it can be cleared.
    is_closed = session.phase is SessionPhase.CLOSED
    overdue = is_closed and now >= overdue_at(Turn(records, now, entry=0), session)
    mismatches = dict(Counter(mismatched_parties))
    return SessionState(
        session,
        len(view.ours),
        is_compared(view),
        mismatches,
        rejected,
        overdue,
        _awaited_document(records, view, now),
    )


def _awaited_document(
    records: Records, view: MatchView, now: datetime
) -> tuple[str, datetime] | None:
    """Return the document that the neighbour owes and when it fell due, or None.

    It is reported as soon as it is due, whereas the alarm waits for the rulebook's grace period.
    """
    session = view.session
    # Nothing is awaited without nominations on this side, before the gate, or once confirmed.
    if not view.ours or session.phase in (SessionPhase.OPEN, SessionPhase.CONFIRMED):
        return None
    closed = session.phase is SessionPhase.CLOSED  # The cut-off has passed.
    neighbour_matches = session.matching is Matching.NEIGHBOUR
    # If both TSOs match, each sends the other its last, "closing" schedule at the cut-off.
    if closed and session.matching is Matching.BOTH and not view.neighbour_has_closed:
        return "closing schedule", session.cut_off
    if closed and neighbour_matches and now >= (final := final_at(records, session)):
        return "final confirmation", final
    if view.neighbour:  # Its schedule or report has come.
        return None
    return ("report" if neighbour_matches else "schedule"), session.gate
