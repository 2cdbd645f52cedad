"""The current state of every border, as the operator and auditors see it on the board page."""

from collections import Counter
from datetime import date, datetime

from msgspec import Struct
from sqlalchemy import Connection

from adapter.archive.entry import Way
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Border, Matching, setup_of
from adapter.core.engine.turn import Alarm
from adapter.core.market.auctions.stated_capacity import Capacity
from adapter.core.market.matching.as_matching_tso import final_at
from adapter.core.market.matching.match_view import MatchView, ReportedMatchView, load_match_view
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.sessions import Session, SessionPhase, session_for
from adapter.core.market.model.timetable import auctions_of_day
from adapter.core.market.parties import Party
from adapter.core.values.calendar import DAY, day_of
from adapter.core.values.timeframes import DAY_AHEAD
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.deliveries import Delivery, all_deliveries
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.views.agenda import AgendaItem, agenda
from adapter.service.views.alarms import StandingAlarm, standing_alarms
from adapter.service.views.flows import DayFlows, day_flows
from adapter.service.views.matching import is_compared
from adapter.store import search
from adapter.store.records import StoredRecords


class SessionState(Struct, frozen=True):
    """How far the matching of one session (a border's nominations for one day) has got."""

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
    sessions: list[SessionState]
    flows: list[DayFlows]
    open_mismatches: int
    neighbour_registered: bool
    # When the neighbour's last message arrived.
    last_heard: datetime | None
    # The state of each channel that delivers to the neighbour.
    link: list[Delivery]


class Overview(Struct, frozen=True):
    borders: list[BorderState]
    alarms: list[StandingAlarm]
    stuck: list[Delivery]


def overview(connection: Connection, who: Principal, now: datetime, day: date | None) -> Overview:
    """Return the state of all borders, with the open alarms and the stuck deliveries.

    Without `day`, it covers today, tomorrow and every other delivery day that has a gate today.
    """
    who.require(*OVERSEERS)
    records, today = StoredRecords(connection), day_of(now)
    deliveries = all_deliveries(connection) if who.role is Role.OPERATOR else []
    gates = agenda(records, now)
    states = []
    for border in setup_of(records).borders:
        border_gates = [gate for gate in gates if gate.border == border.name]
        due_today = {gate.delivery.first_day for gate in border_gates if day_of(gate.at) == today}
        # These are delivery days. Today is not added, since its auctions are over; it is added
        # only to `days`, for the sessions and flows.
        auction_days = [day] if day else sorted({today + DAY, *due_today})
        auctions = {a.id: a for d in auction_days for a in auctions_of_day(records, border, d)}
        if border.daily and border.daily.allocator:
            # A third party holds the daily auctions, under its own ids and timetable. So leave out
            # the auctions that our rulebook merely predicts, and keep those that are stored.
            auctions = {name: a for name, a in auctions.items() if records.get(Auction, name)}
        days = [day] if day else sorted({today, *auction_days})
        planned = (
            session_for(records, border, d, timeframe) for d in days for timeframe in DAY_AHEAD
        )
        sessions = [_session_state(records, border, session, now) for session in planned if session]
        from_neighbour = search.of_party(border.neighbour, (Way.IN,))
        newest = search.find(connection, [from_neighbour], limit=1, newest=True).entries
        unconfirmed = (s for s in sessions if s.session.phase is not SessionPhase.CONFIRMED)
        states.append(
            BorderState(
                border=border,
                next_gate=next((gate for gate in border_gates if now < gate.at), None),
                auctions=list(auctions.values()),
                without_capacity=[a.id for a in auctions.values() if _lacks_capacity(records, a)],
                sessions=sessions,
                flows=[day_flows(records, border, d) for d in days],
                open_mismatches=sum(sum(state.mismatches.values()) for state in unconfirmed),
                neighbour_registered=records.get(Party, border.neighbour) is not None,
                last_heard=newest[0].stamp if newest else None,
                link=[delivery for delivery in deliveries if delivery.party == border.neighbour],
            )
        )
    return Overview(
        states, standing_alarms(connection), [delivery for delivery in deliveries if delivery.stuck]
    )


def _lacks_capacity(records: Records, auction: Auction) -> bool:
    """Whether the auction is held here and nobody has stated a capacity for it yet."""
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
    # This alarm stands while the neighbour's closing schedule or final confirmation is overdue.
    overdue = records.get(Alarm, f"neighbour/{session.id}") is not None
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
