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
from adapter.archive.entry import BYTES, DELIVERY_STATUS, JSON, XML, Entry, EntryKind, Outcome, Way
from adapter.archive.keys import Keys
from adapter.core.decide import (
    Decision,
    Moment,
    abandon_gate,
    decide_action,
    decide_conventions,
    decide_gate,
)
from adapter.core.ground.codes import Kind
from adapter.core.ground.faults import Refusal
from adapter.core.ground.messages import Document
from adapter.core.machinery.conventions import Conventions
from adapter.core.machinery.gates import Gate
from adapter.core.machinery.senders import Role
from adapter.core.machinery.turn import Alarm
from adapter.core.market.signing import SigningTerms
from adapter.documents.codec import Reading
from adapter.service.deciding.correspondence import Correspondence, Letter, fingerprint
from adapter.service.deciding.dialects import Dialects
from adapter.service.deciding.filing import (
    chain_tag,
    chains_of,
    closed_by,
    describe,
    tags_of,
    tags_of_mail,
)
from adapter.service.deciding.judging import give_up, judge
from adapter.service.deciding.restores import PENDING, Reached
from adapter.service.deciding.scribe import Scribe
from adapter.service.deciding.sealing import UNKNOWN, seal_of, seal_of_action
from adapter.service.deciding.shares import Limit
from adapter.service.deciding.tracing import Tracer
from adapter.service.errors import Unavailable
from adapter.store import journal
from adapter.store.inbox import Arrival, Waiting
from adapter.store.records import BatchedRecords

log = structlog.get_logger()
MAX_NOTED = 1000
# The fingerprint of the document in an earlier entry.
DigestOf = Callable[[Entry], bytes]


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
    # By ticket, the arrivals that were not decided, with the limit that their sender had passed.
    sent_back: dict[str, Limit] = field(default_factory=dict)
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
        scribe: Scribe,
        dialects: Dialects,
        keys: Keys,
        correspondence: Correspondence,
        waiting: Sequence[Waiting],
    ) -> None:
        self._connection = connection
        self._records = records
        self._scribe = scribe
        self._keys = keys
        self._correspondence = correspondence
        self._dialects = dialects
        self._accepted = journal.first_accepted(connection, [one.digest for one in waiting])
        self._tracer = Tracer(connection, scribe)
        self.done = Committed()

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

    def take(self, waiting: Waiting, reading: Reading | None, digest_of: DigestOf) -> None:
        """A document without a `reading` is one that the node has failed to read."""
        if reading is None and waiting.arrival.kind is EntryKind.DOCUMENT:
            waiting = replace(waiting, arrival=replace(waiting.arrival, kind=EntryKind.UNREAD))
        arrival = waiting.arrival
        sent = arrival.party, waiting.digest
        if reading and sent in self._accepted and not self._is_return(reading, *sent):
            self._repeat(waiting, reading, self._accepted[sent])
            return
        if reading and (first := self._first_in_another_wrapping(arrival, reading, digest_of)):
            self._repeat(waiting, reading, first)
            return
        if reading and not arrival.sender.taking_back:
            self._dialects.remember(arrival.party, reading)
        moment = self._moment(arrival.stamp)
        decision, letters = self._decided(
            lambda: judge(moment, arrival, reading), lambda: give_up(moment, arrival)
        )
        described: dict[str, Any] = {"subject": arrival.subject, "media_type": JSON}
        if (arrival.kind, arrival.subject) == (EntryKind.NOTE, DELIVERY_STATUS):
            described["cause"] = msgspec.json.decode(arrival.body)["entry"]
        elif arrival.kind is EntryKind.ACTION:
            described["seal"] = seal_of_action(arrival.subject, moment.entry)
        elif arrival.kind is EntryKind.UNREAD:
            described = {"media_type": BYTES, "seal": (UNKNOWN,) * (arrival.role is Role.TRADER)}
        elif reading:
            described = describe(reading.document) | {
                "format": str(reading.format or ""),
                "media_type": self._correspondence.media_type(reading),
                "seal": seal_of(self._records, arrival.body, reading),
            }
        entry, signatures = self._carry_out(
            decision, letters, partial(self._journal, waiting, **described)
        )
        if reading and not decision.refusal:
            self._accepted[sent] = entry.number
        answered = decision.mail and decision.mail[0].kind is Kind.ACKNOWLEDGEMENT
        acknowledgement, signature = (letters[0].body, signatures[0]) if answered else (b"", b"")
        self.done.answers[arrival.ticket] = Answer(
            entry, decision.refusal, acknowledgement, decision.result, signature
        )

    def body_of(self, entry: Entry) -> bytes:
        return journal.content_of(self._connection, entry.number)[0]

    def send_back(self, first: Arrival, stamps: dict[str, datetime], limit: Limit) -> None:
        """The messages are not kept, but in a dispute their sender can show when they came."""
        noted = sorted(stamps.values())[:MAX_NOTED]
        facts = {"messages": len(stamps), "stamps": noted, "limit": limit}
        by = {"party": first.party, "role": first.role, "actor": "node", "subject": "sent-back"}
        self._event(EntryKind.NOTE, facts, first.stamp, outcome=Outcome.ACCEPTED, **by)
        self.done.sent_back, self.done.unfinished = dict.fromkeys(stamps, limit), True

    def _is_return(self, reading: Reading, party: str, digest: bytes) -> bool:
        """A table that states no revision, sent again after another, means: go back to this one."""
        if reading.document is None or reading.document.revision:
            return False
        self._scribe.flush(self._connection)
        first = self._accepted[party, digest]
        return journal.accepted_since(self._connection, party, reading.document.kind, first)

    def _first_in_another_wrapping(
        self, arrival: Arrival, reading: Reading, digest_of: DigestOf
    ) -> int | None:
        """A client that tries again signs anew, so only its document is the same."""
        document = reading.document
        if reading.refusal or not (reading.wrapping and document and document.id):
            return None
        if reading.layout and not document.revision:
            return None  # a table that is sent again may mean: go back to this one
        self._scribe.flush(self._connection)
        first = journal.last_accepted(
            self._connection, arrival.party, document.id, document.revision
        )
        if first is None or first.subject != document.kind:
            return None
        return first.number if digest_of(first) == fingerprint(document) else None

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
        repeat = partial(self._journal, waiting, cause=number, **described)
        decision = Decision(tags=tags_of(self._records, reading.document))
        entry, _ = self._carry_out(decision, (), repeat, outcome=Outcome.REPEAT)
        body, signature = b"", b""
        if answer:
            body, signature = journal.content_of(self._connection, answer.number)
        self.done.answers[waiting.arrival.ticket] = Answer(entry, None, body, None, signature)

    def _moment(self, stamp: datetime) -> Moment:
        scribe = self._scribe
        return Moment(
            self._records, scribe.not_before_last(stamp), scribe.next_number, scribe.next_salt
        )

    def _decided(
        self, decide: Callable[[], Decision], fall_back: Callable[[], Decision]
    ) -> tuple[Decision, list[Letter]]:
        """A decision with its documents written, before any of it takes effect."""
        try:
            decision = decide()
            return decision, self._written(decision)
        except SQLAlchemyError:
            raise
        except Exception:
            log.exception("decision failed", entry=self._scribe.next_number)
            decision = fall_back()
            return decision, self._written(decision)

    def _written(self, decision: Decision) -> list[Letter]:
        return [self._letter(document) for document in decision.mail]

    def _letter(self, document: Document) -> Letter:
        wanted = self._dialects.format_for(document.receiver, document.kind)
        letter = self._correspondence.write(document, wanted)
        terms = self._records.get(SigningTerms, document.receiver)
        if terms and terms.enveloped and letter.media_type == XML:
            return letter._replace(body=enveloped.sign(letter.body, self._keys))
        return letter

    def _journal(self, waiting: Waiting, **fields: Any) -> Entry:
        arrival = waiting.arrival
        message = arrival.kind in (EntryKind.DOCUMENT, EntryKind.OVERSIZE, EntryKind.UNREAD)
        self.done.entries += 1
        return self._scribe.append(
            arrival.body,
            stamp=arrival.stamp,
            signature=arrival.signature,
            packed=waiting.packed,
            digest=waiting.digest,
            ticket=arrival.ticket,
            direction=Way.IN if message else Way.EVENT,
            party=arrival.party,
            role=arrival.role,
            actor=arrival.actor,
            channel=arrival.channel,
            kind=arrival.kind,
            **fields,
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
        if cause.kind is not EntryKind.NOTE:
            self._tracer.trace(cause, chains, wrote, closes)
        raised = decision.changes.get(Alarm, {}).values()
        self.done.alarms += (alarm for alarm in raised if isinstance(alarm, Alarm))
        for document, letter, signature, tags in zip(
            decision.mail, letters, signatures, filed, strict=True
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
