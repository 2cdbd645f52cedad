"""The audit: replaying a node's own journal from its first entry into a scratch database.

It goes by *cases*: an entry together with the documents that it caused. Besides the decisions, it
checks that the stored records, tags and traces are those that the replay arrives at. A *tag* names
what an entry is about, such as a border or a day. A *trace* states which records an entry wrote,
and links the entry into a *chain* of all decisions about the same border and day.

Entries of release 0.1.0 are *untraced*: they have no trace, and their conventions (such as
holidays) were not journaled and must be assumed.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import date

from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.archive.merkle import Frontier
from adapter.archive.trace import TRACES_SUBJECT, Trace
from adapter.archive.verifier import Damage, check_bytes
from adapter.core.decide import Decision
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.topics import tags_of_day
from adapter.core.values.messages import Document
from adapter.service.deciding.message_io import UNREADABLE, MessageIO
from adapter.service.deciding.sealing import seal_of, seal_of_action
from adapter.service.deciding.tagging import chain_tag, chains_of, tags_of, tags_of_outgoing
from adapter.service.old_releases import untraced
from adapter.service.old_releases.order import is_too_early
from adapter.service.replay.cases import Case, Contents, cases, has_trace, is_decided, is_received
from adapter.service.replay.decisions import Examination, Replay, actual_changes
from adapter.service.replay.findings import Difference, Findings
from adapter.service.replay.order_check import OrderCheck
from adapter.service.replay.stored_state import (
    inherited_differences,
    record_differences,
    stored_differences,
)
from adapter.service.replay.trace_check import TraceCheck
from adapter.store import amounts, journal, search, traces, undecided
from adapter.store.records import StoredRecords
from adapter.store.scratch import scratch_database

# Called with the number of each entry that the audit has reached.
Progress = Callable[[int], None]


class Audit:
    """An audit of the whole journal, or of the entries about one delivery day.

    With a `day`, the replay ends at the last entry about that day. The entries about other days are
    not checked, and serve only to rebuild the state.
    """

    def __init__(
        self, connection: Connection, message_io: MessageIO, day: date | None = None
    ) -> None:
        self.connection = connection
        self.message_io = message_io
        self.day_tags = frozenset(tags_of_day(day) if day else ())
        day_entries = list(search.find_all(connection, search.of_day(day))) if day else []
        # The numbers of the entries to check. An outgoing document is checked with its cause.
        self.entries_of_day = {
            entry.cause if entry.direction is Way.OUT else entry.number for entry in day_entries
        }
        last = next(reversed(day_entries), None) if day else journal.last(connection)
        # How much of the journal is replayed.
        self.length = last.number if last else 0
        # The number of the first entry that is not of release 0.1.0.
        self.first_traced = untraced.first_traced(connection)

    def run(self, progress: Progress = lambda _: None) -> Findings:
        """Run the audit. Raise Damage at an entry that is too damaged to be replayed."""
        with scratch_database() as scratch:
            return _Pass(self, scratch, self._choose_conventions()).run(progress)

    def _choose_conventions(self) -> Conventions | None:
        """Return the conventions to assume for untraced entries, or None if no entry is untraced.

        Of several candidates, choose the one under which the replay gets furthest without a
        difference.
        """
        if self.first_traced == untraced.BORN_TRACED:  # the node never ran release 0.1.0
            return None
        candidates = untraced.possible_in(self.connection, self.message_io.conventions)
        if len(candidates) <= 1:
            return candidates[0]
        reached = []
        for assumed in candidates:
            with scratch_database() as scratch:
                reached.append(_Pass(self, scratch, assumed).first_untraced_difference())
            if reached[-1] == search.PAST_LAST_ENTRY:
                break
        return candidates[reached.index(max(reached))]


class _Pass:
    """One replay of the journal, with `assumed` as the conventions of its untraced entries."""

    def __init__(self, audit: Audit, scratch: Connection, assumed: Conventions | None) -> None:
        self._audit, self._connection, self._scratch = audit, audit.connection, scratch
        self._whole_journal = not audit.day_tags
        self._findings = Findings()
        self._replay, self._records = Replay(audit.message_io), StoredRecords(scratch)
        self._traces = TraceCheck(audit.connection, self._findings.differences)
        self._order = OrderCheck(self._findings.differences, whole=True)
        # Entries whose correct tags are unknown, as their replay differed or could not be checked.
        self._doubted: set[int] = set()
        self._assumed_conventions = assumed
        if assumed:
            self._store_conventions(assumed)

    def _store_conventions(self, conventions: Conventions | None) -> None:
        """Set the scratch database's one record of conventions, or remove it with None."""
        self._records.apply({Conventions: {"": conventions}})

    def run(self, progress: Progress) -> Findings:
        """Replay the entries. After a whole journal, also check the stored tables."""
        for case in cases(self._read_log(self._audit.length)):
            if case.entry.number == self._audit.first_traced:
                self._finish_untraced()
            with self._replay.under_conventions(self._records):
                self._step(case)
            progress(case.entry.number)
        if self._whole_journal:
            if self._assumed_conventions:  # They are still set only if no entry was traced.
                self._finish_untraced()
            # A database of an earlier release lacks the table of traces until it is migrated.
            if traces.are_kept(self._connection):
                self._findings.differences += self._traces.leftovers()
            self._check_undecided()
            self._findings.differences += stored_differences(
                self._connection, self._scratch, self._doubted
            )
        return self._findings

    def first_untraced_difference(self) -> int:
        """Replay the untraced entries, and return the number of the first that differs.

        The higher the result, the better the assumed conventions fit. If no entry differs, it is
        above every entry number: `PAST_LAST_ENTRY` if the resulting records also match the stored
        ones, and one less if they do not.
        """
        self._whole_journal = True  # Check every entry, even in an audit of one day.
        for case in cases(self._read_log(self._audit.first_traced - 1)):
            with self._replay.under_conventions(self._records):
                self._step(case)
            if self._findings.differences:
                return case.entry.number
        self._store_conventions(None)
        # A migrated database keeps the records as 0.1.0 left them (the *inherited* ones) apart. In
        # one that is not migrated, they are still the current records.
        compare = inherited_differences if traces.are_kept(self._connection) else record_differences
        differences = list(compare(self._connection, self._scratch))
        return search.PAST_LAST_ENTRY - 1 if differences else search.PAST_LAST_ENTRY

    def _read_log(self, length: int) -> Iterator[Contents]:
        """Yield the first `length` entries and the documents they caused, checking their hashes."""
        frontier = Frontier()
        for entry, body, signature, subtrees, reading in journal.whole_log(self._connection):
            if entry.number > length and entry.direction is not Way.OUT:
                return
            check_bytes(entry, body, signature, reading)
            if b"".join(frontier.append(entry.leaf())) != subtrees:
                raise Damage(entry.number, "does not match its hash in the Merkle tree")
            yield entry, body, signature, reading

    def _check_undecided(self) -> None:
        """Check that the receipts without a decision are exactly those listed as waiting."""
        if not undecided.are_kept(self._connection):
            return
        waiting = {receipt.number for receipt, _ in undecided.receipts(self._connection)}
        for number in sorted(waiting.symmetric_difference(self._order.undecided())):
            what = "is wrongly listed as undecided" if number in waiting else "was never decided"
            self._findings.differences.append(Difference(number, what))

    def _finish_untraced(self) -> None:
        """Drop the assumed conventions, and check the records that release 0.1.0 left behind."""
        self._store_conventions(None)
        self._assumed_conventions = None
        if self._whole_journal and traces.are_kept(self._connection):
            # Differences are reported at the first traced entry, or at the last if none is traced.
            upgrade = min(self._audit.first_traced, self._audit.length)
            self._findings.differences += (
                Difference(upgrade, f"finds that {difference.what}")
                for difference in inherited_differences(self._connection, self._scratch)
            )

    def _step(self, case: Case) -> None:
        """Check one case, and apply its changes to the scratch database."""
        entry, records = case.entry, self._records
        in_scope = self._whole_journal or entry.number in self._audit.entries_of_day
        traced = has_trace(entry) and entry.number >= self._audit.first_traced
        # `wrote` are the changes that the node really made; None if no sound trace shows them.
        trace, wrote = self._traces.follow(entry) if traced else (None, None)
        decision, doubted = Decision(), False
        # The senders who had earlier messages still undecided when this entry was decided.
        ahead = self._order.follow(entry, case.body)
        if in_scope:
            self._replay.check_reading(records, case, self._findings)
        if is_decided(entry):
            # Without a trace, only deciding the entry shows its changes and the days it concerns.
            if not in_scope and wrote is None and entry.outcome is Outcome.ACCEPTED:
                decision = self._replay.decide(records, case)
                in_scope = bool(decision.tags & self._audit.day_tags)
            if in_scope:
                self._check_gates(entry)
                examination = self._replay.examine(records, case, wrote, ahead)
                examination.add_to(self._findings, case)
                self._check_seal(case, examination)
                decision = examination.decision
                # A caveat says why the entry could not be checked.
                doubted = bool(examination.differences or examination.caveat)
        elif entry.outcome is Outcome.REPEAT and in_scope:
            self._check_gates(entry)
            decision = self._check_repeat(case)
        elif entry.direction is Way.OUT and self._whole_journal:
            # An outgoing document belongs in the case of the decision that caused it. This one is
            # a case by itself, so no decision caused it.
            self._report(entry, "was sent, but follows from no decision")
            doubted = True
        elif entry.kind is EntryKind.NOTE and entry.subject == TRACES_SUBJECT:
            self._traces.check_note(entry, case.body)
        if self._whole_journal:
            self._index(case, None if doubted else decision, trace)
        records.apply(changes := actual_changes(case, decision, wrote))
        amounts.put(self._scratch, amounts.amounts_in(changes))

    def _check_gates(self, entry: Entry) -> None:
        """Report a message that was decided while an earlier gate had yet to fire."""
        gate = self._records.first_gate()
        if not (gate and is_received(entry)):
            return
        if entry.receipt:  # The number of the message's receipt, or 0.
            too_early = gate.due <= entry.stamp
        else:  # Early releases wrote no receipts, and had another rule for what waits for a gate.
            too_early = is_too_early(self._records, entry, gate)
        if too_early:
            self._report(entry, f"was decided before the gate {gate.key}")

    def _check_seal(self, case: Case, examination: Examination) -> None:
        """Check that the entry is sealed for exactly the auctions that its content calls for.

        Otherwise a node could keep any entry out of the evidence by calling it a sealed bid.
        """
        reading = examination.reading
        seal = seal_of(self._records, case.body, reading) if reading else ()
        if case.entry.kind is EntryKind.ACTION:
            seal = seal_of_action(case.entry.subject, case.entry.number)
        if seal != case.entry.seal and not examination.caveat:
            self._report(case.entry, "has another seal than its bytes call for")

    def _check_repeat(self, case: Case) -> Decision:
        """Check that a repeat really repeats an accepted message, and return its tags.

        Otherwise a node could drop any message by calling it a repeat. The tags come as a
        `Decision` that changes nothing.
        """
        entry = case.entry
        # A repeat's `cause` is the number of the entry that it claims to repeat.
        first = journal.get(self._connection, entry.cause)
        reading = self._replay.reading_of(self._records, case) or UNREADABLE
        same = first and first.digest == entry.digest
        # The bytes may differ if the same document came in another wrapping: a zip or an envelope.
        if first and reading.wrapping and not same:
            same = self._document_in(first, entry) == reading.document
        expected = entry.party, entry.seal, Outcome.ACCEPTED
        if not (first and same and (first.party, first.seal, first.outcome) == expected):
            self._report(entry, f"does not repeat entry {entry.cause}")
        return Decision(tags=tags_of(self._records, reading.document))

    def _document_in(self, first: Entry, repeat: Entry) -> Document | None:
        """Return the document in `first`, which `repeat` sent again in another zip or envelope."""
        body, signature = journal.content_of(self._connection, first.number)
        reading = journal.reading_of(self._connection, first)
        # The bytes of `first` are read with their own stamp, but with the other fields of `repeat`.
        earlier = Case(replace(repeat, stamp=first.stamp), body, signature, reading, outgoing=[])
        return (self._replay.reading_of(self._records, earlier) or UNREADABLE).document

    def _index(self, case: Case, decision: Decision | None, trace: Trace | None) -> None:
        """Tag the case's entries in the scratch database as the node should have tagged them.

        Also check the trace's chains. A `decision` of None means that the correct tags are unknown.
        """
        entries = [case.entry, *(sent for sent, _ in case.outgoing)]
        # One set of tags for each of `entries`, in the same order.
        tag_sets: Sequence[frozenset[str]] = [frozenset()] * len(entries)
        if decision is None:
            self._doubted.update(entry.number for entry in entries)
        else:
            tag_sets = [decision.tags, *tags_of_outgoing(self._records, decision)]
        if decision and trace:
            chains = chains_of(decision.changes, tag_sets)
            # `follows` has a key for each chain on which the node put the entry.
            if set(chains) != trace.follows.keys():
                self._report(case.entry, "is not on the chains of its days")
            tag_sets = [tag_sets[0].union(map(chain_tag, chains)), *tag_sets[1:]]
        pairs = zip(entries, tag_sets, strict=True)
        journal.index(
            self._scratch, [(entry, {*tags, *search.rare_tags(entry)}) for entry, tags in pairs]
        )

    def _report(self, entry: Entry, what: str) -> None:
        self._findings.differences.append(Difference(entry.number, what))
