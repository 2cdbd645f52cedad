"""Traders' complaints, which are filed with evidence, get a receipt, and are answered.

A complaint does not suspend the decision that it is about.
"""

from datetime import date, datetime
from hashlib import sha256
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from adapter.core.engine.actions import Action, Prose, Text
from adapter.core.engine.gates import GateKind
from adapter.core.engine.printables import send_memo
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.settlement.invoices import next_number
from adapter.core.values.calendar import DAY, Interval, at, day_of, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.timeframes import Timeframe

MAX_ATTACHMENTS = 10
# A journal entry's number. The upper bound keeps it within a database integer.
_EntryNumber = Annotated[int, Meta(ge=1, lt=1 << 62)]


class Attachment(Struct, frozen=True, forbid_unknown_fields=True):
    name: Text
    content: bytes


class Complaint(Record, frozen=True, kw_only=True):
    """A filed complaint, and its answer once there is one."""

    kind: ClassVar[str] = "complaint"
    id: str
    # The number of the journal entry that filed the complaint.
    entry: int
    filed: datetime
    party: str
    border: str
    # The day of the event that is complained of.
    day: date
    contact: str
    subject: str
    description: str
    # The journal entries that are cited as evidence.
    entries: tuple[int, ...]
    # Only the names. The files stay in the journal entry that filed the complaint.
    attachments: tuple[str, ...]
    # After this day the party may escalate an unanswered complaint, which the messages call taking
    # it further. None if the rulebook sets no such day.
    escalates_after: date | None
    answer: str = ""
    answered: datetime | None = None

    @property
    def key(self) -> str:
        return self.id


class FileComplaint(Action, frozen=True, kw_only=True):
    """File a complaint about an event on `day`. The evidence is journal entries, files or both."""

    verb: ClassVar[str] = "file-complaint"
    roles: ClassVar[tuple[str, ...]] = ("trader",)
    needs_reason: ClassVar[bool] = False
    party: Text
    border: Text
    rights: Literal["daily", "long_term", "intraday"] = "daily"
    day: date
    contact: Text
    subject: Text
    description: Prose
    entries: Annotated[tuple[_EntryNumber, ...], Meta(max_length=100)] = ()
    attachments: Annotated[tuple[Attachment, ...], Meta(max_length=MAX_ATTACHMENTS)] = ()

    def apply(self, turn: Turn) -> Complaint:
        border, today = turn.setup.border(self.border), day_of(turn.now)
        if not (regime := border.regime(Timeframe(self.rights))):
            raise Unknown(f"{border.name} has no {self.rights.replace('_', '-')} rulebook.")
        if empty := [
            name
            for name in ("contact", "subject", "description")
            if not getattr(self, name).strip()
        ]:
            raise Refusal(
                ReasonCode.MARKET_RULE, f"A complaint must state its {' and '.join(empty)}."
            )
        if not (self.entries or self.attachments):
            raise Refusal(
                ReasonCode.MARKET_RULE, "A complaint needs evidence: journal entries or files."
            )
        rules = turn.rules(regime.edition)
        # Each of these is None if the rulebook sets no such limit.
        days_to_file = rules.complaints.within_working_days
        days_to_answer = rules.complaints.escalate_after_days
        if self.day > today:
            raise Refusal(
                ReasonCode.INTERVAL, f"{self.day} is to come; expected the day of the event."
            )
        if days_to_file and today > (last := turn.calendar(rules).shift(self.day, days_to_file)):
            raise Refusal(
                ReasonCode.GATE, f"A complaint about {self.day} had to be filed by {last}."
            )
        # The day from which the time for an answer runs.
        since = self.day if rules.complaints.counted_from == "event" else today
        complaint = Complaint(
            id=next_number(turn, "C", today),  # such as C-2027-000001
            entry=turn.entry,
            filed=turn.now,
            party=self.party,
            border=border.name,
            day=self.day,
            contact=self.contact,
            subject=self.subject,
            description=self.description,
            entries=self.entries,
            attachments=tuple(attachment.name for attachment in self.attachments),
            escalates_after=since + DAY * days_to_answer if days_to_answer else None,
        )
        turn.tag(border.name, Interval.of_day(self.day))
        self._send_receipt(turn, complaint)
        turn.raise_alarm(
            f"complaint/{complaint.id}", f"{self.party} has filed {complaint.id}; answer it."
        )
        if complaint.escalates_after:
            # The answer is overdue from midnight at the end of the day `escalates_after`.
            turn.schedule(GateKind.COMPLAINT_DUE, complaint.id, at(complaint.escalates_after + DAY))
        return turn.put(complaint)

    def _send_receipt(self, turn: Turn, complaint: Complaint) -> None:
        facts = {
            "Filed": f"{local(turn.now)}, as entry {turn.entry}",
            "Subject": self.subject,
            "Entries cited": ", ".join(map(str, self.entries)) or "none",
        }
        for number, attachment in enumerate(self.attachments, 1):
            digest = sha256(attachment.content).hexdigest()
            facts[f"Attachment {number}"] = f"{attachment.name}, SHA-256 {digest}"
        if complaint.escalates_after:
            facts["May be taken further after"] = str(complaint.escalates_after)
        send_memo(turn, self.party, f"Receipt of complaint {complaint.id}", facts, complaint.id)


class AnswerComplaint(Action, frozen=True, kw_only=True):
    """Answer a complaint. The answer is signed and sent to the party."""

    verb: ClassVar[str] = "answer-complaint"
    # The parties' messages neither wait for this action nor hold it back.
    concerns_everyone: ClassVar[bool] = False
    needs_reason: ClassVar[bool] = False
    complaint: Text
    answer: Prose

    def apply(self, turn: Turn) -> Complaint:
        if not (complaint := turn.get(Complaint, self.complaint)):
            raise Unknown(f"There is no complaint {self.complaint}.")
        if complaint.answered:
            raise Refusal(
                ReasonCode.VERSION, f"{complaint.id} was answered at {local(complaint.answered)}."
            )
        if not self.answer.strip():
            raise Refusal(ReasonCode.MARKET_RULE, "The answer is empty.")
        turn.tag(complaint.border, Interval.of_day(complaint.day))
        turn.unschedule(complaint.id, GateKind.COMPLAINT_DUE)
        turn.clear_alarm(f"complaint/{complaint.id}")
        facts = {"Subject": complaint.subject, "Answer": self.answer}
        send_memo(turn, complaint.party, f"Answer to complaint {complaint.id}", facts, complaint.id)
        return turn.put(replace(complaint, answer=self.answer, answered=turn.now))


def complaint_due(turn: Turn, complaint_id: str) -> None:
    """Warn the operator that a complaint is overdue, when its gate `COMPLAINT_DUE` fires."""
    turn.raise_alarm(
        f"complaint/{complaint_id}",
        f"{complaint_id} is still unanswered, and may now be taken further.",
    )
