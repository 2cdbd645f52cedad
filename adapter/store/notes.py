"""The daemon's own small state, as typed values under a topic and a key."""

from typing import Generic, TypeVar

import msgspec
from sqlalchemy import Connection, bindparam, delete, select

from adapter.store.database import upsert
from adapter.store.tables import note

T = TypeVar("T")
_GET = select(note.c.body).where(note.c.topic == bindparam("topic"), note.c.key == bindparam("key"))


class Notes(Generic[T]):
    """Values are JSON. Released data must stay readable: add fields with defaults."""

    def __init__(self, topic: str, type_: type[T]) -> None:
        self._topic = topic
        self._decoder = msgspec.json.Decoder(type_)
        self._own = note.c.topic == topic

    def get(self, connection: Connection, key: str) -> T | None:
        body = connection.scalar(_GET, {"topic": self._topic, "key": key})
        return None if body is None else self._decoder.decode(body)

    def all(self, connection: Connection) -> dict[str, T]:
        rows = connection.execute(select(note.c.key, note.c.body).where(self._own))
        return {key: self._decoder.decode(body) for key, body in sorted(map(tuple, rows))}

    def put(self, connection: Connection, key: str, value: T) -> None:
        row = {"topic": self._topic, "key": key, "body": msgspec.json.encode(value)}
        connection.execute(upsert(note, connection.dialect.name), row)

    def remove(self, connection: Connection, key: str) -> None:
        connection.execute(delete(note).where(self._own, note.c.key == key))
