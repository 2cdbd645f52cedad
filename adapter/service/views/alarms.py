"""The open alarms for the operator on shift: their severity, and who has acknowledged each."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.core.engine.actions import Text
from adapter.core.engine.senders import Role
from adapter.core.engine.turn import Alarm
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.node import Node
from adapter.service.upkeep.severity import Severity, severity_of
from adapter.store.notes import Notes
from adapter.store.records import StoredRecords


class Acknowledgement(Struct, frozen=True):
    """The stored fact that an operator has seen an alarm."""

    # The journal entry that raised the alarm. An alarm raised again needs a new acknowledgement.
    entry: int
    by: str
    at: datetime


# The body of a request to acknowledge an alarm.
class Acknowledging(Struct, frozen=True, forbid_unknown_fields=True):
    alarm: Text
    # If given, the request is refused unless this is the entry that last raised the alarm. The
    # upper bound keeps it within a 64-bit integer.
    entry: Annotated[int, Meta(ge=1, le=10**18)] | None = None


class StandingAlarm(Struct, frozen=True):
    """An alarm that has been raised and not yet cleared."""

    id: str
    text: str
    raised: datetime
    entry: int
    severity: Severity
    acknowledged: Acknowledgement | None


# The acknowledgements by alarm id. `Notes` is a key-value store outside the journal.
_ACKNOWLEDGED = Notes("alarm-acknowledged", Acknowledgement)


def standing_alarms(connection: Connection) -> list[StandingAlarm]:
    """Return the open alarms: unacknowledged ones first, then by severity, then by age."""
    acknowledgements, alarms = _ACKNOWLEDGED.all(connection), []
    for alarm in StoredRecords(connection).find(Alarm):
        severity = severity_of(alarm)
        acknowledged = acknowledgements.get(alarm.id)
        if acknowledged and acknowledged.entry != alarm.entry:
            acknowledged = None  # The alarm has been raised again since.
        alarms.append(
            StandingAlarm(alarm.id, alarm.text, alarm.raised, alarm.entry, severity, acknowledged)
        )
    order = list(Severity)
    return sorted(
        alarms,
        key=lambda alarm: (bool(alarm.acknowledged), order.index(alarm.severity), alarm.entry),
    )


async def acknowledge(node: Node, by: Principal, request: Acknowledging) -> StandingAlarm:
    """Journal and store that the operator has seen an alarm.

    The alarm stays open until its cause ends or it is cleared.
    """
    by.require(Role.OPERATOR)

    def find(connection: Connection) -> StandingAlarm:
        for candidate in standing_alarms(connection):
            if candidate.id == request.alarm:
                return candidate
        raise Unknown(f"There is no alarm {request.alarm}; its cause may have ended.")

    alarm = await node.read(find)
    if request.entry not in (None, alarm.entry):
        raise Refusal(ReasonCode.VERSION, f"The alarm has changed, and now says: {alarm.text}")
    if alarm.acknowledged:
        return alarm
    # `node.note` writes a journal entry that no market rule acts on. It is unrelated to `Notes`.
    noted = await node.note(by, "acknowledge-alarm", {"alarm": alarm.id, "entry": alarm.entry})
    acknowledgement = Acknowledgement(alarm.entry, by.actor, noted.entry.stamp)

    def store(connection: Connection) -> None:
        # Also drop the acknowledgements of alarms that have ended.
        open_ids = {raised.id for raised in StoredRecords(connection).find(Alarm)}
        for ended in _ACKNOWLEDGED.all(connection).keys() - open_ids:
            _ACKNOWLEDGED.remove(connection, ended)
        _ACKNOWLEDGED.put(connection, alarm.id, acknowledgement)

    await node.write(store)
    return replace(alarm, acknowledged=acknowledgement)
