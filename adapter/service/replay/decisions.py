"""Deciding one journal entry again, and comparing the result with what the node did.

The entry is decided under the conventions of its time: the release, rule amendments, holidays, time
zone and codes that the journal had in force. A `Case` is the entry with its bytes, its journaled
reading and the documents that it caused. An entry's *trace* is the signed proof of which records it
wrote. A parameter called `wrote` holds the changes that the trace proves, or None without a trace.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest
from typing import NamedTuple

import msgspec
from msgspec.structs import replace
from sqlalchemy.exc import SQLAlchemyError

from adapter.archive.entry import EntryKind, Outcome
from adapter.archive.reading import decode_reading
from adapter.archive.verifier import Damage
from adapter.core.decide import Decision, Moment, abandon_gate, decide_gate
from adapter.core.engine.amendments import AMENDMENTS, RECEIPTS, Amendment
from adapter.core.engine.conventions import Conventions, conventions_of
from adapter.core.engine.gates import Gate
from adapter.core.engine.records import Changes, Draft, Records
from adapter.core.engine.senders import MustWait, Place
from adapter.core.engine.setup import Setup
from adapter.core.engine.turn import Alarm
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Movement
from adapter.core.market.parties import Party
from adapter.core.market.rights.money import MoneyEvent
from adapter.core.market.settlement.guarantees import Guarantee
from adapter.core.market.settlement.ledger import Posting
from adapter.core.values.calendar import market_time
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.wording import equal_but_for_wording
from adapter.documents.context import Reading
from adapter.documents.formats.mapping import CIM
from adapter.service.config.calendars import zone_of
from adapter.service.config.market import directions_of
from adapter.service.deciding.judging import judge, reject_after_failure
from adapter.service.deciding.message_io import MessageIO, signer_of
from adapter.service.old_releases.messages import OldMessages
from adapter.service.replay.cases import Case, is_received
from adapter.service.replay.document_check import decided_content, matches_sent
from adapter.service.replay.findings import Difference, Findings
from adapter.service.replay.order_check import SendersAhead
from adapter.service.replay.reading_check import Agreement, compare, read_again
from adapter.service.replay.rereading import arrival_of
from adapter.store.inbox import Arrival
from adapter.store.records import StoredRecords

# The records that someone holds, owes or must act on: rights, limits, money, a party's standing and
# alarms. A *correction* is an amendment that replaces a wrong rule. An audit names an old entry if
# a later correction would have changed its outcome, a document or one of these records. Other
# records are the node's own bookkeeping, which a correction may extend without affecting anyone.
_MATERIAL_KINDS = Alarm, Curtailment, Guarantee, MoneyEvent, Movement, Party, Posting


class LaterRelease(Exception):
    """The entry was decided by rules that this release does not have."""


class Examination(NamedTuple):
    """The result of deciding one entry again."""

    decision: Decision
    differences: list[Difference]
    # Later corrections to the rules that would have changed the decision.
    corrections: list[Amendment]
    reading: Reading | None
    # Why the entry could not be checked; empty if it could.
    caveat: str = ""

    def add_to(self, findings: Findings, case: Case) -> None:
        findings.decisions += 1
        findings.documents += len(case.outgoing)
        findings.differences += self.differences
        findings.caveats += filter(None, [self.caveat])
        for amendment in self.corrections:
            findings.corrected.setdefault(amendment, []).append(case.entry.number)


class Replay:
    """Decides journal entries again, each under the conventions of its time.

    `installed` is this installation's reader and writer of documents. It supplies the node's EIC,
    the release that is running, and ENTSO-E's official XML schemas if any are configured.
    `message_io` is the reader and writer under the conventions of the entry at hand.
    """

    def __init__(self, installed: MessageIO) -> None:
        self._installed = self.message_io = installed
        self._conventions: Conventions | None = None
        self._old_reader: OldMessages | None = None
        self._zone = zone_of(installed.conventions.zone)

    @contextmanager
    def under_conventions(self, records: Records) -> Iterator[None]:
        """Within the block, use the time zone and document codes of the records' conventions."""
        conventions = records.get(Conventions, "")
        # Release 0.1.0 journaled no conventions, so the audit supplies that release's as a record.
        # They lack the names of the directions (such as HU-HR), which reading a spreadsheet needs.
        if conventions and not conventions.directions and (setup := records.get(Setup, "")):
            conventions = replace(conventions, directions=directions_of(setup.borders))
        if conventions and conventions != self._conventions:
            self._adopt(conventions)
        with market_time(self._zone):
            yield

    def _adopt(self, new: Conventions) -> None:
        """Switch to other conventions. Raise LaterRelease if they name an unknown amendment."""
        if any(name not in AMENDMENTS for name in new.amendments):
            raise LaterRelease(
                f"release {new.release} decided it; check it with that or a later one"
            )
        installed = self._installed
        self._conventions, self._zone = new, zone_of(new.zone)
        # The installed schemas are used only if they are the ones that the node used then.
        schemas = installed.schemas if new.schemas == installed.conventions.schemas else None
        self.message_io, self._old_reader = MessageIO(installed.eic, new, schemas), None

    def examine(
        self, records: Records, case: Case, wrote: Changes | None, ahead: SendersAhead = frozenset()
    ) -> Examination:
        """Decide the case again, and compare its outcome, documents and changes with the node's.

        `ahead` holds the senders whose earlier messages were still undecided at the time.
        """
        with self.under_conventions(records):
            number, reading = case.entry.number, self.reading_of(records, case)
            moment = _moment(records, case, ahead)
            differences = list(_missing_receipt_or_reading(records, case))
            try:
                decision = self._decide(moment, case, reading)
            except MustWait as wait:
                parties = ", ".join(sorted(wait.parties))
                what = f"was decided before an earlier message of {parties} that bears on it"
                differences.append(Difference(number, what))
                # Decide it as if nobody had been ahead, so that the rest can still be compared.
                moment = _moment(records, case)
                decision = self._decide(moment, case, reading)
            differences += self._differences(records, case, decision, wrote)
            if differences:
                # Without a journaled reading the bytes were read again just now. If the node's
                # schemas are missing here, that may explain the differences, so they do not count.
                if self._lacks_schemas(case) and not case.reading:
                    caveat = _no_schemas_caveat(number)
                    return Examination(
                        decision, differences=[], corrections=[], reading=reading, caveat=caveat
                    )
                return Examination(decision, differences, corrections=[], reading=reading)
            # `moment.missed` holds the amendments that a rule asked about, and that were not yet in
            # force. An amendment `corrects` if the rule that it replaces was wrong.
            corrections = [
                amendment
                for amendment in sorted(moment.missed)
                if amendment.corrects
                and self._would_change(records, case, reading, decision, amendment)
            ]
            # A node could drop any message by claiming that it failed to read it, so report that.
            unread = f"The node failed to read entry {number}, which took no effect."
            caveat = unread if case.entry.kind is EntryKind.UNREAD else ""
            return Examination(
                decision, differences=[], corrections=corrections, reading=reading, caveat=caveat
            )

    def check_reading(self, records: Records, case: Case, findings: Findings) -> None:
        """Parse the entry's bytes again, and report if that differs from its journaled reading."""
        if not case.reading:
            return
        with self.under_conventions(records):
            number, arrival = case.entry.number, _arrival(case)
            reread = read_again(self.message_io, arrival, signer_of(records, arrival))
        release = self.message_io.conventions.release
        is_same_release = release == self._installed.conventions.release
        agreement = compare(_journaled_reading(case), reread, is_same_release)
        if agreement is Agreement.SAME:
            return
        if self._lacks_schemas(case) and _journaled_reading(case).refusal:
            findings.caveats.append(_no_schemas_caveat(number))
        elif agreement is Agreement.WRONG:
            findings.differences.append(Difference(number, "was not read as its bytes say"))
        else:
            # Another release read it, so a correction to the reader may explain the difference.
            findings.read_differently.setdefault(release, []).append(number)

    def decide(self, records: Records, case: Case) -> Decision:
        """Decide the case again, without comparing the result with anything."""
        with self.under_conventions(records):
            return self._decide(_moment(records, case), case, self.reading_of(records, case))

    def apply(self, records: StoredRecords, changes: Changes) -> None:
        """Apply the changes to the records, under the conventions that the records hold."""
        with self.under_conventions(records):
            records.apply(changes)

    def _decide(self, moment: Moment, case: Case, reading: Reading | None) -> Decision:
        """Decide as the node does: any failure, even in writing the answer, is a rejection."""
        entry, gate = case.entry, None
        try:
            if entry.kind is EntryKind.GATE:
                gate = msgspec.json.decode(case.body, type=Gate)
            try:
                decision = (
                    _fire_gate(moment, gate)
                    if gate
                    else judge(moment, arrival_of(entry, case.body), reading)
                )
                if entry.outcome is Outcome.REJECTED and not decision.refusal:
                    # The node rejected what the rules accept. That is right if it could not write
                    # one of the resulting documents, so see whether writing them fails here too.
                    for document in decision.outgoing:
                        self.message_io.write(document, CIM)
                return decision
            except (MustWait, SQLAlchemyError):  # these are no failures of the rules
                raise
            except Exception:
                if gate:
                    return abandon_gate(moment, gate)
                return reject_after_failure(moment, arrival_of(entry, case.body))
        except (ValueError, AssertionError):
            # The entry's own content is malformed, such as a gate that cannot be decoded.
            raise Damage(entry.number, "cannot be decided") from None

    def reading_of(self, records: Records, case: Case) -> Reading | None:
        """Return what the node read from a document's bytes, or None for any other entry.

        If no reading was journaled, read the bytes with the frozen reader of the old releases.
        """
        if case.entry.kind is not EntryKind.DOCUMENT:
            return None
        arrival = _arrival(case)
        # This is looked up even when it is not used below. An export notes which records are read,
        # and a verifier needs the sender's certificates for `check_reading`.
        signer = signer_of(records, arrival)
        if case.reading:
            return _journaled_reading(case)
        self._old_reader = self._old_reader or OldMessages(self.message_io)
        return self._old_reader.read(arrival, signer)

    def _differences(
        self, records: Records, case: Case, decision: Decision, wrote: Changes | None
    ) -> Iterator[Difference]:
        """Yield each way in which the journaled outcome, documents and changes differ."""
        number, rejected = case.entry.number, case.entry.outcome is Outcome.REJECTED
        if decision.refusal and not rejected:
            codes = ", ".join(sorted({reason.code for reason in decision.refusal.reasons}))
            yield Difference(number, f"was accepted, but the rules reject it ({codes})")
            return
        if rejected and not decision.refusal:
            yield Difference(number, "was rejected, but the rules accept it")
            return
        for document, journaled in zip_longest(decision.outgoing, case.outgoing):
            if journaled is None:
                receiver = document.receiver or "the public"
                yield Difference(number, f"lacks its {document.kind.label} document to {receiver}")
                continue
            sent, body = journaled
            what = f"({sent.subject} to {sent.party or 'the public'})"
            if document is None:
                yield Difference(sent.number, f"{what} does not follow from entry {number}")
                continue
            # An acknowledgement may quote bids, so it is sealed like the message that it answers.
            # No other document is sealed.
            expected_seal = case.entry.seal if document.kind is Kind.ACKNOWLEDGEMENT else ()
            if sent.seal != expected_seal:
                yield Difference(sent.number, f"{what} has another seal than its cause calls for")
            elif not matches_sent(self.message_io, document, sent, body):
                yield Difference(
                    sent.number, f"{what} is not what the rules make of entry {number}"
                )
        if wrote is not None:
            for name in _differing_records(records, decision.changes, wrote):
                yield Difference(number, f"left the {name} otherwise than the rules do")

    def _lacks_schemas(self, case: Case) -> bool:
        """Whether the entry may have been rejected by official schemas that are not installed."""
        node_used_schemas = bool(self.message_io.conventions.schemas)
        missing_here = node_used_schemas and not self.message_io.schemas
        rejected = case.entry.outcome is Outcome.REJECTED
        return missing_here and rejected and case.entry.format.startswith(CIM.dialect)

    def _would_change(
        self,
        records: Records,
        case: Case,
        reading: Reading | None,
        decision: Decision,
        amendment: Amendment,
    ) -> bool:
        """Whether the amendment would change the outcome, a document or a material record."""
        # A `Draft` is a scratch layer over the records, so the amendment is added only for this.
        corrected, conventions = Draft(records), conventions_of(records)
        corrected.put(replace(conventions, amendments=(*conventions.amendments, amendment.name)))
        amended = self._decide(_moment(corrected, case), case, reading)
        return (
            bool(amended.refusal) != bool(decision.refusal)
            or list(map(decided_content, amended.outgoing))
            != list(map(decided_content, decision.outgoing))
            or any(
                _differing_records(
                    records, _material_changes(amended.changes), _material_changes(decision.changes)
                )
            )
        )


def _material_changes(changes: Changes) -> Changes:
    """Return only the changes that affect a party or the operator."""
    return {kind: changes[kind] for kind in _MATERIAL_KINDS if kind in changes}


def actual_changes(case: Case, decision: Decision, wrote: Changes | None) -> Changes:
    """Return the changes that the node really made, as far as they are known.

    A replay goes on from these, so that one difference does not spread to all later entries.
    """
    if wrote is not None:
        return wrote
    # If the node rejected what the rules accept, it made none of the changes that they call for.
    wrongly_rejected = case.entry.outcome is Outcome.REJECTED and not decision.refusal
    return {} if wrongly_rejected else decision.changes


def _moment(records: Records, case: Case, ahead: SendersAhead = frozenset()) -> Moment:
    """Return the state, time and salt with which the core decides the entry."""
    entry = case.entry
    place = Place(entry.receipt, entry.dated, ahead)
    return Moment(records, entry.stamp, entry.number, entry.salt, place)


def _arrival(case: Case) -> Arrival:
    try:
        return arrival_of(case.entry, case.body, case.signature)
    except ValueError:
        raise Damage(case.entry.number, "cannot be decided") from None


def _journaled_reading(case: Case) -> Reading:
    try:
        return decode_reading(case.reading)
    except ValueError:
        raise Damage(case.entry.number, "has a reading that cannot be read") from None


def _missing_receipt_or_reading(records: Records, case: Case) -> Iterator[Difference]:
    """Yield a difference if a message lacks the receipt or reading that its release journals.

    Otherwise a node could keep a message out of the checks of its order and of its reading.
    """
    entry = case.entry
    if is_received(entry) and RECEIPTS.name in conventions_of(records).amendments:
        if not entry.receipt:
            yield Difference(entry.number, "has no receipt")
        elif entry.kind is EntryKind.DOCUMENT and not case.reading:
            yield Difference(entry.number, "has no reading")


def _no_schemas_caveat(number: int) -> str:
    return f"Entry {number} was rejected by schemas not at hand here."


def _fire_gate(moment: Moment, gate: Gate) -> Decision:
    """Decide a gate, or refuse it if the records hold no such gate that is due."""
    if moment.records.get(Gate, gate.key) != gate or moment.now < gate.due:
        return Decision(Refusal(ReasonCode.GATE, "No such gate was due."))
    return decide_gate(moment, gate)


def _differing_records(records: Records, changes: Changes, other: Changes) -> Iterator[str]:
    """Yield the name of each record that two sets of changes leave different, wording aside.

    Writing a record unchanged counts the same as not writing it.
    """
    for kind in sorted(changes.keys() | other.keys(), key=lambda kind: kind.kind):
        written, other_written = changes.get(kind, {}), other.get(kind, {})
        for key in sorted(written.keys() | other_written.keys()):
            record = written[key] if key in written else records.get(kind, key)
            other_record = other_written[key] if key in other_written else records.get(kind, key)
            if not equal_but_for_wording(record, other_record):
                yield f"{kind.kind} {key}".strip()
