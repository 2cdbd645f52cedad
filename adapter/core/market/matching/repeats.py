"""Recognises a schedule template that comes back as it was, in whole or for some sessions.

A template has no revision, and has a column for each of the trader's series, default nominations
and unused rights. Storing the columns that the trader has left alone would end its default
nominations there, and would be refused after a cut-off.
"""

from collections.abc import Mapping, Sequence

from adapter.core.engine.amendments import UNCHANGED_TEMPLATES
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.matching.default_nominations import foresee_default_nominations
from adapter.core.market.model.sessions import Line, Nomination, Session
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Document
from adapter.core.values.series import same_values


@since(UNCHANGED_TEMPLATES, result_before=False)
def leave_out_repeats(
    turn: Turn,
    document: Document,
    sessions: dict[str, Session],
    earlier: Mapping[str, Sequence[Line]],
    lines: Mapping[str, Sequence[Line]],
) -> bool:
    """Remove from `sessions` the open ones that the schedule would enter only to change nothing.

    `earlier` and `lines` are those of its last revision and its own, by session id. Return whether
    it changes no open session at all. The caller must still check the closed ones.
    """
    changes_nothing = bool(sessions)
    for key, session in list(sessions.items()):
        if turn.now >= session.cut_off:
            continue
        foreseen = Turn(turn, turn.now, turn.entry)
        foresee_default_nominations(foreseen, session, document.sender)
        standing = foreseen.find(Nomination, key, having=lambda n: n.party == document.sender)
        if not _repeats(lines[key], standing, earlier.get(key, ())):
            changes_nothing = False
        elif key not in earlier:
            del sessions[key]
            if any(nomination.by_default for nomination in standing):
                text = f"Your default nomination stays in force for the {session.label}."
                turn.warn(ReasonCode.INFORMATION, text)
    return changes_nothing


def _repeats(new: Sequence[Line], standing: Sequence[Nomination], earlier: Sequence[Line]) -> bool:
    """Whether the new lines have the MW that stand, and omit or rename nothing."""
    by_trade = {line.trade: line for line in new}
    mw = {line.trade: line.mw for nomination in standing for line in nomination.lines}
    defaults = (line for made in standing if made.by_default for line in made.lines)
    return (
        len(by_trade) == len(new)
        and all(same_values(line.mw, mw.get(line.trade, (0,))) for line in new)
        and all(line.trade in by_trade for line in defaults)
        and {(line.id, line.trade) for line in earlier} <= {(line.id, line.trade) for line in new}
    )
