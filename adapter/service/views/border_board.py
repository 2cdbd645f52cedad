"""How every border stands just now, for those who run or oversee the node."""

from collections import Counter
from datetime import date, datetime

from msgspec import Struct
from sqlalchemy import Connection

from adapter.archive.entry import Way
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Border, Matching, setup_of
from adapter.core.engine.turn import Alarm
from adapter.core.market.auctions.capacity import Capacity
from adapter.core.market.matching.as_matching_tso import final_at
from adapter.core.market.matching.match_view import MatchView, ReportedMatchView, load_match_view
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.sessions import Session, SessionPhase, session_for
from adapter.core.market.model.timetable import auctions_of_day
from adapter.core.market.parties import Party
from adapter.core.values.calendar import DAY, day_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.deliveries import Delivery, all_deliveries
from adapter.service.disputes.archive import OVERSEERS
from adapter.service.views.agenda import Appointment, agenda
from adapter.service.views.alarms import StandingAlarm, standing_alarms
from adapter.service.views.flows import DayFlows, day_flows
from adapter.service.views.matching import is_compared
from adapter.store import search
from adapter.store.records import StoredRecords


class SessionState(Struct, frozen=True):
    session: Session
    series: int
    compared: bool
    # By the party on this side, the number of its trades that do not match.
    mismatches: dict[str, int]
    # A final confirmation of the matching TSO waits for the operator.
    rejected: bool
    # The operator may now confirm without the neighbour.
    overdue: bool
    # What the neighbour should have sent by now, and since when.
    awaited: tuple[str, datetime] | None


class BorderState(Struct, frozen=True):
    border: Border
    next_gate: Appointment | None
    auctions: list[Auction]
    without_capacity: list[str]
    sessions: list[SessionState]
    flows: list[DayFlows]
    open_mismatches: int
    neighbour_registered: bool
    last_heard: datetime | None
    link: list[Delivery]


class Overview(Struct, frozen=True):
    borders: list[BorderState]
    alarms: list[StandingAlarm]
    stuck: list[Delivery]


def overview(connection: Connection, who: Principal, now: datetime, day: date | None) -> Overview:
    """Of one delivery day; or of today, tomorrow and every other day that has a gate today."""
    who.require(*OVERSEERS)
    records, today = StoredRecords(connection), day_of(now)
    deliveries = all_deliveries(connection) if who.role is Role.OPERATOR else []
    gates = agenda(records, now)
    states = []
    for border in setup_of(records).borders:
        own = [gate for gate in gates if gate.border == border.name]
        busy = {gate.delivery.first_day for gate in own if day_of(gate.at) == today}
        days = [day] if day else sorted({today + DAY, *busy})
        auctions = {a.id: a for one in days for a in auctions_of_day(records, border, one)}
        if border.daily and border.daily.allocator:
            # That office has its own ids and timetable, so only what it has announced is shown.
            auctions = {name: a for name, a in auctions.items() if records.get(Auction, name)}
        days = days if day else sorted({today, *days})
        planned = (session_for(records, border, d, term) for d in days for term in (True, False))
        sessions = [_session_state(records, border, one, now) for one in planned if one]
        heard = search.of_party(border.neighbour, (Way.IN,))
        last = search.find(connection, [heard], search.EVERYWHERE, 1, True).entries
        undecided = (one for one in sessions if one.session.phase is not SessionPhase.CONFIRMED)
        states.append(
            BorderState(
                border=border,
                next_gate=next((gate for gate in own if now < gate.at), None),
                auctions=list(auctions.values()),
                without_capacity=[a.id for a in auctions.values() if _lacks_capacity(records, a)],
                sessions=sessions,
                flows=[day_flows(records, border, one) for one in days],
                open_mismatches=sum(sum(one.mismatches.values()) for one in undecided),
                neighbour_registered=records.get(Party, border.neighbour) is not None,
                last_heard=last[0].stamp if last else None,
                link=[one for one in deliveries if one.party == border.neighbour],
            )
        )
    return Overview(states, standing_alarms(connection), [one for one in deliveries if one.stuck])


def _lacks_capacity(records: Records, auction: Auction) -> bool:
    return (
        auction.office
        and auction.phase is Phase.SCHEDULED
        and not records.find(Capacity, auction.id)
    )


def _session_state(
    records: Records, border: Border, session: Session, now: datetime
) -> SessionState:
    board = load_match_view(records, session)
    compared = board.compared if is_compared(board) else {}
    parties = (trade.party_in(border.area) for trade, one in compared.items() if one.mismatches)
    rejected = isinstance(board, ReportedMatchView) and board.told.rejected is not None
    overdue = records.get(Alarm, f"neighbour/{session.id}") is not None
    mismatches = dict(Counter(parties))
    return SessionState(
        session,
        len(board.ours),
        is_compared(board),
        mismatches,
        rejected,
        overdue,
        _awaited(records, board, now),
    )


def _awaited(records: Records, board: MatchView, now: datetime) -> tuple[str, datetime] | None:
    """From the first moment, where an alarm waits for the rulebook's patience to run out."""
    session = board.session
    if not board.ours or session.phase in (SessionPhase.OPEN, SessionPhase.CONFIRMED):
        return None
    closed, theirs = session.phase is SessionPhase.CLOSED, session.matching is Matching.NEIGHBOUR
    if closed and session.matching is Matching.BOTH and not board.neighbour_has_closed:
        return "closing schedule", session.cut_off
    if closed and theirs and now >= (final := final_at(records, session)):
        return "final confirmation", final
    return None if board.neighbour else ("report" if theirs else "schedule", session.gate)
