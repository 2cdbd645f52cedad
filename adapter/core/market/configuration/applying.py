"""The configuration as it is journaled, and the rule that puts it into effect."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.amendments import SETTINGS_CHECKED
from adapter.core.engine.setup import Edition, Setup
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.configuration import changes, refusals, replanning
from adapter.core.market.configuration.handover import hand_over_capacity
from adapter.core.market.model.sessions import Session
from adapter.core.market.planning import plan, plan_long_term
from adapter.core.market.rights.notices import send_news
from adapter.core.values.calendar import DAY, Interval, day_of


class Configuration(Struct, frozen=True):
    """The node's setup with the full text of its rulebooks. It is journaled whenever it changes."""

    setup: Setup
    editions: tuple[Edition, ...]

    def is_in_force(self, stored: Setup | None) -> bool:
        """Whether the stored setup is this one, apart from the former borders that it has kept."""
        return stored is not None and replace(stored, former_borders=()) == self.setup

    def apply(self, turn: Turn) -> list[str]:
        """Store the configuration, plan anew whatever has not begun, and return what changed."""
        old, new = turn.get(Setup, ""), self.setup  # There is one setup, under the empty key.
        for edition in self.editions:
            turn.put(edition)
        if old and (former := refusals.former_borders(turn, old, new)):
            new = replace(new, former_borders=former)
        turn.put(new)
        begun = replanning.replan(turn, old, new) if old else []
        for border in new.borders:
            plan_long_term(turn, border, old)
        plan(turn, "")
        return list(_conclude(turn, old, new, begun)) if old else []


@since(SETTINGS_CHECKED, result_before=())
def _conclude(turn: Turn, old: Setup, new: Setup, begun: Sequence[Session]) -> Sequence[str]:
    """Check the new plan, tell each border's traders what concerns them, and return all changes."""
    found = list(changes.between(turn, old, new, begun))
    for border in new.borders:
        replanning.require_rights_before_gates(turn, border)
        found += map(changes.Change, hand_over_capacity(turn, old, border))
    for name in sorted({change.border for change in found if change.concerns_traders}):
        text = " ".join(c.text for c in found if c.border == name and c.concerns_traders)
        turn.tag(name, tomorrow := Interval.of_day(day_of(turn.now) + DAY))
        send_news(turn, name, tomorrow, text)
    return [change.text for change in found]
