"""One transaction's worth of decisions, each journaled together with all that it causes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any

import msgspec
import structlog
from msgspec.structs import replace
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from adapter.archive import enveloped
from adapter.archive.entry import BYTES, JSON, XML, Entry, EntryKind, Outcome, Way
from adapter.archive.keys import Keys
from adapter.archive.reading import decode_reading
from adapter.core.decide import (
    Decision,
    Moment,
    abandon_gate,
    decide_action,
    decide_conventions,
    decide_gate,
)
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.gates import Gate
from adapter.core.engine.order import NO_PLACE, MustWait, Place
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.turn import Alarm
from adapter.core.market.signing import SigningTerms
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.documents.codec import Reading
from adapter.service.deciding.correspondence import Correspondence, Letter
from adapter.service.deciding.dialects import Dialects
from adapter.service.deciding.filing import (
    chain_tag,
    chains_of,
    closed_by,
    describe,
    tags_of,
    tags_of_mail,
)
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.deciding.judging import give_up, judge
from adapter.service.deciding.repeats import Repeats
from adapter.service.deciding.restores import PENDING, Reached
from adapter.service.deciding.sealing import UNKNOWN, seal_of, seal_of_action
from adapter.service.deciding.tracing import Tracer
from adapter.service.deciding.waiting import Waiting
from adapter.service.errors import Unavailable
from adapter.store import journal, undecided
from adapter.store.inbox import Arrival
from adapter.store.packing import unpack
from adapter.store.records import BatchedRecords

log = structlog.get_logger()


@dataclass(frozen=True)
class Answer:
    """What the sender of an arrival is told once the decision is durable."""

    entry: Entry
    refusal: Refusal | None = None
    acknowledgement: bytes = b""
    result: object = None
    # The node's detached signature of the acknowledgement.
    signature: bytes = b""

    @property
    def accepted(self) -> bool:
        return self.entry.outcome is not Outcome.REJECTED


@dataclass
class Committed:
    """What a batch did, for those who act on it afterwards."""

    answers: dict[str, Answer] = field(default_factory=dict)
    gates: list[tuple[Gate, Entry]] = field(default_factory=list)
    recipients: set[str] = field(default_factory=set)
    alarms: list[Alarm] = field(default_factory=list)
    next_gate: Gate | None = None
    # Whether bidding opens at that instant, and nothing closes.
    only_opens: bool = False
    entries: int = 0
    # Only if the journal has grown.
    reached: Reached | None = None
    # Whether more may be waiting or due.
    unfinished: bool = False


class Batch:
    def __init__(
        self,
        connection: Connection,
        records: BatchedRecords,
        scribe: JournalWriter,
        dialects: Dialects,
        keys: Keys,
        correspondence: Correspondence,
    ) -> None:
        self._connection = connection
        self._records = records
        self._scribe = scribe
        self._keys = keys
        self._correspondence = correspondence
        self._dialects = dialects
        self._repeats = Repeats(connection, scribe)
        self._decided_receipts: list[int] = []
        self._tracer = Tracer(connection, scribe)
        self.done = Committed()

    def adopt_keys(self, stamp: datetime) -> None:
        """New keys are journaled before they sign anything."""
        statement, kind = msgspec.json.encode(self._keys.statement), EntryKind.KEYS
        last = journal.last_of_kind(self._connection, kind)
        if last is None or journal.content_of(self._connection, last.number)[0] != statement:
            self._scribe.append(
                statement,
                stamp=stamp,
                signature=self._keys.sign(statement),
                direction=Way.EVENT,
                kind=kind,
                outcome=Outcome.ACCEPTED,
                subject=kind,
                media_type=JSON,
            )

    def adopt_conventions(self, stamp: datetime) -> None:
        """Whatever has changed is journaled before anything is decided by it."""
        own = self._correspondence.conventions
        if self._records.get(Conventions, "") != own:
            decision = decide_conventions(self._moment(stamp), own)
            if decision.refusal:
                raise Unavailable("A later release has decided here, so this one cannot.")
            kind = EntryKind.CONVENTIONS
            self._carry_out(decision, (), partial(self._event, kind, own, stamp, subject=kind))

    def resume_after_restore(self, stamp: datetime, now: datetime) -> None:
        if not (pending := PENDING.get(self._connection, "")):
            return
        PENDING.remove(self._connection, "")
        action = replace(pending, until=max(pending.until, now.replace(microsecond=0)))
        by = {"party": self._correspondence.eic, "role": Role.OPERATOR, "actor": "node"}
        event = partial(self._event, EntryKind.ACTION, action, stamp, subject=action.verb, **by)
        decision = decide_action(self._moment(stamp), action)
        self._carry_out(decision, self._written(decision), event)

    def finish(self) -> None:
        undecided.remove(self._connection, self._decided_receipts)
        self._records.flush()
        self._tracer.finish()

    def fire(self, gate: Gate, stamp: datetime) -> None:
        moment = self._moment(stamp)
        decision, letters = self._decided(
            lambda: decide_gate(moment, gate), lambda: abandon_gate(moment, gate)
        )
        event = partial(
            self._event, EntryKind.GATE, gate, stamp, subject=gate.step, document_id=gate.subject
        )
        entry, _ = self._carry_out(decision, letters, event, closed_by(self._records, gate))
        self.done.gates.append((gate, entry))

    def take(self, waiting: Waiting, ahead: frozenset[Sender]) -> None:
        """Decide a message that has been read. MustWait and NotYetRead leave all as it was."""
        arrival, reading = waiting.arrival, _reading_of(waiting)
        if reading is None and arrival.kind is EntryKind.DOCUMENT:
            arrival = replace(arrival, kind=EntryKind.UNREAD)
        if reading and (first := self._repeats.repeated_by(waiting, reading)):
            self._repeat(waiting, reading, first)
            return
        place = Place(waiting.receipt.number, self._scribe.dating(waiting.receipt), ahead)
        moment = self._moment(arrival.stamp, place)

        def decide() -> Decision:
            decision = judge(moment, arrival, reading)
            if reading and not arrival.sender.taking_back:
                self._dialects.remember(arrival.party, reading)
            return decision

        decision, letters = self._decided(decide, lambda: give_up(moment, arrival))
        described = self._describe(arrival, reading)
        entry, signatures = self._carry_out(
            decision, letters, partial(self._journal, waiting, arrival.kind, **described)
        )
        if reading and not decision.refusal:
            self._repeats.note_accepted(entry)
        answered = decision.outgoing and decision.outgoing[0].kind is Kind.ACKNOWLEDGEMENT
        acknowledgement, signature = (letters[0].body, signatures[0]) if answered else (b"", b"")
        self.done.answers[arrival.ticket] = Answer(
            entry, decision.refusal, acknowledgement, decision.result, signature
        )

    def _describe(self, arrival: Arrival, reading: Reading | None) -> dict[str, Any]:
        """The fields of the next entry that follow from the message which it decides."""
        if arrival.kind is EntryKind.UNREAD:
            return {"media_type": BYTES, "seal": (UNKNOWN,) * (arrival.role is Role.TRADER)}
        if reading is None:
            seal = seal_of_action(arrival.subject, self._scribe.next_number)
            return {"subject": arrival.subject, "media_type": JSON, "seal": seal}
        return describe(reading.document) | {
            "format": str(reading.format or ""),
            "media_type": self._correspondence.media_type(reading),
            "seal": seal_of(self._records, arrival.body, reading),
        }

    def _repeat(self, waiting: Waiting, reading: Reading, number: int) -> None:
        """The repeat is journaled too, but it gets the first answer and changes nothing."""
        self._scribe.flush(self._connection)
        first, answer = (
            journal.get(self._connection, number),
            journal.answer_to(self._connection, number),
        )
        assert first is not None
        same = "subject", "document_type", "document_id", "revision", "format", "seal"
        described = {name: getattr(first, name) for name in same}
        described["media_type"] = self._correspondence.media_type(reading)
        repeat = partial(self._journal, waiting, EntryKind.DOCUMENT, cause=number, **described)
        decision = Decision(tags=tags_of(self._records, reading.document))
        entry, _ = self._carry_out(decision, (), repeat, outcome=Outcome.REPEAT)
        body, signature = b"", b""
        if answer:
            body, signature = journal.content_of(self._connection, answer.number)
        self.done.answers[waiting.arrival.ticket] = Answer(entry, None, body, None, signature)

    def _moment(self, now: datetime, place: Place = NO_PLACE) -> Moment:
        """Only a message may be decided as of a time before the journal's last stamp."""
        scribe = self._scribe
        now = now if place.receipt else scribe.not_before_last(now)
        return Moment(self._records, now, scribe.next_number, scribe.next_salt, place)

    def _decided(
        self, decide: Callable[[], Decision], fall_back: Callable[[], Decision]
    ) -> tuple[Decision, list[Letter]]:
        """A decision with its documents written, before any of it takes effect."""
        try:
            decision = decide()
            return decision, self._written(decision)
        except (MustWait, SQLAlchemyError):
            raise
        except Exception:
            log.exception("decision failed", entry=self._scribe.next_number)
            decision = fall_back()
            return decision, self._written(decision)

    def _written(self, decision: Decision) -> list[Letter]:
        return [self._letter(document) for document in decision.outgoing]

    def _letter(self, document: Document) -> Letter:
        wanted = self._dialects.format_for(document.receiver, document.kind)
        letter = self._correspondence.write(document, wanted)
        terms = self._records.get(SigningTerms, document.receiver)
        if terms and terms.enveloped and letter.media_type == XML:
            return letter._replace(body=enveloped.sign(letter.body, self._keys))
        return letter

    def _journal(self, waiting: Waiting, kind: EntryKind, **fields: Any) -> Entry:
        message = kind in (EntryKind.DOCUMENT, EntryKind.OVERSIZE, EntryKind.UNREAD)
        read = waiting.reading.result() if waiting.reading and kind is EntryKind.DOCUMENT else None
        self.done.entries += 1
        self._decided_receipts.append(waiting.receipt.number)
        return self._scribe.append_decision(
            waiting.receipt, read, direction=Way.IN if message else Way.EVENT, kind=kind, **fields
        )

    def _event(self, kind: EntryKind, what: object, stamp: datetime, **fields: Any) -> Entry:
        body = msgspec.json.encode(what, order="deterministic")
        return self._scribe.append(
            body, stamp=stamp, direction=Way.EVENT, kind=kind, media_type=JSON, **fields
        )

    def _carry_out(
        self,
        decision: Decision,
        letters: Sequence[Letter],
        append: Callable[..., Entry],
        closes: Sequence[str] = (),
        outcome: Outcome | None = None,
    ) -> tuple[Entry, list[bytes]]:
        """Journal the cause with `append`, and all that follows. Gives each letter's signature."""
        signatures = [self._keys.sign(letter.body) for letter in letters]
        filed = tags_of_mail(self._records, decision)
        chains = chains_of(decision.changes, [decision.tags, *filed])
        cause = append(
            outcome=outcome or (Outcome.REJECTED if decision.refusal else Outcome.ACCEPTED),
            tags={*decision.tags, *map(chain_tag, chains)},
        )
        wrote = self._records.apply(decision.changes)
        self._tracer.trace(cause, chains, wrote, closes)
        raised = decision.changes.get(Alarm, {}).values()
        self.done.alarms += (alarm for alarm in raised if isinstance(alarm, Alarm))
        for document, letter, signature, tags in zip(
            decision.outgoing, letters, signatures, filed, strict=True
        ):
            answers = document.kind is Kind.ACKNOWLEDGEMENT
            self._scribe.append(
                letter.body,
                stamp=cause.stamp,
                signature=signature,
                tags=tags,
                direction=Way.OUT,
                party=document.receiver,
                # An acknowledgement goes back the way its message came.
                channel=cause.channel if answers else "",
                kind=EntryKind.DOCUMENT,
                outcome=Outcome.SENT,
                cause=cause.number,
                format=letter.format,
                media_type=letter.media_type,
                seal=cause.seal if answers else (),
                **describe(document),
            )
            self.done.recipients.add(document.receiver)
        self.done.entries += len(letters)
        return cause, signatures


def _reading_of(waiting: Waiting) -> Reading | None:
    """None for what is no document, and where the node has failed to read it."""
    if waiting.reading is None:
        return None
    try:
        # From the journal's own form, so that an audit starts from exactly the same values.
        return decode_reading(unpack(waiting.reading.result().packed))
    except Exception:
        log.exception("reading failed", receipt=waiting.receipt.number)
        return None
