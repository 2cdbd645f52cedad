"""What an ECP endpoint or EDX toolbox says of the messages that it was handed."""

import re
from datetime import UTC, datetime, timedelta

from msgspec import Struct
from sqlalchemy import Connection

from adapter.archive.entry import DELIVERY_STATUS, Entry, Way
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.carried import actor_for
from adapter.service.delivery.endpoint_targets import AMQP
from adapter.service.delivery.outbox import MAX_ERROR_LENGTH, position_of, set_position, trouble
from adapter.service.node import Node
from adapter.service.standing_alarms import set_alarm
from adapter.store import journal
from adapter.store.notes import Notes

FAILED = "FAILED"
ARRIVED = "DELIVERED", "RECEIVED"
# By then the network has delivered a message, or let it expire.
KEPT = timedelta(days=15)
_SILENCE = "the endpoint has not answered"


class Receipt(Struct, frozen=True, kw_only=True):
    status: str
    # What the node called the message, and what the network calls it. Either may be missing.
    reference: str = ""
    message_id: str = ""
    error: str = ""
    # As it came, for the journal.
    properties: dict[str, str] = {}
    body: str = ""


# By entry, since when the endpoint owes its first answer.
_UNANSWERED = Notes("amqp-unanswered", datetime)
# By the network's id, the entry and since when it is known. A status may bear nothing else.
_NAMED = Notes("amqp-named", tuple[int, datetime])


def reference_of(entry: Entry) -> str:
    """A restored node uses numbers again, so the number alone would not do."""
    return f"TL{entry.number}x{entry.digest.hex()[:8]}"


def hand_over(connection: Connection, entry: Entry, now: datetime) -> None:
    _UNANSWERED.put(connection, str(entry.number), now)


def _entry_of(connection: Connection, receipt: Receipt) -> Entry | None:
    if found := re.fullmatch(r"TL([0-9]{1,18})x[0-9a-f]{8}", receipt.reference):
        entry = journal.get(connection, int(found[1]))
        own = entry and entry.direction is Way.OUT and reference_of(entry) == receipt.reference
        return entry if own else None
    named = _NAMED.get(connection, actor_for(receipt.message_id, ""))
    return journal.get(connection, named[0]) if named else None


def _book(connection: Connection, entry: Entry, receipt: Receipt) -> tuple[str, str] | None:
    """Gives the alarm, if that has changed."""
    old = position_of(connection, AMQP.name, entry.party)
    _UNANSWERED.remove(connection, str(entry.number))
    if name := actor_for(receipt.message_id, ""):
        _NAMED.put(connection, name, (entry.number, datetime.now(UTC)))
    new, silent = old, any((one.entry, one.error) == (entry.number, _SILENCE) for one in old.aside)
    if receipt.status == FAILED:
        new = old.failed_later(
            entry, f"FAILED: {receipt.error or 'no cause given'}"[:MAX_ERROR_LENGTH]
        )
    elif silent or receipt.status in ARRIVED:
        new = old.arrived_later(entry)
    if new == old and receipt.status != FAILED:
        return None
    set_position(connection, AMQP.name, entry.party, new)
    return trouble(AMQP.name, entry.party, new)


async def take_receipt(node: Node, receipt: Receipt) -> bool:
    """False if it is about no message of this node's."""
    if (entry := await node.read(_entry_of, receipt)) is None:
        return False
    facts = {"entry": entry.number, "party": entry.party, "sha256": entry.digest.hex()}
    # Under the recipient's name, so that both sides of a dispute can read it.
    recipient = Principal(entry.party, await role_of(node, entry.party), "endpoint")
    await node.note(recipient, DELIVERY_STATUS, facts | {"receipt": receipt})
    if alarm := await node.write(_book, entry, receipt):
        await set_alarm(node, *alarm)
    return True


async def notice_silence(node: Node, now: datetime, patience: timedelta) -> None:
    def overdue(connection: Connection) -> list[str]:
        return [key for key, at in _UNANSWERED.all(connection).items() if now - at > patience]

    def give_up(connection: Connection) -> dict[str, str]:
        alarms: dict[str, str] = {}
        for key in overdue(connection):
            _UNANSWERED.remove(connection, key)
            if entry := journal.get(connection, int(key)):
                old = position_of(connection, AMQP.name, entry.party)
                set_position(
                    connection, AMQP.name, entry.party, new := old.failed_later(entry, _SILENCE)
                )
                alarms.update([trouble(AMQP.name, entry.party, new)])
        return alarms

    if await node.read(overdue):
        for alarm in (await node.write(give_up)).items():
            await set_alarm(node, *alarm)


def forget_old_names(connection: Connection, now: datetime) -> None:
    for name, (_, since) in _NAMED.all(connection).items():
        if now - since > KEPT:
            _NAMED.remove(connection, name)
