"""The records as an entry met them, long after."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import Outcome
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.records import Record
from adapter.core.values.calendar import Interval
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.replay.cases import cases, is_decided
from adapter.service.replay.decisions import Replay
from adapter.store import journal, traces
from adapter.store.records import StoredRecords, record_in
from adapter.store.traces import INHERITED


class Met(NamedTuple):
    writer: int = INHERITED
    record: Record | None = None
    body: bytes | None = None


class Past(Protocol):
    def go_to(self, number: int) -> None:
        """Only forward."""

    def met(self, kind: type[Record], key: str) -> Met: ...

    def keys(self, kind: type[Record], scope: str, during: Interval | None) -> Iterable[str]:
        """At least those of the records that were in this scope and time."""


class TracedPast:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._number = connection, 0

    def go_to(self, number: int) -> None:
        self._number = number

    def met(self, kind: type[Record], key: str) -> Met:
        found = traces.version_before(self._connection, kind.kind, key, self._number)
        return Met(found.number, record_in(found.row)[1], found.row.body) if found else Met()

    def keys(self, kind: type[Record], scope: str, during: Interval | None) -> Iterable[str]:
        return traces.keys_before(self._connection, kind.kind, scope, during, self._number)


class UntracedPast:
    """Release 0.1.0 kept only the latest state, so its journal is decided again up to the entry."""

    def __init__(
        self,
        connection: Connection,
        scratch: Connection,
        correspondence: Correspondence,
        assumed: Conventions,
    ) -> None:
        self._connection, self._reached = connection, 0
        self._replay, self._records = Replay(correspondence), StoredRecords(scratch)
        self._records.apply({Conventions: {"": assumed}})

    def go_to(self, number: int) -> None:
        log = journal.whole_log(self._connection, after=self._reached, before=number)
        for case in cases((*stored[:3], stored.reading) for stored in log):
            entry = case.entry
            # A gate that failed has still gone, and has raised an alarm.
            if is_decided(entry) and (entry.outcome is Outcome.ACCEPTED or not entry.party):
                self._replay.keep(self._records, self._replay.decide(self._records, case).changes)
        self._reached = number - 1

    def met(self, kind: type[Record], key: str) -> Met:
        found = self._records.get(kind, key)
        return Met(INHERITED, found, msgspec.json.encode(found)) if found else Met()

    def keys(self, kind: type[Record], scope: str, during: Interval | None) -> Iterable[str]:
        return (one.key for one in self._records.find(kind, scope, during))
