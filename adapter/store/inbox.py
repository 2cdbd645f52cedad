"""Stamped arrivals that wait for their decision. They survive a crash with their stamps."""

from collections.abc import Sequence
from datetime import datetime
from hashlib import sha256
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict
from sqlalchemy import Connection, bindparam, case, delete, exists, func, insert, select

from adapter.archive.entry import EntryKind
from adapter.core.machinery.senders import Role, Sender
from adapter.store.packing import pack, unpack
from adapter.store.tables import inbox

# The channel of a document whose signature the node has recognised as its own.
TAKE_BACK = "take-back"
# The channels of IEC 62325-504, on which every document comes in a signed message.
IEC_504, IEC_504_POLL = "504", "504-poll"
# To have in memory at one time.
_ENOUGH_BYTES = 8 << 20
# A larger body is fetched when its turn comes, or the database would copy and sort all of them.
_SMALL_BYTES = 64 << 10

_WAITING = (
    select(
        *(column for column in inbox.c if column is not inbox.c.body),
        case((func.length(inbox.c.body) <= _SMALL_BYTES, inbox.c.body)).label("body"),
    )
    .where(inbox.c.stamp <= bindparam("horizon"))
    .order_by(inbox.c.stamp, inbox.c.id)
    .limit(bindparam("limit"))
)
_BODY = select(inbox.c.body).where(inbox.c.id == bindparam("row"))
_SENDERS = select(inbox.c.ticket, inbox.c.party)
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


class Waiting(Struct, frozen=True):
    row: int
    arrival: Arrival
    packed: bytes
    digest: bytes


def add(connection: Connection, arrivals: Sequence[Arrival]) -> None:
    connection.execute(insert(inbox), [asdict(one) | {"body": pack(one.body)} for one in arrivals])


def waiting(connection: Connection, horizon: datetime, limit: int) -> tuple[list[Waiting], bool]:
    """The oldest arrivals, up to those stamped at `horizon`; and whether there may be more."""
    found, size = [], 0
    for row in connection.execute(_WAITING, {"horizon": horizon, "limit": limit}).all():
        packed = row.body or connection.execute(_BODY, {"row": row.id}).scalar_one()
        body = unpack(packed)
        fields: dict[str, Any] = dict(
            row._mapping, kind=EntryKind(row.kind), role=Role(row.role), body=body
        )
        found.append(Waiting(fields.pop("id"), Arrival(**fields), packed, sha256(body).digest()))
        if (size := size + len(body)) > _ENOUGH_BYTES:
            return found, True
    return found, len(found) == limit


def senders(connection: Connection) -> list[tuple[str, str]]:
    """The ticket and the party of every arrival."""
    return [(one.ticket, one.party) for one in connection.execute(_SENDERS)]


def has_from(connection: Connection, party: str, actor: str) -> bool:
    sent = inbox.c.party == party, inbox.c.actor == actor
    return bool(connection.scalar(select(exists().where(*sent))))


def has_others(connection: Connection, party: str) -> bool:
    return bool(connection.scalar(select(exists().where(inbox.c.party != party))))


def take_out(connection: Connection, party: str, kinds: Sequence[EntryKind]) -> dict[str, datetime]:
    """Remove a party's arrivals undecided. Gives their stamps by ticket."""
    taking = delete(inbox).where(inbox.c.party == party, inbox.c.kind.in_(kinds))
    rows = connection.execute(taking.returning(inbox.c.ticket, inbox.c.stamp))
    return {one.ticket: one.stamp for one in rows}


def remove(connection: Connection, decided: Sequence[Waiting]) -> None:
    if decided:
        connection.execute(_REMOVE, {"rows": [one.row for one in decided]})


def stamps(connection: Connection) -> tuple[datetime | None, datetime | None]:
    """Those of the oldest and the newest arrival."""
    oldest, newest = connection.execute(
        select(func.min(inbox.c.stamp), func.max(inbox.c.stamp))
    ).one()
    return oldest, newest


def depth(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(inbox)).scalar_one()
