"""The phases of a cycle of matching."""

from enum import StrEnum


class SessionPhase(StrEnum):
    """How far a session has come."""

    OPEN = "open"
    # Between the gate and the cut-off.
    CORRECTING = "correcting"
    # Past the cut-off, and waiting for the neighbour's last schedule or final confirmation.
    CLOSED = "closed"
    CONFIRMED = "confirmed"
