"""Matching where both TSOs compare the two sides, and each confirms to its own parties.

The confirmed values are a function of the two closing schedules, the rights and the curtailments.
Each TSO computes them again whenever one of those changes, so both end at the same values in
whatever order their messages cross.
"""

from datetime import datetime

from adapter.core.engine.turn import Turn
from adapter.core.market.matching.confirming import confirm
from adapter.core.market.matching.match_view import MatchView
from adapter.core.market.matching.reports import report_changes
from adapter.core.market.model.sessions import Session, SessionPhase
from adapter.core.values.calendar import MINUTE


def overdue_at(turn: Turn, session: Session) -> datetime:
    """Return the time by which the neighbour's closing schedule should have come."""
    patience = turn.rules(session.edition).nomination.neighbour_patience_minutes
    return session.cut_off + MINUTE * patience


def match(turn: Turn, view: MatchView) -> None:
    """Report the state of matching to the parties, and confirm once both sides have closed."""
    phase = view.session.phase
    # With nothing nominated here, every value is 0 whatever the neighbour says.
    closes = phase is SessionPhase.CLOSED and (view.neighbour_has_closed or not view.ours)
    undecided = phase is SessionPhase.CORRECTING or closes
    if view.neighbour and (undecided or (phase is SessionPhase.CONFIRMED and not view.ours)):
        report_changes(turn, view)
    if closes or phase is SessionPhase.CONFIRMED:
        confirm(turn, view)
