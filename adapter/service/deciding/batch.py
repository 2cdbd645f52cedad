"""The decisions of one transaction, each journaled with its changes and outgoing documents.

Each decision's entry also gets a *seal*: the auctions whose bids it would reveal (see
`sealing.py`). And it gets a *trace*, which holds the digests of the records that it wrote, and
links it into the *chain* of decisions about each border and day that it concerns (see
`tagging.py`). By following a chain, an auditor notices a missing entry.

An *arrival* is a stamped document, action or note. A *note* is journaled only for the record, and
no market rule decides it.
"""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from typing import Any

import structlog
from msgspec.structs import replace
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from adapter.archive.entry import BYTES, JSON, Entry, EntryKind, Outcome, Way
from adapter.archive.reading import decode_reading
from adapter.core.decide import (
    Decision,
    Moment,
    abandon_gate,
    decide_action,
    decide_conventions,
    decide_gate,
)
from adapter.core.engine.actions import Action
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.gates import Gate
from adapter.core.engine.records import new_records
from adapter.core.engine.senders import NO_PLACE, MustWait, Place, Role, Sender
from adapter.core.engine.turn import Alarm
from adapter.core.market.signing import SigningTerms
from adapter.core.values.codes import Kind
from adapter.documents.codec import Reading
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.deciding.judging import judge, reject_after_failure
from adapter.service.deciding.message_io import MessageIO
from adapter.service.deciding.repeats import Repeats
from adapter.service.deciding.reply_formats import ReplyFormats
from adapter.service.deciding.results import Answer, BatchResult
from adapter.service.deciding.sealing import UNKNOWN, seal_of, seal_of_action
from adapter.service.deciding.tagging import (
    chain_tag,
    chains_closed_by,
    chains_of,
    entry_fields_of,
    tags_of,
    tags_of_outgoing,
)
from adapter.service.deciding.tracing import Tracer
from adapter.service.deciding.waiting import WaitingMessage
from adapter.service.deciding.write_behind import PendingDocument, WriteBehind
from adapter.service.errors import Unavailable
from adapter.service.workers.writing import Outgoing
from adapter.store import amounts, journal, undecided
from adapter.store.inbox import Arrival
from adapter.store.packing import unpack
from adapter.store.records import BatchedRecords

log = structlog.get_logger()


class Batch:
    """Has the core decide messages and gates, and journals the outcomes, in one transaction.

    The caller chooses what to decide, and must call `finish` before it commits.
    """

    def __init__(
        self,
        connection: Connection,
        records: BatchedRecords,
        writer: JournalWriter,
        reply_formats: ReplyFormats,
        message_io: MessageIO,
        write_behind: WriteBehind,
    ) -> None:
        self._connection = connection
        self._records = records
        self._writer = writer
        self._message_io = message_io
        self._write_behind = write_behind
        self._reply_formats = reply_formats
        self._repeats = Repeats(connection, writer)
        self._decided_receipts: list[int] = []
        self._amounts: list[amounts.Amount] = []
        self._tracer = Tracer(connection, writer)
        self.result = BatchResult()

    def journal_conventions(self, stamp: datetime) -> None:
        """Journal the conventions if they have changed, before anything is decided by them."""
        conventions = self._message_io.conventions
        if self._records.get(Conventions, "") != conventions:
            decision = decide_conventions(self._moment(stamp), conventions)
            # The conventions are refused if an amendment is in force that this release lacks.
            if decision.refusal:
                raise Unavailable("A later release has decided here, so this one cannot.")
            kind = EntryKind.CONVENTIONS
            append_entry = partial(
                self._writer.append_event, kind, conventions, stamp, subject=kind
            )
            self._carry_out(decision, written=(), append_entry=append_entry)

    def journal_own_action(self, action: Action, stamp: datetime) -> Entry:
        """Decide and journal an action that has no receipt, ahead of all waiting messages."""
        sender_fields = {"party": self._message_io.eic, "role": Role.OPERATOR, "actor": "node"}
        append_entry = partial(
            self._writer.append_event,
            EntryKind.ACTION,
            action,
            stamp,
            subject=action.verb,
            **sender_fields,
        )
        decision = decide_action(self._moment(stamp), action)
        written = self._write_behind.write(self._outgoing_of(decision))
        return self._carry_out(decision, written, append_entry)

    def finish(self) -> None:
        """Write all that is buffered except the entries, and mark the receipts as decided."""
        undecided.remove(self._connection, self._decided_receipts)
        self._records.flush()
        amounts.put(self._connection, self._amounts)
        self._reply_formats.flush()
        self._tracer.finish()

    def fire_gate(self, gate: Gate, stamp: datetime) -> None:
        """Decide a gate that is due, and journal it under `stamp`."""
        moment = self._moment(stamp)
        decision, written = self._decide_and_write(
            lambda: decide_gate(moment, gate), fall_back=lambda: abandon_gate(moment, gate)
        )
        append_entry = partial(
            self._writer.append_event,
            EntryKind.GATE,
            gate,
            stamp,
            subject=gate.step,
            document_id=gate.subject,
        )
        # The gate at the end of a day closes that day's chains.
        entry = self._carry_out(
            decision, written, append_entry, closes=chains_closed_by(self._records, gate)
        )
        self.result.gates.append((gate, entry))

    def prefetch(self, messages: Sequence[WaitingMessage]) -> None:
        """Look up together what each of these messages would look up by itself."""
        self._repeats.prefetch([message.receipt for message in messages])

    def decide_message(self, message: WaitingMessage, ahead: frozenset[Sender]) -> None:
        """Decide a message that has been read, journal the decision, and prepare the answer.

        `ahead` holds the senders whose earlier messages are still undecided. MustWait is raised if
        one of those must go first. NotYetRead is raised if the message may repeat an entry of an
        earlier release, which must first be read again. In both cases nothing has changed.
        """
        arrival, reading = message.arrival, _reading_of(message)
        if reading is None and arrival.kind is EntryKind.DOCUMENT:
            arrival = replace(arrival, kind=EntryKind.UNREAD)
        # A repeat is a document that was accepted before, and is sent again.
        if reading and (original := self._repeats.repeated_by(message, reading)):
            self._answer_repeat(message, reading, original)
            return
        # `dated` is the time that the resulting documents will carry. So that dates never run
        # backwards, it is the latest stamp among this message and those already decided.
        place = Place(
            receipt=message.receipt.number,
            dated=self._writer.latest_decided_with(message.receipt),
            ahead=ahead,
        )
        moment = self._moment(arrival.stamp, place)

        def decide() -> Decision:
            decision = judge(moment, arrival, reading)
            # A party is answered in the format in which it writes. But nothing is learnt from a
            # document of the node's own that the operator hands back after a restore.
            if reading and not arrival.sender.taking_back:
                self._reply_formats.remember(arrival.party, reading)
            return decision

        decision, written = self._decide_and_write(
            decide, fall_back=lambda: reject_after_failure(moment, arrival)
        )
        fields = self._entry_fields(arrival, reading)
        entry = self._carry_out(
            decision, written, partial(self._append_decision, message, arrival.kind, **fields)
        )
        if reading and not decision.refusal:
            self._repeats.note_accepted(entry)
        acknowledgement, signature = b"", b""
        if _is_acknowledged(decision):
            signed = written[0]()
            acknowledgement, signature = unpack(signed.packed), signed.signature
        self.result.answers[arrival.ticket] = Answer(
            entry, decision.refusal, acknowledgement, decision.result, signature
        )

    def _entry_fields(self, arrival: Arrival, reading: Reading | None) -> dict[str, Any]:
        """Return those fields of the deciding entry that depend on the message's content."""
        if arrival.kind is EntryKind.UNREAD:
            # A trader's unread message may hold bids, so it stays sealed for good.
            return {"media_type": BYTES, "seal": (UNKNOWN,) if arrival.role is Role.TRADER else ()}
        if reading is None:  # The message is no document, but an action or the like.
            seal = seal_of_action(arrival.subject, self._writer.next_number)
            return {"subject": arrival.subject, "media_type": JSON, "seal": seal}
        return entry_fields_of(reading.document) | {
            "format": str(reading.format or ""),
            "media_type": self._message_io.media_type(reading),
            "seal": seal_of(self._records, arrival.body, reading),
        }

    def _answer_repeat(self, message: WaitingMessage, reading: Reading, number: int) -> None:
        """Journal the message as a repeat of entry `number`, and give it that entry's answer.

        A repeat changes no record.
        """
        self._writer.flush(self._connection)  # The original may still be in the writer's buffer.
        original = journal.get(self._connection, number)
        acknowledgement = journal.answer_to(self._connection, number)
        assert original is not None
        copied = "subject", "document_type", "document_id", "revision", "format", "seal"
        fields = {name: getattr(original, name) for name in copied}
        fields["media_type"] = self._message_io.media_type(reading)
        append_entry = partial(
            self._append_decision, message, EntryKind.DOCUMENT, cause=number, **fields
        )
        decision = Decision(tags=tags_of(self._records, reading.document))
        entry = self._carry_out(
            decision, written=(), append_entry=append_entry, outcome=Outcome.REPEAT
        )
        body, signature = b"", b""
        if acknowledgement:
            body, signature = journal.content_of(self._connection, acknowledgement.number)
        self.result.answers[message.arrival.ticket] = Answer(
            entry, acknowledgement=body, signature=signature
        )

    def _moment(self, now: datetime, place: Place = NO_PLACE) -> Moment:
        """Return the core's input for the next entry: the records, time, number and salt.

        A message is decided as of its own stamp. Anything else, such as a gate, is decided as of
        `now` or the journal's last stamp, whichever is later.
        """
        writer = self._writer
        is_message = bool(place.receipt)
        now = now if is_message else writer.not_before_last(now)
        return Moment(self._records, now, writer.next_number, writer.next_salt, place)

    def _decide_and_write(
        self, decide: Callable[[], Decision], fall_back: Callable[[], Decision]
    ) -> tuple[Decision, list[PendingDocument]]:
        """Call `decide`, and begin to write its outgoing documents. Nothing takes effect yet.

        If either step fails by a fault of the node, use the decision of `fall_back` instead.
        """
        try:
            decision = decide()
            return decision, self._write_outgoing(decision)
        except (MustWait, SQLAlchemyError):
            raise
        except Exception:
            log.exception("decision failed", entry=self._writer.next_number)
            decision = fall_back()
            return decision, self._write_outgoing(decision)

    def _write_outgoing(self, decision: Decision) -> list[PendingDocument]:
        """Write the decision's acknowledgement, which its answer needs, and begin the rest."""
        outgoing = self._outgoing_of(decision)
        acknowledgement = outgoing[:1] if _is_acknowledged(decision) else []
        rest = outgoing[len(acknowledgement) :]
        return self._write_behind.write(acknowledgement) + self._write_behind.begin(rest)

    def _outgoing_of(self, decision: Decision) -> list[Outgoing]:
        """Return the decision's documents, each with the format and signature for its receiver."""
        self._records.prefetch(SigningTerms, {document.receiver for document in decision.outgoing})
        outgoing = []
        for document in decision.outgoing:
            wanted = self._reply_formats.format_for(document.receiver, document.kind)
            terms = self._records.get(SigningTerms, document.receiver)
            outgoing.append(Outgoing(document, wanted, enveloped=bool(terms and terms.enveloped)))
        return outgoing

    def _append_decision(self, message: WaitingMessage, kind: EntryKind, **fields: Any) -> Entry:
        """Append the entry that decides a message's receipt."""
        incoming = kind in (EntryKind.DOCUMENT, EntryKind.OVERSIZE, EntryKind.UNREAD)
        # `message.reading` is the future of the worker's job, which has finished by now.
        reading = (
            message.reading.result() if message.reading and kind is EntryKind.DOCUMENT else None
        )
        self.result.entries += 1
        self._decided_receipts.append(message.receipt.number)
        return self._writer.append_decision(
            message.receipt,
            reading,
            direction=Way.IN if incoming else Way.EVENT,
            kind=kind,
            **fields,
        )

    def _carry_out(
        self,
        decision: Decision,
        written: Sequence[PendingDocument],
        append_entry: Callable[..., Entry],
        closes: Sequence[str] = (),
        outcome: Outcome | None = None,
    ) -> Entry:
        """Put a decision into effect: journal it, change the records, and journal its documents.

        `append_entry` adds the decision's own entry, and `written` gives its outgoing documents.
        The gate that ends a day passes that day's chains as `closes`, and its trace then names the
        last entry of each. Return the decision's entry.
        """
        outgoing_tags = tags_of_outgoing(self._records, decision)
        chains = chains_of(decision.changes, [decision.tags, *outgoing_tags])
        cause = append_entry(
            outcome=outcome or (Outcome.REJECTED if decision.refusal else Outcome.ACCEPTED),
            tags={*decision.tags, *map(chain_tag, chains)},
        )
        rows = self._records.apply(decision.changes)
        self._amounts += amounts.amounts_in(decision.changes)
        self._tracer.trace(cause, chains, rows, closes)
        self.result.alarms += new_records(decision.changes, Alarm)
        for document, pending, tags in zip(decision.outgoing, written, outgoing_tags, strict=True):
            is_acknowledgement = document.kind is Kind.ACKNOWLEDGEMENT
            self._writer.append_outgoing(
                pending,
                stamp=cause.stamp,
                tags=tags,
                direction=Way.OUT,
                party=document.receiver,
                # An acknowledgement goes back the way its message came.
                channel=cause.channel if is_acknowledgement else "",
                kind=EntryKind.DOCUMENT,
                outcome=Outcome.SENT,
                cause=cause.number,
                # An acknowledgement may quote a bid, so it is sealed like its message.
                seal=cause.seal if is_acknowledgement else (),
                **entry_fields_of(document),
            )
            self.result.recipients.add(document.receiver)
        self.result.entries += len(written)
        return cause


def _is_acknowledged(decision: Decision) -> bool:
    """Whether the decision has an acknowledgement, which is then the first of its documents."""
    return bool(decision.outgoing) and decision.outgoing[0].kind is Kind.ACKNOWLEDGEMENT


def _reading_of(message: WaitingMessage) -> Reading | None:
    """Return the message's reading; None if it is no document or the node failed to read it."""
    if message.reading is None:
        return None
    try:
        # Decoding the journaled form ensures that an audit starts from exactly the same values.
        return decode_reading(unpack(message.reading.result().packed))
    except Exception:
        log.exception("reading failed", receipt=message.receipt.number)
        return None
