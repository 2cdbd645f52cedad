"""Delivery statuses: what the ECP endpoint or EDX toolbox reports about the node's messages.

The outbox counts a message as delivered once the AMQP broker has it. The endpoint reports later
whether it reached the recipient. Each status is journaled. A message that failed, or got no status
in time, raises an alarm and is *set aside*: it is listed as undelivered in the recipient's
*position*, which records how far delivery to that recipient has come.
"""

import re
from datetime import UTC, datetime, timedelta

from msgspec import Struct
from sqlalchemy import Connection

from adapter.archive.entry import DELIVERY_STATUS, Entry, Way
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.duplicates import actor_for
from adapter.service.delivery.endpoint_targets import AMQP
from adapter.service.delivery.outbox import (
    MAX_ERROR_LENGTH,
    position_of,
    set_position,
    undeliverable_alarm,
)
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal
from adapter.store.notes import Notes

FAILED = "FAILED"
ARRIVED = "DELIVERED", "RECEIVED"
# How long the network's id for a message is kept. By then it has been delivered or has expired.
ID_LIFETIME = timedelta(days=15)
_NO_ANSWER = "the endpoint has not answered"


class DeliveryStatus(Struct, frozen=True, kw_only=True):
    """One report from the endpoint about a message that the node sent."""

    status: str
    # The node's id for the message (see `reference_of`), and the network's. Either may be missing.
    reference: str = ""
    message_id: str = ""
    error: str = ""
    # The AMQP message as it came, for the journal.
    properties: dict[str, str] = {}
    body: str = ""


# By entry number: when each message that has no status yet was handed to the broker.
_UNANSWERED = Notes("amqp-unanswered", datetime)
# By the network's message id: the entry number, and when we last saw that id. This is needed
# because a later status may identify its message by the network's id alone.
_NETWORK_IDS = Notes("amqp-named", tuple[int, datetime])


def reference_of(entry: Entry) -> str:
    """Return the id under which the node sends an entry over the network.

    It includes part of the entry's hash, since a node restored from a backup reuses entry numbers.
    """
    return f"TL{entry.number}x{entry.digest.hex()[:8]}"


def expect_status(connection: Connection, entry: Entry, now: datetime) -> None:
    """Record that the entry goes to the broker now, so that a status for it is expected."""
    _UNANSWERED.put(connection, str(entry.number), now)


def _network_key(report: DeliveryStatus) -> str:
    """Return the report's key in `_NETWORK_IDS`, or "" if it has no id from the network."""
    # `actor_for` serves here only to turn any id into short, printable text.
    return actor_for(report.message_id, default="")


def _entry_of(connection: Connection, report: DeliveryStatus) -> Entry | None:
    """Return the outgoing entry that the status is about, or None if it is unknown."""
    # The pattern is that of `reference_of`, as in TL42x0a1b2c3d.
    if found := re.fullmatch(r"TL([0-9]{1,18})x[0-9a-f]{8}", report.reference):
        entry = journal.get(connection, int(found[1]))
        own = entry and entry.direction is Way.OUT and reference_of(entry) == report.reference
        return entry if own else None
    if not (known := _NETWORK_IDS.get(connection, _network_key(report))):
        return None
    number, _ = known
    return journal.get(connection, number)


def _apply_status(
    connection: Connection, entry: Entry, report: DeliveryStatus
) -> tuple[str, str] | None:
    """Update the recipient's position by the status.

    Return the name and text of the alarm about the recipient's undeliverable messages, or None if
    that alarm needs no update. The text is empty if no such message is left.
    """
    old = position_of(connection, AMQP.name, entry.party)
    _UNANSWERED.remove(connection, str(entry.number))
    if key := _network_key(report):
        _NETWORK_IDS.put(connection, key, (entry.number, datetime.now(UTC)))
    new = old
    was_overdue = any(
        (message.entry, message.error) == (entry.number, _NO_ANSWER) for message in old.aside
    )
    if report.status == FAILED:
        new = old.failed_later(
            entry, f"FAILED: {report.error or 'no cause given'}"[:MAX_ERROR_LENGTH]
        )
    elif was_overdue or report.status in ARRIVED:
        # The message is no longer set aside if it has arrived. If it was set aside only for want
        # of a status, any status but FAILED is enough.
        new = old.arrived_later(entry)
    # A repeated FAILED may change nothing, but still raises the alarm again if it was cleared.
    if new == old and report.status != FAILED:
        return None
    set_position(connection, AMQP.name, entry.party, new)
    return undeliverable_alarm(AMQP.name, entry.party, new)


async def record_status(node: Node, report: DeliveryStatus) -> bool:
    """Journal a status and act on it. Return False if it matches none of the node's messages."""
    if (entry := await node.read(_entry_of, report)) is None:
        return False
    facts = {"entry": entry.number, "party": entry.party, "sha256": entry.digest.hex()}
    # A party may read its own entries. So the note is journaled in the recipient's name, and both
    # sides of a dispute can read it.
    recipient = Principal(entry.party, await role_of(node, entry.party), actor="endpoint")
    await node.note(recipient, DELIVERY_STATUS, facts | {"receipt": report})
    if alarm := await node.write(_apply_status, entry, report):
        await set_alarm(node, *alarm)
    return True


async def give_up_unanswered(node: Node, now: datetime, timeout: timedelta) -> None:
    """Set aside, with an alarm, each message that has had no status within `timeout`."""

    def overdue(connection: Connection) -> list[str]:
        return [key for key, at in _UNANSWERED.all(connection).items() if now - at > timeout]

    def give_up(connection: Connection) -> dict[str, str]:
        alarms: dict[str, str] = {}
        for key in overdue(connection):
            _UNANSWERED.remove(connection, key)
            if entry := journal.get(connection, int(key)):
                old = position_of(connection, AMQP.name, entry.party)
                new = old.failed_later(entry, _NO_ANSWER)
                set_position(connection, AMQP.name, entry.party, new)
                alarms.update([undeliverable_alarm(AMQP.name, entry.party, new)])
        return alarms

    if await node.read(overdue):  # Looking first saves a write transaction in the usual case.
        for alarm in (await node.write(give_up)).items():
            await set_alarm(node, *alarm)


def forget_old_ids(connection: Connection, now: datetime) -> None:
    for key, (_, since) in _NETWORK_IDS.all(connection).items():
        if now - since > ID_LIFETIME:
            _NETWORK_IDS.remove(connection, key)
