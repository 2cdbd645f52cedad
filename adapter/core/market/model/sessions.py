"""Sessions and their nominations.

A session is one cycle of matching: a border, a timeframe and a delivery window, with a *gate* until
which parties nominate, and a *cut-off* until which they may correct mismatches. Then the two TSOs'
values are matched and confirmed, and the session keeps them.

The long-term and the daily timeframe each have one session a day, whose window is the whole day.
The intraday timeframe has one for each hour, say. Its documents still cover the whole day, so its
sessions share one `IntradayDay`. The id under which a session's documents are kept is its `book`.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import ClassVar

from msgspec import Struct, field
from msgspec.structs import replace

from adapter.core.engine.conventions import working_days
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Border, Direction, Matching, rules_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.flows import Flow, PackedFlows, Trade
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, HOUR, MINUTE, Interval, at, day_of
from adapter.core.values.codes import Aggregation, Process
from adapter.core.values.faults import Unknown
from adapter.core.values.intraday_rules import IntradayRules
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import same_values
from adapter.core.values.timeframes import Timeframe

# The start of the id of a control area schedule (CAS) that a Tieline sends to its neighbour.
SCHEDULE_PREFIX = "CAS-"
# The end of the key of a nomination that the node made for a party, from its standing order.
BY_DEFAULT = "default"
# The id of an intraday session: that of its day, and the number of its window.
WINDOW_ID = re.compile(r"(?P<day>.+-I-[0-9]{8})-[0-9]{3}")
# The number of quarter-hours in the longest day.
MAX_WINDOWS = 100


class Line(Struct, frozen=True, array_like=True):
    """One nominated series: whole MW for each hour or quarter-hour of the day."""

    id: str
    version: int
    trade: Trade
    mw: tuple[int, ...]
    # The object aggregation code that the sender wrote, to be repeated in answers.
    aggregation: str = Aggregation.AGREEMENT
    # What the document said, if `mw` differs because closed steps have kept their earlier values.
    stated: tuple[int, ...] = ()

    def keeping(self, mw: tuple[int, ...]) -> "Line":
        """Return the line with `mw` in force, and its own MW as stated if those are other."""
        return self if same_values(mw, self.mw) else replace(self, mw=mw, stated=self.mw)


class Nomination(Record, frozen=True, kw_only=True):
    """The series that one document of a party, or of the neighbour, has in one session."""

    kind: ClassVar[str] = "nomination"
    # The `book` of the session or sessions.
    session: str
    party: str
    # The sender's market role, and the document's process type.
    role: str
    process: str
    document: str
    revision: int
    entry: int
    created: datetime
    lines: tuple[Line, ...]
    # Whether the node made it at the gate, from the party's standing order to nominate by default.
    by_default: bool = False
    # In an intraday nomination, the long-term and daily series that its document repeats.
    repeated: tuple[Line, ...] = ()

    @property
    def key(self) -> str:
        return f"{self.session}/{self.party}/{BY_DEFAULT if self.by_default else self.process}"

    @property
    def scope(self) -> str:
        return self.session


class NeighbourSchedule(Nomination, frozen=True, kw_only=True):
    """The neighbouring TSO's latest control area schedule for a session."""

    kind: ClassVar[str] = "neighbour_schedule"
    # The creation time that the document states, if that is later than its arrival plus the
    # allowance for clock differences; otherwise None. `created` is capped at that sum.
    dated: datetime | None = None

    @property
    def key(self) -> str:
        return self.session


class Ceiling(Struct, frozen=True, array_like=True):
    """The most MW that a curtailment after the cut-off leaves a trade, step by step."""

    trade: Trade
    # MAX_MW in the steps that are not cut.
    mw: tuple[int, ...]
    force_majeure: bool
    # Whether it was only deduced from the neighbour's final confirmation. If so, the next such
    # confirmation replaces it.
    inferred: bool = False


class Session(Record, frozen=True, kw_only=True):
    """The deadlines, phase and outcome of one cycle of matching."""

    kind: ClassVar[str] = "session"
    id: str
    border: str
    day: date
    # These two are stored in place of the `timeframe`, as the first releases knew only the flag.
    long_term: bool
    # The delivery window, if it is an intraday one.
    window: Interval | None = None
    # The id of the version of the rulebook that applies.
    edition: str
    gate: datetime
    cut_off: datetime
    # When an operator, here or at the neighbour, last moved the gate or the cut-off.
    moved: datetime | None = None
    # Which TSO matches the schedules: this one, the neighbour or both.
    matching: Matching = Matching.BOTH
    phase: SessionPhase = SessionPhase.OPEN
    # The revision of the last control area schedule that was sent to the neighbour.
    revision: int = 0
    # The limits that curtailments after the cut-off have put on single trades.
    ceilings: tuple[Ceiling, ...] = ()
    # Read these two through `confirmed`. A window has its flows packed, and any other session not.
    flows: tuple[Flow, ...] = field(default=(), name="confirmed")
    packed_flows: PackedFlows | None = None
    # The journal entry in which `confirmed` was decided.
    confirmed_entry: int = 0
    # The entry that confirmed an intraday window without the neighbour's last word, or 0.
    alone_entry: int = 0

    @property
    def key(self) -> str:
        return self.id

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.window or Interval.of_day(self.day)

    @property
    def timeframe(self) -> Timeframe:
        if self.window:
            return Timeframe.INTRADAY
        return Timeframe.LONG_TERM if self.long_term else Timeframe.DAILY

    @property
    def book(self) -> str:
        """The id under which the day's nominations and the neighbour's documents are kept."""
        return session_id(self.border, self.day, self.timeframe) if self.window else self.id

    @property
    def process(self) -> Process:
        return self.timeframe.process

    @property
    def schedule_id(self) -> str:
        """The document id of this node's control area schedule for the session."""
        return f"{SCHEDULE_PREFIX}{self.book}"

    @property
    def label(self) -> str:
        return f"{self.timeframe.label} nominations on {self.border} for {self.span.local()}"

    @property
    def confirmed(self) -> tuple[Flow, ...]:
        """The confirmed values of each trade, sorted by trade."""
        return self.packed_flows.unpacked() if self.packed_flows else self.flows

    def with_confirmed(self, flows: tuple[Flow, ...]) -> "Session":
        if self.window:
            return replace(self, packed_flows=PackedFlows.of(flows) if flows else None)
        return replace(self, flows=flows)

    def flow(self, direction: Direction, curtailed: bool = True) -> Bands:
        """Return the confirmed total in one direction.

        With `curtailed` false, the total is that before any curtailment after the cut-off.
        """
        if self.packed_flows:
            return Bands.of(self.span, self.packed_flows.total(direction.out_area, curtailed))
        flows = (flow for flow in self.flows if flow.trade.out_area == direction.out_area)
        return Bands.of_sum(
            self.span, (flow.mw if curtailed else flow.matched_mw for flow in flows)
        )


class IntradayDay(Session, frozen=True, kw_only=True):
    """What a day's intraday sessions share: their rules, and the schedule to the neighbour.

    It stands for all of them where a document is about the whole day. Its gate is that of the first
    window, and its cut-off that of the last. It has no phases and confirms nothing.
    """

    kind: ClassVar[str] = "intraday_day"
    # Whether nominations have changed since the last schedule was sent to the neighbour.
    unsent: bool = False
    # Whether one of those changes corrects a window that is past its gate.
    corrected: bool = False
    # The date of the latest final confirmation from the neighbour, where it matches.
    last_final: datetime | None = None

    @property
    def timeframe(self) -> Timeframe:
        return Timeframe.INTRADAY


def session_id(border: str, day: date, timeframe: Timeframe) -> str:
    return f"{border}-{timeframe.letter}-{day:%Y%m%d}"


def intraday_rules(records: Records, edition: str) -> IntradayRules:
    rules = rules_of(records, edition).intraday
    assert rules is not None, "only an intraday rulebook has windows"
    return rules


def last_moment(records: Records, window: Session) -> datetime:
    """Return the time at which an intraday session is confirmed even without the neighbour."""
    return window.span.start - MINUTE * intraday_rules(records, window.edition).confirm_minutes


def planned_session(
    records: Records, border: Border, day: date, timeframe: Timeframe
) -> Session | None:
    """Return a new session by the current rulebook, or None if the border has no such rights.

    For the intraday timeframe it is the `IntradayDay`.
    """
    if (regime := border.regime(timeframe)) is None:
        return None
    rules = rules_of(records, regime.edition)
    if rules.intraday:
        windows = rules.intraday.windows(day)
        gate = windows[0].start - MINUTE * rules.intraday.gate_minutes
        cut_off = windows[-1].start - MINUTE * rules.intraday.cut_off_minutes
    else:
        # `held` says whether nominations take place every day, or only on working days.
        held_on = working_days(records, rules).day_before(day, rules.nomination.held)
        gate, cut_off = (at(held_on, clock) for clock in rules.nomination.times)
    return (IntradayDay if rules.intraday else Session)(
        id=session_id(border.name, day, timeframe),
        border=border.name,
        day=day,
        long_term=timeframe is Timeframe.LONG_TERM,
        edition=regime.edition,
        gate=gate,
        cut_off=cut_off,
        matching=border.matching_of(timeframe),
    )


def planned_windows(records: Records, day: Session) -> list[Session]:
    """Return a new session for each window of an intraday day, with ids that sort in order."""
    rules = intraday_rules(records, day.edition)
    return [
        Session(
            id=f"{day.id}-{number:03}",
            border=day.border,
            day=day.day,
            long_term=False,
            window=window,
            edition=day.edition,
            gate=window.start - MINUTE * rules.gate_minutes,
            cut_off=window.start - MINUTE * rules.cut_off_minutes,
            matching=day.matching,
        )
        for number, window in enumerate(rules.windows(day.day), 1)
    ]


def stored_session(records: Records, id_: str) -> Session | None:
    """Return the stored session or `IntradayDay` that has this id."""
    return records.get(Session, id_) or records.get(IntradayDay, id_)


def session_for(
    records: Records, border: Border, day: date, timeframe: Timeframe
) -> Session | None:
    """Return the stored session, or else the one that `planned_session` gives."""
    kind = IntradayDay if timeframe is Timeframe.INTRADAY else Session
    stored = records.get(kind, session_id(border.name, day, timeframe))
    return stored or planned_session(records, border, day, timeframe)


def intraday_day(records: Records, border: Border, day: date) -> IntradayDay | None:
    """Return the stored or planned intraday day, or None if the border has none."""
    found = session_for(records, border, day, Timeframe.INTRADAY)
    return found if isinstance(found, IntradayDay) else None


def require_intraday_day(records: Records, border: Border, day: date) -> IntradayDay:
    """Return the stored or planned intraday day, or refuse if the border has none."""
    if (found := intraday_day(records, border, day)) is None:
        raise Unknown(f"{border.name} has no intraday rulebook.")
    return found


def windows_of(records: Records, day: Session, during: Interval | None = None) -> list[Session]:
    """Return the sessions of an intraday day in order: all, or those that overlap `during`.

    A window has none if its gate had passed before the border got its intraday rulebook.
    """
    during = during or day.span
    if records.get(IntradayDay, day.id) is None:
        return [window for window in planned_windows(records, day) if window.span.overlaps(during)]
    return records.find(Session, day.border, during, lambda session: session.book == day.id)


def session_at(
    records: Records, border: Border, timeframe: Timeframe, instant: datetime
) -> Session | None:
    """Return the stored or planned session that is delivered at this instant."""
    session = session_for(records, border, day_of(instant), timeframe)
    if not isinstance(session, IntradayDay):
        return session
    return next(iter(windows_of(records, session, Interval(instant, instant + MINUTE))), None)


def confirmed_sessions(records: Records, border: str, day: date) -> list[Session]:
    """Return the day's confirmed sessions, of all timeframes."""
    return confirmed_during(records, border, Interval.of_day(day))


def confirmed_during(records: Records, border: str, during: Interval) -> list[Session]:
    found = records.find(Session, border, during)
    return [session for session in found if session.phase is SessionPhase.CONFIRMED]


def hours_of(sessions: Iterable[Session]) -> Bands:
    """Return bands that are 1 wherever any of the sessions is delivered."""
    return Bands.highest(Bands.flat(session.span, 1) for session in sessions)


def total_flow(sessions: Iterable[Session], direction: Direction, curtailed: bool = True) -> Bands:
    """Return the sessions' confirmed total in one direction, as `Session.flow` does for one."""
    return Bands.total(filter(None, (session.flow(direction, curtailed) for session in sessions)))


def capacity_taken(sessions: Sequence[Session], border: Border, direction: Direction) -> Bands:
    """Return the MW that confirmed sessions take from a direction's NTC: their net flow."""
    # This direction's flow counts as it was matched, so that MW curtailed since are not sold again.
    # The flow against it counts as it is now, since its curtailed MW free no capacity.
    against = total_flow(sessions, border.opposite(direction))
    return total_flow(sessions, direction, curtailed=False) - against


def is_before_our_time(turn: Turn, session: Session) -> bool:
    """Whether the session closed before this node had the border, so that its flow is unknown."""
    return turn.now >= session.cut_off and turn.get(Session, session.id) is None


def ensure_stored(turn: Turn, session: Session) -> None:
    """Store the session if it is only planned so far, and with a window the rest of its day."""
    if stored_session(turn, session.book):
        return
    day = session.window and intraday_day(turn, turn.setup.border(session.border), session.day)
    store_session(turn, day or session)


def store_session(turn: Turn, session: Session) -> Session:
    """Store the session, and schedule the gates that it has yet to pass.

    An `IntradayDay` is stored with a new session for each window whose gate is still to come.
    """
    if isinstance(session, IntradayDay):
        for window in planned_windows(turn, session):
            if turn.now < window.gate:
                store_session(turn, window)
        return turn.put(session)
    if session.window and session.moved and session.window.end == at(session.day + DAY):
        day = turn.get(IntradayDay, session.book)
        assert day is not None, "a window is moved only after its day is stored"
        turn.put(replace(day, cut_off=session.cut_off))
    if session.phase is SessionPhase.OPEN:
        notice_due = (
            session.gate - HOUR * turn.rules(session.edition).nomination.rights_notice_hours
        )
        # The rights notice tells holders what they may nominate. Once its time has passed, it is
        # scheduled only for a session that is not stored yet: a stored one has already had it.
        if session.long_term and (notice_due > turn.now or not turn.get(Session, session.id)):
            turn.schedule(GateKind.RIGHTS_NOTICE, session.id, notice_due)
        if session.gate < session.cut_off:
            turn.schedule(GateKind.NOMINATION_GATE, session.id, session.gate)
        else:
            # There is no time for corrections, so the cut-off is the only gate.
            turn.unschedule(session.id, GateKind.NOMINATION_GATE)
    if session.phase in (SessionPhase.OPEN, SessionPhase.CORRECTING):
        turn.schedule(GateKind.CUT_OFF, session.id, session.cut_off)
    return turn.put(session)
