"""Writing a trace for each decision, and one journal note per commit with the traces' digests.

A trace (see adapter.archive.trace) states which records a decision wrote, and which decision came
before it in each of its chains. A chain is the sequence of decisions about one border and one day
or month. Evidence bundles use traces to prove their state, and that they leave no decision out.
"""

from collections.abc import Sequence

import msgspec
from sqlalchemy import Connection

from adapter.archive.entry import JSON, Entry, EntryKind, Outcome, Way
from adapter.archive.trace import (
    TRACES_SUBJECT,
    Trace,
    derive_blind,
    note_for_traces,
    record_digest,
)
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.deciding.tagging import chain_tag
from adapter.store import traces
from adapter.store.records import Row
from adapter.store.traces import StoredTrace, Version


def digest_of(secret: bytes, row: Row) -> tuple[str, str]:
    """Return a record's kind and its digest, blinded with `secret` so that it cannot be guessed."""
    return row.kind, record_digest(
        derive_blind(secret, row.kind, row.key), row.kind, row.key, row.body
    )


class Tracer:
    """The collector of one transaction's traces, and of each record as each entry wrote it."""

    def __init__(self, connection: Connection, writer: JournalWriter) -> None:
        self._connection = connection
        self._writer = writer
        self._heads: dict[str, int] = {}
        self._traces: list[StoredTrace] = []
        self._versions: list[Version] = []

    def _heads_of(self, chains: Sequence[str]) -> dict[str, int]:
        """Return the number of the last entry in each chain, or 0 for an empty chain."""
        # In the database, an entry is filed under a tag for each of its chains.
        unknown = {chain_tag(chain): chain for chain in chains if chain not in self._heads}
        for tag, number in traces.last_tagged(self._connection, list(unknown)).items():
            self._heads[unknown[tag]] = number
        return {chain: self._heads[chain] for chain in chains}

    def trace(
        self, entry: Entry, chains: Sequence[str], wrote: Sequence[Row], closes: Sequence[str] = ()
    ) -> None:
        """Make the trace of a decision that belongs to `chains` and wrote the records `wrote`.

        The gate that ends a day passes that day's chains as `closes`, and its trace then states the
        last entry of each. Call this before the entry is written to the database, or it would be
        found there as its own predecessor.
        """
        secret = self._writer.secret()
        trace = Trace(
            entry=entry.number,
            nonce=derive_blind(secret),
            seal=entry.seal,  # The auctions whose sealed bids the entry would reveal.
            follows=self._heads_of(chains),
            closes=self._heads_of(closes),
            wrote=tuple(sorted(digest_of(secret, row) for row in wrote)),
        )
        self._heads.update(dict.fromkeys(chains, entry.number))
        # The note's number is 0 until `finish` has journaled the note.
        self._traces.append(StoredTrace(entry.number, 0, msgspec.json.encode(trace), secret))
        self._versions += (Version(entry.number, row) for row in wrote)

    def finish(self) -> None:
        """Journal the note with the traces' digests, and store the traces and record versions."""
        if not self._traces:
            return
        assert self._writer.last_stamp is not None
        note = self._writer.append(
            msgspec.json.encode(
                note_for_traces((trace.number, trace.body) for trace in self._traces)
            ),
            stamp=self._writer.last_stamp,
            direction=Way.EVENT,
            kind=EntryKind.NOTE,
            outcome=Outcome.ACCEPTED,
            subject=TRACES_SUBJECT,
            media_type=JSON,
        )
        noted = [trace._replace(note=note.number) for trace in self._traces]
        traces.add(self._connection, noted, self._versions)
