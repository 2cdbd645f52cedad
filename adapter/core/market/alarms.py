"""Alarms that come from outside the rules, and clearing any alarm."""

from typing import ClassVar

from adapter.core.ground.codes import Why
from adapter.core.ground.faults import Unknown
from adapter.core.ground.messages import Document
from adapter.core.machinery.actions import Action, Text
from adapter.core.machinery.senders import Role, Sender
from adapter.core.machinery.turn import Alarm, Turn


class RaiseAlarm(Action, frozen=True, kw_only=True):
    """Raise an alarm; the reason is its text. The daemon does this for faults of its own."""

    verb: ClassVar[str] = "raise-alarm"
    alarm: Text

    def apply(self, turn: Turn) -> Alarm | None:
        turn.alarm(self.alarm, self.reason)
        return turn.get(Alarm, self.alarm)


class ClearAlarm(Action, frozen=True, kw_only=True):
    """Clear an alarm that has been dealt with."""

    verb: ClassVar[str] = "clear-alarm"
    alarm: Text

    def apply(self, turn: Turn) -> Alarm:
        if not (alarm := turn.get(Alarm, self.alarm)):
            raise Unknown(f"There is no alarm {self.alarm}.")
        turn.remove(alarm)
        return alarm


def receive_acknowledgement(turn: Turn, sender: Sender, document: Document) -> None:
    """If the neighbour rejects a document, the two TSOs may no longer agree."""
    if sender.role is Role.TSO and document.has_reason(Why.REJECTED):
        causes = " ".join(r.text or r.code for r in document.reasons if r.code != Why.REJECTED)
        name = document.source_document
        turn.alarm(f"rejected/{sender.eic}", f"{sender.eic} rejected {name}: {causes}"[:1000])
