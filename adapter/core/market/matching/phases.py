"""The table of a session's life: how each event changes its phase, and what the node then does.

    OPEN --gate--> CORRECTING --cut-off--> CLOSED --confirmation--> CONFIRMED

Where the rulebook has no correction cycle, the cut-off closes an open session at once. A session
goes back only when the neighbour postpones a deadline that has already passed here.

A session's *mode* (`Matching`) says which TSO compares the two sides' nominations: `BOTH`, the one
`HERE`, or the `NEIGHBOUR`.
"""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import NamedTuple

from msgspec.structs import replace

from adapter.core.engine.gates import GateKind
from adapter.core.engine.setup import Matching
from adapter.core.market.matching.schedules import LAST_INTERMEDIATE_REVISION
from adapter.core.market.model.sessions import Session
from adapter.core.values.phases import SessionPhase


class SessionEvent(Enum):
    """Something that happens to a session."""

    GATE = auto()
    # A party on this side has changed its nomination after the gate.
    CORRECTION = auto()
    CUT_OFF = auto()
    CONFIRMATION = auto()
    # The neighbour has moved the deadlines, and now the gate lies ahead, or only the cut-off does.
    GATE_POSTPONED = auto()
    CUT_OFF_POSTPONED = auto()


class Effect(NamedTuple):
    """What one event does. A phase or a mode that is not listed is not affected."""

    # The phase after the event, by the phase before it.
    next_phase: Mapping[SessionPhase, SessionPhase] = {}
    # Whether the neighbour is sent this side's schedule, given the session before the event.
    sends_schedule: Mapping[Matching, Callable[[Session], bool]] = {}
    # The gate that ends the wait for the neighbour, if the event leaves the session closed.
    next_gate: Mapping[Matching, GateKind] = {}


def _always(_: Session) -> bool:
    return True


def _has_revisions_left(session: Session) -> bool:
    """Whether a schedule may still be sent before the cut-off.

    Revision numbers end at 999, and the last ones are kept for the schedules from the cut-off on.
    """
    return session.revision < LAST_INTERMEDIATE_REVISION


def _may_have_unsent_values(session: Session) -> bool:
    """Whether no schedule has been sent yet, or a correction may have found no revision left."""
    return session.phase is SessionPhase.OPEN or not _has_revisions_left(session)


_OPEN, _CORRECTING = SessionPhase.OPEN, SessionPhase.CORRECTING
_CLOSED, _CONFIRMED = SessionPhase.CLOSED, SessionPhase.CONFIRMED

EFFECTS = {
    SessionEvent.GATE: Effect(
        next_phase=dict.fromkeys(SessionPhase, _CORRECTING),
        sends_schedule={
            Matching.BOTH: _has_revisions_left,
            Matching.NEIGHBOUR: _has_revisions_left,
        },
    ),
    SessionEvent.CORRECTION: Effect(
        sends_schedule={
            Matching.BOTH: _has_revisions_left,
            Matching.NEIGHBOUR: _has_revisions_left,
        },
    ),
    SessionEvent.CUT_OFF: Effect(
        next_phase={_OPEN: _CLOSED, _CORRECTING: _CLOSED},
        sends_schedule={
            # Each TSO confirms only on a schedule that is dated at the cut-off or later.
            Matching.BOTH: _always,
            Matching.NEIGHBOUR: _may_have_unsent_values,
        },
        next_gate={
            Matching.BOTH: GateKind.NEIGHBOUR_OVERDUE,
            Matching.HERE: GateKind.FINAL_MATCH,
            Matching.NEIGHBOUR: GateKind.NEIGHBOUR_OVERDUE,
        },
    ),
    SessionEvent.CONFIRMATION: Effect(
        next_phase={_CLOSED: _CONFIRMED},
    ),
    SessionEvent.GATE_POSTPONED: Effect(
        next_phase={_CORRECTING: _OPEN, _CLOSED: _OPEN, _CONFIRMED: _OPEN},
    ),
    SessionEvent.CUT_OFF_POSTPONED: Effect(
        next_phase={_CLOSED: _CORRECTING, _CONFIRMED: _CORRECTING},
    ),
}


def after(event: SessionEvent, session: Session) -> Session:
    """Return the session in the phase that follows the event. Nothing else changes a phase."""
    return replace(session, phase=EFFECTS[event].next_phase.get(session.phase, session.phase))
