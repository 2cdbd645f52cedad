"""Deciding journal entries again, and saying where the journal's own outcome differs."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from sqlalchemy.exc import SQLAlchemyError

from adapter.archive import enveloped
from adapter.archive.entry import Entry, EntryKind, Outcome, Way
from adapter.core.decide import Decision, Moment, abandon_gate, decide_gate
from adapter.core.ground.codes import Why
from adapter.core.ground.faults import Refusal
from adapter.core.ground.messages import Document
from adapter.core.machinery.gates import Gate
from adapter.documents.xml.write import Unwritable
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.deciding.judging import give_up, judge
from adapter.service.deciding.signatures import authentic
from adapter.service.disputes.rereading import arrival_of, rewrite
from adapter.store.records import StoredRecords


class Difference(NamedTuple):
    """Names places and reason codes, never values: they might be those of a sealed bid."""

    entry: int
    what: str

    def __str__(self) -> str:
        return f"entry {self.entry} {self.what}" if self.entry else self.what


def is_decided(entry: Entry) -> bool:
    ruled = entry.kind not in (EntryKind.NOTE, EntryKind.KEYS)
    return ruled and entry.direction is not Way.OUT and entry.outcome is not Outcome.REPEAT


class Replay:
    """For each decided entry: `decide`, then `keep`; to compare, `expect` between the two."""

    def __init__(self, records: StoredRecords, correspondence: Correspondence) -> None:
        self.records = records
        self._correspondence = correspondence
        self._cause = 0
        self._owed: deque[Document] = deque()

    def decide(self, entry: Entry, body: bytes, signature: bytes) -> Decision:
        moment = Moment(self.records, entry.stamp, entry.number, entry.salt)
        if entry.kind is EntryKind.GATE:
            return self._fire(moment, body)
        arrival = arrival_of(entry, body, signature)
        read = self._correspondence.read_or_refuse
        try:
            reading = None
            if entry.kind is EntryKind.DOCUMENT:
                reading = authentic(self.records, arrival, read(arrival), read)
            return judge(moment, arrival, reading)
        except SQLAlchemyError:
            raise
        except Exception:
            return give_up(moment, arrival)

    def _fire(self, moment: Moment, body: bytes) -> Decision:
        gate = msgspec.json.decode(body, type=Gate)
        if self.records.get(Gate, gate.key) != gate or moment.now < gate.due:
            return Decision(Refusal(Why.GATE, "No such gate was due."))
        try:
            return decide_gate(moment, gate)
        except SQLAlchemyError:
            raise
        except Exception:
            return abandon_gate(moment, gate)

    def keep(self, entry: Entry, decision: Decision) -> None:
        """What the journal rejected changed nothing, so a difference in it does not spread."""
        if decision.refusal or entry.outcome is not Outcome.REJECTED:
            self.records.apply(decision.changes)

    def expect(self, entry: Entry, decision: Decision) -> Iterator[Difference]:
        """Compare the outcome. The documents that it causes must then be passed to `sent`."""
        yield from self.settle()
        if bool(decision.refusal) == (entry.outcome is Outcome.REJECTED):
            self._cause, self._owed = entry.number, deque(decision.mail)
        elif decision.refusal:
            codes = ", ".join(sorted({reason.code for reason in decision.refusal.reasons}))
            yield Difference(entry.number, f"was accepted, but the rules reject it ({codes})")
        else:
            yield Difference(entry.number, "was rejected, but the rules accept it")

    def awaits(self, entry: Entry) -> bool:
        return entry.cause == self._cause

    def sent(self, entry: Entry, body: bytes) -> Iterator[Difference]:
        """For an outgoing entry that the replay `awaits`."""
        what = f"({entry.subject} to {entry.party or 'the public'})"
        if not self._owed:
            yield Difference(entry.number, f"{what} does not follow from entry {entry.cause}")
        elif not self._is_letter(self._owed.popleft(), entry, body):
            yield Difference(
                entry.number, f"{what} is not what the rules make of entry {entry.cause}"
            )

    def _is_letter(self, document: Document, entry: Entry, body: bytes) -> bool:
        if (document.receiver, document.kind) != (entry.party, entry.subject):
            return False
        try:
            written = rewrite(self._correspondence, document, entry)
        except Unwritable:
            return False
        if written == body:
            return True
        # A signature inside, or the layout of another release, does not change what is said.
        ours, theirs = (
            self._correspondence.read_or_refuse(arrival_of(entry, one))
            for one in (written, enveloped.without_signature(body))
        )
        return not (ours.refusal or theirs.refusal) and ours.document == theirs.document

    def settle(self) -> Iterator[Difference]:
        """Ends the wait for the last entry's documents."""
        for document in self._owed:
            to = document.receiver or "the public"
            yield Difference(self._cause, f"lacks its {document.kind.label} document to {to}")
        self._cause, self._owed = 0, deque()
