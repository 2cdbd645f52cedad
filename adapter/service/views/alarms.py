"""Alarms as a shift sees them: how grave each is, and whether someone has taken it on."""

from datetime import datetime
from enum import StrEnum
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
from adapter.store.notes import Notes
from adapter.store.records import StoredRecords


class Severity(StrEnum):
    # The two TSOs may confirm different MW or too many, or a deadline is at stake.
    CRITICAL = "critical"
    # It needs an answer in this shift.
    WARNING = "warning"
    # It is for office hours.
    NOTICE = "notice"


# By the first part of an alarm's id. One that is not known here is taken to be critical.
_LESSER = {
    **dict.fromkeys(
        (
            "amqp",
            "capacity",
            "endpoint-folder",
            "folder",
            "poll",
            "poll-skipped",
            "prices",
            "stranger",
            "undelivered",
            "unpaid",
            "witness-silent",
        ),
        Severity.WARNING,
    ),
    **dict.fromkeys(
        ("certificate", "complaint", "debtor", "default", "guarantee", "issuer", "timestamp"),
        Severity.NOTICE,
    ),
}


class Acknowledgement(Struct, frozen=True):
    # The entry that raised the alarm. Raised anew, it must be acknowledged anew.
    entry: int
    by: str
    at: datetime


class Acknowledging(Struct, frozen=True, forbid_unknown_fields=True):
    alarm: Text
    # If given, the alarm is acknowledged only as this entry raised it.
    entry: Annotated[int, Meta(ge=1, le=10**18)] | None = None


class StandingAlarm(Struct, frozen=True):
    id: str
    text: str
    raised: datetime
    entry: int
    severity: Severity
    acknowledged: Acknowledgement | None


_ACKNOWLEDGED = Notes("alarm-acknowledged", Acknowledgement)


def standing_alarms(connection: Connection) -> list[StandingAlarm]:
    """Those that nobody has taken on come first, and of them the gravest."""
    taken, found = _ACKNOWLEDGED.all(connection), []
    for one in StoredRecords(connection).find(Alarm):
        severity = _LESSER.get(one.id.partition("/")[0], Severity.CRITICAL)
        seen = taken.get(one.id)
        seen = seen if seen and seen.entry == one.entry else None
        found.append(StandingAlarm(one.id, one.text, one.raised, one.entry, severity, seen))
    order = list(Severity)
    return sorted(
        found, key=lambda one: (bool(one.acknowledged), order.index(one.severity), one.entry)
    )


async def acknowledge(node: Node, by: Principal, asked: Acknowledging) -> StandingAlarm:
    """The alarm goes on standing until its cause ends or it is cleared."""
    by.require(Role.OPERATOR)

    def find(connection: Connection) -> StandingAlarm:
        for one in standing_alarms(connection):
            if one.id == asked.alarm:
                return one
        raise Unknown(f"There is no alarm {asked.alarm}; its cause may have ended.")

    alarm = await node.read(find)
    if asked.entry not in (None, alarm.entry):
        raise Refusal(ReasonCode.VERSION, f"The alarm has changed, and now says: {alarm.text}")
    if alarm.acknowledged:
        return alarm
    noted = await node.note(by, "acknowledge-alarm", {"alarm": alarm.id, "entry": alarm.entry})
    seen = Acknowledgement(alarm.entry, by.actor, noted.entry.stamp)

    def keep(connection: Connection) -> None:
        standing = {one.id for one in StoredRecords(connection).find(Alarm)}
        for ended in _ACKNOWLEDGED.all(connection).keys() - standing:
            _ACKNOWLEDGED.remove(connection, ended)
        _ACKNOWLEDGED.put(connection, alarm.id, seen)

    await node.write(keep)
    return replace(alarm, acknowledged=seen)
