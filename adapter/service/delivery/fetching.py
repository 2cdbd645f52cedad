"""A party's mailbox as a queue, for parties that fetch their messages by SOAP.

There are two protocols. By MADES, a party asks for the oldest message of a *business type*, which
is the party's name for one or more kinds of document. It gets the same message until it confirms
it. By IEC 62325-504's `Queue=NEXT`, each message is handed out once.

A party's `Position` says how far it has come: it has all its messages up to the entry `delivered`.
By MADES one kind can run ahead of the others, so `ahead` gives, by kind, the last confirmed entry
beyond `delivered`.

A party's *target* is its stored settings for a channel. An entry's `subject` is its kind of
document.
"""

from collections.abc import Collection

from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, func, or_, select, true

from adapter.archive.entry import Entry, Way
from adapter.core.engine.senders import Role
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.message_types import TypedTarget
from adapter.service.delivery.outbox import Channel, first_outgoing, position_of, set_position
from adapter.service.delivery.progress import Position
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.notes import Notes
from adapter.store.tables import entry as entries

# The count of waiting messages stops here, so that a large mailbox stays quick to query.
MAX_COUNTED = 10_000


class MadesTarget(TypedTarget, frozen=True, kw_only=True):
    """The business types under which the party fetches its messages."""

    def describe(self) -> dict[str, object]:
        return {"to": "ReceiveMessage", **super().describe()}


class QueueTarget(Struct, frozen=True):
    """A marker that the party fetches by `Queue=NEXT`. There is nothing to configure."""

    def describe(self) -> dict[str, object]:
        return {"to": "Queue=NEXT"}


def _next_outgoing(connection: Connection, party: str, after: int) -> Entry | None:
    of_any_kind = true()
    return first_outgoing(connection, party, after, of_any_kind)


MADES = Channel("mades", Notes("mades", MadesTarget), _next_outgoing)
QUEUE = Channel("504-queue", Notes("504-queue", QueueTarget), _next_outgoing)


async def set_mades_target(
    node: Node, by: Principal, eic: str, target: MadesTarget | None
) -> dict[str, object]:
    """Set the names of the party's business types, or go back to the defaults with None."""
    by.require(Role.OPERATOR)
    await role_of(node, eic)  # Refuses an unknown party.
    await node.write(MADES.save_target, eic, target)
    await MADES.journal_change(node, by, eic, target)
    return {MADES.name: target}


def types_of(connection: Connection, party: str) -> MadesTarget:
    """Return the party's names for business types: those set for it, or else the defaults."""
    return MADES.targets.get(connection, party) or MadesTarget()


def _unconfirmed(position: Position, kinds: Collection[str]) -> ColumnElement[bool]:
    """Return the SQL condition for entries of these kinds beyond their kind's number in `ahead`.

    The caller must itself leave out the entries up to `position.delivered`.
    """
    columns = entries.c
    return or_(
        *(
            (columns.subject == kind) & (columns.number > position.ahead.get(kind, 0))
            for kind in kinds
        )
    )


def oldest_of_type(connection: Connection, party: str, wanted: str) -> tuple[Entry | None, int]:
    """Return the oldest unconfirmed message of a business type, and how many of that type wait.

    The count includes the returned message. `*` or an empty type means any type.
    """
    target, position = types_of(connection, party), position_of(connection, MADES.name, party)
    kinds = [kind for kind in Kind if wanted.upper() in ("", "*", target.type_of(kind).upper())]
    if not kinds:
        return None, 0
    columns, unconfirmed = entries.c, _unconfirmed(position, kinds)
    owed = columns.party == party, columns.direction == Way.OUT, columns.number > position.delivered
    waiting = select(columns.number).where(*owed, unconfirmed).limit(MAX_COUNTED).subquery()
    count = connection.execute(select(func.count()).select_from(waiting)).scalar_one()
    return first_outgoing(connection, party, position.delivered, unconfirmed), count


def is_confirmed(connection: Connection, entry: Entry) -> bool:
    position = position_of(connection, MADES.name, entry.party)
    return entry.number <= max(position.delivered, position.ahead.get(entry.subject, 0))


def confirm(connection: Connection, party: str, number: int) -> None:
    """Record that the party has received message `number` by MADES.

    Refuse it if an earlier message of the same kind is unconfirmed. Confirming twice is harmless.
    """
    entry = journal.get(connection, number)
    if entry is None or (entry.party, entry.direction) != (party, Way.OUT):
        raise Unknown(f"There is no message {number} for you.")
    if is_confirmed(connection, entry):
        return
    position = position_of(connection, MADES.name, party)
    due = first_outgoing(
        connection, party, position.delivered, _unconfirmed(position, [entry.subject])
    )
    if due and due.number != number:
        raise Refusal(
            ReasonCode.VERSION, f"Message {number} was not handed out; {due.number} is next."
        )
    ahead = position.ahead | {entry.subject: number}  # This confirms the message.
    # Move `delivered` up to just before the first message of any kind that is still unconfirmed,
    # or, if there is none, to the last confirmed one.
    unconfirmed = _unconfirmed(Position(ahead=ahead), tuple(Kind))
    first_unconfirmed = first_outgoing(connection, party, position.delivered, unconfirmed)
    delivered = first_unconfirmed.number - 1 if first_unconfirmed else max(ahead.values())
    still_ahead = {kind: last for kind, last in ahead.items() if last > delivered}
    set_position(connection, MADES.name, party, Position(delivered, ahead=still_ahead))
    # Storing a target makes the party appear in the operator's list of deliveries.
    MADES.save_target(connection, party, types_of(connection, party))


def take_next(connection: Connection, party: str) -> Entry | None:
    """Return the party's next message for `Queue=NEXT`, or None if there is none.

    The message counts as delivered at once, since IEC 62325-504 has no confirmation.
    """
    entry = _next_outgoing(connection, party, position_of(connection, QUEUE.name, party).delivered)
    if entry:
        set_position(connection, QUEUE.name, party, Position(entry.number))
        QUEUE.save_target(connection, party, QueueTarget())  # For the list of deliveries.
    return entry
