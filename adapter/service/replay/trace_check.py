"""Checking a node's stored traces against its journal, during an audit.

A trace lists the digests of the records that an entry wrote, and links the entry to the one before
it on each of its chains. A *chain* is the sequence of all decisions about one border and one day or
month. A *note*, an entry at the end of each commit, holds the digests of that commit's traces.
"""

from collections.abc import Iterator

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import Entry
from adapter.archive.trace import Trace, TraceNote, note_for_traces
from adapter.archive.verifier import Damage
from adapter.core.engine.records import Changes
from adapter.service.deciding.tracing import digest_of
from adapter.service.replay.findings import Difference
from adapter.store import traces
from adapter.store.records import changes_in, row_of
from adapter.store.traces import StoredTrace


class TraceCheck:
    """Takes entries in journal order, and appends each fault in a trace to `differences`."""

    def __init__(self, connection: Connection, differences: list[Difference]) -> None:
        self._connection = connection
        self._differences = differences
        # The last entry so far on each chain.
        self._heads: dict[str, int] = {}
        # The traces seen since the last note.
        self._unnoted: list[StoredTrace] = []
        # The traces seen in all, and the stored versions of records that they account for.
        self._trace_count = self._version_count = 0

    def follow(self, entry: Entry) -> tuple[Trace | None, Changes | None]:
        """Check the entry's trace, and return it with the changes that the entry made.

        The changes are None if the stored records do not match the trace. Both are None without a
        trace.
        """
        if (stored := traces.trace_of(self._connection, entry.number)) is None:
            self._report(entry, "has no trace")
            return None, None
        try:
            trace = msgspec.json.decode(stored.body, type=Trace)
            rows = list(traces.written_by(self._connection, entry.number))
            digests = sorted(digest_of(stored.secret, row) for row in rows)
            wrote = changes_in(rows)
        except (TypeError, ValueError):
            raise Damage(entry.number, "has a trace or a record that cannot be read") from None
        self._unnoted.append(stored)
        self._trace_count += 1
        self._version_count += len(rows)
        # A trace repeats its entry's number and `seal`: the auctions whose secret bids it holds.
        if (trace.entry, trace.seal) != (entry.number, entry.seal):
            self._report(entry, "has another entry's trace")
        # Both name the last entry so far on some chains: `follows` on those that this entry joins,
        # and `closes`, for the midnight gate, on those of the day that has ended.
        for chain, before in (trace.follows | trace.closes).items():
            if before != self._heads.get(chain, 0):
                self._report(entry, f"breaks the chain {chain}")
        self._heads.update(dict.fromkeys(trace.follows, entry.number))
        # The digests cover a row's body, but not the scope and dates by which it is indexed. So
        # derive those from the records, and compare the rows without their bodies.
        expected_rows = {
            row_of(kind.kind, key, record)._replace(body=None)
            for kind, changed in wrote.items()
            for key, record in changed.items()
        }
        stored_rows = {row._replace(body=None) for row in rows}
        if tuple(digests) != trace.wrote or expected_rows != stored_rows:
            self._report(entry, "wrote other records than are stored under it")
            return trace, None
        return trace, wrote

    def check_note(self, note: Entry, body: bytes) -> None:
        """Check that a note commits to exactly the traces seen since the previous note."""
        try:
            stated = msgspec.json.decode(body, type=TraceNote)
        except ValueError:
            raise Damage(note.number, "cannot be read") from None
        covered = [
            (trace.number, trace.body) for trace in self._unnoted if trace.note == note.number
        ]
        if stated != note_for_traces(covered) or len(covered) < len(self._unnoted):
            self._report(note, "commits to other traces than are stored")
        self._unnoted = []

    def leftovers(self) -> Iterator[Difference]:
        """At the end of the journal, report the traces and record versions not accounted for."""
        for trace in self._unnoted:
            yield Difference(trace.number, "has a trace that no note commits to")
        if traces.counts(self._connection) != (self._trace_count, self._version_count):
            yield Difference(0, "a stored trace or version of a record belongs to no entry")

    def _report(self, entry: Entry, what: str) -> None:
        self._differences.append(Difference(entry.number, what))
