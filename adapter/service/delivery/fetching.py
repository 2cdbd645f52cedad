"""The mailbox as a queue, for parties that fetch by MADES or by IEC 62325-504's `Queue`."""

from collections.abc import Collection

from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, func, or_, select, true

from adapter.archive.entry import Entry, Way
from adapter.core.engine.senders import Role
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.service.access.administration import role_of
from adapter.service.callers.tokens import Principal
from adapter.service.delivery.message_types import Typed
from adapter.service.delivery.outbox import Channel, first_sent, position_of, set_position
from adapter.service.delivery.progress import Position
from adapter.service.node import Node
from adapter.store import journal
from adapter.store.notes import Notes
from adapter.store.tables import entry as entries

MAX_COUNTED = 10_000


class MadesTarget(Typed, frozen=True, kw_only=True):
    """The business types under which the party fetches its messages."""

    def shown(self) -> dict[str, object]:
        return {"to": "ReceiveMessage", **super().shown()}


class QueueTarget(Struct, frozen=True):
    def shown(self) -> dict[str, object]:
        return {"to": "Queue=NEXT"}


def _any_owed(connection: Connection, party: str, after: int) -> Entry | None:
    return first_sent(connection, party, after, true())


MADES = Channel("mades", Notes("mades", MadesTarget), _any_owed)
QUEUE = Channel("504-queue", Notes("504-queue", QueueTarget), _any_owed)


async def set_mades_target(
    node: Node, by: Principal, eic: str, target: MadesTarget | None
) -> dict[str, object]:
    by.require(Role.OPERATOR)
    await role_of(node, eic)
    await node.write(MADES.keep, eic, target)
    await MADES.note_change(node, by, eic, target)
    return {MADES.name: target}


def types_of(connection: Connection, party: str) -> MadesTarget:
    return MADES.targets.get(connection, party) or MadesTarget()


def _unconfirmed(position: Position, kinds: Collection[str]) -> ColumnElement[bool]:
    columns = entries.c
    return or_(
        *((columns.subject == one) & (columns.number > position.ahead.get(one, 0)) for one in kinds)
    )


def oldest_of_type(connection: Connection, party: str, wanted: str) -> tuple[Entry | None, int]:
    """With how many of that type wait, this one included. `*` or nothing is any type."""
    target, position = types_of(connection, party), position_of(connection, MADES.name, party)
    kinds = [one for one in Kind if wanted.upper() in ("", "*", target.type_of(one).upper())]
    if not kinds:
        return None, 0
    columns, open_ = entries.c, _unconfirmed(position, kinds)
    own = columns.party == party, columns.direction == Way.OUT, columns.number > position.delivered
    waiting = select(columns.number).where(*own, open_).limit(MAX_COUNTED).subquery()
    count = connection.execute(select(func.count()).select_from(waiting)).scalar_one()
    return first_sent(connection, party, position.delivered, open_), count


def is_confirmed(connection: Connection, entry: Entry) -> bool:
    position = position_of(connection, MADES.name, entry.party)
    return entry.number <= max(position.delivered, position.ahead.get(entry.subject, 0))


def confirm(connection: Connection, party: str, number: int) -> None:
    entry = journal.get(connection, number)
    if entry is None or (entry.party, entry.direction) != (party, Way.OUT):
        raise Unknown(f"There is no message {number} for you.")
    if is_confirmed(connection, entry):
        return
    position = position_of(connection, MADES.name, party)
    due = first_sent(connection, party, position.delivered, _unconfirmed(position, [entry.subject]))
    if due and due.number != number:
        raise Refusal(
            ReasonCode.VERSION, f"Message {number} was not handed out; {due.number} is next."
        )
    ahead = position.ahead | {entry.subject: number}
    open_ = _unconfirmed(Position(ahead=ahead), tuple(Kind))
    following = first_sent(connection, party, position.delivered, open_)
    reached = following.number - 1 if following else max(ahead.values())
    further = {kind: last for kind, last in ahead.items() if last > reached}
    set_position(connection, MADES.name, party, Position(reached, ahead=further))
    MADES.keep(connection, party, types_of(connection, party))


def take_next(connection: Connection, party: str) -> Entry | None:
    """It counts as delivered at once, since that service has no confirmation."""
    entry = _any_owed(connection, party, position_of(connection, QUEUE.name, party).delivered)
    if entry:
        set_position(connection, QUEUE.name, party, Position(entry.number))
        QUEUE.keep(connection, party, QueueTarget())
    return entry
