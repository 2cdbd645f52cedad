"""Deciding one entry again, under the conventions of its time, and comparing the outcome."""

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
from adapter.core.engine.order import MustWait, Place
from adapter.core.engine.records import Changes, Draft, Records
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
from adapter.core.values.wording import says_the_same
from adapter.documents.context import Reading
from adapter.documents.formats.mapping import CIM
from adapter.service.config.almanac import zone_of
from adapter.service.config.market import directions_of
from adapter.service.deciding.correspondence import Correspondence, signer_of
from adapter.service.deciding.judging import give_up, judge
from adapter.service.old_releases.messages import OldMessages
from adapter.service.replay.cases import Case, is_received
from adapter.service.replay.findings import Difference, Findings
from adapter.service.replay.likeness import decided_in, is_letter
from adapter.service.replay.order_check import Ahead
from adapter.service.replay.reading_check import Agreement, compare, read_anew
from adapter.service.replay.rereading import arrival_of
from adapter.store.inbox import Arrival
from adapter.store.records import StoredRecords


class LaterRelease(Exception):
    """The entry was decided by rules that this release does not have."""


class Examined(NamedTuple):
    decision: Decision
    differences: list[Difference]
    corrections: list[Amendment]
    reading: Reading | None
    caveat: str = ""

    def add_to(self, findings: Findings, case: Case) -> None:
        findings.decisions += 1
        findings.documents += len(case.letters)
        findings.differences += self.differences
        findings.caveats += filter(None, [self.caveat])
        for amendment in self.corrections:
            findings.corrected.setdefault(amendment, []).append(case.entry.number)


class Replay:
    """`at_hand` gives the node's code, and its official schemas if it validates by any."""

    def __init__(self, at_hand: Correspondence) -> None:
        self._at_hand = self.correspondence = at_hand
        self._conventions: Conventions | None = None
        self._old: OldMessages | None = None
        self._zone = zone_of(at_hand.conventions.zone)

    @contextmanager
    def as_then(self, records: Records) -> Iterator[None]:
        """Inside, time is counted and documents are read as the records say."""
        conventions = records.get(Conventions, "")
        if conventions and not conventions.directions and (setup := records.get(Setup, "")):
            conventions = replace(conventions, directions=directions_of(setup.borders))
        if conventions and conventions != self._conventions:
            self._adopt(conventions)
        with market_time(self._zone):
            yield

    def _adopt(self, new: Conventions) -> None:
        if not AMENDMENTS.keys() >= set(new.amendments):
            raise LaterRelease(
                f"release {new.release} decided it; check it with that or a later one"
            )
        own = self._at_hand
        self._conventions, self._zone = new, zone_of(new.zone)
        schemas = own.schemas if new.schemas == own.conventions.schemas else None
        self.correspondence, self._old = Correspondence(own.eic, new, schemas), None

    def examine(
        self, records: Records, case: Case, wrote: Changes | None, ahead: Ahead = frozenset()
    ) -> Examined:
        """`wrote` is what the entry's trace commits to, if it has one."""
        with self.as_then(records):
            number, reading = case.entry.number, self.reading_of(records, case)
            moment, differences = _moment(records, case, ahead), list(_unrecorded(records, case))
            try:
                decision = self._decide(moment, case, reading)
            except MustWait as wait:
                parties = ", ".join(sorted(wait.parties))
                what = f"was decided before an earlier message of {parties} that bears on it"
                differences.append(Difference(number, what))
                decision = self._decide(moment := _moment(records, case), case, reading)
            differences += self._differences(records, case, decision, wrote)
            if differences:
                if self._lacks_schemas(case) and not case.reading:
                    return Examined(decision, [], [], reading, _no_schemas(number))
                return Examined(decision, differences, [], reading)
            later = (one for one in sorted(moment.missed) if one.corrects)
            changing = [
                one for one in later if self._would_change(records, case, reading, decision, one)
            ]
            # A node could drop any message this way, so an audit does not pass over it.
            unread = f"The node failed to read entry {number}, which took no effect."
            caveat = unread if case.entry.kind is EntryKind.UNREAD else ""
            return Examined(decision, [], changing, reading, caveat)

    def check_reading(self, records: Records, case: Case, findings: Findings) -> None:
        """Read the entry's bytes anew, if it has a journaled reading to hold against them."""
        if not case.reading:
            return
        with self.as_then(records):
            number, arrival = case.entry.number, _arrival(case)
            anew = read_anew(self.correspondence, arrival, signer_of(records, arrival))
        release = self.correspondence.conventions.release
        agreement = compare(_journaled(case), anew, release == self._at_hand.conventions.release)
        if agreement is Agreement.SAME:
            return
        if self._lacks_schemas(case) and _journaled(case).refusal:
            findings.caveats.append(_no_schemas(number))
        elif agreement is Agreement.WRONG:
            findings.differences.append(Difference(number, "was not read as its bytes say"))
        else:
            findings.read_differently.setdefault(release, []).append(number)

    def decide(self, records: Records, case: Case) -> Decision:
        with self.as_then(records):
            return self._decide(_moment(records, case), case, self.reading_of(records, case))

    def keep(self, records: StoredRecords, changes: Changes) -> None:
        with self.as_then(records):
            records.apply(changes)

    def _decide(self, moment: Moment, case: Case, reading: Reading | None) -> Decision:
        """As the node does it: a failure, be it only in writing the answer, is a rejection."""
        entry, gate = case.entry, None
        try:
            if entry.kind is EntryKind.GATE:
                gate = msgspec.json.decode(case.body, type=Gate)
            try:
                decision = (
                    _fire(moment, gate)
                    if gate
                    else judge(moment, arrival_of(entry, case.body), reading)
                )
                if entry.outcome is Outcome.REJECTED and not decision.refusal:
                    for document in decision.outgoing:
                        self.correspondence.write(document, CIM)
                return decision
            except (MustWait, SQLAlchemyError):
                raise
            except Exception:
                if gate:
                    return abandon_gate(moment, gate)
                return give_up(moment, arrival_of(entry, case.body))
        except (ValueError, AssertionError):
            raise Damage(entry.number, "cannot be decided") from None

    def reading_of(self, records: Records, case: Case) -> Reading | None:
        """What the node read from a document's bytes, and None for any other entry."""
        if case.entry.kind is not EntryKind.DOCUMENT:
            return None
        arrival = _arrival(case)
        # In any case, so that a bundle gets the terms by which the bytes are read anew.
        signer = signer_of(records, arrival)
        if case.reading:
            return _journaled(case)
        self._old = self._old or OldMessages(self.correspondence)
        return self._old.read(arrival, signer)

    def _differences(
        self, records: Records, case: Case, decision: Decision, wrote: Changes | None
    ) -> Iterator[Difference]:
        number, rejected = case.entry.number, case.entry.outcome is Outcome.REJECTED
        if decision.refusal and not rejected:
            codes = ", ".join(sorted({reason.code for reason in decision.refusal.reasons}))
            yield Difference(number, f"was accepted, but the rules reject it ({codes})")
            return
        if rejected and not decision.refusal:
            yield Difference(number, "was rejected, but the rules accept it")
            return
        for document, letter in zip_longest(decision.outgoing, case.letters):
            if letter is None:
                to = document.receiver or "the public"
                yield Difference(number, f"lacks its {document.kind.label} document to {to}")
                continue
            sent, body = letter
            what = f"({sent.subject} to {sent.party or 'the public'})"
            if document is None:
                yield Difference(sent.number, f"{what} does not follow from entry {number}")
            elif sent.seal != (case.entry.seal if document.kind is Kind.ACKNOWLEDGEMENT else ()):
                yield Difference(sent.number, f"{what} has another seal than its cause calls for")
            elif not is_letter(self.correspondence, document, sent, body):
                yield Difference(
                    sent.number, f"{what} is not what the rules make of entry {number}"
                )
        for name in _unlike(records, decision.changes, wrote) if wrote is not None else ():
            yield Difference(number, f"left the {name} otherwise than the rules do")

    def _lacks_schemas(self, case: Case) -> bool:
        validated = self.correspondence.conventions.schemas and not self.correspondence.schemas
        rejected = case.entry.outcome is Outcome.REJECTED
        return bool(validated and rejected and case.entry.format.startswith(CIM.dialect))

    def _would_change(
        self,
        records: Records,
        case: Case,
        reading: Reading | None,
        decision: Decision,
        amendment: Amendment,
    ) -> bool:
        corrected, then = Draft(records), conventions_of(records)
        corrected.put(replace(then, amendments=(*then.amendments, amendment.name)))
        other = self._decide(_moment(corrected, case), case, reading)
        return (
            bool(other.refusal) != bool(decision.refusal)
            or list(map(decided_in, other.outgoing)) != list(map(decided_in, decision.outgoing))
            or any(_unlike(records, _felt(other.changes), _felt(decision.changes)))
        )


def _felt(changes: Changes) -> Changes:
    """What someone holds, owes or must act on. A correction may also keep more notes of its own."""
    kinds = Alarm, Curtailment, Guarantee, MoneyEvent, Movement, Party, Posting
    return {kind: changes[kind] for kind in kinds if kind in changes}


def really_changed(case: Case, decision: Decision, wrote: Changes | None) -> Changes:
    """What the node really did, so that one difference does not spread to all that follows."""
    if wrote is not None:
        return wrote
    return (
        {} if case.entry.outcome is Outcome.REJECTED and not decision.refusal else decision.changes
    )


def _moment(records: Records, case: Case, ahead: Ahead = frozenset()) -> Moment:
    entry = case.entry
    place = Place(entry.receipt, entry.dated, ahead)
    return Moment(records, entry.stamp, entry.number, entry.salt, place)


def _arrival(case: Case) -> Arrival:
    try:
        return arrival_of(case.entry, case.body, case.signature)
    except ValueError:
        raise Damage(case.entry.number, "cannot be decided") from None


def _journaled(case: Case) -> Reading:
    try:
        return decode_reading(case.reading)
    except ValueError:
        raise Damage(case.entry.number, "has a reading that cannot be read") from None


def _unrecorded(records: Records, case: Case) -> Iterator[Difference]:
    """Or a message could be kept out of the checks of its order and of its reading."""
    entry = case.entry
    if is_received(entry) and RECEIPTS.name in conventions_of(records).amendments:
        if not entry.receipt:
            yield Difference(entry.number, "has no receipt")
        elif entry.kind is EntryKind.DOCUMENT and not case.reading:
            yield Difference(entry.number, "has no reading")


def _no_schemas(number: int) -> str:
    return f"Entry {number} was rejected by schemas not at hand here."


def _fire(moment: Moment, gate: Gate) -> Decision:
    if moment.records.get(Gate, gate.key) != gate or moment.now < gate.due:
        return Decision(Refusal(ReasonCode.GATE, "No such gate was due."))
    return decide_gate(moment, gate)


def _unlike(records: Records, one: Changes, other: Changes) -> Iterator[str]:
    """The records that end up different. Writing one as it was is the same as leaving it."""
    for kind in sorted(one.keys() | other.keys(), key=lambda kind: kind.kind):
        sides = one.get(kind, {}), other.get(kind, {})
        for key in sorted(sides[0].keys() | sides[1].keys()):
            if not says_the_same(*(s[key] if key in s else records.get(kind, key) for s in sides)):
                yield f"{kind.kind} {key}".strip()
