"""Leaving a trace of each decision, and a note over those of each commit."""

from collections.abc import Sequence

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import JSON, Entry, EntryKind, Outcome, Way
from adapter.archive.trace import TRACES, Trace, blind, note_over, record_digest
from adapter.service.deciding.filing import chain_tag
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.store import traces
from adapter.store.records import Row
from adapter.store.traces import StoredTrace, Version


def digest_of(secret: bytes, row: Row) -> tuple[str, str]:
    return row.kind, record_digest(blind(secret, row.kind, row.key), row.kind, row.key, row.body)


class Tracer:
    """Serves one transaction."""

    def __init__(self, connection: Connection, scribe: JournalWriter) -> None:
        self._connection = connection
        self._scribe = scribe
        self._heads: dict[str, int] = {}
        self._traces: list[StoredTrace] = []
        self._versions: list[Version] = []

    def _heads_of(self, chains: Sequence[str]) -> dict[str, int]:
        """The number of the last entry in each chain."""
        unknown = {chain_tag(chain): chain for chain in chains if chain not in self._heads}
        for tag, number in traces.last_tagged(self._connection, list(unknown)).items():
            self._heads[unknown[tag]] = number
        return {chain: self._heads[chain] for chain in chains}

    def trace(
        self, entry: Entry, chains: Sequence[str], wrote: Sequence[Row], closes: Sequence[str] = ()
    ) -> None:
        """Call this before the entry is flushed: its own tags must not pass for a chain's head."""
        secret = self._scribe.secret()
        trace = Trace(
            entry=entry.number,
            nonce=blind(secret),
            seal=entry.seal,
            follows=self._heads_of(chains),
            closes=self._heads_of(closes),
            wrote=tuple(sorted(digest_of(secret, row) for row in wrote)),
        )
        self._heads.update(dict.fromkeys(chains, entry.number))
        self._traces.append(StoredTrace(entry.number, 0, msgspec.json.encode(trace), secret))
        self._versions += (Version(entry.number, row) for row in wrote)

    def finish(self) -> None:
        if not self._traces:
            return
        assert self._scribe.last_stamp is not None
        note = self._scribe.append(
            msgspec.json.encode(note_over((one.number, one.body) for one in self._traces)),
            stamp=self._scribe.last_stamp,
            direction=Way.EVENT,
            kind=EntryKind.NOTE,
            outcome=Outcome.ACCEPTED,
            subject=TRACES,
            media_type=JSON,
        )
        noted = [one._replace(note=note.number) for one in self._traces]
        traces.add(self._connection, noted, self._versions)
