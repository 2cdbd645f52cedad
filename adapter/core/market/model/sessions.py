"""A session is one border's nominations for one day, either of long-term or of daily rights."""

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

SCHEDULE_PREFIX = "CAS-"
BY_DEFAULT = "default"


class SessionPhase(StrEnum):
    OPEN = "open"
    CORRECTING = "correcting"
    # Past the cut-off, and waiting for the neighbour's last word.
    CLOSED = "closed"
    CONFIRMED = "confirmed"


class Trade(Struct, frozen=True, array_like=True, order=True):
    """What the two sides' series must agree on to be counterparts."""

    out_area: str
    in_area: str
    out_party: str
    in_party: str
    contract: str
    cai: str

    @property
    def series_id(self) -> str:
        """The same in every revision, as other systems demand. It gives no trader's own id away."""
        return b32encode(sha256(" ".join(astuple(self)).encode()).digest()[:10]).decode()

    def party_in(self, area: str) -> str:
        return self.out_party if self.out_area == area else self.in_party


class Line(Struct, frozen=True, array_like=True):
    """One series: whole MW for each hour or quarter-hour of the day."""

    id: str
    version: int
    trade: Trade
    mw: tuple[int, ...]
    # As its sender wrote it, to be repeated in answers.
    aggregation: str = Aggregation.AGREEMENT


class Nomination(Record, frozen=True, kw_only=True):
    """The series that one document of a party, or of the neighbour, has in one session."""

    kind: ClassVar[str] = "nomination"
    session: str
    party: str
    role: str
    process: str
    document: str
    revision: int
    entry: int
    created: datetime
    lines: tuple[Line, ...]
    # Made at the gate from the party's default nominations.
    by_default: bool = False

    @property
    def key(self) -> str:
        return f"{self.session}/{self.party}/{BY_DEFAULT if self.by_default else self.process}"

    @property
    def scope(self) -> str:
        return self.session


class NeighbourSchedule(Nomination, frozen=True, kw_only=True):
    kind: ClassVar[str] = "neighbour_schedule"
    # Its own date, if that lay ahead when it came. `created` is then the latest that it can be.
    dated: datetime | None = None

    @property
    def key(self) -> str:
        return self.session


class Flow(Struct, frozen=True, array_like=True):
    """A trade's values at the cut-off, and what curtailments since then have left of them."""

    trade: Trade
    matched_mw: tuple[int, ...]
    mw: tuple[int, ...]


class Ceiling(Struct, frozen=True, array_like=True):
    """What a curtailment after the cut-off left of a trade, for each time step of the day."""

    trade: Trade
    mw: tuple[int, ...]
    force_majeure: bool
    # Known only from the matching TSO's final confirmation, and so replaced with it.
    inferred: bool = False


class Session(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "session"
    id: str
    border: str
    day: date
    long_term: bool
    edition: str
    gate: datetime
    cut_off: datetime
    # When an operator, here or at the neighbour, last moved those two.
    moved: datetime | None = None
    matching: Matching = Matching.BOTH
    phase: SessionPhase = SessionPhase.OPEN
    # The last revision sent to the neighbour.
    revision: int = 0
    ceilings: tuple[Ceiling, ...] = ()
    confirmed: tuple[Flow, ...] = ()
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
        """That of this side's control area schedule."""
        return f"{SCHEDULE_PREFIX}{self.id}"

    @property
    def label(self) -> str:
        horizon = "long-term" if self.long_term else "daily"
        return f"{horizon} nominations on {self.border} for {self.day}"

    def flow(self, direction: Direction, curtailed: bool = True) -> Bands:
        """The confirmed total in one direction, with or without the curtailments since."""
        along = (one for one in self.confirmed if one.trade.out_area == direction.out_area)
        return Bands.of_sum(self.span, (one.mw if curtailed else one.matched_mw for one in along))


def session_id(border: str, day: date, long_term: bool) -> str:
    return f"{border}-{'L' if long_term else 'D'}-{day:%Y%m%d}"


def planned_session(records: Records, border: Border, day: date, long_term: bool) -> Session | None:
    """The session as the rulebook now in force would hold it."""
    if (regime := border.regime(long_term)) is None:
        return None
    rules = rules_of(records, regime.edition)
    times = rules.nomination
    held = working_days(records, rules).day_before(day, times.held)
    return Session(
        id=session_id(border.name, day, long_term),
        border=border.name,
        day=day,
        long_term=long_term,
        edition=regime.edition,
        gate=at(held, times.gate_at),
        cut_off=at(held, times.cut_off_at or times.gate_at),
        matching=border.matching,
    )


def session_for(records: Records, border: Border, day: date, long_term: bool) -> Session | None:
    """The session as it stands, whether or not anything is stored about it yet."""
    stored = records.get(Session, session_id(border.name, day, long_term))
    return stored or planned_session(records, border, day, long_term)


def keep_session(turn: Turn, session: Session) -> Session:
    """Store the session, and set the gates that it still has before it."""
    if session.phase is SessionPhase.OPEN:
        notice = session.gate - HOUR * turn.rules(session.edition).nomination.rights_notice_hours
        if session.long_term and (notice > turn.now or not turn.get(Session, session.id)):
            turn.schedule(GateKind.RIGHTS_NOTICE, session.id, notice)
        if session.gate < session.cut_off:
            turn.schedule(GateKind.NOMINATION_GATE, session.id, session.gate)
        else:
            turn.unschedule(session.id, GateKind.NOMINATION_GATE)
    if session.phase in (SessionPhase.OPEN, SessionPhase.CORRECTING):
        turn.schedule(GateKind.CUT_OFF, session.id, session.cut_off)
    return turn.put(session)
