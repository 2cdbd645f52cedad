"""A small key-value store for the daemon's own state, such as tokens and delivery positions.

These notes are not journaled, unlike journal entries of the kind `note`.
"""

from typing import Generic, TypeVar

import msgspec
from sqlalchemy import Connection, bindparam, delete, func, select

from adapter.store.prepared import Query, Upsert
from adapter.store.tables import note

T = TypeVar("T")
_OF_TOPIC = select(note.c.key, note.c.body).where(note.c.topic == bindparam("topic"))
_ALL, _GET = Query(_OF_TOPIC), Query(_OF_TOPIC.where(note.c.key == bindparam("key")))
_PUT = Upsert(note)


class Notes(Generic[T]):
    """The values of one topic, which all have one type and are stored as JSON by key.

    Data of earlier releases must stay readable, so any new field of that type needs a default.
    """

    def __init__(self, topic: str, type_: type[T]) -> None:
        self._topic = topic
        self._decoder = msgspec.json.Decoder(type_)
        self._own = note.c.topic == topic

    def get(self, connection: Connection, key: str) -> T | None:
        rows = _GET.rows(connection, topic=self._topic, key=key)
        return self._decoder.decode(rows[0].body) if rows else None

    def all(self, connection: Connection) -> dict[str, T]:
        rows = _ALL.rows(connection, topic=self._topic)
        return {key: self._decoder.decode(body) for key, body in sorted(map(tuple, rows))}

    def count(self, connection: Connection) -> int:
        return connection.execute(select(func.count()).where(self._own)).scalar_one()

    def put(self, connection: Connection, key: str, value: T) -> None:
        row = {"topic": self._topic, "key": key, "body": msgspec.json.encode(value)}
        _PUT.run(connection, [row])

    def remove(self, connection: Connection, key: str) -> None:
        connection.execute(delete(note).where(self._own, note.c.key == key))
