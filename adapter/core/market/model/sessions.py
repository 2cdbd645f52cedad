"""Sessions and their nominations.

A session is one border's nominations for one day, either of long-term or of daily rights. Parties
nominate until its *gate*, and may correct mismatches until its *cut-off*. Then the two TSOs' values
are matched and confirmed.
"""

from base64 import b32encode
from datetime import date, datetime
from enum import StrEnum
from hashlib import sha256
from typing import ClassVar

from msgspec import Struct
from msgspec.structs import astuple

from adapter.core.engine.conventions import working_days
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Border, Direction, Matching, rules_of
from adapter.core.engine.turn import Turn
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import HOUR, Interval, at
from adapter.core.values.codes import Aggregation, Process

# The start of the id of a control area schedule (CAS) that a Tieline sends to its neighbour.
SCHEDULE_PREFIX = "CAS-"
# The end of the key of a nomination that the node made for a party, from its standing order.
BY_DEFAULT = "default"


class SessionPhase(StrEnum):
    """How far a session has come."""

    OPEN = "open"
    # Between the gate and the cut-off.
    CORRECTING = "correcting"
    # Past the cut-off, and waiting for the neighbour's last schedule or final confirmation.
    CLOSED = "closed"
    CONFIRMED = "confirmed"


class Trade(Struct, frozen=True, array_like=True, order=True):
    """The identity of a cross-border trade, which a series shares with its counterpart."""

    out_area: str
    in_area: str
    out_party: str
    in_party: str
    contract: str
    cai: str

    @property
    def series_id(self) -> str:
        """The id for this trade's series in documents to other systems.

        It is the same in every revision, as those systems demand, and does not reveal the id that
        the trader chose.
        """
        # Ten bytes give 16 characters of base32, without padding.
        return b32encode(sha256(" ".join(astuple(self)).encode()).digest()[:10]).decode()

    def party_in(self, area: str) -> str:
        return self.out_party if self.out_area == area else self.in_party


class Line(Struct, frozen=True, array_like=True):
    """One nominated series: whole MW for each hour or quarter-hour of the day."""

    id: str
    version: int
    trade: Trade
    mw: tuple[int, ...]
    # The object aggregation code that the sender wrote, to be repeated in answers.
    aggregation: str = Aggregation.AGREEMENT


class Nomination(Record, frozen=True, kw_only=True):
    """The series that one document of a party, or of the neighbour, has in one session."""

    kind: ClassVar[str] = "nomination"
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


class Flow(Struct, frozen=True, array_like=True):
    """The confirmed values of one trade, for each hour or quarter-hour of the day."""

    trade: Trade
    # The result of matching.
    matched_mw: tuple[int, ...]
    # What is left of that after the curtailments since the cut-off.
    mw: tuple[int, ...]


class Ceiling(Struct, frozen=True, array_like=True):
    """The most MW that a curtailment after the cut-off leaves a trade, in each step of the day."""

    trade: Trade
    # MAX_MW in the steps that are not cut.
    mw: tuple[int, ...]
    force_majeure: bool
    # Whether it was only deduced from the neighbour's final confirmation. If so, the next such
    # confirmation replaces it.
    inferred: bool = False


class Session(Record, frozen=True, kw_only=True):
    """The deadlines, phase and outcome of a border's long-term or daily nominations for a day."""

    kind: ClassVar[str] = "session"
    id: str
    border: str
    day: date
    long_term: bool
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
    confirmed: tuple[Flow, ...] = ()
    # The journal entry in which `confirmed` was decided.
    confirmed_entry: int = 0

    @property
    def key(self) -> str:
        return self.id

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return Interval.of_day(self.day)

    @property
    def process(self) -> Process:
        return Process.LONG_TERM if self.long_term else Process.DAY_AHEAD

    @property
    def schedule_id(self) -> str:
        """The document id of this node's control area schedule for the session."""
        return f"{SCHEDULE_PREFIX}{self.id}"

    @property
    def label(self) -> str:
        horizon = "long-term" if self.long_term else "daily"
        return f"{horizon} nominations on {self.border} for {self.day}"

    def flow(self, direction: Direction, curtailed: bool = True) -> Bands:
        """Return the confirmed total in one direction.

        With `curtailed` false, the total is that before any curtailment after the cut-off.
        """
        flows = (flow for flow in self.confirmed if flow.trade.out_area == direction.out_area)
        return Bands.of_sum(
            self.span, (flow.mw if curtailed else flow.matched_mw for flow in flows)
        )


def session_id(border: str, day: date, long_term: bool) -> str:
    return f"{border}-{'L' if long_term else 'D'}-{day:%Y%m%d}"


def planned_session(records: Records, border: Border, day: date, long_term: bool) -> Session | None:
    """Return a new session by the current rulebook, or None if the border has no such rights."""
    # A border has a *regime* for each kind of right that it sells, which names the edition to use.
    if (regime := border.regime(long_term)) is None:
        return None
    rules = rules_of(records, regime.edition)
    times = rules.nomination
    # `held` says whether nominations take place every day, or only on working days.
    nomination_day = working_days(records, rules).day_before(day, times.held)
    return Session(
        id=session_id(border.name, day, long_term),
        border=border.name,
        day=day,
        long_term=long_term,
        edition=regime.edition,
        gate=at(nomination_day, times.gate_at),
        cut_off=at(nomination_day, times.cut_off_at or times.gate_at),
        matching=border.matching,
    )


def session_for(records: Records, border: Border, day: date, long_term: bool) -> Session | None:
    """Return the stored session, or else the one that `planned_session` gives."""
    stored = records.get(Session, session_id(border.name, day, long_term))
    return stored or planned_session(records, border, day, long_term)


def store_session(turn: Turn, session: Session) -> Session:
    """Store the session, and schedule the gates that it has yet to pass."""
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
