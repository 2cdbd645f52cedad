"""Stamped arrivals that wait for their receipt. They survive a crash with their stamps."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict
from sqlalchemy import Connection, bindparam, case, delete, exists, func, insert, select

from adapter.archive.entry import EntryKind
from adapter.core.engine.senders import Role, Sender
from adapter.store.packing import pack, unpack
from adapter.store.prepared import Query
from adapter.store.tables import Instant, inbox

# The channel of a document whose signature the node has recognised as its own.
TAKE_BACK = "take-back"
# The channels of IEC 62325-504, on which every document comes in a signed message.
IEC_504, IEC_504_POLL = "504", "504-poll"
# To have in memory at one time.
_ENOUGH_BYTES = 8 << 20
# A larger body is fetched when its turn comes, or the database would copy and sort all of them.
_SMALL_BYTES = 64 << 10

_WAITING = Query(
    select(
        *(column for column in inbox.c if column is not inbox.c.body),
        case((func.length(inbox.c.body) <= _SMALL_BYTES, inbox.c.body)).label("body"),
    )
    .where(inbox.c.stamp <= bindparam("until", type_=Instant))
    .order_by(inbox.c.stamp, inbox.c.id)
    .limit(bindparam("limit"))
)
_BODY = select(inbox.c.body).where(inbox.c.id == bindparam("row"))
_REMOVE = delete(inbox).where(inbox.c.id.in_(bindparam("rows", expanding=True)))


class Arrival(Struct, frozen=True, kw_only=True):
    """A document, action or note, with who sent it and when its last byte came."""

    ticket: str = ""
    stamp: datetime
    kind: EntryKind
    subject: str = ""
    party: str
    role: Role
    actor: str = ""
    channel: str = ""
    body: bytes
    # The sender's detached signature, if it gave one.
    signature: bytes = b""

    @property
    def sender(self) -> Sender:
        return Sender(self.party, self.role, self.channel == TAKE_BACK)

    @property
    def in_signed_message(self) -> bool:
        return self.channel in (IEC_504, IEC_504_POLL)


class Row(Struct, frozen=True):
    id: int
    arrival: Arrival
    packed: bytes


def add(connection: Connection, arrivals: Sequence[Arrival]) -> None:
    if rows := [asdict(arrival) | {"body": pack(arrival.body)} for arrival in arrivals]:
        connection.execute(insert(inbox), rows)


def waiting(connection: Connection, until: datetime, limit: int) -> tuple[list[Row], bool]:
    """The oldest arrivals, up to those stamped at `until`; and whether there may be more."""
    found, size = [], 0
    for row in _WAITING.rows(connection, until=until, limit=limit):
        packed = row.body or connection.execute(_BODY, {"row": row.id}).scalar_one()
        body = unpack(packed)
        fields: dict[str, Any] = dict(
            row._asdict(), kind=EntryKind(row.kind), role=Role(row.role), body=body
        )
        found.append(Row(fields.pop("id"), Arrival(**fields), packed))
        if (size := size + len(body)) > _ENOUGH_BYTES:
            return found, True
    return found, len(found) == limit


def has_from(connection: Connection, party: str, actor: str) -> bool:
    sent = inbox.c.party == party, inbox.c.actor == actor
    return bool(connection.scalar(select(exists().where(*sent))))


def remove(connection: Connection, rows: Sequence[Row]) -> None:
    if rows:
        connection.execute(_REMOVE, {"rows": [row.id for row in rows]})


def stamps(connection: Connection) -> tuple[datetime | None, datetime | None]:
    """Those of the oldest and the newest arrival."""
    oldest, newest = connection.execute(
        select(func.min(inbox.c.stamp), func.max(inbox.c.stamp))
    ).one()
    return oldest, newest
