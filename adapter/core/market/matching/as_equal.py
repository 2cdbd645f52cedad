"""Matching where both TSOs compare the two sides, and each confirms to its own parties.

At the cut-off, each TSO sends the other its *closing schedule*. The confirmed values are a function
of those two schedules, the rights and the curtailments. Each TSO computes them again whenever one
of those changes, so both end at the same values in whatever order their messages cross.
"""

from datetime import datetime

from adapter.core.engine.turn import Turn
from adapter.core.market.matching.confirming import confirm
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.matching.reports import report_changes
from adapter.core.market.model.sessions import Session
from adapter.core.values.calendar import MINUTE
from adapter.core.values.phases import SessionPhase


def overdue_at(turn: Turn, session: Session) -> datetime:
    """Return the time by which the neighbour's closing schedule should have come."""
    patience = turn.rules(session.edition).nomination.neighbour_patience_minutes
    return session.cut_off + MINUTE * patience


def match(turn: Turn, view: MatchView) -> None:
    """Report the state of matching to the parties, and confirm once both sides have closed."""
    phase = view.session.phase
    # `view.ours` is what was nominated here. If that is nothing, every value is 0 whatever the
    # neighbour says, so there is no need to wait for it.
    ready_to_confirm = phase is SessionPhase.CLOSED and (view.neighbour_has_closed or not view.ours)
    if view.neighbour and (
        phase is SessionPhase.CORRECTING
        or ready_to_confirm
        # With nothing nominated here, the session may have been confirmed before the neighbour's
        # schedule came. The parties that this schedule names must still hear of the mismatch.
        or (phase is SessionPhase.CONFIRMED and not view.ours)
    ):
        report_changes(turn, view)
    if ready_to_confirm or phase is SessionPhase.CONFIRMED:
        confirm(turn, view)
