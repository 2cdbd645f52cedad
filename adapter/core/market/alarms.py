"""The actions that raise and clear an alarm. The rules raise their own through the `Turn`."""

from typing import ClassVar

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.events import AlarmCleared
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.values.faults import Unknown


class RaiseAlarm(Action, frozen=True, kw_only=True):
    """Raise an alarm; the reason is its text. The daemon does this for faults of its own."""

    verb: ClassVar[str] = "raise-alarm"
    concerns_everyone: ClassVar[bool] = False
    # The alarm's id. Its text is `reason`, a field that every action has.
    alarm: Text

    def apply(self, turn: Turn) -> Alarm | None:
        turn.raise_alarm(self.alarm, self.reason)
        return turn.get(Alarm, self.alarm)


class ClearAlarm(Action, frozen=True, kw_only=True):
    """Clear an alarm that has been dealt with."""

    verb: ClassVar[str] = "clear-alarm"
    concerns_everyone: ClassVar[bool] = False
    alarm: Text

    def apply(self, turn: Turn) -> Alarm:
        if not (alarm := turn.get(Alarm, self.alarm)):
            raise Unknown(f"There is no alarm {self.alarm}.")
        turn.remove(alarm)
        turn.emit(AlarmCleared(alarm.id))
        return alarm
