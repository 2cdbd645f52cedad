"""The audit: the node's own journal, decided again from its first entry."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date

from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.archive.merkle import Frontier
from adapter.archive.trace import TRACES, Trace
from adapter.archive.verifier import Damage, check_bytes
from adapter.core.decide import Decision
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.topics import tags_of_day
from adapter.core.values.messages import Document
from adapter.service.deciding.correspondence import UNREADABLE, Correspondence
from adapter.service.deciding.filing import chain_tag, chains_of, tags_of, tags_of_mail
from adapter.service.deciding.sealing import seal_of, seal_of_action
from adapter.service.old_releases import untraced
from adapter.service.old_releases.order import is_too_early
from adapter.service.replay.cases import Case, Contents, cases, has_trace, is_decided, is_received
from adapter.service.replay.decisions import Examined, Replay, really_changed
from adapter.service.replay.findings import Difference, Findings
from adapter.service.replay.order_check import OrderCheck
from adapter.service.replay.stored_state import (
    inherited_differences,
    record_differences,
    stored_differences,
)
from adapter.service.replay.trace_check import TraceCheck
from adapter.store import journal, search, traces, undecided
from adapter.store.records import StoredRecords
from adapter.store.scratch import scratch_database

Progress = Callable[[int], None]


class Audit:
    """With a day, earlier entries only rebuild the state, and later ones are not read."""

    def __init__(
        self, connection: Connection, correspondence: Correspondence, day: date | None = None
    ) -> None:
        self.connection = connection
        self.correspondence = correspondence
        self.day_tags = frozenset(tags_of_day(day) if day else ())
        found = list(search.find_all(connection, search.of_day(day))) if day else []
        self.of_day = {one.cause if one.direction is Way.OUT else one.number for one in found}
        last = next(reversed(found), None) if day else journal.last(connection)
        self.length = last.number if last else 0
        self.first_traced = untraced.first_traced(connection)

    def run(self, progress: Progress = lambda _: None) -> Findings:
        """Raises Damage at an entry that cannot be taken as it stands."""

        with scratch_database() as scratch:
            return _Pass(self, scratch, self._assumed()).run(progress)

    def _assumed(self) -> Conventions | None:
        """For entries without a trace: the conventions under which the most follow the rules."""
        if self.first_traced == untraced.BORN_TRACED:
            return None
        possible = untraced.possible_in(self.connection, self.correspondence.conventions)
        reached = []
        for assumed in possible if len(possible) > 1 else ():
            with scratch_database() as scratch:
                reached.append(_Pass(self, scratch, assumed).first_untraced_difference())
            if reached[-1] == search.BEYOND:
                break
        return possible[reached.index(max(reached)) if reached else 0]


class _Pass:
    def __init__(self, audit: Audit, scratch: Connection, assumed: Conventions | None) -> None:
        self._audit, self._connection, self._scratch = audit, audit.connection, scratch
        self._whole = not audit.day_tags
        self._found = Findings()
        self._replay, self._records = Replay(audit.correspondence), StoredRecords(scratch)
        self._traces = TraceCheck(audit.connection, self._found.differences)
        self._order = OrderCheck(self._found.differences, whole=True)
        self._doubted: set[int] = set()
        self._assumed = assumed
        if assumed:
            self._records.apply({Conventions: {"": assumed}})

    def run(self, progress: Progress) -> Findings:
        for case in cases(self._log(self._audit.length)):
            if case.entry.number == self._audit.first_traced:
                self._leave_the_untraced()
            with self._replay.as_then(self._records):
                self._step(case)
            progress(case.entry.number)
        if self._whole:
            if self._assumed:
                self._leave_the_untraced()
            if traces.are_kept(self._connection):
                self._found.differences += self._traces.leftovers()
            self._check_undecided()
            self._found.differences += stored_differences(
                self._connection, self._scratch, self._doubted
            )
        return self._found

    def first_untraced_difference(self) -> int:
        self._whole, first = True, self._audit.first_traced
        for case in cases(self._log(first - 1)):
            with self._replay.as_then(self._records):
                self._step(case)
            if self._found.differences:
                return case.entry.number
        self._records.apply({Conventions: {"": None}})
        left = inherited_differences if traces.are_kept(self._connection) else record_differences
        return search.BEYOND - any(list(left(self._connection, self._scratch)))

    def _log(self, length: int) -> Iterator[Contents]:
        frontier = Frontier()
        for entry, body, signature, subtrees, reading in journal.whole_log(self._connection):
            if entry.number > length and entry.direction is not Way.OUT:
                return
            check_bytes(entry, body, signature, reading)
            if b"".join(frontier.append(entry.leaf())) != subtrees:
                raise Damage(entry.number, "does not match its hash in the Merkle tree")
            yield entry, body, signature, reading

    def _check_undecided(self) -> None:
        """Every receipt without a decision must be one that the node is still going to decide."""
        if not undecided.are_kept(self._connection):
            return
        waiting = {receipt.number for receipt, _ in undecided.receipts(self._connection)}
        for number in sorted(waiting.symmetric_difference(self._order.undecided())):
            what = "is wrongly listed as undecided" if number in waiting else "was never decided"
            self._found.differences.append(Difference(number, what))

    def _leave_the_untraced(self) -> None:
        self._records.apply({Conventions: {"": None}})
        self._assumed = None
        if self._whole and traces.are_kept(self._connection):
            upgrade = min(self._audit.first_traced, self._audit.length)
            self._found.differences += (
                Difference(upgrade, f"finds that {one.what}")
                for one in inherited_differences(self._connection, self._scratch)
            )

    def _step(self, case: Case) -> None:
        entry, records = case.entry, self._records
        wanted = self._whole or entry.number in self._audit.of_day
        traced = has_trace(entry) and entry.number >= self._audit.first_traced
        trace, wrote = self._traces.follow(entry) if traced else (None, None)
        decision, doubted = Decision(), False
        ahead = self._order.follow(entry, case.body)
        if wanted:
            self._replay.check_reading(records, case, self._found)
        if is_decided(entry):
            if not wanted and wrote is None and entry.outcome is Outcome.ACCEPTED:
                decision = self._replay.decide(records, case)
                wanted = bool(decision.tags & self._audit.day_tags)
            if wanted:
                self._check_gates(entry)
                examined = self._replay.examine(records, case, wrote, ahead)
                examined.add_to(self._found, case)
                self._check_seal(case, examined)
                decision, doubted = examined.decision, bool(examined.differences or examined.caveat)
        elif entry.outcome is Outcome.REPEAT and wanted:
            self._check_gates(entry)
            decision = self._check_repeat(case)
        elif entry.direction is Way.OUT and self._whole:
            self._differ(entry, "was sent, but follows from no decision")
            doubted = True
        elif entry.kind is EntryKind.NOTE and entry.subject == TRACES:
            self._traces.noted(entry, case.body)
        if self._whole:
            self._file(case, None if doubted else decision, trace)
        records.apply(really_changed(case, decision, wrote))

    def _check_gates(self, entry: Entry) -> None:
        first = self._records.first_gate()
        if not (first and is_received(entry)):
            return
        if first.due <= entry.stamp if entry.receipt else is_too_early(self._records, entry, first):
            self._differ(entry, f"was decided before the gate {first.key}")

    def _check_seal(self, case: Case, examined: Examined) -> None:
        """Or any entry could be kept out of the evidence by calling it a bid."""
        reading = examined.reading
        seal = seal_of(self._records, case.body, reading) if reading else ()
        if case.entry.kind is EntryKind.ACTION:
            seal = seal_of_action(case.entry.subject, case.entry.number)
        if seal != case.entry.seal and not examined.caveat:
            self._differ(case.entry, "has another seal than its bytes call for")

    def _check_repeat(self, case: Case) -> Decision:
        """Or a message could be dropped by calling it a repeat."""
        entry = case.entry
        first = journal.get(self._connection, entry.cause)
        reading = self._replay.reading_of(self._records, case) or UNREADABLE
        same = first and first.digest == entry.digest
        if first and reading.wrapping and not same:
            same = self._document_in(first, entry) == reading.document
        repeated = entry.party, entry.seal, Outcome.ACCEPTED
        if not (first and same) or (first.party, first.seal, first.outcome) != repeated:
            self._differ(entry, f"does not repeat entry {entry.cause}")
        return Decision(tags=tags_of(self._records, reading.document))

    def _document_in(self, first: Entry, repeat: Entry) -> Document | None:
        """What an entry holds that has been sent again in another wrapping."""
        body, signature = journal.content_of(self._connection, first.number)
        reading = journal.reading_of(self._connection, first)
        earlier = Case(replace(repeat, stamp=first.stamp), body, signature, reading, [])
        return (self._replay.reading_of(self._records, earlier) or UNREADABLE).document

    def _file(self, case: Case, decision: Decision | None, trace: Trace | None) -> None:
        """Index the case as the node should have. Without a decision that is not known."""
        entries = [case.entry, *(sent for sent, _ in case.letters)]
        filed: Sequence[frozenset[str]] = [frozenset()] * len(entries)
        if decision is None:
            self._doubted.update(one.number for one in entries)
        else:
            filed = [decision.tags, *tags_of_mail(self._records, decision)]
        if decision and trace:
            chains = chains_of(decision.changes, filed)
            if set(chains) != trace.follows.keys():
                self._differ(case.entry, "is not on the chains of its days")
            filed = [filed[0].union(map(chain_tag, chains)), *filed[1:]]
        pairs = zip(entries, filed, strict=True)
        journal.index(self._scratch, [(e, {*tags, *search.rare_tags(e)}) for e, tags in pairs])

    def _differ(self, entry: Entry, what: str) -> None:
        self._found.differences.append(Difference(entry.number, what))
