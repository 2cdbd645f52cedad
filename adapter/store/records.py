"""The market's records in the database: the stored implementation of the core's `Records`.

A record is JSON under a kind and a key. It can also be found by its *scope*, which is a group such
as its border, and by the period that it covers.
"""

from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import ARRAY, Connection, any_, bindparam, delete, func, select

from adapter.core.engine import gates
from adapter.core.engine.gates import Gate
from adapter.core.engine.records import Changes, R, Record, kinds, new_records
from adapter.core.values.calendar import Interval
from adapter.store.prepared import Change, Query, Upsert, is_postgresql
from adapter.store.tables import record

MAX_REMEMBERED_BYTES = 8 << 20
# Roughly the cache's own overhead for each item.
_OVERHEAD_BYTES = 200
_OF_KIND = record.c.kind == bindparam("of_kind")
_ONE = _OF_KIND & (record.c.key == bindparam("of_key"))
# `Query` and `Change` are prepared statements, for reading and for writing.
_GET = Query(select(record.c.body).where(_ONE))
_KEYS = bindparam("of_keys", type_=ARRAY(record.c.key.type))
_GET_ANY = Query(select(record.c.key, record.c.body).where(_OF_KIND, record.c.key == any_(_KEYS)))
_PUT, _REMOVE = Upsert(record), Change(delete(record).where(_ONE))
_IN_SCOPE = select(record.c.body).where(_OF_KIND, record.c.scope == bindparam("scope"))
_FIND = Query(_IN_SCOPE)
_FIND_DURING = Query(
    _IN_SCOPE.where(record.c.ends > bindparam("start"), record.c.starts < bindparam("end"))
)
# Gates have no scope, and a gate's period is just the instant of its deadline. So the gates that
# fire first are those whose period ends first.
_GATES = (_OF_KIND, record.c.scope == "")
_FIRST_END = select(func.min(record.c.ends)).where(*_GATES).scalar_subquery()
_FIRST_GATES = Query(select(record.c.body).where(*_GATES, record.c.ends == _FIRST_END))


@cache
def decoder(kind: type[Record]) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind)


class Row(NamedTuple):
    """A record as it is stored. A row without a body stands for the record's removal."""

    kind: str
    key: str
    scope: str = ""
    starts: datetime | None = None
    ends: datetime | None = None
    body: bytes | None = None


def row_of(kind: str, key: str, stored: Record | None) -> Row:
    """Return the row that stores a record, or the row for its removal if it is None."""
    if stored is None:
        return Row(kind, key)
    starts, ends = (span.start, span.end) if (span := stored.span) else (None, None)
    return Row(kind, key, stored.scope, starts, ends, msgspec.json.encode(stored))


class RecordCache:
    """A cache of the most recently used records, which also remembers that a key has no record.

    Only the decider may keep one between transactions, since it is the only writer of records.
    """

    def __init__(self) -> None:
        # By kind and key: the record or None, and its size. The least recently used comes first.
        self._known: OrderedDict[tuple[str, str], tuple[Record | None, int]] = OrderedDict()
        self._bytes = 0
        # By key, all the gates with the earliest deadline, in order. Empty until they are loaded.
        self.first_gates: dict[str, Gate] = {}

    def keep_first_gates(self, candidates: Collection[Gate]) -> None:
        self.first_gates = {gate.key: gate for gate in gates.due_first(candidates)}

    def update_first_gates(self, changes: Changes) -> None:
        """Apply the changes to `first_gates`, so that firing one does not load all the others."""
        if not (self.first_gates and Gate in changes):
            return
        due = next(iter(self.first_gates.values())).due
        for key in changes[Gate]:
            self.first_gates.pop(key, None)
        if as_early := [gate for gate in new_records(changes, Gate) if gate.due <= due]:
            self.keep_first_gates([*self.first_gates.values(), *as_early])

    def lookup(self, kind: str, key: str) -> tuple[Record | None, int] | None:
        """Return the cached record (None if known to be absent) and its size; None on a miss."""
        if found := self._known.get((kind, key)):
            self._known.move_to_end((kind, key))
        return found

    def put(self, kind: str, key: str, found: Record | None, size: int) -> None:
        """Cache a record or its absence, and evict the least recently used beyond the limit."""
        size += _OVERHEAD_BYTES
        _, replaced_size = self._known.pop((kind, key), (None, 0))
        self._bytes += size - replaced_size
        self._known[kind, key] = found, size
        while self._bytes > MAX_REMEMBERED_BYTES:
            _, (_, evicted_size) = self._known.popitem(last=False)
            self._bytes -= evicted_size


class StoredRecords:
    """Reads and writes the records within one transaction."""

    def __init__(self, connection: Connection, record_cache: RecordCache | None = None) -> None:
        self.connection = connection
        self._cache = record_cache or RecordCache()

    def get(self, kind: type[R], key: str) -> R | None:
        # `kind` is a record's class, and `kind.kind` is the name under which it is stored.
        if known := self._cache.lookup(kind.kind, key):
            cached, _size = known  # `cached` is None if the key is known to have no record.
            return cached if isinstance(cached, kind) else None
        if "\x00" in key:
            # A faulty document may ask for such a key. No record has one, and PostgreSQL would
            # raise an error at a NUL in text.
            return None
        bodies = self._bodies(_GET, {"of_kind": kind.kind, "of_key": key})
        return self._decode_and_cache(kind, key, bodies[0] if bodies else b"")

    def prefetch(self, kind: type[Record], keys: Iterable[str]) -> None:
        """Load the records with these keys into the cache in one query, on PostgreSQL only."""
        if not is_postgresql(self.connection):
            return
        possible = (key for key in keys if "\x00" not in key)
        unknown = [key for key in possible if not self._cache.lookup(kind.kind, key)]
        if len(unknown) < 2:
            return  # A single key costs one query either way, so it is left to `get`.
        bodies = dict(self._rows(_GET_ANY, {"of_kind": kind.kind, "of_keys": unknown}))
        for key in unknown:
            # A damaged record stays out of the cache, so that only a `get` of it raises the error.
            with suppress(msgspec.DecodeError):
                self._decode_and_cache(kind, key, bodies.get(key, b""))

    def _decode_and_cache(self, kind: type[R], key: str, body: bytes) -> R | None:
        """Decode a body, which is empty if there is no such record, and cache the result."""
        found: R | None = decoder(kind).decode(body) if body else None
        self._cache.put(kind.kind, key, found, len(body))
        return found

    def find(
        self,
        kind: type[R],
        scope: str = "",
        during: Interval | None = None,
        having: Callable[[R], object] | None = None,
    ) -> list[R]:
        """Return the scope's records that overlap `during` and satisfy `having`, sorted by key."""
        values: dict[str, object] = {"of_kind": kind.kind, "scope": scope}
        if during:
            values.update(start=during.start, end=during.end)
        bodies = self._bodies(_FIND_DURING if during else _FIND, values)
        # Sorted here, since engines differ in how they order text.
        return sorted(
            filter(having, map(decoder(kind).decode, bodies)), key=lambda found: found.key
        )

    def first_gates(self) -> Iterable[Gate]:
        """Return the gates that share the earliest deadline, in the order in which they fire.

        The result is a view of the cache, which the next `apply` may change.
        """
        if not self._cache.first_gates:
            bodies = self._bodies(_FIRST_GATES, {"of_kind": Gate.kind})
            self._cache.keep_first_gates(list(map(decoder(Gate).decode, bodies)))
        return self._cache.first_gates.values()

    def first_gate(self) -> Gate | None:
        """Return the next gate to fire, if there is any."""
        return next(iter(self.first_gates()), None)

    def apply(self, changes: Changes) -> list[Row]:
        """Write a decision's changes, and return them as rows."""
        rows = []
        for kind, changed in changes.items():
            for key, new_state in changed.items():
                rows.append(row := row_of(kind.kind, key, new_state))
                self._cache.put(kind.kind, key, new_state, len(row.body or b""))
        self._write(rows)
        self._cache.update_first_gates(changes)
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
    """Records whose changes are buffered and written together, to save round trips.

    The buffer is flushed before any query that it could affect. Call `flush` before the commit.
    """

    def __init__(self, connection: Connection, record_cache: RecordCache) -> None:
        super().__init__(connection, record_cache)
        # The buffered rows by kind and key, and the kinds among them.
        self._unwritten: dict[tuple[str, str], Row] = {}
        self._kinds: set[str] = set()

    def _write(self, rows: Sequence[Row]) -> None:
        self._unwritten.update(((row.kind, row.key), row) for row in rows)
        self._kinds.update(row.kind for row in rows)

    def _rows(self, query: Query, values: dict[str, Any]) -> Sequence[Any]:
        if self._depends_on_unwritten(query, values):
            self.flush()
        return super()._rows(query, values)

    def _depends_on_unwritten(self, query: Query, values: dict[str, Any]) -> bool:
        """Whether the query's result could depend on a buffered change."""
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
    """Decode a row into its record's class and the record, which is None for a removal.

    Raise ValueError unless this release knows the kind and the body fits it.
    """
    if (kind := _kind_named(row.kind)) is None:
        raise ValueError(f"there is no kind of record called {row.kind!r}")
    found: Record | None = decoder(kind).decode(row.body) if row.body else None
    if found and found.key != row.key:
        raise ValueError(f"the {row.kind} {row.key} has another key inside")
    return kind, found


def changes_in(rows: Iterable[Row]) -> Changes:
    """Decode rows back into the changes that they store."""
    changes: Changes = {}
    for row in rows:
        kind, found = record_in(row)
        changes.setdefault(kind, {})[row.key] = found
    return changes


@lru_cache(maxsize=256)
def _kind_named(name: str) -> type[Record] | None:
    return next((kind for kind in kinds() if kind.kind == name), None)
