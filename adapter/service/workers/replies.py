"""What a worker process says to the daemon."""

from typing import Any, NamedTuple

from adapter.core.ground.faults import Refusal


class Loading(NamedTuple):
    """Work that is no sender's doing begins or ends, at this processor time of the process."""

    begins: bool
    at_seconds: float


class Outcome(NamedTuple):
    value: Any
    refusal: Refusal | None
    # The traceback of any other exception.
    fault: str
    cpu_seconds: float
    worn: bool
