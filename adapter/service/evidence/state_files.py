"""Writing the `state/` and `traces/` files of an auditor's bundle.

They hold the records from which a verifier decides the day again, and the *traces* that prove those
records. An entry's trace lists the digests of the records that it wrote, and links it into the
*chain* of its day's entries. Each transaction ends with a *note*, an entry that holds the digests
of the new traces. Entries before `_first_traced` are from release 0.1.0, and have no traces.

The `Selection` has the bundle's entries in `parts`, each with the reason why it is there: "day" for
those that concern the day itself. Its `hidden` entries are the sealed bids that are left out.
"""

from collections.abc import Iterable
from datetime import date, datetime

import msgspec
from sqlalchemy import Connection

from adapter.archive.bundle import (
    TRACES_FOLDER,
    BundleWriter,
    EntryState,
    IncludedTraces,
    state_path,
)
from adapter.archive.entry import Entry, Outcome
from adapter.archive.trace import Trace
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.gates import Gate, GateKind
from adapter.core.values.calendar import DAY, Interval
from adapter.service.deciding.message_io import MessageIO
from adapter.service.errors import Unavailable
from adapter.service.evidence.chains import closes_the_day
from adapter.service.evidence.known_records import KnownRecords
from adapter.service.evidence.past import TracedPast, UntracedPast
from adapter.service.evidence.selection import Selection
from adapter.service.evidence.state import StateCollector
from adapter.service.old_releases import untraced
from adapter.service.replay.cases import cases, is_decided
from adapter.service.replay.decisions import Replay
from adapter.service.replay.order_check import SendersAhead, check_order_of_subset
from adapter.store import journal, search, traces
from adapter.store.prover import Prover
from adapter.store.records import StoredRecords
from adapter.store.scratch import scratch_database


class StateFiles:
    """Works out the records and traces that the selected entries need, and writes them."""

    def __init__(
        self,
        connection: Connection,
        message_io: MessageIO,
        selection: Selection,
        now: datetime,
        border: str,
        day: date,
    ) -> None:
        self._connection, self._message_io = connection, message_io
        self._selection, self._now = selection, now
        self._border, self._day = border, day
        self._first_traced = untraced.first_traced(connection)

    def add_to(self, writer: BundleWriter, prover: Prover) -> None:
        """Add a state file for each entry that needs one, and then the traces, grouped by note."""
        # The node's first trace shows a verifier from which entry on to expect traces. The closing
        # gate's trace names the end of each chain, and so shows that no entry of the day is absent.
        traces_needed = {self._first_traced, *self._selection.parts, *self._closing_gate(self._day)}
        traces_needed.update(entry.number for entry in self._selection.hidden)
        for number, state in self._states(self._assumed_conventions()):
            if state != EntryState():  # An empty state needs no file.
                writer.add_file(state_path(number), msgspec.json.encode(state))
            # `met` holds records that the entry read. Each is proven by its writer's trace.
            traces_needed.update(record.entry for record in state.met)
            if state.rests_on:  # The number of a sealed bid's entry on which the outcome depends.
                traces_needed.add(state.rests_on)
        by_note: dict[int, list[str]] = {}
        for number in sorted(traces_needed):
            if stored := traces.trace_of(self._connection, number):
                by_note.setdefault(stored.note, []).append(stored.body.decode())
        for number, texts in by_note.items():
            if note := journal.get(self._connection, number):
                included = prover.included(note)  # The proof that the note is in the log.
                body, _ = journal.content_of(self._connection, number)
                content = IncludedTraces(included.leaf, included.proof, body.decode(), tuple(texts))
                writer.add_file(f"{TRACES_FOLDER}{number:06}.json", msgspec.json.encode(content))

    def _assumed_conventions(self) -> Conventions | None:
        """Return the conventions to assume for the day's untraced entries; None if it has none.

        Release 0.1.0 did not journal its conventions, such as holidays. Of those that it may have
        had, take the first under which the entries follow the rules.
        """
        day_numbers = (
            number for number, (_, part) in self._selection.parts.items() if part == "day"
        )
        first_of_day = next(day_numbers, search.PAST_LAST_ENTRY)
        if first_of_day >= self._first_traced:
            return None
        candidates = untraced.possible_in(self._connection, self._message_io.conventions)
        if len(candidates) == 1:
            return candidates[0]
        # `best` returns the first `attempt(candidate)` that fits, or else the very first. We want
        # the candidate itself, so `attempt` just returns it.
        return untraced.best(attempt=lambda assumed: assumed, fits=self._fits, of=candidates)

    def _fits(self, assumed: Conventions) -> bool:
        """Whether the day's untraced entries follow the rules under these conventions."""
        differences: list[int] = []
        # `_states` fills `differences` as it goes. Stop at the first, or at the traced entries.
        for number, _ in self._states(assumed, differences):
            if differences or number > self._first_traced:
                break
        return not differences

    def _states(
        self, assumed: Conventions | None, differences: list[int] | None = None
    ) -> Iterable[tuple[int, EntryState]]:
        """Replay the day, and yield each decided entry's number with the records that it needs.

        If `differences` is given, append to it each untraced entry that does not follow the rules.
        """
        connection, message_io = self._connection, self._message_io
        first_traced = self._first_traced
        untraced_sealed = [
            entry
            for entry in self._selection.hidden
            if entry.number < first_traced and entry.outcome is Outcome.ACCEPTED
        ]
        # `known` holds the records that the verifier will know on reaching each entry. In
        # `scratch`, the records from before the first trace are rebuilt.
        with scratch_database() as known, scratch_database() as scratch:
            collector = StateCollector(
                connection,
                KnownRecords(known, self._border, self._day, bool(untraced_sealed)),
                Replay(message_io),
                self._now,
                untraced_sealed,
            )
            # A "past" gives the records as they were when an entry was decided.
            traced_past = TracedPast(connection)
            # Without `assumed`, the day has no untraced entries, and `untraced_past` is never used.
            untraced_past = (
                UntracedPast(connection, scratch, message_io, assumed) if assumed else traced_past
            )
            ahead = self._senders_ahead()
            # A "case" is an entry together with the entries that it caused.
            for case in cases(self._selection.contents(connection, "day")):
                if is_decided(case.entry):
                    traced = case.entry.number >= first_traced
                    past = traced_past if traced else untraced_past
                    senders = ahead[case.entry.number]
                    state, follows_rules = collector.state_of(case, past, traced, senders)
                    if differences is not None and not (follows_rules or traced):
                        differences.append(case.entry.number)
                    yield case.entry.number, state

    def _senders_ahead(self) -> dict[int, SendersAhead]:
        """Return for each entry the senders whose earlier messages were still undecided.

        Only the bundle's own entries count, since a verifier sees no others.
        """
        connection, selection = self._connection, self._selection

        def body_of(entry: Entry) -> bytes:
            body, _signature = journal.content_of(connection, entry.number)
            return body

        entries = (entry for entry, _ in selection.parts.values())
        receipts = selection.receipts(connection).values()
        ahead, _differences = check_order_of_subset(entries, receipts, body_of)
        return ahead

    def _closing_gate(self, day: date) -> Iterable[int]:
        """Return the number of the midnight gate's entry that closed the day; empty if none has.

        A node that was down fires several midnight (PLAN) gates under the same stamp, so the right
        one is recognised by its trace.
        """
        end, connection = Interval.of_day(day).end, self._connection
        # The day has ended, but a gate that was due by then has yet to fire.
        if (gate := StoredRecords(connection).first_gate()) and gate.due <= end <= self._now:
            raise Unavailable("The node is still deciding what fell due. Try again.")
        # The gate is looked for with a margin of one day on either side of midnight.
        span = range(
            max(search.first_stamped(connection, end - DAY), self._first_traced),
            search.PAST_LAST_ENTRY,
        )
        for entry in search.find_all(connection, search.of_subject(GateKind.PLAN), span=span):
            stored = traces.trace_of(connection, entry.number)
            trace = msgspec.json.decode(stored.body, type=Trace) if stored else None
            if trace and closes_the_day(trace, day):
                return [entry.number]
            body, _ = journal.content_of(connection, entry.number)
            if msgspec.json.decode(body, type=Gate).due > end + DAY:
                break  # These gates belong to later days.
        return []
