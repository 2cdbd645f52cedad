"""Following a node's traces along its journal: each must be the one that a note commits to."""

from collections.abc import Iterator

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.archive.trace import Trace, TraceNote, note_over
from adapter.archive.verifier import Damage
from adapter.core.engine.records import Changes
from adapter.service.deciding.tracing import digest_of
from adapter.service.replay.findings import Difference
from adapter.store import traces
from adapter.store.records import changes_in, row_of
from adapter.store.traces import StoredTrace


class TraceCheck:
    def __init__(self, connection: Connection, differences: list[Difference]) -> None:
        self._connection = connection
        self._differences = differences
        self._heads: dict[str, int] = {}
        self._unnoted: list[StoredTrace] = []
        self._traces = self._versions = 0

    def follow(self, entry: Entry) -> tuple[Trace | None, Changes | None]:
        """The entry's trace, and what it wrote if that is as the trace says."""
        if (stored := traces.trace_of(self._connection, entry.number)) is None:
            self._differ(entry, "has no trace")
            return None, None
        try:
            trace = msgspec.json.decode(stored.body, type=Trace)
            rows = list(traces.written_by(self._connection, entry.number))
            digests = sorted(digest_of(stored.secret, row) for row in rows)
            wrote = changes_in(rows)
        except (TypeError, ValueError):
            raise Damage(entry.number, "has a trace or a record that cannot be read") from None
        self._unnoted.append(stored)
        self._traces, self._versions = self._traces + 1, self._versions + len(rows)
        if (trace.entry, trace.seal) != (entry.number, entry.seal):
            self._differ(entry, "has another entry's trace")
        for chain, before in (trace.follows | trace.closes).items():
            if before != self._heads.get(chain, 0):
                self._differ(entry, f"breaks the chain {chain}")
        self._heads.update(dict.fromkeys(trace.follows, entry.number))
        listed = {
            row_of(kind.kind, key, one)._replace(body=None)
            for kind, changed in wrote.items()
            for key, one in changed.items()
        }
        if tuple(digests) != trace.wrote or listed != {row._replace(body=None) for row in rows}:
            self._differ(entry, "wrote other records than are stored under it")
            return trace, None
        return trace, wrote

    def noted(self, note: Entry, body: bytes) -> None:
        try:
            stated = msgspec.json.decode(body, type=TraceNote)
        except ValueError:
            raise Damage(note.number, "cannot be read") from None
        held = [(one.number, one.body) for one in self._unnoted if one.note == note.number]
        if stated != note_over(held) or len(held) < len(self._unnoted):
            self._differ(note, "commits to other traces than are stored")
        self._unnoted = []

    def leftovers(self) -> Iterator[Difference]:
        for one in self._unnoted:
            yield Difference(one.number, "has a trace that no note commits to")
        if traces.counts(self._connection) != (self._traces, self._versions):
            yield Difference(0, "a stored trace or version of a record belongs to no entry")

    def _differ(self, entry: Entry, what: str) -> None:
        self._differences.append(Difference(entry.number, what))
