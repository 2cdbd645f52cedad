"""Makes the 999 revisions of the schedule to the neighbour last for a whole intraday day.

Each window keeps one revision for its cut-off and one for its gate. The rest are rationed evenly
over the day, for changes as they come. A change that finds the ration used up travels with the
next gate or cut-off.
"""

from enum import Enum, auto

from adapter.core.engine.lost_time import SKIPPED_REVISIONS
from adapter.core.engine.turn import Turn
from adapter.core.market.model.sessions import IntradayDay, intraday_rules
from adapter.core.values.messages import LAST_REVISION

# The revisions that the ration leaves untouched, for restores from a backup and status requests.
_RESERVE = 2 * SKIPPED_REVISIONS + 20
# Nominations open on the evening before. That time gets the ration of so many windows.
_WINDOWS_IN_ADVANCE = 10
# Changes to later windows leave so many revisions of the ration to those in a correction cycle.
_KEPT_FOR_CORRECTIONS = 4


class Occasion(Enum):
    """Why a schedule is to be sent, from the most pressing to the least."""

    CUT_OFF = auto()
    GATE = auto()
    REPEAT = auto()
    CORRECTION = auto()
    EARLY_CHANGE = auto()


def revisions_left(turn: Turn, day: IntradayDay, occasion: Occasion) -> int:
    """Return how many revisions such an occasion may use now. It may be negative."""
    windows = intraday_rules(turn, day.edition).windows(day.day)
    to_come = sum(window.start > turn.now for window in windows)
    begun, spare = len(windows) - to_come, LAST_REVISION - _RESERVE - 2 * len(windows)
    share = spare * (begun + _WINDOWS_IN_ADVANCE) // (len(windows) + _WINDOWS_IN_ADVANCE)
    highest = {
        Occasion.CUT_OFF: LAST_REVISION,
        Occasion.GATE: LAST_REVISION - to_come,
        Occasion.REPEAT: LAST_REVISION - 2 * to_come,
        Occasion.CORRECTION: 2 * begun + share,
        Occasion.EARLY_CHANGE: 2 * begun + share - _KEPT_FOR_CORRECTIONS,
    }
    return highest[occasion] - day.revision
