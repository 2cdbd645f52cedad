"""The market's records in the database, as the core asks for them."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import ARRAY, Connection, any_, bindparam, delete, func, select

from adapter.core.engine import gates
from adapter.core.engine.gates import Gate
from adapter.core.engine.records import Changes, R, Record, kinds
from adapter.core.values.calendar import Interval
from adapter.store.prepared import Change, Query, is_postgresql, replacing
from adapter.store.tables import record

MAX_REMEMBERED_BYTES = 8 << 20
_OF_KIND = record.c.kind == bindparam("of_kind")
_ONE = _OF_KIND & (record.c.key == bindparam("of_key"))
_GET = Query(select(record.c.body).where(_ONE))
_KEYS = bindparam("of_keys", type_=ARRAY(record.c.key.type))
_GET_ANY = Query(select(record.c.key, record.c.body).where(_OF_KIND, record.c.key == any_(_KEYS)))
_PUT, _REMOVE = replacing(record), Change(delete(record).where(_ONE))
_IN_SCOPE = select(record.c.body).where(_OF_KIND, record.c.scope == bindparam("scope"))
_FIND = Query(_IN_SCOPE)
_FIND_DURING = Query(
    _IN_SCOPE.where(record.c.ends > bindparam("start"), record.c.starts < bindparam("end"))
)
_GATES = (_OF_KIND, record.c.scope == "")
_FIRST_END = select(func.min(record.c.ends)).where(*_GATES).scalar_subquery()
_FIRST_GATES = Query(select(record.c.body).where(*_GATES, record.c.ends == _FIRST_END))


@cache
def decoder(kind: type[Record]) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind)


class Row(NamedTuple):
    """A record as it is stored, or without a body its removal."""

    kind: str
    key: str
    scope: str = ""
    starts: datetime | None = None
    ends: datetime | None = None
    body: bytes | None = None


def row_of(kind: str, key: str, one: Record | None) -> Row:
    if one is None:
        return Row(kind, key)
    starts, ends = (span.start, span.end) if (span := one.span) else (None, None)
    return Row(kind, key, one.scope, starts, ends, msgspec.json.encode(one))


class Memory:
    """Records lately used, and their absence. Only the one writer of records may keep this."""

    def __init__(self) -> None:
        self._known: OrderedDict[tuple[str, str], tuple[Record | None, int]] = OrderedDict()
        self._bytes = 0
        self.first_gate: tuple[Gate | None] | None = None

    def recall(self, kind: str, key: str) -> tuple[Record | None, int] | None:
        if found := self._known.get((kind, key)):
            self._known.move_to_end((kind, key))
        return found

    def learn(self, kind: str, key: str, found: Record | None, size: int) -> None:
        size += 200
        self._bytes += size - self._known.pop((kind, key), (None, 0))[1]
        self._known[kind, key] = found, size
        while self._bytes > MAX_REMEMBERED_BYTES:
            self._bytes -= self._known.popitem(last=False)[1][1]


class StoredRecords:
    def __init__(self, connection: Connection, memory: Memory | None = None) -> None:
        self.connection = connection
        self._memory = memory or Memory()

    def get(self, kind: type[R], key: str) -> R | None:
        if known := self._memory.recall(kind.kind, key):
            return known[0] if isinstance(known[0], kind) else None
        if "\x00" in key:
            return None
        (body,) = self._bodies(_GET, {"of_kind": kind.kind, "of_key": key}) or [b""]
        return self._learn(kind, key, body)

    def prefetch(self, kind: type[Record], keys: Iterable[str]) -> None:
        if not is_postgresql(self.connection):
            return
        unknown = [
            key for key in keys if not ("\x00" in key or self._memory.recall(kind.kind, key))
        ]
        if len(unknown) < 2:
            return  # for a single key, `get` makes no more trips than this would
        bodies = dict(self._rows(_GET_ANY, {"of_kind": kind.kind, "of_keys": unknown}))
        for key in unknown:
            # A damaged record raises only for a decision that really asks for it.
            with suppress(msgspec.DecodeError):
                self._learn(kind, key, bodies.get(key, b""))

    def _learn(self, kind: type[R], key: str, body: bytes) -> R | None:
        found: R | None = decoder(kind).decode(body) if body else None
        self._memory.learn(kind.kind, key, found, len(body))
        return found

    def find(
        self,
        kind: type[R],
        scope: str = "",
        during: Interval | None = None,
        having: Callable[[R], object] | None = None,
    ) -> list[R]:
        values: dict[str, object] = {"of_kind": kind.kind, "scope": scope}
        if during:
            values.update(start=during.start, end=during.end)
        bodies = self._bodies(_FIND_DURING if during else _FIND, values)
        # Sorted here, since engines differ in how they order text.
        return sorted(filter(having, map(decoder(kind).decode, bodies)), key=lambda one: one.key)

    def first_gate(self) -> Gate | None:
        if self._memory.first_gate is None:
            bodies = self._bodies(_FIRST_GATES, {"of_kind": Gate.kind})
            self._memory.first_gate = (gates.first(map(decoder(Gate).decode, bodies)),)
        return self._memory.first_gate[0]

    def apply(self, changes: Changes) -> list[Row]:
        rows = []
        for kind, changed in changes.items():
            for key, one in changed.items():
                rows.append(row := row_of(kind.kind, key, one))
                self._memory.learn(kind.kind, key, one, len(row.body or b""))
        self._write(rows)
        if Gate in changes:
            self._memory.first_gate = None
        return rows

    def _write(self, rows: Sequence[Row]) -> None:
        _PUT.run(self.connection, [row._asdict() for row in rows if row.body])
        removed = [{"of_kind": row.kind, "of_key": row.key} for row in rows if not row.body]
        _REMOVE.run(self.connection, removed)

    def _bodies(self, query: Query, values: dict[str, Any]) -> Sequence[bytes]:
        return [body for (body,) in self._rows(query, values)]

    def _rows(self, query: Query, values: dict[str, Any]) -> Sequence[Any]:
        return query.rows(self.connection, **values)


class BatchedRecords(StoredRecords):
    """Writes many decisions' changes together, since each statement may be a trip to a server.

    They are written before any query that could meet them. Call `flush` before the commit.
    """

    def __init__(self, connection: Connection, memory: Memory) -> None:
        super().__init__(connection, memory)
        self._unwritten: dict[tuple[str, str], Row] = {}
        self._kinds: set[str] = set()

    def _write(self, rows: Sequence[Row]) -> None:
        self._unwritten.update(((row.kind, row.key), row) for row in rows)
        self._kinds.update(row.kind for row in rows)

    def _rows(self, query: Query, values: dict[str, Any]) -> Sequence[Any]:
        if self._could_meet_unwritten(query, values):
            self.flush()
        return super()._rows(query, values)

    def _could_meet_unwritten(self, query: Query, values: dict[str, Any]) -> bool:
        kind = values["of_kind"]
        if query is _GET:
            return (kind, values["of_key"]) in self._unwritten
        if query is _GET_ANY:
            return any((kind, key) in self._unwritten for key in values["of_keys"])
        return kind in self._kinds

    def flush(self) -> None:
        super()._write(list(self._unwritten.values()))
        self._unwritten, self._kinds = {}, set()


def record_in(row: Row) -> tuple[type[Record], Record | None]:
    """Raises ValueError if the row holds no record of a kind that this release knows."""
    if (kind := _kind_named(row.kind)) is None:
        raise ValueError(f"there is no kind of record called {row.kind!r}")
    found: Record | None = decoder(kind).decode(row.body) if row.body else None
    if found and found.key != row.key:
        raise ValueError(f"the {row.kind} {row.key} has another key inside")
    return kind, found


def changes_in(rows: Iterable[Row]) -> Changes:
    changes: Changes = {}
    for row in rows:
        kind, found = record_in(row)
        changes.setdefault(kind, {})[row.key] = found
    return changes


@lru_cache(maxsize=256)
def _kind_named(name: str) -> type[Record] | None:
    return next((one for one in kinds() if one.kind == name), None)
