"""The inbox: stamped messages that wait for their receipt in the journal.

A message waits here while an earlier gate has yet to fire, or until a cluster's leader takes it. It
survives a crash with its stamp.
"""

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

# The channel of a document that this node signed, and that the operator hands back after a restore.
TAKE_BACK = "take-back"
# The channels of IEC 62325-504, on which every document comes in a signed message.
IEC_504, IEC_504_POLL = "504", "504-poll"
# `oldest` stops loading arrivals once it has this many bytes in memory.
_ENOUGH_BYTES = 8 << 20
# For a body above this size `_OLDEST` gives NULL, and `_BODY` fetches it. Otherwise the database
# would copy and sort all the large bodies just to find the oldest.
_SMALL_BYTES = 64 << 10

_OLDEST = Query(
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
    """A stamped document, action or note, with its sender."""

    # A random id by which the answer finds the sender that is waiting for it.
    ticket: str = ""
    stamp: datetime
    kind: EntryKind
    # An action's verb or a note's subject; empty for a document.
    subject: str = ""
    party: str
    role: Role
    # The token or user that acted for the party.
    actor: str = ""
    channel: str = ""
    body: bytes
    # The sender's detached signature, if it gave one.
    signature: bytes = b""

    @property
    def sender(self) -> Sender:
        return Sender(self.party, self.role, taking_back=self.channel == TAKE_BACK)

    @property
    def in_signed_message(self) -> bool:
        return self.channel in (IEC_504, IEC_504_POLL)


class Row(Struct, frozen=True):
    """An arrival as loaded from the inbox, with its row's id and its compressed body."""

    id: int
    arrival: Arrival
    packed: bytes


def add(connection: Connection, arrivals: Sequence[Arrival]) -> None:
    if rows := [asdict(arrival) | {"body": pack(arrival.body)} for arrival in arrivals]:
        connection.execute(insert(inbox), rows)


def oldest(connection: Connection, until: datetime, limit: int) -> tuple[list[Row], bool]:
    """Return the oldest arrivals stamped up to `until`, and whether there may be more of them."""
    rows, size = [], 0
    for row in _OLDEST.rows(connection, until=until, limit=limit):
        packed = row.body or connection.execute(_BODY, {"row": row.id}).scalar_one()
        body = unpack(packed)
        fields: dict[str, Any] = dict(
            row._asdict(), kind=EntryKind(row.kind), role=Role(row.role), body=body
        )
        rows.append(Row(fields.pop("id"), Arrival(**fields), packed))
        if (size := size + len(body)) > _ENOUGH_BYTES:
            return rows, True
    return rows, len(rows) == limit


def has_from(connection: Connection, party: str, actor: str) -> bool:
    """Whether the inbox holds an arrival from this party and actor."""
    conditions = inbox.c.party == party, inbox.c.actor == actor
    return bool(connection.scalar(select(exists().where(*conditions))))


def remove(connection: Connection, rows: Sequence[Row]) -> None:
    if rows:
        connection.execute(_REMOVE, {"rows": [row.id for row in rows]})


def stamp_range(connection: Connection) -> tuple[datetime | None, datetime | None]:
    """Return the stamps of the oldest and the newest arrival; both None if the inbox is empty."""
    oldest, newest = connection.execute(
        select(func.min(inbox.c.stamp), func.max(inbox.c.stamp))
    ).one()
    return oldest, newest
