"""Which earlier messages a correction, or the neighbour's word on a session, must wait for.

During corrections a matched series is frozen. So a message that made a series match would shut out
a correction of it that came earlier, but is still being read.
"""

from collections.abc import Collection

from adapter.core.engine.turn import Turn
from adapter.core.market.matching.match_view import MatchView, load_match_view
from adapter.core.market.model.sessions import Session, SessionPhase, Trade


def wait_for_others_on_the_rights(turn: Turn, board: MatchView, cais: Collection[str]) -> None:
    """For a correction. Whether a series is above its right depends on all under that CAI."""
    trades = (trade for side in (board.ours, board.theirs) for trade in side if trade.cai in cais)
    turn.wait_for(_party_at_home(turn, trade) for trade in trades)


def wait_for_corrections(turn: Turn, session: Session) -> None:
    """For the neighbour's schedule or report, which is also judged by the office's rights."""
    if not turn.ahead:
        return
    turn.wait_for(turn.setup.border(session.border).allocators)
    if session.phase is SessionPhase.CORRECTING:
        board = load_match_view(turn, session)
        open_ = (
            t for t, found in board.compared.items() if found.mismatches or not board.neighbour
        )
        turn.wait_for(_party_at_home(turn, trade) for trade in open_)


def _party_at_home(turn: Turn, trade: Trade) -> str:
    return trade.out_party if trade.out_area == turn.setup.area else trade.in_party
