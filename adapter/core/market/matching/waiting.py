"""Makes a message about a session wait for the earlier messages that it could shut out.

Messages are not always decided in the order in which they came, since a large one takes longer to
read. During corrections a series that matches is frozen. So a message that made a series match
would shut out a correction of it that came earlier, but is still being read.
"""

from collections.abc import Collection

from adapter.core.engine.turn import Turn
from adapter.core.market.matching.match_view import MatchView, load_match_view
from adapter.core.market.model.sessions import Session
from adapter.core.values.phases import SessionPhase


def wait_for_others_on_the_rights(turn: Turn, view: MatchView, cais: Collection[str]) -> None:
    """Make a correction wait for earlier messages of the parties that nominate on these CAIs.

    Whether a series exceeds its right depends on all series under that CAI. `view` has this side's
    series (`ours`) and the neighbour's (`theirs`), each by its trade.
    """
    trades = (trade for side in (view.ours, view.theirs) for trade in side if trade.cai in cais)
    turn.wait_for(trade.party_in(turn.setup.area) for trade in trades)


def wait_for_corrections(turn: Turn, session: Session) -> None:
    """Make the neighbour's schedule or report wait for earlier messages that bear on it.

    Those are the auction offices', which may bring rights, and during corrections those of the
    parties whose trades do not match yet.
    """
    if not turn.ahead:  # No earlier message is undecided.
        return
    turn.wait_for(turn.setup.border(session.border).allocators)
    if session.phase is SessionPhase.CORRECTING:
        view = load_match_view(turn, session)
        # Until the neighbour's first schedule has come, no trade counts as matched.
        unmatched = (
            trade
            for trade, comparison in view.compared.items()
            if comparison.mismatches or not view.neighbour
        )
        turn.wait_for(trade.party_in(turn.setup.area) for trade in unmatched)
