"""Deciding one entry again, under the conventions of its time, and comparing the outcome."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest
from typing import NamedTuple

import msgspec
from msgspec.structs import replace
from sqlalchemy.exc import SQLAlchemyError

from adapter.archive.entry import EntryKind, Outcome
from adapter.archive.verifier import Damage
from adapter.core.decide import Decision, Moment, abandon_gate, decide_gate
from adapter.core.ground.calendar import market_time
from adapter.core.ground.codes import Kind, Why
from adapter.core.ground.faults import Refusal
from adapter.core.ground.wording import says_the_same
from adapter.core.machinery.amendments import AMENDMENTS, Amendment
from adapter.core.machinery.conventions import Conventions, conventions_of
from adapter.core.machinery.gates import Gate
from adapter.core.machinery.records import Changes, Draft, Records
from adapter.core.machinery.setup import Setup
from adapter.core.machinery.turn import Alarm
from adapter.core.market.limits.notice import Curtailment
from adapter.core.market.parties import Party
from adapter.core.market.rights.model import Movement
from adapter.core.market.rights.money import MoneyEvent
from adapter.core.market.settlement.guarantees import Guarantee
from adapter.core.market.settlement.ledger import Posting
from adapter.documents.context import Reading
from adapter.documents.formats.mapping import CIM
from adapter.service.config.almanac import zone_of
from adapter.service.config.market import directions_of
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.deciding.judging import give_up, judge
from adapter.service.deciding.signatures import UNCHECKED, authentic, signer_of
from adapter.service.replay.cases import Case
from adapter.service.replay.findings import Difference, Findings
from adapter.service.replay.likeness import decided_in, is_letter
from adapter.service.replay.rereading import arrival_of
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
        self.correspondence = Correspondence(own.eic, new, schemas)

    def examine(self, records: Records, case: Case, wrote: Changes | None) -> Examined:
        """`wrote` is what the entry's trace commits to, if it has one."""
        with self.as_then(records):
            moment = _moment(records, case)
            reading = self._read(records, case)
            decision = self._decide(moment, case, reading)
            if differences := list(self._differences(records, case, decision, wrote)):
                if self._lacks_schemas(case):
                    caveat = f"Entry {case.entry.number} was rejected by schemas not at hand here."
                    return Examined(decision, [], [], reading, caveat)
                return Examined(decision, differences, [], reading)
            later = (one for one in sorted(moment.missed) if one.corrects)
            changing = [
                one for one in later if self._would_change(records, case, reading, decision, one)
            ]
            # A node could drop any message this way, so an audit does not pass over it.
            unread = f"The node failed to read entry {case.entry.number}, which took no effect."
            caveat = unread if case.entry.kind is EntryKind.UNREAD else ""
            return Examined(decision, [], changing, reading, caveat)

    def decide(self, records: Records, case: Case) -> Decision:
        with self.as_then(records):
            return self._decide(_moment(records, case), case, self._read(records, case))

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
                    for document in decision.mail:
                        self.correspondence.write(document, CIM)
                return decision
            except SQLAlchemyError:
                raise
            except Exception:
                if gate:
                    return abandon_gate(moment, gate)
                return give_up(moment, arrival_of(entry, case.body))
        except (ValueError, AssertionError):
            raise Damage(entry.number, "cannot be decided") from None

    def _read(self, records: Records, case: Case) -> Reading | None:
        if case.entry.kind is not EntryKind.DOCUMENT:
            return None
        try:
            arrival = arrival_of(case.entry, case.body, case.signature)
        except ValueError:
            raise Damage(case.entry.number, "cannot be decided") from None
        read = self.correspondence.read_or_refuse
        try:
            signer = signer_of(records, arrival)
            return authentic(signer, arrival, read(arrival), read) if signer else read(arrival)
        except SQLAlchemyError:
            raise
        except Exception:
            return UNCHECKED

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
        for document, letter in zip_longest(decision.mail, case.letters):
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
            or list(map(decided_in, other.mail)) != list(map(decided_in, decision.mail))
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


def _moment(records: Records, case: Case) -> Moment:
    return Moment(records, case.entry.stamp, case.entry.number, case.entry.salt)


def _fire(moment: Moment, gate: Gate) -> Decision:
    if moment.records.get(Gate, gate.key) != gate or moment.now < gate.due:
        return Decision(Refusal(Why.GATE, "No such gate was due."))
    return decide_gate(moment, gate)


def _unlike(records: Records, one: Changes, other: Changes) -> Iterator[str]:
    """The records that end up different. Writing one as it was is the same as leaving it."""
    for kind in sorted(one.keys() | other.keys(), key=lambda kind: kind.kind):
        sides = one.get(kind, {}), other.get(kind, {})
        for key in sorted(sides[0].keys() | sides[1].keys()):
            if not says_the_same(*(s[key] if key in s else records.get(kind, key) for s in sides)):
                yield f"{kind.kind} {key}".strip()
