"""Collects the changes on a large border, so that those of up to a minute travel together.

Matching a session and sending its schedule cost as much as all its series, however few have
changed. So on a large border a change is only stored, and sets the gate `EXCHANGE`, at which all
changes since are matched and sent at once.
"""

from datetime import timedelta

from adapter.core.engine.amendments import CORRECTIONS_TOGETHER
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.matching.series_limit import series_in
from adapter.core.market.model.sessions import Session


def collect(turn: Turn, session: Session) -> None:
    """Set the gate at which the session's changes are matched and sent, unless it is set."""
    if not turn.get(Gate, f"{GateKind.EXCHANGE}/{session.id}"):
        seconds = turn.rules(session.edition).nomination.batch_seconds
        turn.schedule(GateKind.EXCHANGE, session.id, turn.now + timedelta(seconds=seconds))


@since(CORRECTIONS_TOGETHER, result_before=False)
def collect_if_large(turn: Turn, session: Session) -> bool:
    """Collect a change if the session has many series, and return whether it does."""
    limit = turn.rules(session.edition).nomination.batch_above_series
    is_large = series_in(turn, session) > limit
    if is_large:
        collect(turn, session)
    return is_large


def stop_collecting(turn: Turn, session: Session) -> bool:
    """Remove the session's gate, and return whether changes were waiting for it."""
    gate = turn.get(Gate, f"{GateKind.EXCHANGE}/{session.id}")
    if gate:
        turn.remove(gate)
    return gate is not None
