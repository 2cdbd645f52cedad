"""Looking up records as they were just before a past entry was decided.

An export uses this to find the records that the entries of a bundle read.
"""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import Outcome
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.records import Record
from adapter.core.values.calendar import Interval
from adapter.service.deciding.message_io import MessageIO
from adapter.service.replay.cases import cases, is_decided
from adapter.service.replay.decisions import Replay
from adapter.store import journal, traces
from adapter.store.records import StoredRecords, record_in
from adapter.store.traces import INHERITED


class RecordVersion(NamedTuple):
    """A record as it was at some point. The default value stands for one that never existed."""

    # The entry that wrote this version; `INHERITED` if that was under release 0.1.0.
    writer: int = INHERITED
    # The record and its JSON; both None if it is absent or was removed.
    record: Record | None = None
    body: bytes | None = None


class Past(Protocol):
    """A view of the records as they were just before a chosen entry."""

    def go_to(self, number: int) -> None:
        """Move the view to just before entry `number`. It can only move forward."""

    def version_of(self, kind: type[Record], key: str) -> RecordVersion: ...

    def keys(self, kind: type[Record], scope: str, during: Interval | None) -> Iterable[str]:
        """Return the keys of the records in this scope and time, and possibly further keys."""


class TracedPast:
    """The past as the node stored it: it keeps every version of a record that an entry wrote."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._number = connection, 0

    def go_to(self, number: int) -> None:
        self._number = number

    def version_of(self, kind: type[Record], key: str) -> RecordVersion:
        found = traces.version_before(self._connection, kind.kind, key, self._number)
        if not found:
            return RecordVersion()
        _, record = record_in(found.row)
        return RecordVersion(found.number, record, found.row.body)

    def keys(self, kind: type[Record], scope: str, during: Interval | None) -> Iterable[str]:
        return traces.keys_before(self._connection, kind.kind, scope, during, self._number)


class UntracedPast:
    """The past under release 0.1.0, which kept only the latest state.

    It is rebuilt in `scratch` by deciding the journal again, under the `assumed` conventions.
    """

    def __init__(
        self,
        connection: Connection,
        scratch: Connection,
        message_io: MessageIO,
        assumed: Conventions,
    ) -> None:
        self._connection, self._reached = connection, 0
        self._replay, self._records = Replay(message_io), StoredRecords(scratch)
        # Changes are given by kind and key. The one record of conventions has an empty key.
        self._records.apply({Conventions: {"": assumed}})

    def go_to(self, number: int) -> None:
        log = journal.whole_log(self._connection, after=self._reached, before=number)
        # A case is an entry together with the outgoing entries that it caused.
        for case in cases((row.entry, row.body, row.signature, row.reading) for row in log):
            entry = case.entry
            # Only accepted entries change the records, and gates, which are the entries without a
            # party. Even a gate that failed is removed, and raises an alarm.
            if is_decided(entry) and (entry.outcome is Outcome.ACCEPTED or not entry.party):
                self._replay.apply(self._records, self._replay.decide(self._records, case).changes)
        self._reached = number - 1

    def version_of(self, kind: type[Record], key: str) -> RecordVersion:
        found = self._records.get(kind, key)
        return (
            RecordVersion(INHERITED, found, msgspec.json.encode(found))
            if found
            else RecordVersion()
        )

    def keys(self, kind: type[Record], scope: str, during: Interval | None) -> Iterable[str]:
        return (record.key for record in self._records.find(kind, scope, during))
