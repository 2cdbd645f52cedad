"""Deciding one day's entries again from an auditor's bundle, to check its auctions and matching.

The replay starts with no records. Before each entry it takes in the records that the bundle
discloses for it, each proved by the *trace* of the entry that wrote it. A trace lists the digests
of the records that its entry wrote. It also names the entry before it on each *chain*, such as that
of one border's day, so that no entry can be left out unnoticed.

Entries of release 0.1.0 have no traces. Their records cannot be proved, and have `INHERITED` in
place of the writing entry's number. On a node that never ran 0.1.0, traces start at entry 2
(`BORN_TRACED`). If they start at a later entry, the node did run that release.

Each entry in a bundle has a *part*: "day" if it concerns the day, "context" if the day depends on
it, or "withheld" if its bytes are left out. A `Case` is an entry with its bytes and the documents
that it caused.
"""

from collections.abc import Iterator, Mapping

from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.bundle import FIRST_FORMAT, Bundle, DisclosedRecord, EntryState
from adapter.archive.entry import Entry, Outcome, Way
from adapter.archive.proofs import Unproven
from adapter.archive.trace import CONVENTIONS_CHAIN, record_digest
from adapter.archive.verifier import Damage
from adapter.core.decide import Decision
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.gates import GateKind
from adapter.core.engine.records import Changes, new_records
from adapter.core.engine.topics import tag, tags_of_day
from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.auctions.default_bids import DefaultBid
from adapter.core.market.model.bids import Result
from adapter.core.market.model.sessions import Session
from adapter.core.market.settlement.credit_limit import Commitment
from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Reason
from adapter.core.values.phases import SessionPhase
from adapter.service.deciding.message_io import MessageIO
from adapter.service.evidence.chains import broken_chains
from adapter.service.evidence.known_records import SEALABLE_KINDS, KnownRecords, changes_of, row_in
from adapter.service.old_releases.untraced import BORN_TRACED, RELEASE
from adapter.service.replay.cases import Case, Contents, cases, has_trace, is_decided
from adapter.service.replay.decisions import Examination, Replay, actual_changes
from adapter.service.replay.document_check import matches_sent
from adapter.service.replay.findings import Difference, Findings, entries_named
from adapter.service.replay.order_check import SendersAhead
from adapter.store.search import PAST_LAST_ENTRY
from adapter.store.traces import INHERITED


class DayReplay:
    """One replay of a bundle, into the empty database `scratch`.

    A bundle of the first format, from release 0.1.0, discloses no records. It has the earlier
    entries as "context" instead, and those are decided too, to build up the records.
    """

    def __init__(
        self,
        bundle: Bundle,
        scratch: Connection,
        installed: MessageIO,
        ahead: Mapping[int, SendersAhead],
    ) -> None:
        # For each entry, the senders whose earlier messages were undecided when it was decided.
        self._ahead = ahead
        self._bundle, self._manifest = bundle, bundle.manifest
        self._is_first_format = bundle.manifest.format == FIRST_FORMAT
        self._traces = {} if self._is_first_format else bundle.traces()
        self._first_traced = PAST_LAST_ENTRY if self._is_first_format else self._find_first_traced()
        self._parts = {entry.number: (entry, part) for entry, part in bundle.entries()}
        self._has_untraced_entries = self._first_traced > BORN_TRACED
        # The manifest's list of sealed bids is trusted only for those from before the first trace.
        # Later ones are found by following the chains.
        self._untraced_sealed = [
            bid for bid in self._manifest.sealed if BORN_TRACED < bid.entry < self._first_traced
        ]
        self._known = KnownRecords(
            scratch, self._manifest.border, self._manifest.day, bool(self._untraced_sealed)
        )
        self._replay, self._findings = Replay(installed), Findings()
        self._unproved_count = 0
        # Entries that differ in the replay, but may depend on a sealed bid that is not shown.
        self._excused: list[int] = []

    def _find_first_traced(self) -> int:
        """Return the node's first traced entry, which starts the chain of conventions."""
        firsts = [
            number
            for number, trace in self._traces.items()
            if trace.follows.get(CONVENTIONS_CHAIN) == 0  # no entry is before it on that chain
        ]
        if not firsts:
            raise Unproven("it does not show from which entry on there are traces")
        return min(firsts)

    def run(self, assumed: Conventions | None = None) -> Findings:
        """Replay the day. `assumed` are the conventions for a bundle of the first format."""
        findings = self._findings
        if assumed:
            # There is only one record of conventions, and its key is "".
            self._known.learn({Conventions: {"": assumed}}, INHERITED)
        for case in cases(self._contents()):
            if not self._step(case):
                break
        # For each entry that is left out as a sealed bid, the auctions that it bids in.
        seals = {bid.entry: bid.auctions for bid in self._untraced_sealed}
        if not self._is_first_format:
            shown = {
                number: entry for number, (entry, part) in self._parts.items() if part == "day"
            }
            traced_seals, gaps = broken_chains(self._manifest, self._traces, shown)
            findings.differences += gaps
            seals |= traced_seals
        findings.sealed = sorted(seals)
        # Once all its auctions are cleared, an entry has no reason to be sealed.
        for number, auctions in seals.items():
            if findings.cleared.issuperset(auctions):
                self._report(
                    number,
                    f"is withheld as sealed, but {min(auctions, default='none')} has been cleared",
                )
        if self._excused:
            findings.caveats.append(
                f"A bid that is still sealed bears on {entries_named(self._excused)}."
            )
        if self._unproved_count:
            findings.caveats.append(
                f"{self._unproved_count} of the records that the day starts from date from release "
                f"{RELEASE}, which left no traces. They are the node's signed word; its audit "
                "checks them."
            )
        return findings

    def _contents(self) -> Iterator[Contents]:
        """Yield the entries to replay, with their bytes. Report any that is withheld."""
        for entry, part in self._parts.values():
            if part == "withheld":
                self._report(entry.number, "is withheld from an auditor")
            elif part == "day" or self._is_first_format:
                yield entry, *self._bundle.content_of(entry, part)

    def _step(self, case: Case) -> bool:
        """Replay one case, and return whether the entries after it can still be decided."""
        entry, known = case.entry, self._known
        traced = has_trace(entry) and entry.number >= self._first_traced
        if traced and entry.number not in self._traces:
            raise Damage(entry.number, "comes without its trace")
        # An outgoing entry belongs to the case of its cause, and is never a case by itself.
        if entry.direction is Way.OUT:
            self._report(entry.number, "comes without its cause")
        if not is_decided(entry):
            return True
        state = self._bundle.state_of(entry.number)
        try:
            wrote = self._load_state(entry, state, traced)
        except ValueError as error:
            raise Damage(entry.number, f"has a record that cannot be read: {error}") from None
        _, part = self._parts[entry.number]
        if part == "context":
            # Context is not compared with the rules, so an entry of the day must not hide there.
            decision = self._replay.decide(known, case)
            if self._is_of_day(decision):
                self._report(entry.number, "is passed off as context")
        else:
            examination = self._replay.examine(known, case, wrote, self._ahead[entry.number])
            decision = examination.decision
            self._replay.check_reading(known, case, self._findings)
            if self._is_first_format and self._needs_sealed_bid(entry, decision):
                return False
            if examination.differences and self._may_rest_on_sealed(case, state, examination):
                self._excused.append(entry.number)
                decision = Decision()  # empty, since the replay's decision cannot be relied on
            else:
                examination.add_to(self._findings, case)
                self._note_results(decision)
        # Go on from what the node really wrote, so that a difference spreads to no later entry.
        with self._replay.under_conventions(known):
            known.learn(
                actual_changes(case, decision, wrote), entry.number if traced else INHERITED
            )
        return True

    def _load_state(self, entry: Entry, state: EntryState, traced: bool) -> Changes | None:
        """Take in the records that the entry read, and check those that it wrote.

        Return the changes that it made, or None if it has no trace.
        """
        for record in state.met:  # the records that the entry read
            self._learn_record(entry, record)
        conventions = self._known.get(Conventions, "")
        proved = self._known.writer(Conventions, "") != INHERITED
        # Only release 0.1.0, which had no traces and no amendments, may have unproved conventions.
        needs_proof = traced or bool(conventions and conventions.amendments)
        if conventions is None or (needs_proof and not proved):
            raise Damage(entry.number, "comes without the conventions that it was decided under")
        if not traced:
            return None
        undisclosed = set(self._traces[entry.number].wrote)
        undisclosed -= {self._prove(record, entry.number) for record in state.wrote}
        # A bundle may leave out only the kinds of record that hold a sealed bid.
        if hidden := {kind for kind, _ in undisclosed}.difference(SEALABLE_KINDS):
            self._report(entry.number, f"wrote a {min(hidden)} that is not shown")
        return changes_of(state.wrote)

    def _learn_record(self, entry: Entry, record: DisclosedRecord) -> None:
        """Prove a record that the entry is said to have read, and add it to the known records."""
        changes = changes_of([record])
        if record.entry == INHERITED and self._has_untraced_entries:
            self._unproved_count += 1
        else:
            self._prove(record, record.entry)
        (kind,) = changes  # its only key, the record's class
        written_before = record.entry < entry.number
        if not (written_before and self._known.may_learn(kind, record.key, record.entry)):
            self._report(
                entry.number, f"is said to have met another {record.kind} than it can have"
            )
            return
        with self._replay.under_conventions(self._known):
            self._known.learn(changes, record.entry)

    def _prove(self, record: DisclosedRecord, writer: int) -> tuple[str, str]:
        """Return the record's kind and digest. Raise Damage unless `writer`'s trace lists them."""
        # `blind` is a secret that is hashed with the record, so that nobody can guess at it.
        digest = record_digest(record.blind, record.kind, record.key, row_in(record).body)
        if writer not in self._traces or (record.kind, digest) not in self._traces[writer].wrote:
            raise Damage(
                writer, f"did not write the {record.kind} {record.key} that is put down to it"
            )
        return record.kind, digest

    def _may_rest_on_sealed(self, case: Case, state: EntryState, examination: Examination) -> bool:
        """Whether a sealed bid, which the bundle leaves out, could explain the entry's differences.

        That holds for a bid that revises a sealed one, and for a clearing that depends on one. A
        sealed default bid can explain no more than a warning.
        """
        entry = case.entry
        if self._is_first_format:
            # `rejected_after` lists the rejected revisions of a sealed bid document. Their
            # rejection cannot be judged without that document.
            revises = any(entry.number in bid.rejected_after for bid in self._untraced_sealed)
            return revises and entry.outcome is Outcome.REJECTED
        # `rests_on` is the number of the sealed entry on which the bundle says this one depends.
        if state.rests_on == INHERITED and self._has_untraced_entries:
            # INHERITED stands for a sealed bid that has no trace. A document that bids in several
            # auctions is left out whole, even its bids for an auction that has been cleared.
            shared_auctions = {
                auction
                for bid in self._untraced_sealed
                if len(bid.auctions) > 1
                for auction in bid.auctions
            }
            is_bid = bool(entry.seal)  # A seal names the auctions that keep a bid secret.
            # A gate has its auction's id as `document_id`.
            is_their_gate = entry.document_id in shared_auctions
            # Announcing a fallback from market coupling clears shadow auctions, which may be among
            # the shared ones.
            is_fallback = entry.subject == AnnounceFallback.verb
            return is_bid or is_their_gate or (is_fallback and bool(shared_auctions))
        sealed = self._traces.get(state.rests_on or 0)
        # The claim counts only if that entry really is a bid, and really is left out.
        if not (sealed and sealed.seal and sealed.entry not in self._parts):
            return False
        kinds_written = {kind for kind, _ in sealed.wrote}
        if DefaultBid.kind in kinds_written:
            return sealed.entry < entry.number and self._differs_by_credit_warning(
                case, examination
            )
        if _is_clearing(entry):
            # The credit limit at a clearing counts the trader's `Commitment`s in other auctions.
            return Commitment.kind in kinds_written
        # Otherwise the entry must itself be a bid, which may revise the sealed one.
        is_later_bid = bool(entry.seal) and sealed.entry < entry.number
        return is_later_bid and not kinds_written.isdisjoint(SEALABLE_KINDS)

    def _differs_by_credit_warning(self, case: Case, examination: Examination) -> bool:
        """Whether all that differs is that a bid's acknowledgement has or lacks that warning."""
        if not (case.entry.seal and case.outgoing and examination.decision.outgoing):
            return False
        (sent, body), answer = case.outgoing[0], examination.decision.outgoing[0]
        differing = [difference.entry for difference in examination.differences]
        if differing != [sent.number] or sent.seal != case.entry.seal:
            return False
        others = tuple(
            reason for reason in answer.reasons if reason.code != ReasonCode.CREDIT_LIMIT
        )
        with self._replay.under_conventions(self._known):
            return any(
                matches_sent(self._replay.message_io, replace(answer, reasons=reasons), sent, body)
                for reasons in (others, (*others, Reason(ReasonCode.CREDIT_LIMIT)))
            )

    def _is_of_day(self, decision: Decision) -> bool:
        tags, day = decision.tags, tags_of_day(self._manifest.day)
        return tag("border", self._manifest.border) in tags and not tags.isdisjoint(day)

    def _needs_sealed_bid(self, entry: Entry, decision: Decision) -> bool:
        """Whether the decision cleared an auction whose bids are partly left out. Note it if so.

        A document that bids in several auctions stays sealed until the last of them has closed.
        """
        in_several_auctions = (bid for bid in self._untraced_sealed if len(bid.auctions) > 1)
        for bid in in_several_auctions:
            for auction in set(_cleared_auctions(decision)).intersection(bid.auctions):
                self._findings.caveats.append(
                    f"From entry {entry.number} on, nothing was decided again: {auction} was "
                    f"cleared with entry {bid.entry}, which also bids in a sealed auction."
                )
                return True
        return False

    def _note_results(self, decision: Decision) -> None:
        """Note the auctions that the decision cleared and the day's sessions that it confirmed."""
        self._findings.cleared.update(_cleared_auctions(decision))
        for session in new_records(decision.changes, Session):
            if session.day == self._manifest.day and session.phase is SessionPhase.CONFIRMED:
                self._findings.matched.add(session.label)

    def _report(self, number: int, what: str) -> None:
        self._findings.differences.append(Difference(number, what))


def _cleared_auctions(decision: Decision) -> Iterator[str]:
    """Yield the ids of the auctions that the decision cleared."""
    return (name for name, result in decision.changes.get(Result, {}).items() if result)


def _is_clearing(entry: Entry) -> bool:
    """Whether the entry is a gate or action that clears an auction."""
    return entry.subject in (GateKind.BIDS_CLOSE, AnnounceFallback.verb)
